//! Runs on the caller's thread the domains that the runner has handed over.

use std::{cell::RefCell, collections::BTreeMap, path::PathBuf, rc::Rc, time::Duration};

use devsbridge_proto::v1::{join_request::Message as Up, join_response::Message as Down};
use devsbridge_runner::{
    Run,
    local_domain::{HandedDomain, LocalStream},
    server::default_log_bytes,
};
use devsbridge_sdk::{Error, internal::Exchange};
use pyo3::{exceptions::PyBaseException, prelude::*, types::PyString};
use tokio::{runtime, time::timeout};

use crate::domain::{GroupOptions, Member, run_group};

const STOP_LIMIT: Duration = Duration::from_secs(1);

/// By domain: the exception with which it has ended.
pub(super) type Exceptions = BTreeMap<String, Py<PyBaseException>>;

/// Returns when all the domains have ended. An interrupt cancels `run`.
pub(super) fn run_domains(
    py: Python,
    domains: Vec<HandedDomain>,
    folder: PathBuf,
    run: &Run,
    mut show_progress: impl FnMut() -> PyResult<()>,
) -> PyResult<Exceptions> {
    let abandoned = Abandoned::default();
    let member = |handed: &HandedDomain| {
        let joining = handed.domain.clone().join();
        let abandoned = abandoned.clone();
        let opening = async move {
            let (stream, setup) = joining.await?;
            Ok((Stream { stream: Some(stream), has_ended: false, abandoned }, setup))
        };
        let load = PyString::new(py, &handed.engine).into_any().unbind();
        Member { name: handed.domain.name.clone(), opening, load, log: handed.log.clone() }
    };
    let members = domains.iter().map(member).collect();
    let mut progress = |_: Python| {
        abandoned.take();
        show_progress()
    };
    let options = GroupOptions {
        max_log_bytes: default_log_bytes(),
        folder: Some(folder),
        owns_process: false,
        ping_interval: None,
        progress: Some(&mut progress),
    };
    let endings = run_group(py, members, options);
    if endings.is_err() {
        run.cancel();
        let streams = abandoned.take();
        py.detach(|| await_stop(streams));
    }
    abandoned.take();

    let mut exceptions = Exceptions::new();
    for (handed, ended) in domains.into_iter().zip(endings?) {
        let name = handed.domain.name.clone();
        handed.report_end(ended.as_ref().map(drop).map_err(|error| format!("it raised {error}")));
        if let Err(error) = ended {
            exceptions.insert(name, error.into_value(py));
        }
    }
    Ok(exceptions)
}

/// Streams that were dropped before their session's end. They stay open for a moment, since the broker would take the
/// domains of an interrupted run for lost if their streams closed before it had been told to stop.
type Abandoned = Rc<RefCell<Vec<LocalStream>>>;

struct Stream {
    /// Is taken only as this is dropped.
    stream: Option<LocalStream>,
    has_ended: bool,
    abandoned: Abandoned,
}

impl Exchange for Stream {
    async fn exchange(&mut self, answer: Up) -> Result<Down, Error> {
        let message = self.stream.as_mut().expect("the stream has not been dropped").exchange(answer).await?;
        self.has_ended = matches!(message, Down::End(_));
        Ok(message)
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if !self.has_ended {
            self.abandoned.borrow_mut().extend(self.stream.take());
        }
    }
}

/// Closes the streams once the broker has stopped their session.
fn await_stop(mut streams: Vec<LocalStream>) {
    let Ok(runtime) = runtime::Builder::new_current_thread().enable_time().build() else { return };
    runtime.block_on(async move {
        if let Some(stream) = streams.first_mut() {
            let _ = timeout(STOP_LIMIT, stream.await_end()).await;
        }
    });
}
