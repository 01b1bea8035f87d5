//! One `Join` call of a domain, with the shared memory that the broker may give it.

use std::time::Duration;

use devsbridge_proto::encoded::{Encoded, simulation_service_client::SimulationServiceClient};
use devsbridge_transport::{Incoming, Offer, Outgoing, Spin};
use tokio::{
    runtime::{Handle, RuntimeFlavor},
    sync::mpsc,
    task::JoinHandle,
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use crate::{
    Error, Membership,
    proto::{JoinRequest, JoinResponse, join_response::Message as Down},
};

/// How long a goodbye gets to reach the broker.
const GOODBYE_LIMIT: Duration = Duration::from_secs(2);

/// The call is opened by a task of its own, so a wait for its next message can be given up and begun again.
#[derive(Debug)]
pub(crate) struct Call {
    up: mpsc::UnboundedSender<Encoded<JoinRequest>>,
    opening: Option<Opening>,
    halves: Option<(Outgoing, Incoming<JoinResponse>)>,
    was_accepted: bool,
}

/// A call that waits for the broker's headers.
#[derive(Debug)]
struct Opening {
    response: JoinHandle<Result<Response<Streaming<Encoded<JoinResponse>>>, Status>>,
    offer: Option<Offer>,
    may_spin: bool,
    may_block: bool,
    /// How many messages have followed the `Hello`.
    sent: u64,
}

impl Call {
    /// `opening_messages` begin with the `Hello`.
    pub(crate) fn make(membership: &Membership, opening_messages: Vec<Encoded<JoinRequest>>, delay: Duration) -> Self {
        let mut client =
            SimulationServiceClient::new(membership.connection.transport()).max_decoding_message_size(usize::MAX);
        let (up, requests) = mpsc::unbounded_channel();
        let sent = opening_messages.len() as u64 - 1;
        // The broker answers with headers only once it has the greeting, so that goes in first.
        for message in opening_messages {
            let _ = up.send(message);
        }
        let mut request = Request::new(UnboundedReceiverStream::new(requests));
        let offer =
            if membership.offers_memory { membership.connection.offer_memory(request.metadata_mut()) } else { None };
        let response = tokio::spawn(async move {
            if !delay.is_zero() {
                tokio::time::sleep(delay).await;
            }
            client.join(request).await
        });
        let has_one_thread = Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread;
        let opening = Opening {
            response,
            offer,
            may_spin: membership.may_spin && has_one_thread,
            may_block: membership.may_block,
            sent,
        };
        Self { up, opening: Some(opening), halves: None, was_accepted: false }
    }

    /// Whether the broker, and not a proxy in front of it, has answered with headers.
    pub(crate) fn was_accepted(&self) -> bool {
        self.was_accepted
    }

    pub(crate) fn send(&mut self, message: Encoded<JoinRequest>) {
        if let Some(opening) = &mut self.opening {
            opening.sent += 1;
        }
        let is_sent = self.halves.as_ref().is_some_and(|(outgoing, _)| outgoing.try_send(&message.0));
        if !is_sent {
            // If the call has closed, the reason is waiting on the receiving side.
            let _ = self.up.send(message);
        }
    }

    pub(crate) async fn receive(&mut self) -> Result<Down, Error> {
        self.finish_opening().await?;
        let closed = || Status::unavailable("the broker closed the stream");
        let (_, incoming) = self.halves.as_mut().ok_or_else(closed)?;
        let response = incoming.message().await?.ok_or_else(closed)?;
        let response = response.decode().map_err(|error| Status::internal(error.to_string()))?;
        Ok(response
            .message
            .ok_or_else(|| Status::unimplemented("the broker sent a message that this SDK does not know"))?)
    }

    async fn finish_opening(&mut self) -> Result<(), Error> {
        let Some(opening) = &mut self.opening else { return Ok(()) };
        let opened = (&mut opening.response).await;
        let Some(Opening { offer, may_spin, may_block, sent, .. }) = self.opening.take() else { return Ok(()) };
        let response = opened.map_err(std::io::Error::other)??;
        let content_type = response.metadata().get("content-type");
        self.was_accepted = content_type.is_some_and(|it| it.as_bytes().starts_with(b"application/grpc"));
        let mailbox = offer.and_then(|offer| offer.into_mailbox(sent));
        let outgoing = Outgoing::new(mailbox, may_spin.then(Spin::on_runtime)).blocking(may_block);
        let incoming = outgoing.incoming(response.into_inner());
        self.halves = Some((outgoing, incoming));
        Ok(())
    }
}

/// Closing the sending side is the domain's goodbye. If the receiving side were dropped with it, the stream would be
/// reset instead, and the broker would wait for the domain to resume.
impl Drop for Call {
    fn drop(&mut self) {
        if let (Some((_, incoming)), Ok(runtime)) = (self.halves.take(), Handle::try_current()) {
            let mut down = incoming.into_call();
            runtime.spawn(async move { tokio::time::timeout(GOODBYE_LIMIT, down.trailers()).await });
        }
    }
}
