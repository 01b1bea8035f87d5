//! The simulator of one `Atomic`: which of its functions a step calls, and when its next event is.

use devsbridge_proto::{time::snap, v1::Grid};
use pyo3::{
    intern,
    prelude::*,
    types::{PyFloat, PyInt},
};

/// The times of an atomic model's last and next events. `_atomic.py` starts the model and takes its snapshots.
#[pyclass(module = "devsbridge._native")]
pub(super) struct AtomicSimulator {
    resolution: Option<Grid>,
    #[pyo3(get, set)]
    last: f64,
    #[pyo3(get, set)]
    pub next: f64,
}

#[pymethods]
impl AtomicSimulator {
    #[new]
    fn new(resolution: Option<(f64, f64)>) -> Self {
        let resolution = resolution.map(|(numerator, denominator)| Grid { numerator, denominator });
        Self { resolution, last: 0.0, next: f64::INFINITY }
    }

    /// Asks the model for its time advance, after a transition at `now`.
    fn schedule(&mut self, model: &Bound<PyAny>, now: f64) -> PyResult<()> {
        let py = model.py();
        let given = model.call_method0(intern!(py, "time_advance"))?;
        let is_plain = given.is_exact_instance_of::<PyFloat>() || given.is_exact_instance_of::<PyInt>();
        let advance = match is_plain.then(|| given.extract::<f64>()) {
            Some(Ok(advance)) if advance >= 0.0 => advance,
            _ => py.import("devsbridge._atomic")?.call_method1("checked_advance", (given,))?.extract()?,
        };
        self.last = now;
        self.next = snap(now + advance, self.resolution).max(now);
        Ok(())
    }
}

impl AtomicSimulator {
    /// One transition. `inputs` is the bag, unless that is empty.
    pub(super) fn transition(
        &mut self,
        model: &Bound<PyAny>,
        time: f64,
        imminent: bool,
        inputs: Option<Bound<PyAny>>,
    ) -> PyResult<()> {
        let py = model.py();
        match inputs {
            None => model.call_method0(intern!(py, "internal"))?,
            Some(bag) if imminent => model.call_method1(intern!(py, "confluent"), (bag,))?,
            Some(bag) => model.call_method1(intern!(py, "external"), (time - self.last, bag))?,
        };
        self.schedule(model, time)
    }
}
