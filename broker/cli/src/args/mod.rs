//! The command line.

mod access;
mod bench;
mod conform;
mod debugging;
mod init;
mod local;
mod peers;
mod quantities;
mod run;
mod service;
mod sessions;
mod worker;

use std::{ffi::OsStr, fmt::Display, path::PathBuf};

use clap::{Args, Parser, Subcommand};
use clap_complete::Shell;
use devsbridge_kernel::check_name;

use crate::output::{say, say_json};
pub(crate) use access::{TokensCommand, UsersCommand, role_name};
pub(crate) use bench::{BenchArgs, Workload};
pub(crate) use conform::ConformArgs;
pub(crate) use debugging::{DiffArgs, ReplayArgs};
pub(crate) use init::{InitArgs, Template};
pub(crate) use local::{LocalArgs, Switch};
pub(crate) use peers::{ConvertArgs, PeerArgs};
pub(crate) use run::{CheckArgs, JoinArgs, ResultsArgs, RunArgs, StandingArgs};
pub(crate) use service::{LogFormat, ServeArgs};
pub(crate) use sessions::{InjectArgs, SessionArg, SessionsCommand, WhyArgs};
pub(crate) use worker::WorkerArgs;

const DEFAULT_ADDRESS: &str = "127.0.0.1:7411";

/// Runs one discrete-event simulation across DEVS engines, languages and machines.
#[derive(Parser)]
#[command(
    name = "devsbridge",
    version,
    after_help = "A standing broker needs DEVSBRIDGE_TOKEN, or DEVSBRIDGE_USER and DEVSBRIDGE_PASSWORD.\n\
                  Exit status: 0 done, 1 the run failed, 2 bad input, 130 interrupted.\n\n\
                  Example:\n  devsbridge run experiment.toml"
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub command: AnyCommand,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant)]
pub(crate) enum AnyCommand {
    #[command(flatten)]
    ForUsers(Command),
    #[command(flatten)]
    Own(OwnCommand),
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Write a small experiment to start from
    #[command(after_help = "Example:\n  devsbridge init shop && devsbridge run shop/experiment.toml")]
    Init(InitArgs),
    /// Run an experiment and write its results
    #[command(after_help = "--broker needs DEVSBRIDGE_TOKEN, or DEVSBRIDGE_USER and DEVSBRIDGE_PASSWORD.\n\n\
                            Example:\n  devsbridge run experiment.toml --until 1m30s --out results/first")]
    Run(RunArgs),
    /// Load an experiment's models and check its links, without simulating
    #[command(after_help = "Example:\n  devsbridge check experiment.toml")]
    Check(CheckArgs),
    /// Run an experiment as one domain of a session at another broker
    #[command(
        after_help = "DEVSBRIDGE_BROKER, DEVSBRIDGE_TOKEN and DEVSBRIDGE_DOMAIN name the place to take, as for any \
                            external domain. --broker needs its own token in DEVSBRIDGE_SITE_TOKEN.\n\n\
                            Example:\n  . results/world/site.env && devsbridge join site.toml"
    )]
    Join(JoinArgs),
    /// Convert between an experiment file and the XML documents of the published protocols
    #[command(after_help = "Example:\n  devsbridge convert experiment.toml --out structure.xml")]
    Convert(ConvertArgs),
    /// Write DIR/report.html, a page that shows a run's results and needs nothing beside it
    #[command(after_help = "Example:\n  devsbridge report results/first")]
    Report {
        /// A results folder
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Run a standing broker
    #[command(after_help = "The administrator's token is DEVSBRIDGE_TOKEN, or else is kept in DIR/admin.token.\n\n\
                            Example:\n  devsbridge serve --listen 127.0.0.1:7411 --data devsbridge-data")]
    Serve(ServeArgs),
    /// Run the domains that a standing broker hands out
    #[command(
        after_help = "It needs DEVSBRIDGE_TOKEN, or DEVSBRIDGE_USER and DEVSBRIDGE_PASSWORD. It runs whatever code \
                            the users of its workspaces upload.\n\n\
                            Example:\n  devsbridge worker --broker 127.0.0.1:7411 --engine xdevs-py --engine python"
    )]
    Worker(WorkerArgs),
    /// List, follow and manage the sessions of a standing broker
    #[command(
        after_help = "ID is a session's id, any start of it that is unique, or the results folder of a local run.\n\n\
                            Example:\n  devsbridge sessions list"
    )]
    Sessions(ClientArgs<SessionsCommand>),
    /// Say where each domain of a running session stands, and who holds it back
    #[command(after_help = "Example:\n  devsbridge why results/experiment")]
    Why(WhyArgs),
    /// Run one domain alone on the inputs that it had in a run, and compare its outputs
    #[command(after_help = "Examples:\n  devsbridge replay results/experiment cpu\n  \
                            devsbridge replay results/experiment a-python-domain --under 'python -m pdb'")]
    Replay(ReplayArgs),
    /// Show the first event at which two runs part
    #[command(after_help = "Example:\n  devsbridge diff results/experiment results/experiment-2")]
    Diff(DiffArgs),
    /// Manage the users of a standing broker
    #[command(after_help = "Example:\n  devsbridge users add ada --role user")]
    Users(ClientArgs<UsersCommand>),
    /// Manage a user's tokens
    #[command(after_help = "Example:\n  devsbridge tokens create --user ada --label laptop")]
    Tokens(ClientArgs<TokensCommand>),
    /// Say whom a standing broker takes you for
    #[command(after_help = "Example:\n  devsbridge whoami --broker https://broker.example.org:7411")]
    Whoami(ClientOptions),
    /// Measure the broker on a standard workload
    #[command(after_help = "Example:\n  devsbridge bench ring --domains 8 --steps 20000 --json")]
    Bench(BenchArgs),
    /// Test an adapter against the protocol, rule by rule
    #[command(
        after_help = "Examples:\n  devsbridge conform xdevs-py\n  devsbridge conform -- ./my-adapter --an-option"
    )]
    Conform(ConformArgs),
    /// Print the JSON Schema of the experiment file, for an editor
    #[command(after_help = "Example:\n  devsbridge schema > experiment.schema.json")]
    Schema,
    /// Print a script that makes a shell complete commands and options
    #[command(after_help = "Examples:\n  source <(devsbridge completions bash)\n  \
                            devsbridge completions fish > ~/.config/fish/completions/devsbridge.fish")]
    Completions {
        /// The shell that is to read it
        shell: Shell,
    },
}

