//! How a session ends: the run is stopped, then closed, and the state is final once its workers' processes have gone.

use std::{fs, io, time::Instant};

use devsbridge_kernel::{Control, DomainId};
use devsbridge_proto::v1::{End, Failure, FailureKind, SessionState};

use super::{hints::hints, seat::Seat, state::State};
use crate::results::{EventWriter, write_summary};

impl State {
    pub(super) fn stop(&mut self, failure: Option<Failure>, now: Instant) {
        if self.closed.is_some() {
            return;
        }
        self.failure = self.failure.take().or(failure);
        self.halted = true;
        self.insertions.clear();
        if self.kernel.is_none() {
            return self.close(now);
        }
        self.enter(SessionState::Stopping, now);
        self.follow_kernel(now);
    }

    /// Ends the session at once. The journal goes first, which makes room to say why.
    pub(super) fn fail_on_storage(&mut self, error: &io::Error, now: Instant) {
        self.failure = Some(storage_failure(error));
        self.drop_journal();
        self.close(now);
        self.finish(now);
    }

    /// Ends the run: as ERROR if it has a failure, as ABORTED if it was halted, and otherwise as DONE.
    pub(super) fn close(&mut self, now: Instant) {
        if self.closed.is_some() {
            return;
        }
        if let Err(error) =
            self.flush().and(self.events.close()).and(self.unrecorded.as_mut().map_or(Ok(()), EventWriter::close))
        {
            self.failure.get_or_insert_with(|| storage_failure(&error));
        }
        if let Some((nest, kernel)) = self.nest.as_mut().zip(self.kernel.as_mut()) {
            nest.collect(kernel);
        }
        let (state, reason) = match &self.failure {
            Some(failure) => (SessionState::Error, failure.to_string()),
            None if self.halted => (SessionState::Aborted, "it was stopped on request".to_owned()),
            None => (SessionState::Done, String::new()),
        };
        let end = End { state: state.into(), reason };
        let is_plain =
            state == SessionState::Done && !self.was_steered && self.pace.is_none() && self.experiment.path.is_empty();
        if let Some(kernel) = self.kernel.as_ref().filter(|_| is_plain) {
            let asked = |id: DomainId| self.settings.scheme_of(&self.structure.domains()[id.index()].spec);
            self.hints = hints(kernel, &self.accounts.domains, &self.descriptions, asked);
        }
        self.accounts.end(now);
        self.count(now);
        self.closed = Some((end.clone(), self.progress(now)));
        (self.kernel, self.early_control) = (None, Control::default());
        self.insertions.clear();
        for seat in &mut self.seats {
            seat.vacate(end.clone(), now);
            (seat.history, seat.comeback) = (None, None);
        }
        if self.lingers() {
            self.enter(SessionState::Stopping, now);
        } else {
            self.finish(now);
        }
    }

    /// Whether something that the run began has yet to end.
    pub(super) fn lingers(&self) -> bool {
        self.holds > 0 || self.seats.iter().any(Seat::has_process)
    }

    /// Makes the state final, and stores it.
    pub(super) fn finish(&mut self, now: Instant) {
        let Some((end, _)) = self.closed.as_ref().filter(|_| !self.state.is_final()) else { return };
        self.state = end.state();
        self.add_exits();
        if let Some(nest) = self.nest.take() {
            nest.fail(self.failure.as_ref());
        }
        let mut stored = self.store(now);
        if let Err(error) = &stored {
            self.failure.get_or_insert_with(|| storage_failure(error));
            self.state = SessionState::Error;
            self.drop_journal();
            stored = self.store(now);
        }
        match (&stored, &self.failure) {
            (Err(error), _) => tracing::error!(session = self.record.id, %error, "cannot store the session's end"),
            (_, Some(failure)) => {
                tracing::warn!(session = self.record.id, domain = failure.domain, cause = %failure, "the session is ERROR")
            }
            (_, None) => self.log(None, &format!("the session is {}", self.state.name())),
        }
        self.final_status = Some(self.status(now));
        self.drop_journal();
        (self.experiment.events, self.messages, self.scratch) = (Vec::new(), None, None);
        self.alarm.notify_one();
        self.mark();
    }

    fn store(&self, now: Instant) -> io::Result<()> {
        let status = self.status(now);
        let summary = write_summary(&self.folder, &status);
        self.site.store.finish_session(&self.experiment, &status).and(summary)
    }

    /// Only whoever started a process knows how it ended.
    fn add_exits(&mut self) {
        if self.state == SessionState::Done
            && let Some(id) =
                self.ids().find(|id| self.seats[id.index()].exit.as_ref().is_some_and(|exit| !exit.success))
        {
            let failure = Failure::new(FailureKind::DomainLost, "it did not end well after the last event");
            (self.state, self.failure) =
                (SessionState::Error, Some(Failure { domain: self.domain_name(id).to_owned(), ..failure }));
        }
        let Some(failure) = &mut self.failure else { return };
        let exit = self.structure.find(&failure.domain).ok().and_then(|id| self.seats[id.index()].exit.as_ref());
        match (failure.kind(), exit) {
            (FailureKind::DomainLost, Some(exit)) => {
                failure.message = format!("{}; {}", failure.message, exit.description);
                failure.detail = exit.last_lines.clone();
            }
            (FailureKind::Timeout, Some(exit)) => failure.detail = exit.last_lines.clone(),
            _ => {}
        }
    }

    fn drop_journal(&mut self) {
        self.journal = None;
        if self.site.is_standing() {
            let _ = fs::remove_dir_all(self.journal_folder());
        }
    }
}

fn storage_failure(error: &io::Error) -> Failure {
    Failure::new(FailureKind::Broker, format!("the broker cannot write the results: {error}"))
}
