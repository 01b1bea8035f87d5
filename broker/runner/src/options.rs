//! Where a plan is run, and where its results go.

use std::{ffi::OsString, path::PathBuf, time::Duration};

use devsbridge_proto::v1::Breakpoint;

use crate::PeerPolicy;

/// Where a plan is run, and where its results go. The default is an embedded broker and a temporary folder.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// The broker that holds the session.
    pub broker: Broker,
    /// The results folder.
    pub results: Results,
    /// Pauses before the first step.
    pub paused: bool,
    /// Pauses after every round at this time.
    pub pause_at: Option<f64>,
    /// Pauses when one of these is met.
    pub breakpoints: Vec<Breakpoint>,
    /// How much is kept of what a domain on this machine prints. The default is 64 MiB.
    pub max_log_bytes: Option<u64>,
    /// Variables for the domains' processes on this machine, beside those that they inherit.
    pub environment: Vec<(OsString, OsString)>,
    /// The caller runs the domains of these engines, which an [`Update`](crate::Update) hands over to it.
    #[doc(hidden)]
    pub caller_engines: Vec<String>,
}

/// The folder for a run's results.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Results {
    /// One that is deleted with the run's [`Outcome`](crate::Outcome).
    #[default]
    Temporary,
    /// A new one inside this folder, named after the plan: `NAME`, or `NAME-2` and so on where that is taken.
    Under(PathBuf),
    /// This one, which must hold no results.
    At(PathBuf),
    /// This one, in place of the results that it holds.
    Overwrite(PathBuf),
}

/// The broker that holds a run's session.
#[derive(Clone)]
#[non_exhaustive]
pub enum Broker {
    /// One inside this process, for this run alone.
    Embedded(EmbeddedBroker),
    /// One that `devsbridge serve` has started.
    Standing(StandingBroker),
}

impl Default for Broker {
    fn default() -> Self {
        Self::Embedded(EmbeddedBroker::default())
    }
}

/// A broker inside this process. By default it has a free loopback port and a one-time token.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct EmbeddedBroker {
    /// A fixed address, for external domains and peers.
    pub listen: Option<String>,
    /// The administrator's token, where the address is fixed.
    pub token: Option<String>,
    /// Serves the console, and keeps it up after the run until the [`Run`](crate::Run) is dropped.
    pub console: bool,
    /// A run that writes more fails. The default is 64 GiB.
    pub max_results_bytes: Option<u64>,
    /// How SOAP and RISE peers are called. Those that the experiment names are always allowed.
    pub peers: PeerPolicy,
    /// The fastest way that domains may take to the broker.
    pub transport: Transport,
    /// Whether to stay awake for a moment after each message. The default is to do so, given more than one core.
    pub spin: Option<bool>,
    /// For benchmarks: is added to the round trips of the domains that use TCP.
    pub latency: Option<Duration>,
    /// For benchmarks: keeps a store and a journal in the results folder, as a standing broker would in its own.
    pub journal: bool,
}

/// A way from a domain to an embedded broker. Each also allows those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Transport {
    /// Every domain is a process, and dials the broker's port.
    Tcp,
    /// On Linux, domains on the Rust, C and Python SDKs take a Unix socket.
    Unix,
    /// On Linux, domains on the Rust, C and Python SDKs share memory with the broker.
    SharedMemory,
    /// The domains of the [runner's own engines](crate::Runner::engine) run inside this process.
    #[default]
    InProcess,
}

/// A broker that `devsbridge serve` has started.
#[derive(Clone)]
#[non_exhaustive]
pub struct StandingBroker {
    /// The broker's address.
    pub url: String,
    /// Who is calling.
    pub credentials: Credentials,
    /// The default is the caller's first.
    pub workspace: Option<String>,
    /// Uploads nothing, and starts the engines on this machine.
    pub local_engines: bool,
}

impl StandingBroker {
    /// A broker whose workers run the domains.
    pub fn new(url: impl Into<String>, credentials: Credentials) -> Self {
        Self { url: url.into(), credentials, workspace: None, local_engines: false }
    }
}

/// What a standing broker is called with.
#[derive(Clone)]
#[non_exhaustive]
pub enum Credentials {
    /// `DEVSBRIDGE_TOKEN`, or `DEVSBRIDGE_USER` and `DEVSBRIDGE_PASSWORD`.
    FromEnvironment,
    /// A token's secret.
    Token(String),
    /// A user's name and password.
    Password(String, String),
}
