//! Calls a loaded model's output function and transitions.

use devsbridge_proto::v1::{Grid, Input, Value};
use devsbridge_sdk_core::{Bag, Interface, Step};
use pyo3::{
    intern,
    prelude::*,
    types::{PyDict, PyList, PyTuple},
};

use super::{
    atomic::AtomicSimulator,
    errors::model_error,
    ports::{Port, Values},
};

/// The parts of a `_hosting.Hosted` that every step needs.
pub(super) struct Model {
    pub hosted: Py<PyAny>,
    /// The `Atomic` if there is a `simulator`, and otherwise the `Engine`.
    target: Py<PyAny>,
    simulator: Option<Py<AtomicSimulator>>,
    inputs: Vec<Port>,
    outputs: Vec<Port>,
    /// The index of each output port, by name.
    output_indices: Py<PyDict>,
    values: Values,
    /// The model's own table of input ports, against which a bag checks a name.
    declared_inputs: Py<PyAny>,
    bag_class: Py<PyAny>,
    /// A bag cannot be changed, so one serves every internal transition.
    empty_bag: Py<PyAny>,
    step_class: Py<PyAny>,
    /// What `Step.observe` calls, and the list to which that adds.
    observe: Py<PyAny>,
    observations: Py<PyList>,
    /// The input that the last transition could not decode.
    pub undecodable: Option<Input>,
}

impl Model {
    pub(super) fn new(hosted: Bound<PyAny>) -> PyResult<Self> {
        let py = hosted.py();
        let ports =
            |side| -> PyResult<Vec<Port>> { hosted.getattr(side)?.try_iter()?.map(|port| Port::new(port?)).collect() };
        let outputs = ports("outputs")?;
        let output_indices = PyDict::new(py);
        for (index, port) in outputs.iter().enumerate() {
            output_indices.set_item(&port.name, index)?;
        }
        let simulator: Option<Py<AtomicSimulator>> = hosted.getattr("simulator")?.extract()?;
        let classes = py.import("devsbridge._engine")?;
        let target = hosted.getattr("model")?;
        let declared_inputs = target.getattr("inputs")?;
        let bag_class = classes.getattr("Bag")?;
        Ok(Self {
            target: target.unbind(),
            simulator,
            inputs: ports("inputs")?,
            outputs,
            output_indices: output_indices.unbind(),
            values: Values::new(py)?,
            empty_bag: bag_class.call1((&declared_inputs, PyList::empty(py)))?.unbind(),
            declared_inputs: declared_inputs.unbind(),
            bag_class: bag_class.unbind(),
            step_class: classes.getattr("Step")?.unbind(),
            observe: hosted.getattr("observe")?.unbind(),
            observations: hosted.getattr("observations")?.cast_into::<PyList>()?.unbind(),
            undecodable: None,
            hosted: hosted.unbind(),
        })
    }

    pub(super) fn interface(&self, py: Python) -> PyResult<Interface> {
        let hosted = self.hosted.bind(py);
        let descriptions = |ports: &[Port]| ports.iter().map(|port| port.description.clone()).collect();
        let tick: Option<(f64, f64)> = hosted.getattr("tick")?.extract()?;
        let mut interface = Interface::default()
            .lookahead(hosted.getattr("lookahead")?.extract()?)
            .preview(hosted.getattr("preview")?.extract()?)
            .snapshots(hosted.getattr("speculates")?.extract()?);
        interface.inputs = descriptions(&self.inputs);
        interface.outputs = descriptions(&self.outputs);
        interface.tick = tick.map(|(numerator, denominator)| Grid { numerator, denominator });
        Ok(interface)
    }

    pub(super) fn next_time(&self, py: Python) -> PyResult<f64> {
        match &self.simulator {
            Some(simulator) => Ok(simulator.try_borrow(py)?.next),
            None => self.target.bind(py).call_method0(intern!(py, "next_time"))?.extract(),
        }
    }

    /// Calls the output function, and gives each value to `send` at once: the model may go on to change it.
    pub(super) fn output(
        &self,
        py: Python,
        time: f64,
        mut send: impl FnMut(usize, Value) -> PyResult<()>,
    ) -> PyResult<()> {
        let target = self.target.bind(py);
        let pairs = match self.simulator {
            Some(_) => target.call_method0(intern!(py, "output"))?,
            None => target.call_method1(intern!(py, "output"), (time,))?,
        };
        if !pairs.is_truthy()? {
            return Ok(());
        }
        for pair in pairs.try_iter()? {
            let pair = pair?;
            let (index, value) = match self.addressed(&pair) {
                Some(addressed) => addressed,
                None => self.hosted.bind(py).call_method1("addressed", (pair,))?.extract()?,
            };
            send(index, self.outputs[index].write(&value, &self.values)?)?;
        }
        Ok(())
    }

    /// The index of an output's port, and its value. `None` for a faulty output, which `_ports.py` puts into words.
    fn addressed<'py>(&self, pair: &Bound<'py, PyAny>) -> Option<(usize, Bound<'py, PyAny>)> {
        let pair = pair.cast_exact::<PyTuple>().ok().filter(|pair| pair.len() == 2)?;
        let index = self.output_indices.bind(pair.py()).get_item(pair.get_borrowed_item(0).ok()?).ok()??;
        Some((index.extract().ok()?, pair.get_item(1).ok()?))
    }

    pub(super) fn transition(&mut self, py: Python, step: &mut Step) -> PyResult<()> {
        let bag = if step.inputs.is_empty() { None } else { Some(self.bag(py, step.inputs)?) };
        let target = self.target.bind(py);
        if let Some(simulator) = &self.simulator {
            return simulator.try_borrow_mut(py)?.transition(target, step.time, step.imminent, bag);
        }
        let observations = self.observations.bind(py);
        let bag = bag.as_ref().unwrap_or(self.empty_bag.bind(py));
        let python_step = self.step_class.bind(py).call1((step.time, step.imminent, bag, &self.observe))?;
        let result = target.call_method1(intern!(py, "transition"), (python_step,));
        if observations.is_empty() {
            return result.map(drop);
        }
        let rows = observations.to_tuple();
        observations.del_slice(0, rows.len())?;
        result?;
        for row in rows {
            let (model, port, value, rank): (String, String, Bound<PyAny>, u64) = row.extract()?;
            step.observe(model, port, self.values.to_protocol(&value)?, rank);
        }
        Ok(())
    }

    fn bag<'py>(&mut self, py: Python<'py>, inputs: Bag) -> PyResult<Bound<'py, PyAny>> {
        let pairs = PyList::empty(py);
        for (input, (index, value)) in inputs.raw().iter().zip(inputs.iter()) {
            let Some(port) = self.inputs.get(index) else {
                return Err(model_error(py, &format!("the model has no input with index {index}")));
            };
            match port.read(py, value, &self.values) {
                Ok(value) => pairs.append((&port.name, value))?,
                Err(error) => {
                    self.undecodable = Some(Input { value: None, ..*input });
                    return Err(error);
                }
            }
        }
        self.bag_class.bind(py).call1((&self.declared_inputs, pairs))
    }
}
