//! The gRPC services. They turn requests into calls on sessions, and hold no simulation logic.

mod reading;
mod sessions;
mod simulation;
mod structures;

use std::sync::Arc;

use crate::registry::Registry;

type Reply<T> = Result<tonic::Response<T>, tonic::Status>;

#[derive(Clone)]
pub(crate) struct Services {
    pub registry: Arc<Registry>,
}
