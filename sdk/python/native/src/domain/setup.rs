//! The broker's `Setup`, as the arguments of `_hosting.Terms`.

use devsbridge_proto::v1::{Domain, Port, Setup};
use pyo3::{prelude::*, types::PyDict};

use super::ports::Values;

pub(super) fn terms<'py>(py: Python<'py>, setup: &Setup) -> PyResult<Bound<'py, PyAny>> {
    let no_domain = Domain::default();
    let domain = setup.domain.as_ref().unwrap_or(&no_domain);
    let values = Values::new(py)?;
    let params = PyDict::new(py);
    for (name, value) in &domain.params {
        params.set_item(name, values.to_python(py, value)?)?;
    }
    let listed = |ports: &[Port]| ports.iter().map(|port| (port.name.clone(), port.r#type)).collect::<Vec<_>>();

    let terms = PyDict::new(py);
    terms.set_item("name", &setup.name)?;
    terms.set_item("path", &setup.path)?;
    terms.set_item("session", &setup.session_id)?;
    terms.set_item("model", &domain.model)?;
    terms.set_item("params", params)?;
    terms.set_item("inputs", listed(&domain.inputs))?;
    terms.set_item("outputs", listed(&domain.outputs))?;
    terms.set_item("resolution", setup.resolution.map(|grid| (grid.numerator, grid.denominator)))?;
    terms.set_item("seed", setup.seed)?;
    terms.set_item("trace", setup.trace)?;
    terms.set_item("lookahead", domain.lookahead)?;
    terms.set_item("linked", setup.linked.as_ref().map(|linked| &linked.outputs))?;
    terms.set_item("wants_snapshots", setup.wants_snapshots)?;
    terms.set_item("has_restarts", domain.restarts > 0)?;
    py.import("devsbridge._hosting")?.getattr("Terms")?.call((), Some(&terms))
}
