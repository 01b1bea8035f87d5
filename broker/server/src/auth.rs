//! The tower layer that finds out who is calling. A path is closed unless it is listed here as open.

use std::{
    future::ready,
    sync::Arc,
    task::{Context, Poll},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use subtle::ConstantTimeEq;
use tonic::{
    Status,
    codegen::{BoxFuture, http},
};
use tower::{Layer, Service};

use crate::{error::Error, registry::Registry};

const OPEN_PATHS: [&str; 2] = ["/grpc.health.", "/grpc.reflection."];
const DOMAIN_PATHS: [&str; 2] = ["/devsbridge.v1.SimulationService/Join", "/devsbridge.v1.CycleService/"];

/// A secret with 122 random bits from the operating system.
pub fn new_token() -> String {
    uuid::Uuid::new_v4().simple().to_string()
}

/// Who made a request. The layer puts it among the request's extensions.
#[derive(Clone, Debug)]
pub(crate) enum Caller {
    Administrator,
    Domain { session_id: String, domain: String },
}

#[derive(Clone)]
pub(crate) struct AuthLayer {
    pub admin_token: Arc<str>,
    pub registry: Arc<Registry>,
}

impl AuthLayer {
    fn identify(&self, path: &str, headers: &http::HeaderMap) -> Result<Caller, Error> {
        let token = headers.get(http::header::AUTHORIZATION).and_then(|header| token_in(header.to_str().ok()?));
        let token = token.ok_or(Error::Unauthenticated(
            "send `authorization: Bearer TOKEN`, or HTTP Basic as user `admin` with the token as the password",
        ))?;
        if bool::from(token.as_bytes().ct_eq(self.admin_token.as_bytes())) {
            return Ok(Caller::Administrator);
        }
        let caller =
            self.registry.bearer_of(&token).ok_or(Error::Unauthenticated("the broker does not know this token"))?;
        if !DOMAIN_PATHS.iter().any(|allowed| path.starts_with(allowed)) {
            return Err(Error::Forbidden("a domain's token is good only for joining as that domain".to_owned()));
        }
        Ok(caller)
    }
}

fn token_in(header: &str) -> Option<String> {
    let (scheme, credentials) = header.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(credentials.trim().to_owned()),
        "basic" => {
            let pair = String::from_utf8(BASE64_STANDARD.decode(credentials.trim()).ok()?).ok()?;
            pair.strip_prefix("admin:").map(str::to_owned)
        }
        _ => None,
    }
}

impl<S> Layer<S> for AuthLayer {
    type Service = Authenticated<S>;

    fn layer(&self, inner: S) -> Self::Service {
        Authenticated { layer: self.clone(), inner }
    }
}

#[derive(Clone)]
pub(crate) struct Authenticated<S> {
    layer: AuthLayer,
    inner: S,
}

impl<S, In, Out> Service<http::Request<In>> for Authenticated<S>
where
    S: Service<http::Request<In>, Response = http::Response<Out>, Future: Send + 'static, Error: Send + 'static>,
    Out: Default + Send + 'static,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<S::Response, S::Error>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: http::Request<In>) -> Self::Future {
        let path = request.uri().path();
        if !OPEN_PATHS.iter().any(|open| path.starts_with(open)) {
            match self.layer.identify(path, request.headers()) {
                Ok(caller) => drop(request.extensions_mut().insert(caller)),
                Err(error) => return Box::pin(ready(Ok(Status::from(error).into_http()))),
            }
        }
        Box::pin(self.inner.call(request))
    }
}
