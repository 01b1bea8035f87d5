//! A domain's side of the protocol, with no I/O and no clock, for the SDK of any language to drive.
//!
//! That SDK owns the loop, the model and the connection, and passes the time in.
//!
//! - [`Stepper`] takes the broker's messages, and says which call of the model comes next.
//! - [`Resumption`] says what to send again after a lost connection, and [`Patience`] for how long to try.
//!
//! To write a model or an adapter, use `devsbridge-sdk` instead.

mod action;
mod batch;
mod error;
mod history;
mod interface;
mod overlap;
mod ports;
mod position;
mod resumption;
pub mod snapshot_state;
mod stepper;
mod window;

pub use action::{Action, Ending, Outcome, Step};
pub use error::{ModelError, with_causes};
pub use interface::Interface;
pub use ports::{Bag, Outputs, PortKey};
pub use resumption::{Patience, Resumption};
pub use stepper::Stepper;
