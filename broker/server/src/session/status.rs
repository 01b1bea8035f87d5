//! Says where a session stands, and who waits for whom.

use std::time::{Duration, Instant};

use devsbridge_kernel::{DomainId, Standing};
use devsbridge_proto::{
    names,
    v1::{DomainState, DomainStatus, Progress, Scheme, Session, SessionState},
};

use super::{pace::Pace, state::State};
use crate::results::{EVENTS_FILE, INPUTS_FILE, MESSAGES_FILE};

const STALL_NOTICE: Duration = Duration::from_secs(10);

impl State {
    pub(super) fn status(&self, now: Instant) -> Session {
        let files = [(EVENTS_FILE, true), (INPUTS_FILE, self.recorded > 0), (MESSAGES_FILE, self.messages.is_some())];
        Session {
            id: self.id.clone(),
            name: self.name.clone(),
            state: self.state.into(),
            create_time: Some(self.created.into()),
            until: self.experiment.until,
            progress: Some(self.progress(now)),
            failure: self.failure.clone(),
            domains: DomainId::all(self.seats.len()).map(|id| self.domain_status(id, now)).collect(),
            stall: self.stall(now).unwrap_or_default(),
            files: files.into_iter().filter(|(_, there)| *there).map(|(name, _)| name.to_owned()).collect(),
        }
    }

    pub(super) fn progress(&self, now: Instant) -> Progress {
        let Some(kernel) = &self.kernel else { return self.final_progress.unwrap_or_default() };
        Progress {
            time: kernel.time(),
            events: self.events.rows(),
            deliveries: kernel.totals().deliveries,
            round_trips: kernel.totals().round_trips,
            rollbacks: kernel.totals().rollbacks,
            anti_messages: kernel.totals().anti_messages,
            lag: self.pace.as_ref().map(Pace::lag),
            run_seconds: self.first_grant.map_or(0.0, |first| (now - first).as_secs_f64()),
        }
    }

    fn domain_status(&self, id: DomainId, now: Instant) -> DomainStatus {
        let seat = &self.seats[id.index()];
        let (state, next, holder) = match self.kernel.as_ref().map(|kernel| kernel.standing(id)) {
            _ if seat.connection.is_none() => (DomainState::Absent, None, None),
            None if seat.owes => (DomainState::Busy, None, None),
            None => (DomainState::Waiting, None, None),
            Some(Standing::Busy(tag)) => (DomainState::Busy, Some(tag), None),
            Some(Standing::Waiting(tag, holder)) => (DomainState::Waiting, Some(tag), holder),
            Some(Standing::Passive) => (DomainState::Passive, None, None),
        };
        let asked = self.settings.scheme_of(&self.structure.domains()[id.index()].spec);
        let lacks_snapshots =
            asked.speculates() && self.descriptions[id.index()].as_ref().is_some_and(|it| !it.snapshots);
        DomainStatus {
            scheme: if lacks_snapshots { Scheme::Conservative } else { asked }.into(),
            lacks_snapshots,
            name: self.domain_name(id).to_owned(),
            state: state.into(),
            next,
            waits_for: holder.map(|holder| self.domain_name(holder).to_owned()).unwrap_or_default(),
            quiet_seconds: if self.state.is_final() { 0.0 } else { (now - seat.since).as_secs_f64() },
        }
    }

    /// Who has held the run up for a while, if anyone has.
    pub(super) fn stall(&self, now: Instant) -> Option<String> {
        let all = || DomainId::all(self.seats.len());
        if self.state == SessionState::Init && now - self.entered >= STALL_NOTICE {
            let absent = all().filter(|id| self.seats[id.index()].connection.is_none());
            let absent = names::list(absent.map(|id| self.domain_name(id)));
            if !absent.is_empty() {
                return Some(format!("waiting for {absent} to join, for {} s now", (now - self.entered).as_secs()));
            }
        }
        let slowest = all().filter(|id| self.seats[id.index()].owes).min_by_key(|id| self.seats[id.index()].since)?;
        let waited = Some(now - self.seats[slowest.index()].since).filter(|waited| *waited >= STALL_NOTICE)?;
        let work = match self.domain_status(slowest, now).next {
            Some(tag) if self.state != SessionState::Init => format!("working at {tag}"),
            _ => "loading its model".to_owned(),
        };
        let waiting = all().map(|id| self.domain_status(id, now)).filter(|status| !status.waits_for.is_empty());
        let waits: String = waiting
            .take(5)
            .map(|it| format!("; `{}` waits for `{}` at {}", it.name, it.waits_for, it.next.unwrap_or_default()))
            .collect();
        Some(format!("`{}` has been {work} for {} s{waits}", self.domain_name(slowest), waited.as_secs()))
    }
}
