//! A gRPC service that is made at its first call.

use std::{
    sync::{Arc, LazyLock},
    task::{Context, Poll},
};

use tonic::server::NamedService;
use tower::{Service, ServiceExt, util::Oneshot};

#[derive(Clone)]
pub(crate) struct Deferred<S>(Arc<LazyLock<S>>);

impl<S> Deferred<S> {
    pub(crate) fn new(make: fn() -> S) -> Self {
        Self(Arc::new(LazyLock::new(make)))
    }
}

impl<S: NamedService> NamedService for Deferred<S> {
    const NAME: &'static str = S::NAME;
}

impl<R, S: Service<R> + Clone> Service<R> for Deferred<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = Oneshot<S, R>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: R) -> Self::Future {
        S::clone(&self.0).oneshot(request)
    }
}
