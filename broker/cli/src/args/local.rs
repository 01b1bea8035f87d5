//! The options for how near a local run's domains are to its broker.

use clap::{Args, ValueEnum};
use devsbridge_runner::{self as runner, EmbeddedBroker};

#[derive(Args, Clone, Copy, Default)]
#[command(next_help_heading = "Local runs")]
pub(crate) struct LocalArgs {
    /// The fastest way that domains may take to the broker [default: in-process]
    #[arg(long, value_name = "WAY")]
    transport: Option<Transport>,
    /// Stay awake for a moment after each message, while cores are free [default: on]
    #[arg(long, value_name = "SWITCH")]
    spin: Option<Switch>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Transport {
    /// Every domain is a process, and dials the broker's port
    Tcp,
    /// On Linux, those on the Rust, C and Python SDKs take a Unix socket
    Unix,
    /// On Linux, those domains also share memory with the broker
    SharedMemory,
    /// Those of engines that a Rust program has built into devsbridge run inside it
    InProcess,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Switch {
    On,
    Off,
}

impl LocalArgs {
    pub(crate) fn apply(self, broker: &mut EmbeddedBroker) {
        broker.spin = self.spin.map(|switch| switch == Switch::On).or(broker.spin);
        broker.transport = match self.transport {
            Some(Transport::Tcp) => runner::Transport::Tcp,
            Some(Transport::Unix) => runner::Transport::Unix,
            Some(Transport::SharedMemory) => runner::Transport::SharedMemory,
            Some(Transport::InProcess) => runner::Transport::InProcess,
            None => broker.transport,
        };
    }
}
