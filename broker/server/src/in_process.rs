//! A domain's stream with no socket under it, for a domain in the broker's own process.

use std::sync::Arc;

use devsbridge_proto::v1::{join_request::Message as Up, join_response::Message as Down};
use tonic::Status;

use crate::{
    error::Error,
    registry::Registry,
    session::{Messages, Place},
};

/// Lets code in this process join any session, with no credentials.
#[derive(Clone)]
pub struct Entrance(pub(crate) Arc<Registry>);

impl Entrance {
    /// Takes a domain's place. The first message is its `Setup`.
    pub fn join(&self, session_id: &str, domain: &str) -> Result<InProcessStream, Status> {
        let (place, messages) = self.0.get(session_id, None)?.join(domain, None)?;
        Ok(InProcessStream { place, messages })
    }
}

/// The same messages as on a gRPC stream, and journalled alike.
pub struct InProcessStream {
    place: Place,
    messages: Messages,
}

impl InProcessStream {
    /// Runs the kernel on the caller's thread, so that an event goes from one such domain to the next with no hand-over.
    pub async fn send(&mut self, answer: Up) {
        self.place.answer(answer.into());
        if !self.messages.is_empty() {
            // It may go on at once, and would keep the thread from the others.
            tokio::task::yield_now().await;
        }
    }

    /// Waits for the broker's next message.
    pub async fn receive(&mut self) -> Result<Down, Status> {
        let letter = self.messages.recv().await.flatten();
        Ok(letter.and_then(|letter| letter.decode().ok()?.message).ok_or(Error::ShuttingDown)?)
    }
}
