//! A domain's stream to the broker, which outlives the connections under it.

use std::time::{Duration, Instant};

use devsbridge_proto::encoded::{Encoded, simulation_service_client::SimulationServiceClient};
use devsbridge_sdk_core::{Patience, Resumption};
use devsbridge_transport::Spinner;
use tokio::{
    runtime::{Handle, RuntimeFlavor},
    sync::mpsc,
    task::JoinHandle,
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Status, Streaming};

use crate::{
    Connection, Error, Membership, Setup,
    proto::{JoinRequest, JoinResponse, join_request::Message as Up, join_response::Message as Down},
    retry,
    turns::{Exchange, unexpected},
};

/// How long a goodbye gets to reach the broker.
const GOODBYE_LIMIT: Duration = Duration::from_secs(2);

/// A domain's stream after its `Setup`. A connection that drops is resumed, with no message lost or doubled.
#[derive(Debug)]
pub struct DomainStream {
    call: Call,
    connection: Connection,
    resumption: Resumption,
    patience: Patience,
    spinner: Option<Spinner>,
}

type Responses = Streaming<Encoded<JoinResponse>>;

/// One `Join` call. It is opened by a task of its own, so a wait for its next message can be given up and begun again.
#[derive(Debug)]
struct Call {
    up: mpsc::UnboundedSender<Encoded<JoinRequest>>,
    opening: Option<JoinHandle<Result<tonic::Response<Responses>, Status>>>,
    down: Option<Responses>,
    /// The broker, and not a proxy in front of it, has answered with headers.
    was_accepted: bool,
}

impl Call {
    fn make(connection: &Connection, opening_messages: Vec<Encoded<JoinRequest>>, delay: Duration) -> Self {
        let mut client = SimulationServiceClient::new(connection.transport()).max_decoding_message_size(usize::MAX);
        let (up, requests) = mpsc::unbounded_channel();
        // The broker answers with headers only once it has the greeting, so that goes in first.
        for message in opening_messages {
            let _ = up.send(message);
        }
        let opening = tokio::spawn(async move {
            if !delay.is_zero() {
                tokio::time::sleep(delay).await;
            }
            client.join(UnboundedReceiverStream::new(requests)).await
        });
        Self { up, opening: Some(opening), down: None, was_accepted: false }
    }

    async fn receive(&mut self) -> Result<Down, Error> {
        if let Some(opening) = &mut self.opening {
            let opened = opening.await;
            self.opening = None;
            let response = opened.map_err(std::io::Error::other)??;
            let content_type = response.metadata().get("content-type");
            self.was_accepted = content_type.is_some_and(|it| it.as_bytes().starts_with(b"application/grpc"));
            self.down = Some(response.into_inner());
        }
        let closed = || Status::unavailable("the broker closed the stream");
        let response = self.down.as_mut().ok_or_else(closed)?.message().await?.ok_or_else(closed)?;
        let response = response.decode().map_err(|error| Status::internal(error.to_string()))?;
        Ok(response
            .message
            .ok_or_else(|| Status::unimplemented("the broker sent a message that this SDK does not know"))?)
    }
}

/// Closing the sending side is the domain's goodbye. If the receiving side were dropped with it, the stream would be
/// reset instead, and the broker would wait for the domain to resume.
impl Drop for Call {
    fn drop(&mut self) {
        if let (Some(mut down), Ok(runtime)) = (self.down.take(), Handle::try_current()) {
            runtime.spawn(async move { tokio::time::timeout(GOODBYE_LIMIT, down.trailers()).await });
        }
    }
}

impl DomainStream {
    /// Joins as the domain, and waits for the `Setup`.
    pub async fn open(membership: &Membership) -> Result<(Self, Setup), Error> {
        let greet = || async {
            let hello = Up::Hello(membership.hello.clone()).into();
            let mut call = Call::make(&membership.connection, vec![hello], Duration::ZERO);
            match call.receive().await? {
                Down::Setup(setup) => Ok((call, setup)),
                other => Err(unexpected(other)),
            }
        };
        let (call, setup) = retry::until_present(membership.patience, greet).await?;
        let has_one_thread = Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread;
        let spinner = (membership.may_spin && has_one_thread).then(Spinner::start);
        let connection = membership.connection.clone();
        let patience = Patience::new(membership.patience);
        Ok((Self { call, connection, resumption: Resumption::new(&setup), patience, spinner }, setup))
    }

    /// Waits for a message. While the domain owes an answer, only `End` can come.
    pub async fn receive(&mut self) -> Result<Down, Error> {
        loop {
            match self.call.receive().await {
                Ok(message) => {
                    self.resumption.note_received(&message);
                    return Ok(message);
                }
                Err(error) => self.dial_again(error)?,
            }
        }
    }

    /// Replaces a call that has failed, or gives its error back if the stream cannot be resumed.
    fn dial_again(&mut self, error: Error) -> Result<(), Error> {
        if self.call.was_accepted {
            self.patience.note_success();
        }
        let has_time = self.patience.note_failure(Instant::now());
        match self.resumption.opening_messages() {
            Some(messages) if has_time && error.is_transient() => {
                self.call = Call::make(&self.connection, messages, retry::pause());
                Ok(())
            }
            _ => Err(error),
        }
    }
}

impl Exchange for DomainStream {
    async fn exchange(&mut self, answer: Up) -> Result<Down, Error> {
        let answer = Encoded::from(answer);
        self.resumption.note_sent(answer.clone());
        // If the stream has closed, the reason is waiting on the receiving side.
        let _ = self.call.up.send(answer);
        if let Some(spinner) = &self.spinner {
            spinner.expect_message();
        }
        self.receive().await
    }
}
