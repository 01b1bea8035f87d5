//! The two halves of one end of a domain's stream. Each message takes the mailbox if it can, and else the gRPC call.

use std::{
    future::poll_fn,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, ready},
    time::{Duration, Instant},
};

use devsbridge_proto::encoded::Encoded;
use prost::bytes::Bytes;
use tokio_stream::Stream;
use tonic::{Status, Streaming};

use crate::{mailbox::Mailbox, spin::Spin, spinner::Watched};

/// A message, or the end of the call.
type Item<T> = Result<Option<Encoded<T>>, Status>;

/// A blocked domain sees nothing but the mailbox, so after this long it sleeps in its runtime instead.
const BLOCK_LIMIT: Duration = Duration::from_millis(50);

/// The sending half. Every message after the `Hello` must pass through it, whichever way it then takes.
#[derive(Clone, Debug)]
pub struct Outgoing {
    mailbox: Option<Arc<Mailbox>>,
    may_block: bool,
    wait: Arc<Mutex<Wait>>,
}

#[derive(Debug)]
struct Wait {
    spin: Option<Spin>,
    /// The receiving half is to wait by itself, without the runtime.
    is_blocking: bool,
    /// If so, it first spins until then.
    spin_until: Option<Instant>,
}

impl Outgoing {
    /// With neither a mailbox nor a spin, the halves only pass the call's messages on.
    pub fn new(mailbox: Option<Mailbox>, spin: Option<Spin>) -> Self {
        let wait = Wait { spin, is_blocking: false, spin_until: None };
        Self { mailbox: mailbox.map(Arc::new), may_block: false, wait: Arc::new(Mutex::new(wait)) }
    }

    /// Lets the receiving half block the thread for a while, where the runtime has no other work. A process that has
    /// just been switched to finds the processor's caches cold, so the runtime's code would cost more than a step.
    #[must_use]
    pub fn blocking(self, may_block: bool) -> Self {
        Self { may_block, ..self }
    }

    /// The other half. Nothing but a `Hello` may have been read from `call`.
    pub fn incoming<T>(&self, call: Streaming<Encoded<T>>) -> Incoming<T> {
        Incoming { call, end: self.clone(), held: None }
    }

    /// Sends a message through the mailbox. If the result is false, the caller must send it by gRPC.
    #[must_use]
    pub fn try_send(&self, message: &[u8]) -> bool {
        let mut wait = self.wait();
        let plan = wait.spin.as_mut().map(Spin::begin_wait).unwrap_or_default();
        // A domain that is alone on its thread spins only where the broker has said that its next turn is near.
        let is_in_the_way = self.may_block && !self.mailbox.as_deref().is_some_and(Mailbox::may_spin);
        wait.spin_until = plan.spin_until.filter(|_| !is_in_the_way);
        let will_look = self.may_block || wait.spin_until.is_some();
        let used = self.mailbox.as_ref().filter(|mailbox| mailbox.try_send(message, will_look, plan.peer_may_spin));
        wait.is_blocking = self.may_block && used.is_some();
        if let (Some(spin), Some(until), false) = (&wait.spin, wait.spin_until, wait.is_blocking) {
            match used {
                Some(mailbox) => spin.spinner.watch(Arc::<Mailbox>::downgrade(mailbox), until),
                None => spin.spinner.watch_sockets(until),
            }
        }
        used.is_some()
    }

    fn wait(&self) -> MutexGuard<'_, Wait> {
        self.wait.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn block_if_planned(&self, mailbox: &Mailbox) {
        let mut wait = self.wait();
        if !std::mem::take(&mut wait.is_blocking) {
            return;
        }
        if let (Some(spin), Some(until)) = (&wait.spin, wait.spin_until) {
            spin.spinner.block_until(|| mailbox.has_news(), until);
        }
        mailbox.block(BLOCK_LIMIT);
        mailbox.stop_watching();
    }
}

/// The receiving half. It gives the messages of both ways in the order in which they were sent.
#[derive(Debug)]
pub struct Incoming<T> {
    call: Streaming<Encoded<T>>,
    end: Outgoing,
    /// What has come by the call, while the message before it was still in the mailbox.
    held: Option<Item<T>>,
}

impl<T> Incoming<T> {
    /// As [`Streaming::message`]. The wait may be given up and begun again.
    pub async fn message(&mut self) -> Item<T> {
        // A peer that always has its answer ready must not keep the thread from other tasks.
        tokio::task::consume_budget().await;
        let item = poll_fn(|context| self.poll_message(context)).await;
        if let Some(spin) = &mut self.end.wait().spin {
            spin.end_wait();
        }
        item
    }

    /// Gives up the mailbox.
    pub fn into_call(self) -> Streaming<Encoded<T>> {
        self.call
    }

    fn poll_message(&mut self, context: &mut Context<'_>) -> Poll<Item<T>> {
        let Some(mailbox) = &self.end.mailbox else {
            return Pin::new(&mut self.call).poll_next(context).map(Option::transpose);
        };
        if self.held.is_none() {
            self.end.block_if_planned(mailbox);
            if let Poll::Ready(taken) = mailbox.poll_take(context) {
                return Poll::Ready(from_mailbox(taken));
            }
            self.held = Some(ready!(Pin::new(&mut self.call).poll_next(context)).transpose());
            // The peer may have written to the mailbox, and then to the call, since the look above.
            if let Some(taken) = mailbox.take().transpose() {
                return Poll::Ready(from_mailbox(taken));
            }
        }
        mailbox.note_received();
        Poll::Ready(self.held.take().unwrap_or(Ok(None)))
    }
}

fn from_mailbox<T>(taken: Result<Vec<u8>, String>) -> Item<T> {
    match taken {
        Ok(message) => Ok(Some(Bytes::from(message).into())),
        Err(fault) => Err(Status::internal(format!("the shared memory has been overwritten: {fault}"))),
    }
}
