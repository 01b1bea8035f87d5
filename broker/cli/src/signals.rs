//! The signals that ask the program to end.

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::problem::Problem;

/// Ctrl-C and SIGTERM. From its creation on, neither ends the process by itself.
pub(crate) struct Interrupts([Signal; 2]);

impl Interrupts {
    pub(crate) fn new() -> Result<Self, Problem> {
        let catch = |kind| signal(kind).map_err(|error| Problem::failed(format!("cannot catch signals: {error}")));
        Ok(Self([catch(SignalKind::interrupt())?, catch(SignalKind::terminate())?]))
    }

    pub(crate) async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}
