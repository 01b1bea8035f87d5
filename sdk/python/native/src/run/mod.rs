//! The `devsbridge` command, and runs that Python starts.

mod command;
mod data;
mod draft;
mod in_process;
mod installation;
mod running;

use pyo3::prelude::*;

pub(crate) fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<draft::Draft>()?;
    module.add_class::<running::Ending>()?;
    module.add_function(wrap_pyfunction!(command::run_command, module)?)?;
    module.add_function(wrap_pyfunction!(running::run, module)?)
}
