//! What a session holds, and how it begins and ends.

use std::{
    path::PathBuf,
    sync::{Arc, Condvar},
    time::{Instant, SystemTime},
};

use devsbridge_kernel::{DomainId, Kernel, Settings, Structure};
use devsbridge_proto::v1::{
    Description, End, Experiment, Failure, FailureKind, JoinResponse, Progress, SessionState, join_response::Message,
};
use tokio::sync::{mpsc, watch};

use super::{Mark, clock::Patience, nest::Nest, pace::Pace, running::Insertion};
use crate::{
    error::Error,
    results::{EventWriter, MessageLog, record_inputs, write_summary},
};

/// A domain's place in the session.
pub(super) struct Seat {
    /// The number of the connection that holds the place, and the way to it.
    pub connection: Option<(u64, mpsc::UnboundedSender<JoinResponse>)>,
    /// Whether the broker waits for an answer.
    pub owes: bool,
    /// When the last message went either way.
    pub since: Instant,
}

impl Seat {
    pub(super) fn ask(&mut self, message: Message, now: Instant) {
        (self.owes, self.since) = (true, now);
        // If the connection has gone, its `Place` says so when it is dropped.
        if let Some((_, sender)) = &self.connection {
            let _ = sender.send(JoinResponse { message: Some(message) });
        }
    }

    pub(super) fn dismiss(&mut self, state: SessionState, reason: &str) {
        self.owes = false;
        if let Some((_, sender)) = self.connection.take() {
            let end = End { state: state.into(), reason: reason.to_owned() };
            let _ = sender.send(JoinResponse { message: Some(Message::End(end)) });
        }
    }
}

pub(super) struct State {
    pub id: String,
    pub name: String,
    pub created: SystemTime,
    pub experiment: Experiment,
    pub settings: Settings,
    pub patience: Patience,
    pub structure: Structure,
    pub seats: Vec<Seat>,
    pub descriptions: Vec<Option<Description>>,
    pub connections_made: u64,
    pub check_only: bool,
    pub state: SessionState,
    /// When `state` was entered.
    pub entered: Instant,
    /// From the time that every domain has described itself to the end.
    pub kernel: Option<Kernel>,
    /// Waiting until no domain is busy.
    pub insertions: Vec<Insertion>,
    /// More events may be inserted, so the run does not end when it is out of work.
    pub open: bool,
    /// Events have been added to the experiment's own. They are then all written to `recorded.ev`.
    pub has_inserted: bool,
    /// How many are there.
    pub recorded: usize,
    pub pace: Option<Pace>,
    /// When the clock next lets a real-time run go on, and the way to say that this has changed.
    pub wake_at: Option<Instant>,
    pub alarm: Arc<Condvar>,
    pub nest: Option<Nest>,
    pub messages: Option<MessageLog>,
    pub first_grant: Option<Instant>,
    /// No more grants are given.
    pub halted: bool,
    pub failure: Option<Failure>,
    /// The figures of a run that has ended.
    pub final_progress: Option<Progress>,
    pub stall_logged: bool,
    pub events: EventWriter,
    pub marks: watch::Sender<Mark>,
    pub folder: PathBuf,
}

impl State {
    pub(super) fn new(id: String, name: String, experiment: Experiment, folder: PathBuf) -> Result<Self, Error> {
        let settings = Settings::new(&experiment).map_err(|violation| Error::Invalid(vec![violation]))?;
        let patience = Patience::new(&experiment)?;
        let structure = experiment.model.as_ref().map(|model| Structure::new(model, &[]));
        let structure = structure.transpose().map_err(Error::Invalid)?.unwrap_or_default();
        for (index, event) in experiment.events.iter().enumerate() {
            if settings.check_event(index, event)?.is_none() {
                return Err(Error::invalid(
                    &format!("events[{index}].time"),
                    "an event of the experiment needs a time",
                ));
            }
        }
        let pace = experiment.real_time.as_ref().map(Pace::new).transpose()?;
        check_pace(&experiment, &settings, &structure)?;
        let events = EventWriter::create(&folder)?;
        let messages = experiment.log_messages.then(|| MessageLog::create(&folder)).transpose()?;
        let mut state = Self {
            marks: watch::Sender::new(Mark { state: SessionState::Idle, length: events.length() }),
            created: SystemTime::now(),
            structure: Structure::default(),
            seats: Vec::new(),
            descriptions: Vec::new(),
            connections_made: 0,
            check_only: false,
            state: SessionState::Idle,
            entered: Instant::now(),
            kernel: None,
            insertions: Vec::new(),
            open: experiment.keep_open || (pace.is_some() && !settings.limit.is_never()),
            has_inserted: false,
            recorded: 0,
            pace,
            wake_at: None,
            alarm: Arc::default(),
            nest: None,
            messages,
            first_grant: None,
            halted: false,
            failure: None,
            final_progress: None,
            stall_logged: false,
            id,
            name,
            experiment,
            settings,
            patience,
            events,
            folder,
        };
        state.lay_seats(structure);
        // A broker that is killed then leaves a summary that marks the results as partial.
        write_summary(&state.folder, &state.status(state.entered))?;
        Ok(state)
    }

