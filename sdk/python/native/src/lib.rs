//! The extension module `devsbridge._native`.

mod domain;
mod run;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    domain::register(module)?;
    run::register(module)?;
    module.add("VERSION", env!("CARGO_PKG_VERSION"))
}
