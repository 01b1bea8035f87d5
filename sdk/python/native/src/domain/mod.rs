//! Python models as domains: `sdk/core` decides each step, and this module calls the model.
//!
//! What happens at every step is here. What happens once, or only on an error, is in the package's `_hosting.py`.

mod atomic;
mod ending;
mod errors;
mod group;
mod inbox;
mod join;
mod model;
mod pinger;
mod ports;
mod private_state;
mod scheduler;
mod setup;
#[cfg(unix)]
mod signals;
mod stepper;
mod turns;

pub(crate) use group::{GroupOptions, Member, run_group};
use pyo3::prelude::*;

pub(crate) fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<atomic::AtomicSimulator>()?;
    module.add_class::<join::PyMembership>()?;
    module.add_class::<private_state::Memory>()?;
    module.add_class::<private_state::PrivateState>()?;
    module.add_function(wrap_pyfunction!(ending::request_end, module)?)?;
    module.add_function(wrap_pyfunction!(join::join, module)?)?;
    module.add_function(wrap_pyfunction!(join::join_group, module)?)
}
