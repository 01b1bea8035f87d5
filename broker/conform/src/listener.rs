//! A `SimulationService` on a loopback port, which hands each `Join` call over as it comes.

use std::{
    io,
    net::{Ipv4Addr, Shutdown, SocketAddr},
    pin::Pin,
    sync::{Arc, Mutex, PoisonError},
};

use devsbridge_proto::{
    MAX_MESSAGE_BYTES,
    encoded::{
        Encoded,
        simulation_service_server::{SimulationService, SimulationServiceServer},
    },
    v1::{JoinRequest, JoinResponse, NestRequest, NestResponse, join_response::Message as Down},
};
use devsbridge_transport::{Incoming, Outgoing};
use tokio::{net::TcpStream, sync::mpsc, task::JoinSet};
use tokio_stream::{Stream, StreamExt, wrappers::UnboundedReceiverStream};
use tonic::{
    Request, Response, Status, Streaming,
    transport::{Server, server::TcpIncoming},
};

type Responses<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

/// One `Join` call. Dropping it ends the broker's side of the stream.
pub(crate) struct Call {
    pub authorization: String,
    pub first: Option<JoinRequest>,
    pub up: Receiver,
    pub down: Sender,
}

/// The domain's messages, by gRPC or through shared memory.
pub(crate) struct Receiver(Incoming<JoinRequest>);

impl Receiver {
    pub(crate) async fn message(&mut self) -> Result<Option<JoinRequest>, Status> {
        decode(self.0.message().await?)
    }
}

fn decode(message: Option<Encoded<JoinRequest>>) -> Result<Option<JoinRequest>, Status> {
    message.map(|message| message.decode()).transpose().map_err(|error| Status::internal(error.to_string()))
}

/// The way to the domain.
pub(crate) struct Sender {
    outgoing: Outgoing,
    call: mpsc::UnboundedSender<Encoded<JoinResponse>>,
}

impl Sender {
    /// If the stream has closed, the receiver says why.
    pub(crate) fn send(&self, message: Down) {
        let message = Encoded::new(&JoinResponse { message: Some(message) });
        if !self.outgoing.try_send(&message.0) {
            let _ = self.call.send(message);
        }
    }
}

pub(crate) struct Listener {
    pub address: SocketAddr,
    pub calls: mpsc::UnboundedReceiver<Call>,
    connections: Arc<Mutex<Vec<std::net::TcpStream>>>,
    _server: JoinSet<Result<(), tonic::transport::Error>>,
}

impl Listener {
    pub(crate) fn bind() -> io::Result<Self> {
        let incoming = TcpIncoming::bind((Ipv4Addr::LOCALHOST, 0).into())?.with_nodelay(Some(true));
        let address = incoming.local_addr()?;
        let connections = Arc::new(Mutex::new(Vec::new()));
        let noted = connections.clone();
        let incoming = incoming.map(move |connection| {
            let connection = connection?.into_std()?;
            noted.lock().unwrap_or_else(PoisonError::into_inner).push(connection.try_clone()?);
            TcpStream::from_std(connection)
        });
        let (sender, calls) = mpsc::unbounded_channel();
        let service = SimulationServiceServer::new(Handover { calls: sender, port: address.port() })
            .max_decoding_message_size(MAX_MESSAGE_BYTES);
        let mut server = JoinSet::new();
        server.spawn(Server::builder().serve_with_incoming(service, incoming));
        Ok(Self { address, calls, connections, _server: server })
    }

    /// Breaks every connection without a word, as a network would.
    pub(crate) fn cut(&self) {
        for connection in self.connections.lock().unwrap_or_else(PoisonError::into_inner).drain(..) {
            let _ = connection.shutdown(Shutdown::Both);
        }
    }
}

struct Handover {
    calls: mpsc::UnboundedSender<Call>,
    port: u16,
}

#[tonic::async_trait]
impl SimulationService for Handover {
    type JoinStream = Responses<Encoded<JoinResponse>>;
    type NestStream = Responses<NestResponse>;

    /// Like the broker, it sends its headers only once it has the first message, and accepts shared memory.
    async fn join(
        &self,
        request: Request<Streaming<Encoded<JoinRequest>>>,
    ) -> Result<Response<Self::JoinStream>, Status> {
        let authorization = request.metadata().get("authorization").and_then(|value| value.to_str().ok());
        let authorization = authorization.unwrap_or_default().to_owned();
        let (headers, _, mut requests) = request.into_parts();
        let first = decode(requests.message().await?)?;
        let outgoing = Outgoing::new(devsbridge_transport::accept(&headers, &[self.port]), None);
        let up = Receiver(outgoing.incoming(requests));
        let (call, responses) = mpsc::unbounded_channel();
        let _ = self.calls.send(Call { authorization, first, up, down: Sender { outgoing, call } });
        Ok(Response::new(Box::pin(UnboundedReceiverStream::new(responses).map(Ok))))
    }

    async fn nest(&self, _: Request<Streaming<NestRequest>>) -> Result<Response<Self::NestStream>, Status> {
        Err(Status::unimplemented("only Join is served here"))
    }
}
