//! Runs devsbridge experiments from a program: start a plan, follow it, cancel it, and read its results.
//!
//! Each [`Run`] has a thread of its own, so the caller needs no async runtime, and may have many runs at once. Nothing
//! here prints, catches a signal or keeps a global. When a run has ended, its broker, processes and sockets have gone.
//!
//! ```no_run
#![doc = include_str!("../examples/seeds.rs")]
//! ```

mod error;
mod handle;
mod options;
mod outcome;
mod run;
mod runner;
mod update;

// These are for the crates of devsbridge itself. Any release may change them.
#[doc(hidden)]
pub mod bench;
#[doc(hidden)]
pub mod cdpp_job;
#[doc(hidden)]
pub mod local_domain;
#[doc(hidden)]
pub mod platform;
#[doc(hidden)]
pub mod process;
#[doc(hidden)]
pub mod quantities;
#[doc(hidden)]
pub mod recording;
#[doc(hidden)]
pub mod remote;
#[doc(hidden)]
pub mod results_folder;
#[doc(hidden)]
pub mod server;
#[doc(hidden)]
pub mod worker;

pub use devsbridge_experiment as experiment;
pub use devsbridge_sdk as sdk;
pub use error::Error;
pub use handle::Run;
pub use options::{Broker, Credentials, EmbeddedBroker, Results, RunOptions, StandingBroker, Transport};
pub use outcome::Outcome;
pub use platform::raise_file_limit;
pub use runner::Runner;
#[doc(hidden)]
pub use runner::{Program, SITE_ENGINE};
pub use server::PeerPolicy;
pub use update::{Started, Update};
