//! A domain's stream with no socket under it, for a domain in the broker's own process.

use devsbridge_host::{DomainConnection, Error, Host, Messages, next_message};
use devsbridge_proto::v1::{join_request::Message as Up, join_response::Message as Down};
use tonic::Status;

/// The same messages as on a gRPC stream, and journalled alike.
pub struct InProcessStream {
    connection: DomainConnection,
    messages: Messages,
}

impl InProcessStream {
    /// Joins any session, with no credentials. The first message is the domain's `Setup`.
    pub async fn join(host: &Host, session_id: &str, domain: &str) -> Result<Self, Status> {
        let (connection, messages) = host.get(session_id, None).await?.join(domain, None, None, None)?;
        Ok(Self { connection, messages })
    }

    /// Runs the kernel on the caller's thread, so that an event goes from one such domain to the next with no hand-over.
    pub async fn send(&mut self, answer: Up) {
        self.connection.answer(answer.into());
        if !self.messages.is_empty() {
            // This domain may go on at once, and would keep the thread from the others.
            tokio::task::yield_now().await;
        }
    }

    /// Waits for the broker's next message.
    pub async fn receive(&mut self) -> Result<Down, Status> {
        Ok(next_message(&mut self.messages).await.ok_or(Error::ShuttingDown)?)
    }
}
