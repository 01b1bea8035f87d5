//! Waits for the broker's messages to any of a thread's domains, with the GIL released.
//!
//! Models run between two waits, outside the runtime, so a model may fork, or run a simulation of its own.

use std::{
    collections::VecDeque,
    future::poll_fn,
    io, mem,
    pin::Pin,
    process,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Poll, Wake, Waker},
    time::{Duration, Instant},
};

use futures_util::{StreamExt, stream::FuturesUnordered, task::AtomicWaker};
use pyo3::prelude::*;
use tokio::{
    runtime::{self, Runtime},
    time::Sleep,
};

use super::pinger::Pinger;

/// How often the caller gets the thread back, to run signal handlers and show progress.
const TICK: Duration = Duration::from_millis(50);
/// The longest that the runtime's own tasks, which write to the sockets, stand back for messages that are ready.
const MOST_DELAY: Duration = Duration::from_millis(1);
/// A program that is leaving must not hang on a broker that has stopped answering.
const GOODBYE_LIMIT: Duration = Duration::from_secs(2);

pub(super) struct Inbox<T> {
    awaited: FuturesUnordered<Pin<Box<dyn Future<Output = T>>>>,
    arrived: VecDeque<T>,
    wakeup: Arc<Wakeup>,
    waker: Waker,
    /// One timer serves many waits, since setting a timer costs about as much as a hop.
    tick: Pin<Box<Sleep>>,
    tasks_last_ran: Instant,
    process_id: u32,
    pinger: Option<Pinger>,
    runtime: Arc<Runtime>,
}

/// Notes that one of the awaited futures can go on, and tells the runtime if that is waiting.
#[derive(Default)]
struct Wakeup {
    is_due: AtomicBool,
    runtime: AtomicWaker,
}

impl Wake for Wakeup {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.is_due.store(true, Ordering::SeqCst);
        self.runtime.wake();
    }
}

