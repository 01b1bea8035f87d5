//! One end of the shared memory between a broker and a domain, and the order of its messages.
//!
//! The two sides take turns, so one slot each way is enough. A message that is too long, or out of turn, goes by the
//! gRPC call instead. Each side numbers all its messages on that call from 1, not counting the `Hello`, and the number
//! in the slot tells the reader where the message stands among those that come by gRPC.
//!
//! A reader that does not spin sleeps on a descriptor, its *doorbell*, which the writer then rings.

use std::{
    io,
    os::fd::OwnedFd,
    sync::{Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, Waker, ready},
    time::Duration,
};

use tokio::io::{Interest, unix::AsyncFd};

use crate::{
    memory::{CAPACITY, Memory, Reader, Side},
    spinner::Watched,
};

/// The descriptors of one end.
pub(crate) struct Doorbells {
    pub own: OwnedFd,
    pub peer: OwnedFd,
    /// The broker keeps the reading end of the domain's pipe open, so that ringing a dead domain raises no `SIGPIPE`.
    pub kept_open: Option<OwnedFd>,
}

/// One end of the shared memory between a broker and a domain.
#[derive(Debug)]
pub struct Mailbox {
    memory: Memory,
    own_bell: AsyncFd<OwnedFd>,
    peer_bell: OwnedFd,
    _kept_open: Option<OwnedFd>,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// How many messages have gone and come, by either way.
    sent: u64,
    received: u64,
    /// The number of the last message that was taken from the slot.
    last_taken: u64,
    /// A message has come since the last one went, so the peer has finished with the outgoing slot.
    has_turn: bool,
    was_overwritten: bool,
    reader: Option<Waker>,
}

impl Mailbox {
    /// `sent` counts the messages that this side has put on the call already.
    pub(crate) fn new(memory: Memory, bells: Doorbells, sent: u64) -> io::Result<Self> {
        // SAFETY: An `OwnedFd` stays open and the same for as long as the `AsyncFd` owns it.
        let own_bell = unsafe { AsyncFd::register_with_interest(bells.own, Interest::READABLE) }?;
        Ok(Self {
            memory,
            own_bell,
            peer_bell: bells.peer,
            _kept_open: bells.kept_open,
            state: Mutex::new(State { sent, ..State::default() }),
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn side(&self) -> Side {
        self.memory.side
    }

    /// Counts a message that this side sends, and puts it in the slot if it can. If `will_look`, the peer does not ring
    /// for its answer until [`Watched::stop_watching`] is called.
    pub(crate) fn try_send(&self, message: &[u8], will_look: bool, peer_may_spin: bool) -> bool {
        let mut state = self.state();
        state.sent += 1;
        let number = state.sent;
        let has_turn = std::mem::take(&mut state.has_turn);
        // A domain may have failed to map the memory, so the broker waits until the domain has used it.
        let peer_reads = self.side() == Side::Domain || state.last_taken > 0;
        let can_send = has_turn && peer_reads && message.len() <= CAPACITY;
        // The broker writes nothing while the domain has the turn. If the slot has changed, the model has written
        // where it should not, and its report cannot be trusted.
        if can_send && self.side() == Side::Domain && self.memory.incoming().number() != state.last_taken {
            state.was_overwritten = true;
            self.stop_watching();
            return true;
        }
        drop(state);
        self.memory.incoming().set_reader(if can_send && will_look { Reader::Spinning } else { Reader::Asleep });
        let outgoing = self.memory.outgoing();
        if can_send {
            outgoing.write(number, message, peer_may_spin);
        }
        // A peer that looks only at the memory must also learn of a message that takes the call.
        match outgoing.set_reader(Reader::Asleep) {
            Reader::Blocked => outgoing.unblock(),
            // An eventfd takes exactly eight bytes. A peer whose pipe is full has stopped reading, and needs no ring.
            Reader::Asleep if can_send => drop(rustix::io::write(&self.peer_bell, &1u64.to_ne_bytes())),
            Reader::Asleep | Reader::Spinning => {}
        }
        can_send
    }

    /// Whether the peer has said, with its last message, that few others will have a turn before this side's next.
    pub(crate) fn may_spin(&self) -> bool {
        self.memory.incoming().may_spin()
    }

    /// Whether the peer has sent anything, by either way, since a `try_send` with `will_look`.
    pub(crate) fn has_news(&self) -> bool {
        !self.memory.incoming().reader_is(Reader::Spinning)
    }

    /// Blocks the thread until there is [news](Self::has_news), a signal comes, or `limit` has passed.
    pub(crate) fn block(&self, limit: Duration) {
        self.memory.incoming().block(limit);
    }

    /// Waits for the next message, if that comes by the slot. The error says what is wrong with the slot.
    pub(crate) fn poll_take(&self, context: &mut Context<'_>) -> Poll<Result<Vec<u8>, String>> {
        loop {
            let mut state = self.state();
            if let Some(taken) = self.take_next(&mut state).transpose() {
                return Poll::Ready(taken);
            }
            match &mut state.reader {
                Some(reader) => reader.clone_from(context.waker()),
                None => state.reader = Some(context.waker().clone()),
            }
            drop(state);
            let mut rung = ready!(self.own_bell.poll_read_ready(context)).map_err(|error| error.to_string())?;
            // The gRPC call will say why the peer has gone.
            if rung.ready().is_read_closed() {
                return Poll::Pending;
            }
            // The broker never reads its own doorbell: the domain shares that descriptor, and could make a read block.
            if self.side() == Side::Domain {
                let _ = rustix::io::read(rung.get_inner(), &mut [0u8; 64]);
            }
            rung.clear_ready();
        }
    }

    /// The message in the slot, if that is the next one.
    pub(crate) fn take(&self) -> Result<Option<Vec<u8>>, String> {
        self.take_next(&mut self.state())
    }

    /// Counts a message that has come by gRPC.
    pub(crate) fn note_received(&self) {
        self.state().note_received();
    }

    fn take_next(&self, state: &mut State) -> Result<Option<Vec<u8>>, String> {
        if state.was_overwritten {
            return Err("it changed during the domain's own step".to_owned());
        }
        let slot = self.memory.incoming();
        let number = slot.number();
        // A domain that has resumed repeats its last answer by gRPC, and its next one may overtake that.
        let is_early = number == state.received + 2;
        if number == state.last_taken || is_early {
            return Ok(None);
        }
        if number != state.received + 1 {
            return Err(format!("it holds message {number} where {} was due", state.received + 1));
        }
        let message = slot.read().map_err(|length| format!("it claims to hold a message of {length} bytes"))?;
        state.last_taken = number;
        state.note_received();
        Ok(Some(message))
    }
}

impl State {
    fn note_received(&mut self) {
        self.received += 1;
        self.has_turn = true;
    }
}

impl Watched for Mailbox {
    fn wake_if_arrived(&self) -> bool {
        let has_news = self.has_news();
        if has_news && let Some(reader) = &self.state().reader {
            reader.wake_by_ref();
        }
        has_news
    }

    fn stop_watching(&self) {
        self.memory.incoming().set_reader(Reader::Asleep);
    }
}