// The jobs for which the program starts itself. Any release may change them.
#[derive(Subcommand)]
pub(crate) enum OwnCommand {
    #[command(hide = true)]
    BuiltInDomain { engine: String },
    #[command(hide = true)]
    CdppDomain {
        #[arg(long)]
        confined: bool,
    },
    #[command(hide = true)]
    CdppJob,
    #[command(hide = true)]
    SiteDomain,
    #[command(hide = true)]
    Guardian { mark: String },
}

/// The script for a shell. It is made without the hidden commands, which it would otherwise offer.
pub(crate) fn completions(shell: Shell, program: &OsStr) -> String {
    // A program that has built its own engines in has its own name.
    let path = PathBuf::from(program);
    let name = path.file_name().and_then(OsStr::to_str).filter(|name| check_name(name).is_ok()).unwrap_or("devsbridge");
    let program = clap::Command::new("devsbridge").version(env!("CARGO_PKG_VERSION"));
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::augment_subcommands(program), name, &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// A group of commands that call a standing broker.
#[derive(Args)]
pub(crate) struct ClientArgs<C: Subcommand> {
    #[command(subcommand)]
    pub command: C,
    #[command(flatten)]
    pub options: ClientOptions,
}

#[derive(Args)]
pub(crate) struct ClientOptions {
    /// The standing broker
    #[arg(long, global = true, value_name = "URL", env = "DEVSBRIDGE_BROKER", default_value = DEFAULT_ADDRESS)]
    pub broker: String,
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl ClientOptions {
    /// Prints a command's outcome in the form that was asked for.
    pub(crate) fn answer(&self, json: serde_json::Value, text: impl Display) {
        if self.json { say_json(json) } else { say(text) }
    }
}
