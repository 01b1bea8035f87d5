//! An experiment as the plain dictionaries that `_experiment_data.py` makes and reads.

use std::{collections::BTreeMap, path::PathBuf};

use devsbridge_proto::{
    time_text::duration,
    v1::{
        Component, CoupledModel, Domain, Endpoint, Experiment, InputEvent, Link, Port, RealTime, Value, component,
        value,
    },
};
use devsbridge_runner::experiment::{Binding, Draft, InputError, StartedBy};
use prost_types::Duration;
use pyo3::{
    IntoPyObjectExt,
    prelude::*,
    types::{PyBool, PyBytes, PyFloat, PyInt, PyString},
};

#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub(super) struct ExperimentData {
    name: String,
    folder: PathBuf,
    files: Option<Vec<String>>,
    model: CoupledData,
    scheme: i32,
    until: Option<f64>,
    resolution: f64,
    optimism: f64,
    /// Each has its port, value, time and microstep.
    events: Vec<(String, ValueData, Option<f64>, u32)>,
    keep_open: bool,
    seed: u64,
    trace: bool,
    max_microsteps: u32,
    join_timeout: Option<f64>,
    step_timeout: Option<f64>,
    reconnect_timeout: Option<f64>,
    snapshot_interval: Option<f64>,
    /// The factor, the most lag, and whether to fail when late.
    real_time: Option<(f64, Option<f64>, bool)>,
    log_messages: bool,
    replayable: bool,
}

#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
struct CoupledData {
    /// Each has its name, and is either a domain or a coupled model.
    components: Vec<(String, Option<DomainData>, Option<CoupledData>)>,
    links: Vec<(String, String)>,
    inputs: Vec<PortData>,
    outputs: Vec<PortData>,
    scheme: i32,
}

#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
struct DomainData {
    engine: String,
    command: Option<Vec<String>>,
    model: String,
    params: BTreeMap<String, ValueData>,
    inputs: Vec<PortData>,
    outputs: Vec<PortData>,
    lookahead: Option<f64>,
    preview: Option<bool>,
    scheme: i32,
    restarts: u32,
    process: String,
    bind: BTreeMap<String, DomainData>,
}

/// A port's name, its `ValueType`, and the name of its class.
type PortData = (String, i32, String);

/// A scalar as itself, and JSON as a tuple that holds the text.
pub(super) struct ValueData(pub Value);

impl<'py> FromPyObject<'_, 'py> for ValueData {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let kind = if object.is_none() {
            return Ok(Self(Value::UNDEFINED));
        } else if object.is_instance_of::<PyBool>() {
            value::Kind::BoolValue(object.extract()?)
        } else if object.is_instance_of::<PyInt>() {
            value::Kind::IntValue(object.extract()?)
        } else if object.is_instance_of::<PyFloat>() {
            value::Kind::DoubleValue(object.extract()?)
        } else if object.is_instance_of::<PyString>() {
            value::Kind::StringValue(object.extract()?)
        } else if let Ok(bytes) = object.cast::<PyBytes>() {
            value::Kind::BytesValue(bytes.as_bytes().to_vec())
        } else {
            value::Kind::JsonValue(object.extract::<(String,)>()?.0)
        };
        Ok(Self(kind.into()))
    }
}

impl<'py> IntoPyObject<'py> for ValueData {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        match self.0.kind {
            None => py.None().into_bound_py_any(py),
            Some(value::Kind::BoolValue(flag)) => flag.into_bound_py_any(py),
            Some(value::Kind::IntValue(whole)) => whole.into_bound_py_any(py),
            Some(value::Kind::DoubleValue(real)) => real.into_bound_py_any(py),
            Some(value::Kind::StringValue(text)) => text.into_bound_py_any(py),
            Some(value::Kind::BytesValue(bytes)) => Ok(PyBytes::new(py, &bytes).into_any()),
            Some(value::Kind::JsonValue(text)) => (text,).into_bound_py_any(py),
        }
    }
}

