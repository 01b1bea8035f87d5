//! `SimulationService`: a domain's stream.

use std::{pin::Pin, time::Duration};

use devsbridge_proto::v1::{
    Hello, JoinRequest, JoinResponse, join_request::Message, simulation_service_server::SimulationService,
};
use tokio_stream::{Stream, StreamExt, wrappers::UnboundedReceiverStream};
use tonic::{Code, Request, Response, Status, Streaming};

use super::{Reply, Services};
use crate::{auth::Caller, error::Error, session::Place};

const HELLO_TIMEOUT: Duration = Duration::from_secs(60);

#[tonic::async_trait]
impl SimulationService for Services {
    type JoinStream = Pin<Box<dyn Stream<Item = Result<JoinResponse, Status>> + Send>>;

    async fn join(&self, request: Request<Streaming<JoinRequest>>) -> Reply<Self::JoinStream> {
        let caller = request.extensions().get::<Caller>().cloned();
        let mut requests = request.into_inner();
        let first = tokio::time::timeout(HELLO_TIMEOUT, requests.message()).await;
        let first = first.map_err(|_| Status::deadline_exceeded("no Hello came"))??;
        let Some(Message::Hello(hello)) = first.and_then(|request| request.message) else {
            return Err(Error::invalid("hello", "the first message on the stream must be a Hello").into());
        };
        let Hello { session_id, domain } = permitted(caller, hello)?;
        let session =
            if session_id.is_empty() { self.registry.with_domain(&domain) } else { self.registry.get(&session_id) };
        let (place, responses) = session?.join(&domain)?;
        tokio::spawn(listen(place, requests));
        Ok(Response::new(Box::pin(UnboundedReceiverStream::new(responses).map(Ok))))
    }
}

/// The place that the caller may take.
fn permitted(caller: Option<Caller>, hello: Hello) -> Result<Hello, Error> {
    let suits = |asked: &str, own: &str| asked.is_empty() || asked == own;
    match caller {
        Some(Caller::Administrator) if hello.domain.is_empty() => {
            Err(Error::invalid("hello.domain", "name the domain to join as (the SDKs read DEVSBRIDGE_DOMAIN)"))
        }
        Some(Caller::Administrator) => Ok(hello),
        Some(Caller::Domain { session_id, domain })
            if suits(&hello.session_id, &session_id) && suits(&hello.domain, &domain) =>
        {
            Ok(Hello { session_id, domain })
        }
        _ => Err(Error::Forbidden("this token is for another domain or session".to_owned())),
    }
}

async fn listen(mut place: Place, mut requests: Streaming<JoinRequest>) {
    loop {
        match requests.message().await {
            Ok(Some(request)) => place.handle(request.message),
            Ok(None) => return,
            Err(status) => {
                let unreadable = matches!(status.code(), Code::OutOfRange | Code::ResourceExhausted | Code::Internal);
                place.reason = if unreadable && std::error::Error::source(&status).is_none() {
                    format!("its message could not be read: {}", status.message())
                } else {
                    "its connection was lost".to_owned()
                };
                return;
            }
        }
    }
}
