//! Keeps the connections to a distant broker alive while a model takes a long step.
//!
//! The runtime's tasks send the pings and read their answers, and the domain's thread runs those only while it waits.
//! A gateway on the way could otherwise take the connection for idle, and cut it.

use std::{
    io,
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use tokio::runtime::Runtime;

/// A thread that runs the runtime's tasks now and then, unless another thread is doing so.
pub(super) struct Pinger {
    stop: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl Pinger {
    pub(super) fn start(runtime: Arc<Runtime>, ping_interval: Duration) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let thread = thread::Builder::new().name("pinger".to_owned()).spawn(move || {
            // An answer must be read well within the time that a ping allows for it.
            while stopped.recv_timeout(ping_interval / 4) == Err(RecvTimeoutError::Timeout) {
                runtime.block_on(async { tokio::time::sleep(Duration::from_millis(1)).await });
            }
        })?;
        Ok(Self { stop, thread })
    }

    pub(super) fn stop(self) {
        drop(self.stop);
        let _ = self.thread.join();
    }
}
