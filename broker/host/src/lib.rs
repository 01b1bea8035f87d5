//! Keeps a broker's sessions alive, and is the one API to them for gRPC, the gateways and the console.
//!
//! [`Host`] makes, finds and deletes sessions. A [`Session`] feeds inputs to its state machine, which is in
//! `devsbridge-session`, and performs the effects. A method that uses the disk is either `async` or says that it
//! blocks.

mod access;
mod caller;
mod config;
mod cycles;
mod disk;
mod error;
mod host;
mod memory;
pub mod model_files;
mod registry;
mod resources;
mod scheduler;
mod secrets;
mod session;
mod storage;
mod threads;

pub use access::{
    AnonymousConnections, BodyEnding, Connection, Credential, Gate, OpenCall, REVOKED, Registration, Users,
};
pub use caller::{Caller, Need, covers, workspace_for};
pub use config::{BUILT_IN_WORKER, Limits, Storage, SyncInterval};
pub use cycles::{Cycler, next_message};
pub use devsbridge_session::{Checksums, Outcome, TokenUse};
pub use error::Error;
pub use host::{Census, Host, RemoteDomains};
pub use memory::{MessageType, Reservation};
pub use resources::Totals;
pub use scheduler::{Assignments, WorkerCensus};
pub use secrets::new_token;
pub use session::{DomainConnection, Hold, Messages, PendingUpload, Session, Shortcut, Update};
pub use threads::{lock, off_the_runtime};
