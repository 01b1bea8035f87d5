//! The options for how near a local run's domains are to its broker.

use clap::{Args, ValueEnum};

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

/// From the furthest to the nearest.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd, ValueEnum)]
pub(crate) enum Transport {
    /// Every domain is a process, and dials the broker's port
    #[default]
    Tcp,
    /// On Linux, those on the Rust and C SDKs take a Unix socket
    Unix,
    /// Those of engines that a Rust program has built into devsbridge run inside it
    InProcess,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Switch {
    On,
    Off,
}

/// The default takes no shortcut.
#[derive(Clone, Copy, Default)]
pub(crate) struct Shortcuts {
    pub transport: Transport,
    pub spin: bool,
}

impl Shortcuts {
    pub(crate) const ALL: Self = Self { transport: Transport::InProcess, spin: true };
}

impl LocalArgs {
    pub(crate) fn or(self, default: Shortcuts) -> Shortcuts {
        // With one core, or a container's share of one, a spin only takes time from the program that is waited for.
        let has_cores = std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1);
        Shortcuts {
            transport: self.transport.unwrap_or(default.transport),
            spin: self.spin.map_or(default.spin, |switch| switch == Switch::On) && has_cores,
        }
    }
}