    pub(super) fn lay_seats(&mut self, structure: Structure) {
        let count = structure.domains().len();
        self.seats = (0..count).map(|_| Seat { connection: None, owes: false, since: self.entered }).collect();
        self.descriptions = vec![None; count];
        self.structure = structure;
    }

    pub(super) fn domain_name(&self, id: DomainId) -> &str {
        &self.structure.domains()[id.index()].name
    }

    pub(super) fn enter(&mut self, state: SessionState, now: Instant) {
        (self.state, self.entered) = (state, now);
        tracing::info!(session = %self.id, state = state.name(), "the session changed state");
        if let Err(error) = write_summary(&self.folder, &self.status(now)) {
            tracing::error!(session = %self.id, %error, "cannot write the summary");
            if state == SessionState::Done {
                (self.state, self.failure) = (SessionState::Error, Some(storage_failure(&error)));
            }
        }
        self.mark();
    }

    pub(super) fn flush(&mut self) -> std::io::Result<()> {
        if self.has_inserted && self.recorded < self.experiment.events.len() {
            let first = std::mem::replace(&mut self.recorded, self.experiment.events.len());
            record_inputs(&self.folder, &self.experiment.events[first..])?;
        }
        self.messages.as_mut().map_or(Ok(()), MessageLog::flush)?;
        self.events.flush()
    }

    pub(super) fn mark(&self) {
        self.marks.send_replace(Mark { state: self.state, length: self.events.length() });
    }

    pub(super) fn stop(&mut self, failure: Option<Failure>, now: Instant) {
        if self.state.is_final() {
            return;
        }
        self.failure = self.failure.take().or(failure);
        self.halted = true;
        self.insertions.clear();
        if self.kernel.is_none() {
            return self.end(now);
        }
        self.enter(SessionState::Stopping, now);
        self.advance(now);
    }

    /// Ends the session at once: as ERROR if it has a failure, as ABORTED if it was halted, and otherwise as DONE.
    pub(super) fn end(&mut self, now: Instant) {
        if let Err(error) = self.flush().and(self.events.close()) {
            self.failure.get_or_insert_with(|| storage_failure(&error));
        }
        self.final_progress = Some(self.progress(now));
        if let Some(nest) = self.nest.take() {
            nest.fail(self.kernel.as_mut(), self.failure.as_ref());
        }
        self.alarm.notify_one();
        self.kernel = None;
        self.insertions.clear();
        (self.experiment.events, self.has_inserted) = (Vec::new(), false);
        let (state, reason) = match &self.failure {
            Some(failure) => (SessionState::Error, failure.to_string()),
            None if self.halted => (SessionState::Aborted, "it was stopped on request".to_owned()),
            None => (SessionState::Done, String::new()),
        };
        if state == SessionState::Error {
            tracing::warn!(session = %self.id, reason, "the run failed");
        }
        self.seats.iter_mut().for_each(|seat| seat.dismiss(state, &reason));
        self.enter(state, now);
    }
}

pub(super) fn storage_failure(error: &std::io::Error) -> Failure {
    Failure::new(FailureKind::Broker, format!("the broker cannot write the results: {error}"))
}

/// What has been sent to the world at the right moment cannot be rolled back.
pub(super) fn check_pace(experiment: &Experiment, settings: &Settings, structure: &Structure) -> Result<(), Error> {
    let speculating = structure.domains().iter().find(|domain| settings.scheme_of(&domain.spec).speculates());
    speculating.filter(|_| experiment.real_time.is_some()).map_or(Ok(()), |domain| {
        let (name, scheme) = (&domain.name, settings.scheme_of(&domain.spec).name());
        Err(Error::invalid(
            "real_time",
            format!("real time needs the conservative or lockstep scheme, and `{name}` is {scheme}"),
        ))
    })
}
