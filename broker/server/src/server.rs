//! Puts the services together on one port, and takes them down again.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use axum::{http::header, routing::get};
use devsbridge_gateways::Gateway;
use devsbridge_host::{AnonymousConnections, Host, Storage};
use devsbridge_proto::{
    FILE_DESCRIPTOR_SET,
    encoded::simulation_service_server as simulation,
    v1::{
        access_service_server as access, cycle_service_server as cycles, model_structure_service_server as structures,
        session_service_server as sessions, worker_service_server as workers,
    },
};
use tokio::{
    net::{TcpListener, UnixListener},
    sync::watch,
    task::JoinSet,
};
use tokio_rustls::TlsAcceptor;
use tonic::service::Routes;
use tonic_health::{ServingStatus, server::HealthReporter};
use tower::Layer;

use crate::{
    Config,
    authentication::AuthLayer,
    browser::BrowserPolicy,
    deferred::Deferred,
    grpc::{Services, with_admission},
    metrics,
    network::{Listener, Port, listen, tls_acceptor},
};

/// How long connections get to close after the sessions have been put away.
const CLOSING_LIMIT: Duration = Duration::from_secs(1);
/// The most for one request to health or reflection, which anyone may call.
const OPEN_REQUEST_BYTES: usize = 16 << 10;
const SERVICE_NAMES: [&str; 7] = [
    "",
    access::SERVICE_NAME,
    cycles::SERVICE_NAME,
    sessions::SERVICE_NAME,
    simulation::SERVICE_NAME,
    structures::SERVICE_NAME,
    workers::SERVICE_NAME,
];

/// A broker that has its port and its sessions.
pub struct Server {
    config: Config,
    services: Services,
    gateway: Arc<Gateway>,
    main: TcpListener,
    tls: Option<TlsAcceptor>,
    /// Under TLS: a plain port on loopback for the built-in engine, which has no certificate to show or to check.
    private: Option<TcpListener>,
    probes: Option<TcpListener>,
    socket: Option<UnixListener>,
    built_in_url: String,
}

impl Server {
    /// Takes the port and opens the store.
    pub async fn bind(config: Config) -> io::Result<Self> {
        let tls = config.tls.as_ref().map(tls_acceptor).transpose()?;
        let main = listen(&config.listen, config.keepalive).await?;
        let private = if config.tls.is_some() { Some(listen("127.0.0.1:0", None).await?) } else { None };
        let probes = match &config.probe_listen {
            Some(address) => Some(listen(address, config.keepalive).await?),
            None => None,
        };
        let Config { storage, sync_interval, limits, token, .. } = config.clone();
        let opening = tokio::task::spawn_blocking(move || Host::open(&storage, sync_interval, limits, token));
        let (Storage::Data(folder) | Storage::Folder(folder)) = &config.storage;
        let unusable = |error| io::Error::other(format!("cannot use {}: {error}", folder.display()));
        let host = opening.await?.map_err(unusable)?;
        let options = devsbridge_gateways::Options {
            peers: config.peers.clone(),
            address: main.local_addr()?,
            has_tls: config.tls.is_some(),
            data_folder: host.is_standing().then(|| folder.clone()),
            cdpp_command: config.cdpp_command.clone(),
        };
        let gateway = Gateway::open(host.clone(), options).await?;
        let built_in_address = private.as_ref().unwrap_or(&main).local_addr()?;
        let ports = [main.local_addr()?.port(), built_in_address.port()];
        let services = Services { host, spin: config.spin, sharing_ports: config.shared_memory.then_some(ports) };
        let built_in_url = format!("http://{}", dialable(built_in_address));
        Ok(Self { config, services, gateway, main, tls, private, probes, socket: None, built_in_url })
    }

    /// The address that it listens on.
    pub fn address(&self) -> io::Result<SocketAddr> {
        self.main.local_addr()
    }

    /// A URL that works from this machine without TLS, and the token, for the worker
    /// [`BUILT_IN_WORKER`](crate::BUILT_IN_WORKER).
    pub fn built_in_worker(&self) -> (String, String) {
        (self.built_in_url.clone(), self.services.host.gate().built_in_token().to_owned())
    }

    /// Also serves on a Unix socket, to the same credentials and without TLS.
    pub fn listen_on_socket(&mut self, path: &str) -> io::Result<()> {
        UnixListener::bind(path).map(|socket| self.socket = Some(socket))
    }

    /// The broker's sessions, for code in this process.
    pub fn host(&self) -> Arc<Host> {
        self.services.host.clone()
    }

    /// A link that logs the administrator in to the console, once. A browser sends no server the part after `#`.
    pub fn console_link(&self) -> io::Result<String> {
        let scheme = if self.config.tls.is_some() { "https" } else { "http" };
        let address = dialable(self.address()?);
        let invitation = self.services.host.gate().invite();
        Ok(format!("{scheme}://{address}{}#invitation={invitation}", devsbridge_console::PATH))
    }

