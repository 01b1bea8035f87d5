//! The `devsbridge` command, and runs that Python starts.

mod command;
mod installation;

use pyo3::prelude::*;

pub(crate) fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(command::run_command, module)?)
}
