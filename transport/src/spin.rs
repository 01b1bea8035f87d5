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
/// Domains that spin on one core take turns at it. With a longer queue, each is mostly in the others' way.
const QUEUE_A_CORE: f64 = 2.25;
/// The weight of the latest turn in the average. Domains that changed between spinning and sleeping with the order of
/// their turns would be slower than with either.
const SMOOTHING: f64 = 1.0 / 16.0;

/// The spin of one end of one stream.
#[derive(Debug)]
pub struct Spin {
    pub(crate) spinner: Arc<Spinner>,
    /// The most [rounds](crate::spinner::History::rounds) that a peer should spin through.
    most_rounds: f64,
    /// How many rounds there usually are from one turn of this stream to the next.
    usual_rounds: f64,
    /// The thread's count of rounds at this stream's last turn.
    last_turn: f64,
    awaits_answer: bool,
}

/// What an end does about the answer to the message that it sends.
#[derive(Clone, Copy, Default)]
pub(crate) struct Plan {
    /// The end of its spin, if there is to be one.
    pub spin_until: Option<Instant>,
    /// This stream's turns come so soon after each other that the peer may spin too.
    pub peer_may_spin: bool,
}

impl Spin {
    /// For a stream on the current tokio runtime, which must have one thread.
    pub fn on_runtime() -> Self {
        let cores = thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let most_rounds = QUEUE_A_CORE * cores as f64;
        let spinner = Spinner::of_runtime();
        Self { spinner, most_rounds, usual_rounds: 2.0 * most_rounds, last_turn: 0.0, awaits_answer: false }
    }

    /// Notes that a message goes out now. The thread's last wait is the best guess for the next.
    pub(crate) fn begin_wait(&mut self) -> Plan {
        self.end_wait();
        self.awaits_answer = true;
        let now = Instant::now();
        let history = self.spinner.note_sent(now);
        // The bound lets a domain that has been passive for long soon count as active again.
        let rounds = (history.rounds - self.last_turn).min(8.0 * self.most_rounds);
        self.last_turn = history.rounds;
        self.usual_rounds += SMOOTHING * (rounds - self.usual_rounds);
        let is_worth_it = history.last_wait < WINDOW && !history.is_resting;
        Plan { spin_until: is_worth_it.then_some(now + WINDOW), peer_may_spin: self.usual_rounds < self.most_rounds }
    }

    /// Notes that the answer has come, or is no longer awaited.
    pub(crate) fn end_wait(&mut self) {
        if std::mem::take(&mut self.awaits_answer) {
            self.spinner.note_answered();
        }
    }
}

impl Drop for Spin {
    fn drop(&mut self) {
        self.end_wait();
    }
}