impl ExperimentData {
    pub(super) fn of(draft: &Draft) -> Self {
        let experiment = &draft.plan.experiment;
        let seconds = |wall: Option<Duration>| wall.map(|it| it.seconds as f64 + f64::from(it.nanos) / 1e9);
        let event =
            |it: &InputEvent| (it.port.clone(), ValueData(it.value.clone().unwrap_or_default()), it.time, it.microstep);
        Self {
            name: draft.plan.name.clone(),
            folder: draft.plan.folder.clone(),
            files: draft.plan.files.clone(),
            model: CoupledData::of(&experiment.model.clone().unwrap_or_default(), "", draft),
            scheme: experiment.scheme,
            until: experiment.until,
            resolution: experiment.resolution,
            optimism: experiment.optimism,
            events: experiment.events.iter().map(event).collect(),
            keep_open: experiment.keep_open,
            seed: experiment.seed,
            trace: experiment.trace,
            max_microsteps: experiment.max_microsteps,
            join_timeout: seconds(experiment.join_timeout),
            step_timeout: seconds(experiment.step_timeout),
            reconnect_timeout: seconds(experiment.reconnect_timeout),
            snapshot_interval: seconds(experiment.snapshot_interval),
            real_time: experiment.real_time.map(|pace| (pace.factor, seconds(pace.max_lag), pace.fail_when_late)),
            log_messages: experiment.log_messages,
            replayable: experiment.replayable,
        }
    }

    /// Puts this in place of what a draft has.
    pub(super) fn write_to(self, draft: &mut Draft) -> Result<(), InputError> {
        draft.plan.name = self.name;
        draft.plan.folder = self.folder;
        draft.plan.files = self.files;
        draft.plan.started_by.clear();
        let earlier_bindings = std::mem::take(&mut draft.bindings);
        let model = self.model.into_message("", draft);
        for (name, bindings) in &mut draft.bindings {
            for (key, binding) in bindings {
                let earlier = earlier_bindings.get(name).and_then(|bindings| bindings.get(key));
                binding.field = earlier.filter(|it| it.domain == binding.domain).and_then(|it| it.field.clone());
            }
        }
        let event =
            |(port, ValueData(value), time, microstep)| InputEvent { port, value: Some(value), time, microstep };
        let mut real_time = None;
        if let Some((factor, max_lag, fail_when_late)) = self.real_time {
            real_time = Some(RealTime { factor, max_lag: wall_time(max_lag, "max_lag")?, fail_when_late });
        }
        draft.replace_experiment(Experiment {
            model: Some(model),
            scheme: self.scheme,
            until: self.until,
            resolution: self.resolution,
            optimism: self.optimism,
            events: self.events.into_iter().map(event).collect(),
            keep_open: self.keep_open,
            seed: self.seed,
            trace: self.trace,
            max_microsteps: self.max_microsteps,
            join_timeout: wall_time(self.join_timeout, "join_timeout")?,
            step_timeout: wall_time(self.step_timeout, "step_timeout")?,
            reconnect_timeout: wall_time(self.reconnect_timeout, "reconnect_timeout")?,
            snapshot_interval: wall_time(self.snapshot_interval, "snapshot_interval")?,
            real_time,
            log_messages: self.log_messages,
            replayable: self.replayable,
            path: String::new(),
        });
        Ok(())
    }
}

fn wall_time(seconds: Option<f64>, name: &str) -> Result<Option<Duration>, InputError> {
    let Some(seconds) = seconds else { return Ok(None) };
    let fault = if seconds > 0.0 { "is too long" } else { "must be 0 or more" };
    duration(seconds).map(Some).ok_or_else(|| InputError::new(format!("`{name}` {fault}: {seconds}")))
}

