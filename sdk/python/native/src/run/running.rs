//! Starts a run, and follows it on the caller's thread. The run's own thread never takes the GIL.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    mem,
    path::PathBuf,
    process,
    sync::mpsc::{self, Receiver, RecvTimeoutError},
    time::Duration,
};

use devsbridge_proto::v1::{Session, SessionState};
use devsbridge_runner::{
    Broker, Credentials, Error, Outcome, Results, Run, RunOptions, StandingBroker, Update, platform::is_terminal_taken,
    raise_file_limit,
};
use pyo3::prelude::*;

use super::{
    data::{ExperimentData, ValueData},
    draft::{Draft, input_error, warn},
    in_process::{Exceptions, run_domains},
    installation::Installation,
};

/// How soon Ctrl-C is noticed.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// So many domains fit the lowest usual limit on open files, which is 256. For more the caller's limit is raised.
const FEW_DOMAINS: usize = 30;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(super) struct Settings {
    installation: Installation,
    environment: BTreeMap<OsString, OsString>,
    out: Option<PathBuf>,
    overwrite: bool,
    broker: Option<String>,
    token: Option<String>,
    workspace: Option<String>,
    local_engines: bool,
    /// The engines whose domains run on the caller's thread.
    caller_engines: Vec<String>,
}

/// How a run has ended that got as far as having results. A temporary results folder lasts as long as this does.
#[pyclass(frozen, module = "devsbridge._native")]
pub(super) struct Ending {
    outcome: Option<Outcome>,
    process_id: u32,
    /// What went wrong, as the command would print it.
    #[pyo3(get)]
    error: Option<String>,
    /// The failure's domain, time, microstep and traceback.
    #[pyo3(get)]
    failure: (String, Option<f64>, Option<u32>, String),
}

impl Drop for Ending {
    fn drop(&mut self) {
        if self.process_id != process::id() {
            // A forked child must not delete the folder of its parent.
            mem::forget(self.outcome.take());
        }
    }
}

#[pymethods]
impl Ending {
    #[getter]
    fn folder(&self) -> Option<PathBuf> {
        self.outcome.as_ref().map(|outcome| outcome.folder().to_owned())
    }
}

/// `observer` is a `_progress.Observer`. An exception from it or from a signal's handler cancels the run, and is raised
/// once the run has been cleared away.
#[pyfunction]
pub(super) fn run(
    draft: &Draft,
    data: ExperimentData,
    overrides: Vec<(String, ValueData)>,
    settings: Settings,
    observer: Bound<PyAny>,
) -> PyResult<(Ending, Exceptions)> {
    let py = observer.py();
    let plan = draft.plan(py, data, overrides)?;
    if plan.check().map_err(|error| input_error(py, &error))?.domains().len() > FEW_DOMAINS {
        raise_file_limit();
    }
    let folder = plan.folder.clone();
    let options = settings.options();
    let (sender, updates) = mpsc::channel();
    let run = settings.installation.runner().start(plan, options, move |update| drop(sender.send(update)));
    let mut follower = Follower { updates, observer, folder, exceptions: Exceptions::new() };
    let followed = follower.follow(&run);
    if followed.is_err() {
        run.cancel();
    }
    // A domain that has been handed over and not run must not be waited for.
    drop(follower.updates);
    while py.detach(|| run.wait_timeout(SIGNAL_INTERVAL)).is_none() {
        if followed.is_err() && py.check_signals().is_err() {
            run.cancel();
        }
    }
    let result = run.wait();
    py.detach(|| drop(run));
    followed?;
    Ok((ending(py, result)?, follower.exceptions))
}

impl Settings {
    fn options(&self) -> RunOptions {
        let mut options = RunOptions::default();
        options.environment = devsbridge::environment();
        options.environment.extend(self.environment.clone());
        options.caller_engines.clone_from(&self.caller_engines);
        options.results = match self.out.clone() {
            Some(path) if self.overwrite => Results::Overwrite(path),
            Some(path) => Results::At(path),
            None => Results::Temporary,
        };
        if let Some(url) = &self.broker {
            let credentials = self.token.clone().map_or(Credentials::FromEnvironment, Credentials::Token);
            let mut broker = StandingBroker::new(url, credentials);
            broker.workspace.clone_from(&self.workspace);
            broker.local_engines = self.local_engines;
            options.broker = Broker::Standing(broker);
        } else if let Broker::Embedded(embedded) = &mut options.broker {
            // It counts only where the experiment's peers call the broker.
            embedded.token = devsbridge::token_from_env("DEVSBRIDGE_TOKEN");
        }
        options
    }
}

fn ending(py: Python, result: Result<Outcome, Error>) -> PyResult<Ending> {
    let mut ending = Ending { outcome: None, process_id: process::id(), error: None, failure: Default::default() };
    match result {
        Ok(outcome) => ending.outcome = Some(outcome),
        Err(Error::Input(error)) => return Err(input_error(py, &error)),
        Err(Error::Failed { failure, outcome, .. }) => {
            ending.outcome = Some(*outcome);
            ending.error = Some(devsbridge::explain(&failure));
            let tag = failure.tag;
            ending.failure = (failure.domain, tag.map(|tag| tag.time), tag.map(|tag| tag.microstep), failure.detail);
        }
        Err(error) => {
            ending.outcome = error.outcome().cloned();
            ending.error = Some(error.to_string());
        }
    }
    Ok(ending)
}

struct Follower<'py> {
    updates: Receiver<Update>,
    observer: Bound<'py, PyAny>,
    /// The experiment's.
    folder: PathBuf,
    exceptions: Exceptions,
}

impl Follower<'_> {
    /// Returns when the run's result is about to be ready.
    fn follow(&mut self, run: &Run) -> PyResult<()> {
        let py = self.observer.py();
        loop {
            let updates = &mut self.updates;
            match py.detach(move || updates.recv_timeout(SIGNAL_INTERVAL)) {
                Ok(Update::HandOver(domains)) => {
                    let show_progress = || self.updates.try_iter().try_for_each(|update| self.pass_on(update));
                    self.exceptions = run_domains(py, domains, self.folder.clone(), run, show_progress)?;
                }
                Ok(update) => self.pass_on(update)?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
            py.check_signals()?;
        }
    }

    fn pass_on(&self, update: Update) -> PyResult<()> {
        match update {
            Update::Started(started) => started.external_domains.iter().try_for_each(|(name, settings)| {
                self.note(&format!(
                    "start the external domain `{name}`, with the settings from:  . {}",
                    settings.display()
                ))
            }),
            // A model's debugger may have the terminal.
            Update::Status(session) if !session.state().is_final() && !is_terminal_taken() => self.show(&session),
            Update::Note(text) => self.note(&text),
            Update::Warning(text) => warn(self.observer.py(), &text),
            _ => Ok(()),
        }
    }

    fn note(&self, text: &str) -> PyResult<()> {
        self.observer.call_method1("note", (text,)).map(drop)
    }

    fn show(&self, session: &Session) -> PyResult<()> {
        let until = session.until.filter(|until| until.is_finite() && *until > 0.0);
        let share = until.map(|until| session.progress.unwrap_or_default().time / until);
        let mut text = devsbridge::standing(session);
        if !session.stall.is_empty() && session.state() != SessionState::Stopping {
            text = format!("{text}; {}", session.stall);
        }
        self.observer.call_method1("show", (share, text)).map(drop)
    }
}
