//! `SimulationService`: the stream of a domain, and that of a session which is one.

use std::sync::Arc;

use devsbridge_host::{Caller, DomainConnection, Error, Need, Session};
use devsbridge_proto::{
    encoded::{Encoded, simulation_service_server::SimulationService},
    v1::{
        Failure, FailureKind, JoinRequest, JoinResponse, NestRequest, NestResponse, join_request::Message as Up,
        join_response::Message as Down,
    },
};
use devsbridge_transport::{Incoming, Outgoing, Spin};
use tokio_stream::{StreamExt, wrappers::UnboundedReceiverStream};
use tonic::{Code, Request, Response, Status, Streaming};

use super::{Reply, Responses, Services, first_of};

#[tonic::async_trait]
impl SimulationService for Services {
    type JoinStream = Responses<Encoded<JoinResponse>>;
    type NestStream = Responses<NestResponse>;

    async fn join(&self, request: Request<Streaming<Encoded<JoinRequest>>>) -> Reply<Self::JoinStream> {
        let caller = Caller::of(&request)?;
        if let Caller::User(_) = caller {
            caller.able_to(Need::Write)?;
        }
        let (headers, _, mut requests) = request.into_parts();
        let Some(Up::Hello(hello)) = first_of(&mut requests).await?.decode().unwrap_or_default().message else {
            return Err(Error::invalid("hello", "the first message on the stream must be a Hello").into());
        };
        let (session, domain) = self.domain_for(&caller, &hello.session_id, &hello.domain).await?;
        let mailbox = self.sharing_ports.and_then(|ports| devsbridge_transport::accept(&headers, &ports));
        let outgoing = Outgoing::new(mailbox, self.spin.then(Spin::on_runtime));
        let requests = outgoing.incoming(requests);
        let shortcut = Box::new(move |message: &[u8]| outgoing.try_send(message));
        let (connection, messages) = session.join(&domain, caller.launch(), hello.resume, Some(shortcut))?;
        tokio::spawn(listen(connection, requests));
        let respond = |message: Option<_>| message.ok_or_else(|| Error::ShuttingDown.into());
        Ok(Response::new(Box::pin(UnboundedReceiverStream::new(messages).map(respond))))
    }

    async fn nest(&self, request: Request<Streaming<NestRequest>>) -> Reply<Self::NestStream> {
        let user = Caller::of(&request)?.able_to(Need::Write)?.clone();
        let mut requests = request.into_inner();
        let NestRequest { session_id, keep_rows, message } = first_of(&mut requests).await?;
        let session = self.host.get(&session_id, Some(&user)).await?;
        let Some(Down::Setup(setup)) = message.and_then(|response| response.message) else {
            return Err(Error::invalid("message", "the first message must carry the other broker's Setup").into());
        };
        let responses = self.host.start_nested(&session, setup, keep_rows)?;
        tokio::spawn(listen_to_outer(session, requests));
        Ok(Response::new(Box::pin(UnboundedReceiverStream::new(responses).map(Ok))))
    }
}

/// Closing the stream stops the nested session. A stream that breaks cannot be resumed, and fails it.
async fn listen_to_outer(session: Arc<Session>, mut requests: Streaming<NestRequest>) {
    loop {
        match requests.message().await {
            Ok(Some(request)) => session.receive_outer(request.message.and_then(|response| response.message)),
            Ok(None) => return session.stop(None),
            Err(status) => {
                let message = format!("the stream from the outer session broke: {}", status.message());
                return session.stop(Some(Failure::new(FailureKind::DomainLost, message)));
            }
        }
    }
}

/// A stream that the domain closes is a goodbye. One that breaks or is reset may be resumed, which dropping `connection`
/// allows for.
async fn listen(connection: DomainConnection, mut requests: Incoming<JoinRequest>) {
    let is_unreadable = |status: &Status| {
        matches!(status.code(), Code::OutOfRange | Code::ResourceExhausted | Code::Internal)
            && std::error::Error::source(status).is_none()
            && !status.message().contains("Unexpected EOF")
    };
    loop {
        match requests.message().await {
            Ok(Some(request)) => connection.answer(request),
            Ok(None) => return connection.leave("it closed its connection".to_owned()),
            Err(status) if is_unreadable(&status) => {
                return connection.leave(format!("its message could not be read: {}", status.message()));
            }
            Err(_) => return,
        }
    }
}
