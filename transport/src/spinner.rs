//! Keeps a thread awake for a moment when a message is about to come.
//!
//! Waking a core that has gone idle is most of a round trip on one machine. A spinning thread yields all the time, so
//! it hands its core at once to any process that can run. No thread is pinned, so where several domains can run, the
//! system spreads them over all cores.

use std::{
    cell::RefCell,
    fmt, hint,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
    thread,
    time::{Duration, Instant},
};

use tokio::{
    runtime::{self, Handle},
    sync::Notify,
    task::AbortHandle,
};

/// How long a domain that has got the core back keeps it: about what a broker takes over a report. Two domains on one
/// core would otherwise swap it so fast that the wrong one had it as often as the right one.
const STAY: Duration = Duration::from_micros(3);
/// A yield that takes this long means that another program has work for the core. A sleeper would be woken ahead of it.
const CORE_WANTED: Duration = Duration::from_millis(1);
/// The thread rests so many times as long as such a yield took, which bounds what spinning can lose on a busy machine.
const REST_FACTOR: u32 = 20;
/// So much rest may be owed before any is taken, so that one stray delay does not stop the spin.
const REST_ALLOWANCE: Duration = Duration::from_millis(50);
const LONGEST_REST: Duration = Duration::from_millis(250);

thread_local! {
    /// The streams on one runtime share a spinner. Otherwise each would yield the core while another has work.
    static OF_THREAD: RefCell<Option<(runtime::Id, Weak<Spinner>)>> = const { RefCell::new(None) };
}

/// Memory in which a message is expected.
pub(crate) trait Watched: Send + Sync {
    /// Wakes the reader if the message has come, and says whether it has.
    fn wake_if_arrived(&self) -> bool;

    /// Has the writer ring from now on.
    fn stop_watching(&self);
}

/// A task that spins while any stream of its runtime expects a message. Dropping this ends the task.
pub(crate) struct Spinner {
    shared: Arc<Shared>,
    task: AbortHandle,
}

struct Shared {
    state: Mutex<State>,
    has_work: Notify,
}

struct State {
    /// Each with the end of its spin.
    watched: Vec<(Weak<dyn Watched>, Instant)>,
    /// The end of the spin for a message on a socket.
    sockets_until: Option<Instant>,
    /// When all the rest that is owed will have been taken.
    rested_at: Instant,
    /// When the thread last sent a message, until it has the next answer.
    sent_at: Option<Instant>,
    last_wait: Duration,
    /// How many streams await an answer.
    awaited: u32,
    rounds: f64,
}

/// How the thread has fared so far, over all its streams.
pub(crate) struct History {
    /// How many messages it has sent one after another. One that goes while others await their answers counts as a
    /// share, so a ring of eight takes eight rounds, and eight domains in lockstep take about two.
    pub rounds: f64,
    /// From a message that it sent to the next that it got.
    pub last_wait: Duration,
    /// Other programs want the core.
    pub is_resting: bool,
}

/// What one look at all that is watched has shown.
enum Look {
    NothingExpected,
    Waiting,
    Arrived,
}

impl Spinner {
    /// The spinner of the current runtime, which must have one thread.
    pub(crate) fn of_runtime() -> Arc<Self> {
        let runtime = Handle::current().id();
        OF_THREAD.with_borrow_mut(|known| {
            let existing = known.as_ref().filter(|(id, _)| *id == runtime).and_then(|(_, spinner)| spinner.upgrade());
            let spinner = existing.unwrap_or_else(Self::start);
            *known = Some((runtime, Arc::downgrade(&spinner)));
            spinner
        })
    }

    fn start() -> Arc<Self> {
        let state = State {
            watched: Vec::new(),
            sockets_until: None,
            rested_at: Instant::now(),
            sent_at: None,
            last_wait: Duration::ZERO,
            awaited: 0,
            rounds: 0.0,
        };
        let shared = Arc::new(Shared { state: Mutex::new(state), has_work: Notify::new() });
        let task = tokio::spawn(shared.clone().spin()).abort_handle();
        Arc::new(Self { shared, task })
    }

    /// Notes that a message goes out.
    pub(crate) fn note_sent(&self, now: Instant) -> History {
        let mut state = self.shared.state();
        state.sent_at = Some(now);
        state.awaited += 1;
        state.rounds += 1.0 / f64::from(state.awaited);
        let is_resting = state.rested_at > now + REST_ALLOWANCE;
        History { rounds: state.rounds, last_wait: state.last_wait, is_resting }
    }

    /// Notes that a message has been answered.
    pub(crate) fn note_answered(&self) {
        let mut state = self.shared.state();
        state.awaited -= 1;
        if let Some(sent_at) = state.sent_at.take() {
            state.last_wait = sent_at.elapsed();
        }
    }

    /// Spins for a message in memory.
    pub(crate) fn watch(&self, memory: Weak<dyn Watched>, until: Instant) {
        self.shared.state().watched.push((memory, until));
        self.shared.has_work.notify_one();
    }

    /// Spins for a message on any socket of the runtime.
    pub(crate) fn watch_sockets(&self, until: Instant) {
        self.shared.state().sockets_until = Some(until);
        self.shared.has_work.notify_one();
    }

    /// Spins in the caller, and keeps the runtime's other tasks waiting meanwhile.
    pub(crate) fn block_until(&self, has_arrived: impl Fn() -> bool, until: Instant) {
        let mut now = Instant::now();
        while !has_arrived() && now < until {
            now = self.shared.yield_core(now);
            let next_yield = now + STAY;
            while !has_arrived() && now < next_yield {
                hint::spin_loop();
                now = Instant::now();
            }
        }
    }
}

impl Drop for Spinner {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl fmt::Debug for Spinner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Spinner")
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn spin(self: Arc<Self>) {
        loop {
            let now = Instant::now();
            let look = self.state().look(now);
            match look {
                Look::NothingExpected => {
                    self.has_work.notified().await;
                    continue;
                }
                Look::Waiting => {
                    let now = self.yield_core(now);
                    self.state().look(now);
                }
                Look::Arrived => {}
            }
            // This lets the other tasks run, and looks at the sockets without waiting.
            tokio::task::yield_now().await;
        }
    }

    /// Lets any other thread have the core. Gives the time afterwards.
    fn yield_core(&self, before: Instant) -> Instant {
        thread::yield_now();
        let now = Instant::now();
        if now - before >= CORE_WANTED {
            self.state().owe_rest(now - before, now);
        }
        now
    }
}

impl State {
    fn owe_rest(&mut self, lost: Duration, now: Instant) {
        let rested_at = self.rested_at.max(now) + lost.min(LONGEST_REST) * REST_FACTOR;
        self.rested_at = rested_at.min(now + LONGEST_REST);
    }

    fn look(&mut self, now: Instant) -> Look {
        let mut has_arrived = false;
        self.watched.retain(|(memory, until)| {
            let Some(memory) = memory.upgrade() else { return false };
            let is_over = now >= *until;
            if is_over {
                memory.stop_watching();
            }
            let has_message = memory.wake_if_arrived();
            has_arrived |= has_message;
            !(is_over || has_message)
        });
        self.sockets_until = self.sockets_until.filter(|until| now < *until);
        if has_arrived {
            Look::Arrived
        } else if self.watched.is_empty() && self.sockets_until.is_none() {
            Look::NothingExpected
        } else {
            Look::Waiting
        }
    }
}
