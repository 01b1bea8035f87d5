//! The way to a broker: its address, and the token that goes with every call.

use std::{env, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use devsbridge_sdk_core::with_causes;
use devsbridge_transport::Offer;
use hyper_util::client::legacy::connect::{HttpConnector, proxy::Tunnel};
use tonic::{
    Request, Status,
    metadata::{AsciiMetadataValue, MetadataMap},
    service::{Interceptor, interceptor::InterceptedService},
    transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity},
};

use crate::{Error, pem::read_pem};

const DEFAULT_BROKER: &str = "127.0.0.1:7411";

/// Wide enough that a batch never waits for a window update.
const WINDOW_BYTES: u32 = 8 << 20;

/// A channel that sends the token with every call, for the generated clients in [`proto`](crate::proto).
pub type Transport = InterceptedService<Channel, Credentials>;

/// A broker's address and the credentials for it.
#[derive(Clone, Debug)]
pub struct Connection {
    endpoint: Endpoint,
    is_unix: bool,
    credentials: Credentials,
    proxy: Option<Tunnel<HttpConnector>>,
}

impl Connection {
    /// `broker` is `host:port`, `http://host:port` or `https://host:port`.
    ///
    /// For `https`, three variables may name PEM files: `DEVSBRIDGE_CA`, the authority to trust in place of the
    /// system's, and `DEVSBRIDGE_CERT` with `DEVSBRIDGE_KEY`, for a broker that asks for a client certificate.
    pub fn new(broker: &str, token: &str) -> Result<Self, Error> {
        Self::with_authorization(broker, format!("Bearer {}", token.trim()))
    }

    /// As [`new`](Self::new), with HTTP Basic in place of a token.
    pub fn with_password(broker: &str, user: &str, password: &str) -> Result<Self, Error> {
        let pair = BASE64_STANDARD.encode(format!("{user}:{password}"));
        Self::with_authorization(broker, format!("Basic {pair}"))
    }

    /// With the whole value of the `authorization` header.
    #[doc(hidden)]
    pub fn with_authorization(broker: &str, header: String) -> Result<Self, Error> {
        Ok(Self { endpoint: endpoint(broker)?, is_unix: false, credentials: Credentials::new(header)?, proxy: None })
    }

    /// Reaches the broker through an HTTP proxy's `CONNECT`. `authorization` is the header for the proxy.
    #[doc(hidden)]
    pub fn through_proxy(self, url: &str, authorization: Option<String>) -> Result<Self, Error> {
        let invalid = || Error::Settings(format!("`{url}` is not a proxy's address"));
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        let mut tunnel = Tunnel::new(url.parse().map_err(|_| invalid())?, connector);
        if let Some(header) = authorization {
            tunnel = tunnel.with_auth(header.parse().map_err(|_| invalid())?);
        }
        Ok(Self { proxy: Some(tunnel), ..self })
    }

    /// Pings after so long a silence, and waits as long for the answer.
    #[doc(hidden)]
    #[must_use]
    pub fn ping_every(self, interval: Duration) -> Self {
        Self { endpoint: self.endpoint.http2_keep_alive_interval(interval).keep_alive_timeout(interval), ..self }
    }

    /// Reads `DEVSBRIDGE_BROKER` (by default 127.0.0.1:7411), and then as [`from_env_for`](Self::from_env_for).
    pub fn from_env() -> Result<Self, Error> {
        Self::from_env_for(&setting("DEVSBRIDGE_BROKER").unwrap_or_else(|| DEFAULT_BROKER.to_owned()))
    }

    /// Reads `DEVSBRIDGE_TOKEN`, or else `DEVSBRIDGE_USER` and `DEVSBRIDGE_PASSWORD`.
    pub fn from_env_for(broker: &str) -> Result<Self, Error> {
        match (setting("DEVSBRIDGE_TOKEN"), setting("DEVSBRIDGE_USER").zip(setting("DEVSBRIDGE_PASSWORD"))) {
            (Some(token), _) => Self::new(broker, &token),
            (None, Some((user, password))) => Self::with_password(broker, &user, &password),
            (None, None) => {
                let text = "DEVSBRIDGE_TOKEN is not set. `devsbridge run` sets it for the programs that it starts; to reach a \
                            broker by hand, set it, or DEVSBRIDGE_USER and DEVSBRIDGE_PASSWORD";
                Err(Error::Settings(text.to_owned()))
            }
        }
    }

