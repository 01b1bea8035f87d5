//! Puts the services together on one port, and takes them down again.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use devsbridge_proto::{
    FILE_DESCRIPTOR_SET, MAX_MESSAGE_BYTES,
    v1::{
        cycle_service_server::{self, CycleServiceServer},
        model_structure_service_server::{self, ModelStructureServiceServer},
        session_service_server::{self, SessionServiceServer},
        simulation_service_server::{self, SimulationServiceServer},
    },
};
use tokio::net::TcpListener;
use tonic::transport::server::TcpIncoming;
use tonic_health::ServingStatus;

use crate::{auth::AuthLayer, grpc::Services, registry::Registry, results::Location};

/// Wide enough that a batch never waits for a window update.
const WINDOW_BYTES: u32 = 8 << 20;
/// How long connections get to close after their sessions have been stopped.
const DRAIN_LIMIT: Duration = Duration::from_secs(2);

/// How to run a broker.
#[derive(Clone)]
pub struct Config {
    /// The address to listen on. Port 0 picks a free one.
    pub listen: String,
    /// The administrator's token.
    pub token: String,
    /// Where results go.
    pub results: Location,
}

/// A broker that has its port.
pub struct Server {
    listener: TcpListener,
    auth: AuthLayer,
}

impl Server {
    /// Takes the port.
    pub async fn bind(config: Config) -> io::Result<Self> {
        let listener = TcpListener::bind(&config.listen).await?;
        let auth = AuthLayer { admin_token: config.token.into(), registry: Arc::new(Registry::new(config.results)) };
        Ok(Self { listener, auth })
    }

    /// The address that it listens on.
    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Serves until `shutdown` completes, then stops every session, which keeps its partial results.
    pub async fn serve(self, shutdown: impl Future<Output = ()>) -> io::Result<()> {
        let registry = self.auth.registry.clone();
        let services = Services { registry: registry.clone() };
        let (health, health_service) = tonic_health::server::health_reporter();
        for name in [
            session_service_server::SERVICE_NAME,
            model_structure_service_server::SERVICE_NAME,
            simulation_service_server::SERVICE_NAME,
            cycle_service_server::SERVICE_NAME,
        ] {
            health.set_service_status(name, ServingStatus::Serving).await;
        }
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(FILE_DESCRIPTOR_SET)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
                .register_encoded_file_descriptor_set(tonic_types::pb::FILE_DESCRIPTOR_SET)
        };
        // The operating system answers TCP keepalives, so a model that is slow or in a debugger is not taken for dead.
        let incoming = TcpIncoming::from(self.listener)
            .with_nodelay(Some(true))
            .with_keepalive(Some(Duration::from_secs(20)))
            .with_keepalive_interval(Some(Duration::from_secs(10)))
            .with_keepalive_retries(Some(4));
        let (close, closing) = tokio::sync::oneshot::channel();
        // Authentication comes first, so that no body is read for a stranger.
        let serving = tonic::transport::Server::builder()
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES)
            .max_frame_size(1 << 20)
            .layer(self.auth)
            .add_service(health_service)
            .add_service(reflection().build_v1().map_err(io::Error::other)?)
            .add_service(reflection().build_v1alpha().map_err(io::Error::other)?)
            .add_service(SessionServiceServer::new(services.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES))
            .add_service(
                ModelStructureServiceServer::new(services.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES),
            )
            .add_service(CycleServiceServer::new(services.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES))
            .add_service(SimulationServiceServer::new(services).max_decoding_message_size(MAX_MESSAGE_BYTES))
            .serve_with_incoming_shutdown(incoming, async { drop(closing.await) });
        let draining = async {
            shutdown.await;
            health.set_service_status("", ServingStatus::NotServing).await;
            let sessions = registry.all();
            sessions.iter().for_each(|session| session.stop(None));
            for session in sessions {
                session.ended().await;
            }
            let _ = close.send(());
            tokio::time::sleep(DRAIN_LIMIT).await;
        };
        tokio::select! {
            outcome = serving => outcome.map_err(io::Error::other),
            () = draining => Ok(()),
        }
    }
}
