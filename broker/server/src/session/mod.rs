//! One session, as the services see it.
//!
//! Its state is behind a mutex and not in a task of its own: the task that reads a domain's report runs the kernel and
//! queues the next grants itself, so an event crosses the broker with no hand-over. No lock is held across an `await`.

mod clock;
mod lobby;
mod nest;
mod pace;
mod running;
mod state;
mod status;
#[cfg(test)]
mod tests;

use std::{
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use devsbridge_kernel::DomainId;
use devsbridge_proto::v1::{
    self as proto, CoupledModel, Experiment, Failure, FlatModel, InputEvent, JoinResponse, NestResponse, SessionState,
    Setup, Tag, join_request::Message, join_response,
};
use tokio::sync::{mpsc, oneshot, watch};

use crate::error::Error;
use state::State;

/// How often results are flushed and timeouts looked at.
const TICK: Duration = Duration::from_millis(50);
/// A run that is behind the clock must not keep the lock from its domains.
const LEAST_WAIT: Duration = Duration::from_micros(20);

/// What watchers wait on. It is sent at every tick and at every change of state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mark {
    pub state: SessionState,
    /// The bytes of `events.csv` that can be read.
    pub length: u64,
}

pub(crate) struct Session {
    id: String,
    folder: PathBuf,
    marks: watch::Receiver<Mark>,
    state: Mutex<State>,
}

impl Session {
    pub(crate) fn new(id: String, name: String, experiment: Experiment, folder: PathBuf) -> Result<Self, Error> {
        let state = State::new(id.clone(), name, experiment, folder.clone())?;
        Ok(Self { id, folder, marks: state.marks.subscribe(), state: Mutex::new(state) })
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn id(&self) -> &str {
        &self.id
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(crate) fn marks(&self) -> watch::Receiver<Mark> {
        self.marks.clone()
    }

    pub(crate) fn state(&self) -> SessionState {
        self.marks.borrow().state
    }

    pub(crate) fn status(&self) -> proto::Session {
        self.lock().status(Instant::now())
    }

    pub(crate) fn domain_names(&self) -> Vec<String> {
        self.lock().structure.domains().iter().map(|domain| domain.name.clone()).collect()
    }

    pub(crate) fn model(&self) -> (Option<CoupledModel>, FlatModel) {
        let state = self.lock();
        (state.experiment.model.clone(), state.structure.to_message())
    }

    pub(crate) fn submit(&self, model: CoupledModel) -> Result<(), Error> {
        self.lock().submit(model)
    }

    pub(crate) fn start(self: &Arc<Self>, check_only: bool) -> Result<(), Error> {
        self.lock().start(check_only, Instant::now())?;
        self.keep_time();
        Ok(())
    }

    /// Starts the session as a domain of another, and returns the messages for that one's broker.
    pub(crate) fn nest(
        self: &Arc<Self>,
        setup: Setup,
        keep_rows: bool,
    ) -> Result<mpsc::UnboundedReceiver<NestResponse>, Error> {
        let (sender, receiver) = mpsc::unbounded_channel();
        self.lock().start_nested(setup, keep_rows, sender, Instant::now())?;
        self.keep_time();
        Ok(receiver)
    }

    pub(crate) fn handle_outer(&self, message: Option<join_response::Message>) {
        self.lock().handle_outer(message, Instant::now());
    }

    fn keep_time(self: &Arc<Self>) {
        if self.lock().pace.is_some() {
            // tokio's timers count in milliseconds, which would double the lag.
            let session = self.clone();
            std::thread::spawn(move || session.follow_the_clock());
        }
        let session = self.clone();
        tokio::spawn(async move {
            while !session.state().is_final() {
                tokio::time::sleep(TICK).await;
                session.lock().tick(Instant::now());
            }
        });
    }

    fn follow_the_clock(&self) {
        let mut state = self.lock();
        let alarm = state.alarm.clone();
        while !state.state.is_final() {
            state.advance(Instant::now());
            let wait = state.wake_at.map_or(TICK, |at| at.saturating_duration_since(Instant::now()).max(LEAST_WAIT));
            state = alarm.wait_timeout(state, wait).unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Begins to end the session: as ERROR with a failure, or else as ABORTED.
    pub(crate) fn stop(&self, failure: Option<Failure>) {
        self.lock().stop(failure, Instant::now());
    }

    pub(crate) async fn ended(&self) {
        // The sender lives as long as `self`.
        let _ = self.marks().wait_for(|mark| mark.state.is_final()).await;
    }

    pub(crate) async fn insert(&self, events: Vec<InputEvent>, last: bool) -> Result<Vec<Tag>, Error> {
        let (reply, answer) = oneshot::channel();
        self.lock().insert(running::Insertion { events, last, reply }, Instant::now());
        answer.await.unwrap_or_else(|_| Err(Error::WrongState("the session has ended or is ending".to_owned())))
    }

    /// Gives a domain its place, and the messages that the broker has for it.
    pub(crate) fn join(
        self: &Arc<Self>,
        domain: &str,
    ) -> Result<(Place, mpsc::UnboundedReceiver<JoinResponse>), Error> {
        // The two sides take turns, so at most a message and an `End` are ever queued.
        let (sender, receiver) = mpsc::unbounded_channel();
        let (id, connection) = self.lock().join(domain, sender, Instant::now())?;
        Ok((Place { session: self.clone(), id, connection, reason: "it closed its connection".to_owned() }, receiver))
    }
}

/// A domain's connection to its session. Dropping it tells the session that the domain has gone.
pub(crate) struct Place {
    session: Arc<Session>,
    id: DomainId,
    connection: u64,
    /// What to say once it has gone.
    pub reason: String,
}

impl Place {
    pub(crate) fn handle(&self, message: Option<Message>) {
        let mut state = self.session.lock();
        if state.is_seated(self.id, self.connection) {
            state.handle(self.id, message, Instant::now());
        }
    }

    /// Fails the run with the model's error, while the domain does not have the turn.
    pub(crate) fn fail(&self, message: String, detail: String) {
        let mut state = self.session.lock();
        if state.is_seated(self.id, self.connection) {
            let failure = Failure { kind: proto::FailureKind::Model.into(), message, detail, ..Default::default() };
            state.lose(self.id, failure, Instant::now());
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut state = self.session.lock();
        if state.is_seated(self.id, self.connection) {
            state.leave(self.id, std::mem::take(&mut self.reason), Instant::now());
        }
    }
}