    /// Takes the Unix socket of a local run's broker, if `key` leads to one.
    pub(crate) fn through_socket(self, key: &str) -> Self {
        #[cfg(target_os = "linux")]
        if !key.is_empty() {
            use std::os::{
                linux::net::SocketAddrExt,
                unix::net::{SocketAddr, UnixStream},
            };
            let path = devsbridge_transport::socket_path(key, self.endpoint.uri().to_string().trim_end_matches('/'));
            let found =
                SocketAddr::from_abstract_name(&path[1..]).and_then(|address| UnixStream::connect_addr(&address));
            if let (Ok(_), Ok(endpoint)) = (found, Endpoint::from_shared(format!("unix:{path}"))) {
                return Self { endpoint: tuned(endpoint), is_unix: true, ..self };
            }
        }
        self
    }

    /// Adds an offer of shared memory to the headers of a `Join` call, unless that goes through a proxy.
    pub(crate) fn offer_memory(&self, headers: &mut MetadataMap) -> Option<Offer> {
        if self.proxy.is_some() {
            return None;
        }
        let uri = self.endpoint.uri();
        let usual = if uri.scheme_str() == Some("https") { 443 } else { 80 };
        let port = (!self.is_unix).then(|| uri.port_u16().unwrap_or(usual));
        Offer::make(headers, port).ok()
    }

    /// A channel that connects at its first call. Needs a tokio runtime.
    pub fn transport(&self) -> Transport {
        let channel = match &self.proxy {
            Some(tunnel) => self.endpoint.connect_with_connector_lazy(tunnel.clone()),
            None => self.endpoint.connect_lazy(),
        };
        InterceptedService::new(channel, self.credentials.clone())
    }
}

fn setting(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

fn endpoint(broker: &str) -> Result<Endpoint, Error> {
    let invalid = || Error::Settings(format!("`{broker}` is not a broker's address, such as {DEFAULT_BROKER}"));
    let url = if broker.contains("://") { broker.to_owned() } else { format!("http://{broker}") };
    let endpoint = Endpoint::from_shared(url).map_err(|_| invalid())?;
    let endpoint = match endpoint.uri().scheme_str() {
        Some("http") => endpoint,
        Some("https") => endpoint
            .tls_config(tls()?)
            .map_err(|error| Error::Settings(format!("cannot set up TLS: {}", with_causes(&error))))?,
        _ => return Err(invalid()),
    };
    Ok(tuned(endpoint))
}

fn tuned(endpoint: Endpoint) -> Endpoint {
    // A broker always answers pings. It sends none itself, so a model that is slow is not taken for dead.
    endpoint
        .tcp_nodelay(true)
        .connect_timeout(Duration::from_secs(10))
        .http2_keep_alive_interval(Duration::from_secs(20))
        .keep_alive_timeout(Duration::from_secs(20))
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES)
}

fn tls() -> Result<ClientTlsConfig, Error> {
    let pem = |name: &str| {
        let read = |path: String| {
            read_pem(path.as_ref())
                .map_err(|error| Error::Settings(format!("cannot read {path}, which {name} names: {error}")))
        };
        setting(name).map(read).transpose()
    };
    let config = ClientTlsConfig::new().timeout(Duration::from_secs(10));
    let config = match pem("DEVSBRIDGE_CA")? {
        Some(authority) => config.ca_certificate(Certificate::from_pem(authority)),
        None => config.with_native_roots(),
    };
    match (pem("DEVSBRIDGE_CERT")?, pem("DEVSBRIDGE_KEY")?) {
        (Some(certificate), Some(key)) => Ok(config.identity(Identity::from_pem(certificate, key))),
        (None, None) => Ok(config),
        _ => Err(Error::Settings("DEVSBRIDGE_CERT and DEVSBRIDGE_KEY go together".to_owned())),
    }
}

/// Adds the `authorization` header.
#[derive(Clone, Debug)]
pub struct Credentials(AsciiMetadataValue);

impl Credentials {
    fn new(header: String) -> Result<Self, Error> {
        let unprintable = |_| Error::Settings("a token holds printable ASCII characters only".to_owned());
        let mut header: AsciiMetadataValue = header.parse().map_err(unprintable)?;
        header.set_sensitive(true);
        Ok(Self(header))
    }
}

impl Interceptor for Credentials {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        request.metadata_mut().insert("authorization", self.0.clone());
        Ok(request)
    }
}
