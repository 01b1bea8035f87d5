//! Joins sessions over the network, as one domain or as a group.

use std::{path::PathBuf, time::Duration};

use devsbridge_proto::v1::{Setup, join_response::Message as Down};
use devsbridge_sdk::{Connection, Error, Membership, internal::DomainStream};
use pyo3::prelude::*;

use super::{
    errors::to_exception,
    group::{GroupOptions, Member, run_group},
    scheduler::{self, Domains},
    turns::{Ended, Next, Turns},
};

/// Which domain of which session to be, at which broker.
#[pyclass(name = "Membership", module = "devsbridge._native", frozen)]
pub(super) struct PyMembership {
    membership: Membership,
    /// Is set for a broker on another machine.
    ping_interval: Option<Duration>,
}

#[pymethods]
impl PyMembership {
    /// `connection` is a `_connection.Connection`.
    #[new]
    fn new(connection: &Bound<PyAny>, session: String, domain: String, patience: f64) -> PyResult<Self> {
        let url: String = connection.getattr("url")?.extract()?;
        let authorization = connection.getattr("authorization")?.extract()?;
        let ping_interval = Duration::from_millis(connection.getattr("ping_milliseconds")?.extract()?);
        let proxy: Option<(String, Option<String>)> = connection.call_method0("proxy")?.extract()?;
        let is_distant: bool = connection.getattr("is_distant")?.extract()?;
        let made = Connection::with_authorization(&url, authorization).and_then(|made| match proxy {
            Some((url, authorization)) => made.through_proxy(&url, authorization),
            None => Ok(made),
        });
        let connection = made.map_err(|error| to_exception(connection.py(), error))?.ping_every(ping_interval);
        let patience = Duration::try_from_secs_f64(patience.max(0.0)).unwrap_or(Duration::MAX);
        let membership = Membership::new(connection, domain).session(session).patience(patience).with_local_shortcuts();
        Ok(Self { membership, ping_interval: is_distant.then_some(ping_interval) })
    }
}

async fn open(membership: Membership) -> Result<(DomainStream, Setup), Error> {
    DomainStream::open(&membership).await
}

/// Runs one domain on the calling thread, and returns its model. `host` makes a `_hosting.Hosted` from the `Terms`.
#[pyfunction]
pub(super) fn join(py: Python, place: &PyMembership, host: Py<PyAny>) -> Ended {
    let mut domain = Alone { turns: Turns::new(host), ended: Ok(py.None()) };
    scheduler::run(py, &mut domain, [open(place.membership.clone().alone_on_runtime())], place.ping_interval)?;
    domain.ended
}

struct Alone {
    turns: Turns,
    ended: Ended,
}

impl Domains for Alone {
    fn answer(&mut self, py: Python, _index: usize, message: Down) -> PyResult<Next> {
        self.turns.answer(py, message)
    }

    fn end(&mut self, _py: Python, _index: usize, ended: Ended) -> PyResult<()> {
        self.ended = ended;
        Ok(())
    }

    fn tick(&mut self, _py: Python) -> PyResult<bool> {
        Ok(false)
    }
}

/// A domain's name, its membership, its `load` or its engine's name, and its log.
type Listed = (String, Py<PyMembership>, Py<PyAny>, PathBuf);

/// Runs a group in a process of its own. Returns whether the session is done for every domain.
#[pyfunction]
pub(super) fn join_group(py: Python, members: Vec<Listed>, max_log_bytes: u64) -> PyResult<bool> {
    let member =
        |(name, place, load, log): Listed| Member { name, opening: open(place.get().membership.clone()), load, log };
    let ping_interval = members.first().and_then(|(_, place, ..)| place.get().ping_interval);
    let options = GroupOptions { max_log_bytes, folder: None, owns_process: true, ping_interval, progress: None };
    let endings = run_group(py, members.into_iter().map(member).collect(), options)?;
    Ok(endings.iter().all(Result::is_ok))
}
