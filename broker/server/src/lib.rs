//! The broker: sessions, their store and results on disk, and the gRPC services in front of them, all on one port.

mod access;
mod config;
mod cycles;
mod error;
mod grpc;
mod metrics;
mod model_files;
mod pool;
mod registry;
mod results;
mod server;
mod session;
mod store;

pub use access::new_token;
pub use config::{Config, Limits, Storage, Tls};
pub use model_files::check_path;
pub use pool::BUILT_IN_WORKER;
pub use results::{EVENTS_FILE, FILES, failure_json, read_events, write_summary};
pub use server::{Server, dialable};
