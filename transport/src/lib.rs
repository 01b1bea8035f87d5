//! Shortcuts between a local run's broker and the Rust domains that it starts: a Unix socket, and a spin before sleep.
//!
//! Both are offered through variables that only the launcher sets, so a domain that knows neither loses only time.

use std::{
    thread,
    time::{Duration, Instant},
};

use tokio::sync::watch;

/// Holds the key of the broker's socket.
pub const SOCKET_VARIABLE: &str = "DEVSBRIDGE_LOCAL_SOCKET";
/// Is set where the domain may spin.
pub const SPIN_VARIABLE: &str = "DEVSBRIDGE_LOCAL_SPIN";

/// A few times what it costs to be woken. A longer wait gains little from a spin.
const WINDOW: Duration = Duration::from_micros(250);
/// If giving way takes this long, another program has work for the core. A sleeper would be woken ahead of it.
const CORE_WANTED: Duration = Duration::from_millis(1);
const REST: Duration = Duration::from_millis(100);

/// The path of a socket in Linux's abstract namespace, which leaves no file behind. The broker's URL is part of it, so
/// a program that inherits the key and is pointed at another broker finds no socket, and uses TCP.
pub fn socket_path(key: &str, broker_url: &str) -> String {
    format!("\0devsbridge {key} {broker_url}")
}

/// Keeps a runtime's thread awake for a moment when a message is expected, as long as nothing else wants the core.
/// Waking a core that has gone idle is most of a round trip on loopback.
#[derive(Clone, Debug)]
pub struct Spinner(watch::Sender<()>);

impl Spinner {
    /// For the current runtime, which must have one thread.
    pub fn start() -> Self {
        let (sender, expected) = watch::channel(());
        tokio::spawn(spin(expected));
        Self(sender)
    }

    /// Says that a message has gone out, and so another may soon come in.
    pub fn expect_message(&self) {
        self.0.send_replace(());
    }
}

async fn spin(mut expected: watch::Receiver<()>) {
    while expected.changed().await.is_ok() {
        let mut until = Instant::now() + WINDOW;
        loop {
            // This lets the other tasks run, and looks at the sockets without waiting.
            tokio::task::yield_now().await;
            let before = Instant::now();
            // Spinners that share a core must take turns, or they are slower than sleepers.
            thread::yield_now();
            let now = Instant::now();
            if now - before >= CORE_WANTED {
                tokio::time::sleep(REST).await;
                break;
            } else if expected.borrow_and_update().has_changed() {
                until = now + WINDOW;
            } else if now >= until {
                break;
            }
        }
    }
}