impl Wakeup {
    async fn wait(&self) {
        if self.is_due.load(Ordering::SeqCst) {
            // A future has yielded, in order that the runtime's tasks may run.
            return tokio::task::yield_now().await;
        }
        poll_fn(|context| {
            self.runtime.register(context.waker());
            if self.is_due.load(Ordering::SeqCst) { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
        self.runtime.take();
    }
}

impl<T> Inbox<T> {
    /// With a `ping_interval`, the connections are kept alive between two waits too.
    pub(super) fn new(ping_interval: Option<Duration>) -> io::Result<Self> {
        // One thread: every hand-over between threads would add to the round trip.
        let runtime = Arc::new(runtime::Builder::new_current_thread().enable_all().build()?);
        let pinger = ping_interval.map(|interval| Pinger::start(runtime.clone(), interval)).transpose()?;
        let tick = {
            let _context = runtime.enter();
            Box::pin(tokio::time::sleep(TICK))
        };
        let wakeup = Arc::new(Wakeup::default());
        Ok(Self {
            awaited: FuturesUnordered::new(),
            arrived: VecDeque::new(),
            waker: wakeup.clone().into(),
            wakeup,
            tick,
            tasks_last_ran: Instant::now(),
            process_id: process::id(),
            pinger,
            runtime,
        })
    }

    /// Adds a future, which must hold no Python object: it is polled without the GIL.
    pub(super) fn expect(&mut self, message: impl Future<Output = T> + 'static) {
        self.awaited.push(Box::pin(message));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.awaited.is_empty() && self.arrived.is_empty()
    }

    /// The next message, or `None` when a tick is due.
    pub(super) fn next(&mut self, py: Python) -> Option<T> {
        detached(py, || {
            loop {
                self.collect();
                let now = Instant::now();
                if now >= self.tick.deadline().into_std() {
                    self.tick.as_mut().reset((now + TICK).into());
                    return None;
                }
                if let Some(message) = self.arrived.pop_front() {
                    if now - self.tasks_last_ran > MOST_DELAY {
                        self.runtime.block_on(tokio::task::yield_now());
                        self.tasks_last_ran = now;
                    }
                    return Some(message);
                }
                wait_for_either(&self.runtime, &self.wakeup, &mut self.tick);
                self.tasks_last_ran = Instant::now();
            }
        })
    }

    /// Waits, with no ticks, until a message has come or Python has a signal to handle.
    #[cfg(unix)]
    pub(super) fn sleep(&mut self, py: Python) -> PyResult<()> {
        let signals = {
            let _context = self.runtime.enter();
            super::signals::SignalPipe::install(py)?
        };
        // A signal may have come before the pipe was there.
        let handled = py.check_signals();
        if handled.is_ok() {
            detached(py, || {
                self.collect();
                while self.arrived.is_empty() && wait_for_either(&self.runtime, &self.wakeup, signals.wait()) {
                    self.collect();
                }
            });
        }
        signals.remove(py)?;
        handled?;
        py.check_signals()
    }

    /// Without a descriptor for signals, the ticks go on.
    #[cfg(not(unix))]
    pub(super) fn sleep(&mut self, _py: Python) -> PyResult<()> {
        Ok(())
    }

    /// Polls the futures that can go on. That also sends the answers which new ones begin with.
    ///
    /// This happens outside `block_on`, which would lose the wake-up of a future that yields while another is ready.
    fn collect(&mut self) {
        let _context = self.runtime.enter();
        self.wakeup.is_due.store(false, Ordering::SeqCst);
        let mut context = Context::from_waker(&self.waker);
        while let Poll::Ready(Some(message)) = self.awaited.poll_next_unpin(&mut context) {
            self.arrived.push_back(message);
        }
    }

    /// Drops a stream where it can start the task that says goodbye.
    pub(super) fn discard<S>(&self, stream: S) {
        let _context = self.runtime.enter();
        drop(stream);
    }

    /// Closes the streams, and waits until the broker has heard of that, or it would wait for the domains to resume.
    pub(super) fn leave(mut self, py: Python) {
        if process::id() != self.process_id {
            // A forked child shares the sockets with its parent, which goes on using them.
            return mem::forget(self);
        }
        detached(py, || {
            self.runtime.block_on(async {
                self.awaited.clear();
                self.arrived.clear();
                let began = Instant::now();
                while self.runtime.metrics().num_alive_tasks() > 0 && began.elapsed() < GOODBYE_LIMIT {
                    tokio::time::sleep(Duration::from_millis(1)).await;
                }
            });
        });
        self.close();
    }

    /// Does not wait for a name that is still being looked up.
    pub(super) fn close(self) {
        if let Some(pinger) = self.pinger {
            pinger.stop();
        }
        if let Some(runtime) = Arc::into_inner(self.runtime) {
            runtime.shutdown_background();
        }
    }
}

/// Runs the runtime's tasks until the wake-up or `other` comes. Returns whether it was the wake-up.
fn wait_for_either(runtime: &Runtime, wakeup: &Wakeup, other: impl Future<Output = ()>) -> bool {
    runtime.block_on(async {
        tokio::select! {
            biased;
            () = wakeup.wait() => true,
            () = other => false,
        }
    })
}

/// [`Python::detach`] for work that holds futures, which need not be `Send`.
fn detached<R>(py: Python, work: impl FnOnce() -> R) -> R {
    struct OnThisThread<T>(T);
    // SAFETY: `detach` calls its closure on the calling thread. It asks for `Send` only to keep references to Python
    // objects out of the closure, and an inbox holds none.
    unsafe impl<T> Send for OnThisThread<T> {}

    let work = OnThisThread(work);
    let result = py.detach(move || {
        // Naming the whole makes the closure capture the wrapper, and not just its field.
        let whole = work;
        OnThisThread((whole.0)())
    });
    result.0
}
