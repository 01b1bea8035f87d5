//! Take part in a devsbridge simulation from Rust.
//!
//! - To write a model, implement [`Atomic`] and hand it to [`serve`] in an [`AtomicEngine`].
//! - To wrap a simulator, implement [`Engine`].
//! - To end the run from a model, call [`end_run`].
//! - To join a session from a program that exists already, call [`Membership::join`].
//! - To keep a program's own main loop, call [`Membership::attach`].
//! - To test an engine in memory, with no broker, use [`Stepper`].
//! - To create, run and read sessions, use [`Client`].
//!
//! ```no_run
#![doc = include_str!("../examples/ticker.rs")]
//! ```

mod atomic;
mod call;
mod client;
mod connection;
mod cycle;
mod ending;
mod engine;
mod error;
mod join;
mod membership;
mod params;
mod pem;
mod retry;
mod stepper;
mod stream;
mod turns;

pub use atomic::{Atomic, AtomicEngine};
pub use client::Client;
pub use connection::{Connection, Transport};
pub use cycle::{Cycle, Cycles};
pub use devsbridge_proto::{
    names,
    text::DecodedText,
    time::snap,
    v1::{self as proto, Grid, Port, Setup, Tag, Value, ValueType},
};
pub use devsbridge_sdk_core::{Bag, Interface, ModelError, Outputs, PortKey, Step};
pub use ending::end_run;
pub use engine::Engine;
pub use error::Error;
pub use join::serve;
pub use membership::Membership;
pub use params::Params;
pub use stepper::Stepper;
pub use tonic::{Code, Status, Streaming};

/// For the crates of devsbridge itself. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        pem::read_pem,
        stepper::Stepper,
        stream::DomainStream,
        turns::{Exchange, take_turns, too_early, unexpected},
    };
}
