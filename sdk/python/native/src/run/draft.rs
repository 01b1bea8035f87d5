//! What an `Experiment` keeps of the file that it was loaded from: the lines of its fields, and its kind.

use std::{ffi::CString, path::PathBuf};

use devsbridge_runner::experiment::{self, ExperimentFile, InputError, LoadOptions, Plan, StartedBy, Warn};
use prost::Message;
use pyo3::{exceptions::PyUserWarning, prelude::*, types::PyBytes};

use super::data::{ExperimentData, ValueData};

/// The caller of `load` or `run`, above this module's callers in the package.
const WARNING_STACK_LEVEL: i32 = 2;

#[pyclass(frozen, module = "devsbridge._native")]
pub(super) struct Draft(experiment::Draft);

#[pymethods]
impl Draft {
    /// For an experiment that is built in code.
    #[new]
    fn new() -> Self {
        Self(experiment::Draft::default())
    }

    #[staticmethod]
    fn read(py: Python, path: PathBuf) -> PyResult<Self> {
        reading(py, |warn| {
            if !path.exists() {
                // A CD++ model is not read until the run, which is too late to say this.
                experiment::read_text(&path, warn)?;
            }
            let mut draft = ExperimentFile::open(&path, warn)?.draft(warn)?;
            draft.read_events(None, warn)?;
            Ok(Self(draft))
        })
    }

    /// A draft never changes, so a copy of an `Experiment` can share it.
    fn __deepcopy__(this: Py<Self>, _memo: Py<PyAny>) -> Py<Self> {
        this
    }

    /// Another process reads the file again.
    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, (Option<PathBuf>,))> {
        Ok((py.import("devsbridge._loading")?.getattr("read_again")?, (self.0.plan.file.clone(),)))
    }

    fn data(&self) -> ExperimentData {
        ExperimentData::of(&self.0)
    }

    /// The protocol's `Experiment` for a `Client`. Only `with_cdpp_models` are those loaded and split here.
    fn encode<'py>(
        &self,
        py: Python<'py>,
        data: ExperimentData,
        with_cdpp_models: bool,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let encoded = reading(py, |warn| {
            let draft = self.changed(data)?;
            let plan = if with_cdpp_models { draft.into_plan(&LoadOptions::default(), warn)? } else { draft.plan };
            if let Some((name, _)) = plan.started_by.iter().find(|(_, it)| matches!(it, StartedBy::Command(_))) {
                return Err(InputError::new(format!("`{name}` has a `command`, which is for local runs only")));
            }
            Ok(plan.experiment.encode_to_vec())
        })?;
        Ok(PyBytes::new(py, &encoded))
    }
}

impl Draft {
    fn changed(&self, data: ExperimentData) -> Result<experiment::Draft, InputError> {
        let mut draft = self.0.clone();
        data.write_to(&mut draft)?;
        Ok(draft)
    }

    pub(super) fn plan(&self, py: Python, data: ExperimentData, overrides: Vec<(String, ValueData)>) -> PyResult<Plan> {
        let mut options = LoadOptions::default();
        options.overrides = overrides.into_iter().map(|(name, ValueData(value))| (name, value)).collect();
        reading(py, |warn| self.changed(data)?.into_plan(&options, warn))
    }
}

/// Does `work` without the GIL, and gives its warnings and its error to Python.
fn reading<T: Send>(py: Python, work: impl FnOnce(Warn) -> Result<T, InputError> + Send) -> PyResult<T> {
    let mut warnings = Vec::new();
    let result = py.detach(|| work(&mut |warning| warnings.push(warning)));
    for warning in warnings {
        warn(py, &warning)?;
    }
    result.map_err(|error| input_error(py, &error))
}

pub(super) fn warn(py: Python, text: &str) -> PyResult<()> {
    PyErr::warn(py, &py.get_type::<PyUserWarning>(), &CString::new(text.replace('\0', "?"))?, WARNING_STACK_LEVEL)
}

/// A `devsbridge.InputError`.
pub(super) fn input_error(py: Python, error: &InputError) -> PyErr {
    let text = error.faults.iter().map(devsbridge::with_excerpt).collect::<Vec<_>>().join("\n");
    let location = error.faults.first().and_then(|fault| fault.location.as_ref());
    let arguments = (text, location.map(|it| it.file()), location.map(|it| it.line()));
    let made = py.import("devsbridge._run_errors").and_then(|errors| errors.call_method1("InputError", arguments));
    made.map_or_else(|error| error, PyErr::from_value)
}
