//! Decides, for one end of one stream, whether the next answer is worth a spin.

use std::{
    num::NonZeroUsize,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use crate::spinner::Spinner;

/// A few times what it costs to be woken. A longer wait gains little from a spin.
const WINDOW: Duration = Duration::from_micros(250);

/// The spin of one end of one stream.
#[derive(Debug)]
pub struct Spin {
    pub(crate) spinner: Arc<Spinner>,
    /// More domains than this would spin mostly in each other's way.
    cores: u64,
    /// Which of the thread's messages was this stream's last.
    last_message: u64,
}

/// What an end does about the answer to the message that it sends.
#[derive(Clone, Copy, Default)]
pub(crate) struct Plan {
    /// The end of its spin, if there is to be one.
    pub spin_until: Option<Instant>,
    /// The thread has served so few other streams since this one's last turn that the peer may spin too.
    pub peer_may_spin: bool,
}

impl Spin {
    /// For a stream on the current tokio runtime, which must have one thread.
    pub fn on_runtime() -> Self {
        let cores = thread::available_parallelism().map_or(1, NonZeroUsize::get);
        Self { spinner: Spinner::of_runtime(), cores: cores as u64, last_message: 0 }
    }

    /// Notes that a message goes out now. The thread's last wait is the best guess for the next.
    pub(crate) fn begin_wait(&mut self) -> Plan {
        let now = Instant::now();
        let history = self.spinner.note_sent(now);
        let turns = history.messages - self.last_message;
        self.last_message = history.messages;
        let is_worth_it = history.last_wait < WINDOW && !history.is_resting;
        Plan { spin_until: is_worth_it.then_some(now + WINDOW), peer_may_spin: turns <= self.cores }
    }
}
