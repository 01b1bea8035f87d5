//! `SimulationService`: the stream of a domain, and that of a session which is one.

use std::{pin::Pin, time::Duration};

use devsbridge_proto::v1::{
    JoinRequest, JoinResponse, NestRequest, NestResponse, join_request::Message as Up, join_response::Message as Down,
    simulation_service_server::SimulationService,
};
use tokio_stream::{Stream, StreamExt, wrappers::UnboundedReceiverStream};
use tonic::{Code, Request, Response, Status, Streaming};

use super::{Reply, Services};
use crate::{auth::Caller, error::Error, session::Place};

const FIRST_MESSAGE_TIMEOUT: Duration = Duration::from_secs(60);

type Responses<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

#[tonic::async_trait]
impl SimulationService for Services {
    type JoinStream = Responses<JoinResponse>;
    type NestStream = Responses<NestResponse>;

    async fn join(&self, request: Request<Streaming<JoinRequest>>) -> Reply<Self::JoinStream> {
        let caller = request.extensions().get::<Caller>().cloned();
        let mut requests = request.into_inner();
        let Some(Up::Hello(hello)) = first_of(&mut requests).await?.message else {
            return Err(Error::invalid("hello", "the first message on the stream must be a Hello").into());
        };
        let (session, domain) = self.place_for(caller.as_ref(), &hello.session_id, &hello.domain)?;
        let (place, responses) = session.join(&domain)?;
        tokio::spawn(listen(place, requests));
        Ok(Response::new(Box::pin(UnboundedReceiverStream::new(responses).map(Ok))))
    }

    async fn nest(&self, request: Request<Streaming<NestRequest>>) -> Reply<Self::NestStream> {
        let mut requests = request.into_inner();
        let NestRequest { session_id, keep_rows, message } = first_of(&mut requests).await?;
        let Some(Down::Setup(setup)) = message.and_then(|response| response.message) else {
            return Err(Error::invalid("message", "the first message must carry the other broker's Setup").into());
        };
        let session = self.registry.get(&session_id)?;
        let responses = session.nest(setup, keep_rows)?;
        tokio::spawn(async move {
            while let Ok(Some(request)) = requests.message().await {
                session.handle_outer(request.message.and_then(|response| response.message));
            }
            session.stop(None);
        });
        Ok(Response::new(Box::pin(UnboundedReceiverStream::new(responses).map(Ok))))
    }
}

async fn first_of<T: Default>(requests: &mut Streaming<T>) -> Result<T, Status> {
    let first = tokio::time::timeout(FIRST_MESSAGE_TIMEOUT, requests.message()).await;
    Ok(first.map_err(|_| Status::deadline_exceeded("no first message came"))??.unwrap_or_default())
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