    /// Brings stored sessions back, and serves until `shutdown` completes. Running sessions then get a while to finish;
    /// the rest resume at the next start.
    pub async fn serve(self, shutdown: impl Future<Output = ()>) -> io::Result<()> {
        let Self { config, services, gateway, main, tls, private, probes, socket, .. } = self;
        let host = &services.host;
        let (health, health_service) = tonic_health::server::health_reporter();
        let health_service = health_service.max_decoding_message_size(OPEN_REQUEST_BYTES);
        set_health(&health, ServingStatus::Serving).await;
        let open_routes = || with_metrics(Routes::new(health_service.clone()), &services);
        let router = with_services(open_routes(), &services).into_axum_router();
        let router = devsbridge_gateways::add_routes(router, &gateway);
        let routes = Routes::from(devsbridge_console::add_routes(router, host.clone()));
        let browsers = Arc::new(BrowserPolicy::new(&config));
        let anonymous = Arc::new(AnonymousConnections::default());

        let close = watch::Sender::new(());
        let mut serving = JoinSet::new();
        let mut serve_port = |listener, tls, routes: Routes, is_private| {
            // Authentication comes first, so that no body is read for an unknown caller.
            let auth = AuthLayer { host: host.clone(), browsers: browsers.clone(), is_private };
            let handler = auth.layer(routes.prepare());
            let port = Port { tls, handler, anonymous: anonymous.clone(), host: host.clone() };
            serving.spawn(port.serve(listener, close.subscribe()));
        };
        serve_port(Listener::Tcp(main), tls, routes.clone(), false);
        if let Some(private) = private {
            serve_port(Listener::Tcp(private), None, routes.clone(), true);
        }
        if let Some(probes) = probes {
            serve_port(Listener::Tcp(probes), None, open_routes(), false);
        }
        if let Some(socket) = socket {
            serve_port(Listener::Unix(socket), None, routes, false);
        }
        let draining = async {
            shutdown.await;
            set_health(&health, ServingStatus::NotServing).await;
            host.drain(config.drain).await;
        };
        tokio::select! {
            Some(Err(panic)) = serving.join_next() => return Err(panic.into()),
            Err(error) = host.run() => return Err(io::Error::other(format!("cannot read the store: {error}"))),
            () = draining => {}
        }
        close.send_replace(());
        let _ = tokio::time::timeout(CLOSING_LIMIT, close.closed()).await;
        Ok(())
    }
}

async fn set_health(health: &HealthReporter, status: ServingStatus) {
    for name in SERVICE_NAMES {
        health.set_service_status(name, status).await;
    }
}

fn with_metrics(routes: Routes, services: &Services) -> Routes {
    let host = services.host.clone();
    let page =
        move || std::future::ready(([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], metrics::render(&host.census())));
    routes.into_axum_router().route("/metrics", get(page)).into()
}

fn reflection() -> tonic_reflection::server::Builder<'static> {
    tonic_reflection::server::Builder::configure()
        .register_encoded_file_descriptor_set(FILE_DESCRIPTOR_SET)
        .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        .register_encoded_file_descriptor_set(tonic_types::pb::FILE_DESCRIPTOR_SET)
}

fn with_services(routes: Routes, services: &Services) -> Routes {
    const VALID: &str = "the build writes valid descriptors";
    let limit = services.host.limits().message_bytes();
    // Reading the descriptors would be a fifth of the broker's work in a small local run, which seldom needs them.
    let routes = routes
        .add_service(Deferred::new(|| {
            reflection().build_v1().expect(VALID).max_decoding_message_size(OPEN_REQUEST_BYTES)
        }))
        .add_service(Deferred::new(|| {
            reflection().build_v1alpha().expect(VALID).max_decoding_message_size(OPEN_REQUEST_BYTES)
        }))
        .add_service(access::AccessServiceServer::new(services.clone()))
        .add_service(workers::WorkerServiceServer::new(services.clone()))
        .add_service(sessions::SessionServiceServer::new(services.clone()).max_decoding_message_size(limit))
        .add_service(structures::ModelStructureServiceServer::new(services.clone()).max_decoding_message_size(limit))
        .add_service(cycles::CycleServiceServer::new(services.clone()).max_decoding_message_size(limit))
        .add_service(simulation::SimulationServiceServer::new(services.clone()).max_decoding_message_size(limit));
    with_admission(routes, services.host.clone())
}

/// Loopback in place of "every address", which can be listened on but not dialled.
pub fn dialable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            std::net::Ipv4Addr::LOCALHOST.into()
        } else {
            std::net::Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}
