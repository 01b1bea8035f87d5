//! The run: reports go into the kernel, and its grants and rows go out.

use std::time::Instant;

use devsbridge_kernel::DomainId;
use devsbridge_proto::v1::{
    Failure, FailureKind, InputEvent, Report, SessionState, Tag, join_request::Message as Up,
    join_response::Message as Down,
};
use tokio::sync::oneshot;

use super::state::{State, storage_failure};
use crate::error::Error;

/// An `InsertEvents` call. Dropping it unanswered tells the caller that the session has ended.
pub(super) struct Insertion {
    pub events: Vec<InputEvent>,
    pub last: bool,
    pub reply: oneshot::Sender<Result<Vec<Tag>, Error>>,
}

impl State {
    /// Takes a message from a domain.
    pub(super) fn handle(&mut self, id: DomainId, message: Option<Up>, now: Instant) {
        let seat = &mut self.seats[id.index()];
        let owed = std::mem::replace(&mut seat.owes, false);
        seat.since = now;
        match (message, &mut self.kernel) {
            (Some(Up::Report(report)), Some(kernel)) => {
                kernel.handle_report(id, report);
                self.advance(now);
            }
            (Some(Up::Description(description)), None) if owed => self.describe(id, description, now),
            (Some(Up::Report(Report { error: Some(error), .. })), None) => {
                self.stop(Some(self.structure.load_failure(id, error)), now);
            }
            (_, kernel) => {
                let expected = match (owed, kernel) {
                    (false, _) => "nothing",
                    (true, None) => "a Description",
                    (true, Some(_)) => "a Report",
                };
                self.lose(id, FailureKind::Protocol, format!("it sent a message out of turn; it owed {expected}"), now);
            }
        }
    }

    /// A domain's connection has ended.
    pub(super) fn leave(&mut self, id: DomainId, reason: String, now: Instant) {
        self.seats[id.index()].connection = None;
        if self.state == SessionState::Idle {
            // Nothing has begun, so another program may take the place.
            (self.seats[id.index()].owes, self.descriptions[id.index()]) = (false, None);
        } else {
            self.lose(id, FailureKind::DomainLost, reason, now);
        }
    }

    /// Fails the run because of a domain that will not answer.
    pub(super) fn lose(&mut self, id: DomainId, kind: FailureKind, message: String, now: Instant) {
        self.seats[id.index()].owes = false;
        if let Some(kernel) = &mut self.kernel {
            kernel.handle_loss(id, kind, message);
            return self.advance(now);
        }
        let domain = self.domain_name(id).to_owned();
        self.stop(Some(Failure { kind: kind.into(), domain, message, ..Default::default() }), now);
    }

    pub(super) fn insert(&mut self, insertion: Insertion, now: Instant) {
        match self.state {
            SessionState::Idle | SessionState::Init if self.kernel.is_none() => {
                let outcome = self.insert_early(insertion.events);
                self.experiment.keep_open &= !(insertion.last && outcome.is_ok());
                let _ = insertion.reply.send(outcome);
            }
            SessionState::Init | SessionState::Running => {
                self.insertions.push(insertion);
                self.advance(now);
            }
            _ => {}
        }
    }

    /// Does all that the kernel has become ready for.
    pub(super) fn advance(&mut self, now: Instant) {
        let Some(kernel) = &mut self.kernel else { return };
        // How far the domains have gone is known only while none is busy, so grants wait for insertions.
        if kernel.is_quiet() && self.state != SessionState::Stopping {
            for Insertion { events, last, reply } in self.insertions.drain(..) {
                let outcome = kernel.insert(&events);
                self.experiment.keep_open &= !(last && outcome.is_ok());
                let _ = reply.send(outcome.map_err(Error::from));
            }
        }
        let begun = self.state != SessionState::Init || kernel.is_quiet();
        if begun && !self.halted && self.insertions.is_empty() {
            self.first_grant.get_or_insert(now);
            while let Some((id, grant)) = kernel.poll_grant() {
                self.seats[id.index()].ask(Down::Grant(grant), now);
            }
        }
        while let Some(row) = kernel.poll_row() {
            if let Err(error) = self.events.append(&row) {
                self.failure = Some(storage_failure(&error));
                return self.end(now);
            }
        }
        // Once halted, the cause is settled: a domain that is then killed is not at fault.
        if !self.halted && kernel.failure() != self.failure.as_ref() {
            self.failure = kernel.failure().cloned();
        }
        let waits_for_events = self.experiment.keep_open && self.failure.is_none();
        if self.halted && kernel.is_quiet() {
            self.end(now);
        } else if !self.halted && kernel.is_idle() && !waits_for_events {
            self.failure = kernel.outcome();
            self.end(now);
        } else if self.failure.is_some() && self.state != SessionState::Stopping {
            self.insertions.clear();
            self.enter(SessionState::Stopping, now);
            self.advance(now);
        } else if begun && self.state == SessionState::Init {
            self.enter(SessionState::Running, now);
        }
    }
}
