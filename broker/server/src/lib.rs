//! The broker: sessions, their results on disk, and the gRPC services in front of them, all on one port.

mod auth;
mod cycles;
mod error;
mod grpc;
mod registry;
mod results;
mod server;
mod session;

pub use auth::new_token;
pub use results::{EVENTS_FILE, FILES, Location, read_events, write_summary};
pub use server::{Config, Server};
