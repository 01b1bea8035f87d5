//! A broker on one port: the gRPC services, with the gateways and the console beside them. All three reach sessions
//! through `devsbridge-host`.

mod authentication;
mod browser;
mod config;
mod deferred;
mod grpc;
mod in_process;
mod metrics;
mod network;
mod server;

pub use config::{Config, Tls};
pub use devsbridge_gateways::{CdppAnswer, CdppJob, PeerPolicy};
pub use devsbridge_host::{BUILT_IN_WORKER, Host, Limits, Storage, SyncInterval, new_token};
pub use in_process::InProcessStream;
pub use metrics::memory_bytes;
pub use server::{Server, dialable};
