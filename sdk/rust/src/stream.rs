//! A domain's stream to the broker, which outlives the connections under it.

use std::time::Instant;

use devsbridge_proto::{
    encoded::{Encoded, simulation_service_client::SimulationServiceClient},
    nearby::Spinner,
};
use tokio::{
    runtime::{Handle, RuntimeFlavor},
    sync::mpsc,
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Status, Streaming};

use crate::{
    Error, Membership, Setup,
    join::RETRY_PAUSE,
    proto::{Hello, JoinRequest, JoinResponse, Resume, join_request::Message as Up, join_response::Message as Down},
    turns::{Exchange, unexpected},
};

/// A domain's stream after its `Setup`. A connection that drops is resumed, with no message lost or doubled.
#[derive(Debug)]
pub struct DomainStream {
    call: Call,
    /// Says where to resume, if the broker allows that.
    membership: Option<Membership>,
    last_answer: Option<Encoded<JoinRequest>>,
    spinner: Option<Spinner>,
}

/// One `Join` call.
#[derive(Debug)]
struct Call {
    up: mpsc::UnboundedSender<Encoded<JoinRequest>>,
    down: Streaming<Encoded<JoinResponse>>,
}

impl Call {
    async fn make(membership: &Membership, answer: Option<Encoded<JoinRequest>>) -> Result<Self, Error> {
        let transport = membership.connection.transport();
        let mut client = SimulationServiceClient::new(transport).max_decoding_message_size(usize::MAX);
        let (up, requests) = mpsc::unbounded_channel();
        // The broker answers with headers only once it has the greeting, so that goes in first.
        for message in [Up::Hello(membership.hello.clone()).into()].into_iter().chain(answer) {
            let _ = up.send(message);
        }
        Ok(Self { up, down: client.join(UnboundedReceiverStream::new(requests)).await?.into_inner() })
    }

    async fn receive(&mut self) -> Result<Down, Error> {
        let response = self.down.message().await?.ok_or_else(|| Status::unavailable("the broker closed the stream"))?;
        let response = response.decode().map_err(|error| Status::internal(error.to_string()))?;
        Ok(response
            .message
            .ok_or_else(|| Status::unimplemented("the broker sent a message that this SDK does not know"))?)
    }
}

impl DomainStream {
    /// Takes the place, and waits for the `Setup`.
    pub async fn open(membership: &Membership) -> Result<(Self, Setup), Error> {
        let greet = || async {
            let mut call = Call::make(membership, None).await?;
            match call.receive().await? {
                Down::Setup(setup) => Ok((call, setup)),
                other => Err(unexpected(other)),
            }
        };
        let (call, setup) = membership.patiently(greet).await?;
        let has_one_thread = Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread;
        let spinner = (membership.may_spin && has_one_thread).then(Spinner::start);
        let membership = (!setup.incarnation.is_empty()).then(|| {
            let resume = Some(Resume { incarnation: setup.incarnation.clone(), received: 1 });
            let mut membership = membership.clone();
            membership.hello = Hello { session_id: setup.session_id.clone(), domain: setup.name.clone(), resume };
            membership
        });
        Ok((Self { call, membership, last_answer: None, spinner }, setup))
    }

    /// Waits for a message. While the domain owes an answer, only `End` can come.
    pub async fn receive(&mut self) -> Result<Down, Error> {
        loop {
            match (self.call.receive().await, &mut self.membership) {
                (Ok(message), membership) => {
                    membership.iter_mut().flat_map(|it| &mut it.hello.resume).for_each(|resume| resume.received += 1);
                    self.last_answer = None;
                    return Ok(message);
                }
                (Err(error), Some(membership)) if error.is_transient() => {
                    self.call = resume(membership, &self.last_answer).await?;
                }
                (Err(error), _) => return Err(error),
            }
        }
    }
}

impl Exchange for DomainStream {
    async fn exchange(&mut self, answer: Up) -> Result<Down, Error> {
        let answer = self.last_answer.insert(answer.into());
        // If the stream has closed, the reason is waiting on the receiving side.
        let _ = self.call.up.send(answer.clone());
        self.spinner.iter().for_each(Spinner::expect_message);
        self.receive().await
    }
}

async fn resume(membership: &Membership, answer: &Option<Encoded<JoinRequest>>) -> Result<Call, Error> {
    let began = Instant::now();
    loop {
        match Call::make(membership, answer.clone()).await {
            Err(error) if error.is_transient() && began.elapsed() < membership.patience => {
                tokio::time::sleep(RETRY_PAUSE).await
            }
            outcome => return outcome,
        }
    }
}
