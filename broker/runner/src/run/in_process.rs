//! The domains that run inside this process.
//!
//! The domains share one thread, so an event goes from one to the next with no hand-over. The broker has another
//! thread, so a model that never returns is still timed out, and the run can still be cancelled.

use std::{io, thread};

use devsbridge_sdk::{Error, internal::take_turns};
use tokio::{
    runtime,
    sync::{mpsc, oneshot},
    task::{LocalSet, spawn_local},
};

use crate::{handle::STACK_BYTES, local_domain::LocalDomain, runner::Load};

pub(super) struct InProcess {
    new_domains: mpsc::UnboundedSender<NewDomain>,
    thread: thread::JoinHandle<()>,
    /// Is closed as the thread ends.
    has_ended: oneshot::Receiver<()>,
}

struct NewDomain {
    domain: LocalDomain,
    load: Load,
    outcome: oneshot::Sender<Result<(), String>>,
}

impl InProcess {
    pub(super) fn new() -> io::Result<Self> {
        let (new_domains, mut arriving) = mpsc::unbounded_channel::<NewDomain>();
        let runtime = runtime::Builder::new_current_thread().build()?;
        let serve = async move {
            while let Some(NewDomain { domain, load, outcome }) = arriving.recv().await {
                spawn_local(async move {
                    let ended = run(domain, &load).await;
                    outcome.send(ended.map_err(|error| error.to_string()))
                });
            }
        };
        let (ending, has_ended) = oneshot::channel();
        let thread = thread::Builder::new().name("models".to_owned()).stack_size(STACK_BYTES).spawn(move || {
            LocalSet::new().block_on(&runtime, serve);
            drop(ending);
        })?;
        Ok(Self { new_domains, thread, has_ended })
    }

    /// Drops the models and ends their thread. Never returns if a model does not, so the caller sets a limit.
    pub(super) async fn stop(self) {
        drop(self.new_domains);
        let _ = self.has_ended.await;
        let _ = self.thread.join();
    }

    /// Starts a domain, and gives the way in which it will have ended.
    pub(super) fn start(&self, domain: LocalDomain, load: Load) -> impl Future<Output = Result<(), String>> + use<> {
        let (outcome, ended) = oneshot::channel();
        let _ = self.new_domains.send(NewDomain { domain, load, outcome });
        async { ended.await.unwrap_or_else(|_| Err("its model panicked as it was dropped".to_owned())) }
    }
}

async fn run(domain: LocalDomain, load: &Load) -> Result<(), Error> {
    let (mut stream, setup) = domain.join().await?;
    take_turns(&mut stream, &setup, &**load).await.map(drop)
}