impl CoupledData {
    /// `prefix` comes before the names of its components.
    fn of(model: &CoupledModel, prefix: &str, draft: &Draft) -> Self {
        let component = |Component { name, kind }: &Component| {
            let full_name = format!("{prefix}{name}");
            match kind {
                Some(component::Kind::Coupled(inner)) => {
                    (name.clone(), None, Some(Self::of(inner, &format!("{full_name}."), draft)))
                }
                Some(component::Kind::Domain(domain)) => {
                    let mut data = DomainData::of(domain, draft.plan.starter_of(&full_name));
                    for (key, binding) in draft.bindings.get(&full_name).into_iter().flatten() {
                        data.bind.insert(key.clone(), DomainData::of(&binding.domain, &binding.started_by));
                    }
                    (name.clone(), Some(data), None)
                }
                None => (name.clone(), None, None),
            }
        };
        let end = |end: &Option<Endpoint>| end.clone().unwrap_or_default().to_string();
        Self {
            components: model.components.iter().map(component).collect(),
            links: model.links.iter().map(|link| (end(&link.from), end(&link.to))).collect(),
            inputs: port_data(&model.inputs),
            outputs: port_data(&model.outputs),
            scheme: model.scheme,
        }
    }

    /// Notes in `draft` what the message has no room for.
    fn into_message(self, prefix: &str, draft: &mut Draft) -> CoupledModel {
        let mut components = Vec::new();
        for (name, domain, coupled) in self.components {
            let full_name = format!("{prefix}{name}");
            if let Some(coupled) = coupled {
                components.push(Component::coupled(name, coupled.into_message(&format!("{full_name}."), draft)));
            } else if let Some(mut data) = domain {
                for (key, bound) in std::mem::take(&mut data.bind) {
                    let (domain, started_by) = bound.into_message();
                    let bindings = draft.bindings.entry(full_name.clone()).or_default();
                    bindings.insert(key, Binding { domain, started_by, field: None });
                }
                let (domain, started_by) = data.into_message();
                if started_by != StartedBy::Engine {
                    draft.plan.started_by.insert(full_name, started_by);
                }
                components.push(Component::domain(name, domain));
            }
        }
        CoupledModel {
            components,
            links: self.links.iter().map(|(from, to)| Link::new(from, to)).collect(),
            inputs: ports(self.inputs),
            outputs: ports(self.outputs),
            scheme: self.scheme,
        }
    }
}

impl DomainData {
    fn of(domain: &Domain, started_by: &StartedBy) -> Self {
        Self {
            engine: domain.engine.clone(),
            command: if let StartedBy::Command(words) = started_by { Some(words.clone()) } else { None },
            model: domain.model.clone(),
            params: domain.params.iter().map(|(name, value)| (name.clone(), ValueData(value.clone()))).collect(),
            inputs: port_data(&domain.inputs),
            outputs: port_data(&domain.outputs),
            lookahead: domain.lookahead,
            preview: domain.preview,
            scheme: domain.scheme,
            restarts: domain.restarts,
            process: domain.process.clone(),
            bind: BTreeMap::new(),
        }
    }

    fn into_message(self) -> (Domain, StartedBy) {
        let started_by = match self.command {
            Some(words) => StartedBy::Command(words),
            None if self.engine.is_empty() => StartedBy::External,
            None => StartedBy::Engine,
        };
        let domain = Domain {
            engine: self.engine,
            model: self.model,
            params: self.params.into_iter().map(|(name, ValueData(value))| (name, value)).collect(),
            inputs: ports(self.inputs),
            outputs: ports(self.outputs),
            lookahead: self.lookahead,
            preview: self.preview,
            scheme: self.scheme,
            restarts: self.restarts,
            process: self.process,
            unrecorded: false,
        };
        (domain, started_by)
    }
}

fn port_data(ports: &[Port]) -> Vec<PortData> {
    ports.iter().map(|port| (port.name.clone(), port.r#type, port.type_name.clone())).collect()
}

fn ports(data: Vec<PortData>) -> Vec<Port> {
    data.into_iter().map(|(name, r#type, type_name)| Port { name, r#type, type_name }).collect()
}
