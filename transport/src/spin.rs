//! Decides, for one stream, whether the next answer is worth a spin. The last wait is the best guess for the next.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use crate::spinner::Spinner;

/// A few times what it costs to be woken. A longer wait gains little from a spin.
const BROKER_WINDOW: Duration = Duration::from_micros(250);
/// A domain that waits longer has several others before it, and would be in their way.
const DOMAIN_WINDOW: Duration = Duration::from_micros(50);

fn knob(name: &str, default: Duration) -> Duration {
    std::env::var(name).ok().map_or(default, |it| Duration::from_micros(it.parse().unwrap()))
} // TUNE

/// The spin of one end of one stream. It needs a tokio runtime with one thread.
#[derive(Debug)]
pub struct Spin {
    pub(crate) spinner: Arc<Spinner>,
    window: Duration,
    sent_at: Option<Instant>,
    last_wait: Duration,
}

impl Spin {
    /// For a broker, which waits for reports.
    pub fn for_broker() -> Self {
        Self::new(knob("BW", BROKER_WINDOW))
    }

    /// For a domain, which waits for grants.
    pub fn for_domain() -> Self {
        Self::new(knob("DW", DOMAIN_WINDOW))
    }

    fn new(window: Duration) -> Self {
        Self { spinner: Spinner::of_runtime(), window, sent_at: None, last_wait: Duration::ZERO }
    }

    /// Notes that a message goes out now. Gives the end of the spin for its answer, if there is to be one.
    pub(crate) fn begin_wait(&mut self) -> Option<Instant> {
        let now = Instant::now();
        self.sent_at = Some(now);
        (self.last_wait < self.window && self.spinner.may_spin(now)).then_some(now + self.window)
    }

    pub(crate) fn end_wait(&mut self) {
        if let Some(sent_at) = self.sent_at.take() {
            self.last_wait = sent_at.elapsed();
        }
    }
}
