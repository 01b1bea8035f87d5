//! The way to a broker: its address, and the token that goes with every call.

use std::{env, time::Duration};

use tonic::{
    Request, Status,
    metadata::AsciiMetadataValue,
    service::{Interceptor, interceptor::InterceptedService},
    transport::{Channel, Endpoint},
};

use crate::Error;

const DEFAULT_BROKER: &str = "127.0.0.1:7411";

/// Wide enough that a batch never waits for a window update.
const WINDOW_BYTES: u32 = 8 << 20;

/// A channel that sends the token with every call, for the generated clients in [`proto`](crate::proto).
pub type Transport = InterceptedService<Channel, Bearer>;

/// A broker's address and a token for it.
#[derive(Clone, Debug)]
pub struct Connection {
    endpoint: Endpoint,
    bearer: Bearer,
}

impl Connection {
    /// `broker` is `host:port` or `http://host:port`.
    pub fn new(broker: &str, token: &str) -> Result<Self, Error> {
        let invalid = || Error::Settings(format!("`{broker}` is not a broker's address, such as {DEFAULT_BROKER}"));
        let url = if broker.contains("://") { broker.to_owned() } else { format!("http://{broker}") };
        let endpoint = Endpoint::from_shared(url).map_err(|_| invalid())?;
        if endpoint.uri().scheme_str() != Some("http") {
            return Err(invalid());
        }
        // The operating system answers TCP keepalives, so a model that is slow or in a debugger is not taken for dead.
        let endpoint = endpoint
            .tcp_nodelay(true)
            .connect_timeout(Duration::from_secs(10))
            .tcp_keepalive(Some(Duration::from_secs(20)))
            .tcp_keepalive_interval(Some(Duration::from_secs(10)))
            .tcp_keepalive_retries(Some(4))
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES);
        let mut header: AsciiMetadataValue = format!("Bearer {}", token.trim())
            .parse()
            .map_err(|_| Error::Settings("a token holds printable ASCII characters only".to_owned()))?;
        header.set_sensitive(true);
        Ok(Self { endpoint, bearer: Bearer(header) })
    }

    /// Reads `DEVSBRIDGE_TOKEN`, and `DEVSBRIDGE_BROKER` (by default 127.0.0.1:7411).
    pub fn from_env() -> Result<Self, Error> {
        let token = env::var("DEVSBRIDGE_TOKEN").map_err(|_| {
            let text = "DEVSBRIDGE_TOKEN is not set. `devsbridge run` sets it for the programs that it starts; to join a \
                        session by hand, set DEVSBRIDGE_BROKER, DEVSBRIDGE_TOKEN and DEVSBRIDGE_DOMAIN";
            Error::Settings(text.to_owned())
        })?;
        Self::new(&env::var("DEVSBRIDGE_BROKER").unwrap_or_else(|_| DEFAULT_BROKER.to_owned()), &token)
    }

    /// A channel that connects at its first call. Needs a tokio runtime.
    pub fn transport(&self) -> Transport {
        InterceptedService::new(self.endpoint.connect_lazy(), self.bearer.clone())
    }
}

/// Adds the `authorization` header.
#[derive(Clone, Debug)]
pub struct Bearer(AsciiMetadataValue);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        request.metadata_mut().insert("authorization", self.0.clone());
        Ok(request)
    }
}
