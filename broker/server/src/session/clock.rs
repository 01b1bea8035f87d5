//! All that depends on the wall clock. It can end a run, but never changes a row.

use std::time::{Duration, Instant};

use devsbridge_kernel::DomainId;
use devsbridge_proto::{
    time::Seconds,
    v1::{Experiment, Failure, FailureKind, SessionState},
};

use super::state::{State, storage_failure};
use crate::error::Error;

const DEFAULT_JOIN_TIMEOUT: Duration = Duration::from_secs(60);
const DEFAULT_STEP_TIMEOUT: Duration = Duration::from_secs(600);
/// How long a stopped run waits for the answers that it is owed.
const STOP_GRACE: Duration = Duration::from_millis(300);
/// How long the other domains get to catch up with a failure.
const FAILURE_GRACE: Duration = Duration::from_secs(5);

/// How long the session waits for its domains.
pub(super) struct Patience {
    join: Duration,
    step: Duration,
}

impl Patience {
    pub(super) fn new(experiment: &Experiment) -> Result<Self, Error> {
        let limit = |field, given: Option<prost_types::Duration>, default| match given.map(Duration::try_from) {
            None => Ok(default),
            Some(Ok(Duration::ZERO)) => Ok(Duration::MAX),
            Some(Ok(limit)) => Ok(limit),
            Some(Err(_)) => Err(Error::invalid(field, "a timeout cannot be negative")),
        };
        Ok(Self {
            join: limit("join_timeout", experiment.join_timeout, DEFAULT_JOIN_TIMEOUT)?,
            step: limit("step_timeout", experiment.step_timeout, DEFAULT_STEP_TIMEOUT)?,
        })
    }
}

impl State {
    pub(super) fn tick(&mut self, now: Instant) {
        if self.state.is_final() {
            return;
        }
        if let Err(error) = self.flush() {
            self.failure = Some(storage_failure(&error));
            return self.end(now);
        }
        let grace = if self.halted { STOP_GRACE } else { FAILURE_GRACE };
        if self.state == SessionState::Stopping && now - self.entered >= grace {
            return self.end(now);
        }
        let overdue = DomainId::all(self.seats.len()).find_map(|id| Some((id, self.overdue(id, now)?)));
        if let Some((id, message)) = overdue {
            self.lose(id, Failure::new(FailureKind::Timeout, message), now);
        }
        let stall = self.stall(now);
        if let Some(stall) = stall.as_ref().filter(|_| !self.stall_logged) {
            tracing::warn!(session = %self.id, stall, "the run is held up");
        }
        self.stall_logged = stall.is_some();
        self.mark();
    }

    fn overdue(&self, id: DomainId, now: Instant) -> Option<String> {
        let (seat, Patience { join, step }) = (&self.seats[id.index()], &self.patience);
        if self.kernel.is_none() && seat.connection.is_none() && now - self.entered >= *join {
            let limit = Seconds(join.as_secs_f64());
            return Some(format!("it did not join within {limit} s; start it, or raise `join_timeout`"));
        }
        (seat.owes && now - seat.since >= *step).then(|| {
            let limit = Seconds(step.as_secs_f64());
            format!("it has not answered for {limit} s; if its model is that slow, raise `step_timeout` or turn it off")
        })
    }
}
