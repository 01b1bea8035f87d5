//! Events from outside that a client sends into a session.

use std::time::Instant;

use devsbridge_kernel::InsertError;
use devsbridge_proto::v1::{InputEvent, InsertEventsRequest, SessionState, Tag};
use tokio::sync::oneshot;

use super::{
    journal::{Change, Entry},
    state::State,
};
use crate::error::Error;

/// They are kept in memory, and stored in one piece.
const MAX_EVENT_BYTES: usize = 512 << 20;

type Reply = oneshot::Sender<Result<Vec<Tag>, Error>>;

/// An `InsertEvents` call. Dropping it unanswered tells the caller that the session has ended.
pub(super) struct Insertion {
    pub events: Vec<InputEvent>,
    pub last: bool,
    /// None when it comes from the journal.
    pub reply: Option<Reply>,
}

pub(super) fn value_bytes(events: &[InputEvent]) -> usize {
    events.iter().flat_map(|event| &event.value).map(|value| value.size()).sum()
}

impl State {
    pub(super) fn check_room_for_events(&self, more: &[InputEvent]) -> Result<(), Error> {
        let coming = || self.insertions.iter().map(|insertion| &insertion.events[..]).chain([more]);
        let limit = self.site.limits.queued_events;
        if self.experiment.events.len() + coming().map(<[_]>::len).sum::<usize>() > limit {
            return Err(Error::OverLimit(format!(
                "a session may have at most {limit} events from outside (--max-queued-events)"
            )));
        }
        if self.event_bytes + coming().map(value_bytes).sum::<usize>() > MAX_EVENT_BYTES {
            return Err(Error::OverLimit(format!(
                "a session's events from outside may hold at most {MAX_EVENT_BYTES} bytes"
            )));
        }
        Ok(())
    }

    /// Takes a client's events. They are stamped and journalled now, and answered once they have their tags.
    pub(super) fn offer(
        &mut self,
        mut events: Vec<InputEvent>,
        last: bool,
        reply: Reply,
        now: Instant,
    ) -> Result<(), Error> {
        if self.nest.is_some() {
            return Err(Error::WrongState(
                "this session is a domain of another; insert the events into that one".to_owned(),
            ));
        }
        self.check_room_for_events(&events)?;
        let cut = self.control().is_held().then(|| self.control().open_from());
        let stamp = self.pace.as_mut().map(|pace| pace.stamp(now, self.settings.resolution));
        // Steps may have taken the run past a clock that stands still.
        if let Some(stamp) = stamp.filter(|stamp| Some(Tag::at(*stamp)) >= cut) {
            events.iter_mut().for_each(|event| event.time = event.time.or(Some(stamp)));
        }
        let entry = Entry {
            domain: 0,
            change: Some(Change::Insert(InsertEventsRequest { events, last, ..Default::default() })),
        };
        if let (true, Some(Change::Insert(request))) = (self.note(&entry, now), entry.change) {
            self.insert(Insertion { events: request.events, last, reply: Some(reply) }, now);
        }
        Ok(())
    }

    pub(super) fn insert(&mut self, insertion: Insertion, now: Instant) {
        match self.state {
            SessionState::Idle | SessionState::Init if self.kernel.is_none() => {
                let outcome = self.early_tags(&insertion.events);
                self.settle(insertion, outcome);
            }
            SessionState::Init | SessionState::Running => {
                self.insertions.push(insertion);
                self.follow_kernel(now);
            }
            _ => {}
        }
    }

    /// Makes those that wait, if it can.
    pub(super) fn make_insertions(&mut self) {
        // How far the domains have gone is known only while none is busy, so grants wait for insertions.
        while let Some(kernel) = self.kernel.as_mut().filter(|kernel| kernel.is_quiet() && !self.insertions.is_empty())
        {
            let insertion = self.insertions.remove(0);
            let outcome = kernel.insert(&insertion.events).map_err(Error::from);
            self.settle(insertion, outcome);
        }
    }

    /// Answers an insertion, and keeps its events with the tags that they were given.
    fn settle(&mut self, Insertion { events, last, reply }: Insertion, outcome: Result<Vec<Tag>, Error>) {
        if let Ok(tags) = &outcome {
            self.open &= !last;
            self.event_bytes += value_bytes(&events);
            let tagged =
                |(event, tag): (_, &Tag)| InputEvent { time: Some(tag.time), microstep: tag.microstep, ..event };
            self.experiment.events.extend(events.into_iter().zip(tags).map(tagged));
        }
        reply.map(|reply| reply.send(outcome));
    }

    /// The tags of events for a run that has not begun.
    fn early_tags(&self, events: &[InputEvent]) -> Result<Vec<Tag>, Error> {
        let check = |(index, event): (usize, &InputEvent)| {
            let unknown = |description| InsertError::Invalid { index, field: "port", description };
            self.structure.check_input(&event.port).map_err(unknown)?;
            Ok(self.settings.check_event(index, event)?.unwrap_or_default())
        };
        Ok(events.iter().enumerate().map(check).collect::<Result<_, InsertError>>()?)
    }
}
