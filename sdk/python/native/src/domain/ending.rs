//! Where `devsbridge.end_run` leaves its request, for the stepper to take after each call of the model.

use std::cell::Cell;

use pyo3::prelude::*;

thread_local! {
    /// Whether the step that this thread is taking has asked for the end. `None` outside a step.
    static ASKED: Cell<Option<bool>> = const { Cell::new(None) };
}

/// Notes a request to end the run. Returns false if this thread is not taking a step.
#[pyfunction]
pub(super) fn request_end() -> bool {
    let is_in_step = ASKED.get().is_some();
    ASKED.set(is_in_step.then_some(true));
    is_in_step
}

/// Runs a step of a model, and returns whether it has asked for the run to end.
pub(super) fn watch_step(step: impl FnOnce() -> PyResult<()>) -> PyResult<bool> {
    // A step may itself run another simulation.
    let outer = ASKED.replace(Some(false));
    let result = step();
    let has_asked = ASKED.replace(outer) == Some(true);
    result.map(|()| has_asked)
}
