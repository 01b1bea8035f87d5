//! The command line.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

use crate::experiment::parse_time;

/// Runs one discrete-event simulation across DEVS engines, languages and machines.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done, 1 the run failed, 2 bad input, 130 interrupted.")]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Run an experiment and write its results
    #[command(after_help = "Example:\n  devsbridge run experiment.toml --until 1m30s --out results/first")]
    Run(RunArgs),
    /// Load an experiment's models and check its links, without simulating
    #[command(after_help = "Example:\n  devsbridge check experiment.toml")]
    Check(CheckArgs),
    /// Run a standing broker
    #[command(after_help = "The administrator's token is DEVSBRIDGE_TOKEN, or else is kept in DIR/admin.token.\n\n\
                            Example:\n  devsbridge serve --listen 127.0.0.1:7411 --data devsbridge-data")]
    Serve(ServeArgs),
    /// Measure the broker on a standard workload
    #[command(after_help = "Example:\n  devsbridge bench ring --domains 8 --steps 20000 --json")]
    Bench(BenchArgs),
    #[command(hide = true)]
    BenchDomain,
    #[command(hide = true)]
    Guardian,
}

/// What `run` and `check` share.
#[derive(Args)]
pub(crate) struct ExperimentArgs {
    /// The experiment file
    pub file: PathBuf,
    /// The last time to simulate: seconds, 1m30s or 00:01:30:000
    #[arg(long, value_name = "T", value_parser = parse_time, allow_negative_numbers = true)]
    pub until: Option<f64>,
    /// Input events, as lines of `time port value`
    #[arg(long, value_name = "FILE.ev")]
    pub events: Option<PathBuf>,
    /// The seed that is handed to every domain
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Also record the outputs of the models inside each domain, where the engine can
    #[arg(long)]
    pub trace: bool,
}

#[derive(Args)]
pub(crate) struct RunArgs {
    #[command(flatten)]
    pub experiment: ExperimentArgs,
    /// How the domains are synchronised
    #[arg(long, value_name = "NAME", default_value = "conservative")]
    pub scheme: Scheme,
    /// Use a standing broker, with the token in DEVSBRIDGE_TOKEN
    #[arg(long, value_name = "URL")]
    pub broker: Option<String>,
    /// A fixed address for the embedded broker, for external domains; its token is DEVSBRIDGE_TOKEN where that is set
    #[arg(long, value_name = "ADDRESS", conflicts_with = "broker")]
    pub listen: Option<String>,
    /// The folder for the results [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace the results that are in DIR
    #[arg(long, requires = "out")]
    pub overwrite: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Scheme {
    /// Each domain runs as far as is safe
    Conservative,
}

#[derive(Args)]
pub(crate) struct CheckArgs {
    #[command(flatten)]
    pub experiment: ExperimentArgs,
}

#[derive(Args)]
pub(crate) struct ServeArgs {
    /// The address to listen on
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7411")]
    pub listen: String,
    /// The folder for results
    #[arg(long, value_name = "DIR", default_value = "devsbridge-data")]
    pub data: PathBuf,
}

#[derive(Args)]
pub(crate) struct BenchArgs {
    pub workload: Workload,
    /// How many domains, each in a process of its own
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u32).range(2..=10_000))]
    pub domains: u32,
    /// How many hops or seconds
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..1 << 52))]
    pub steps: u64,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Workload {
    /// One token goes round; each domain holds it for a second
    Ring,
    /// Every domain sends a number to the next once a second
    Lockstep,
    /// The first domain sends a number once a second; each later one passes it on a second later
    Pipeline,
}
