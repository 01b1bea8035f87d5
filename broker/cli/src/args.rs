//! The command line.

use std::path::PathBuf;

use clap::{
    Args, Parser, Subcommand, ValueEnum,
    builder::{PossibleValuesParser, TypedValueParser},
};
use devsbridge_proto::v1::{Domain, Experiment, RealTime, Scheme};

use crate::{
    experiment::{duration, parse_time},
    problem::Problem,
};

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
    /// Run an experiment as one domain of a session at another broker
    #[command(
        after_help = "DEVSBRIDGE_BROKER, DEVSBRIDGE_TOKEN and DEVSBRIDGE_DOMAIN name the place to take, as for any \
                            external domain.\n\nExample:\n  . results/world/site.env && devsbridge join site.toml"
    )]
    Join(JoinArgs),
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
    CdppDomain,
    #[command(hide = true)]
    Guardian,
}

/// What `run`, `check` and `join` share.
#[derive(Args)]
pub(crate) struct ExperimentArgs {
    /// An experiment in TOML, or a CD++ model (.ma)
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
    /// How the domains are synchronised, where they name no scheme of their own [default: conservative]
    #[arg(long, value_name = "NAME", value_parser = scheme_parser())]
    pub scheme: Option<Scheme>,
    /// Let no domain speculate more than T past the slowest one
    #[arg(long, value_name = "T", value_parser = parse_time)]
    pub optimism: Option<f64>,
    /// Take this many rounds at one time for an endless loop [default: 50000]
    #[arg(long, value_name = "N")]
    pub max_microsteps: Option<u32>,
    /// Write messages.csv, with every message between the broker and a domain
    #[arg(long)]
    pub log_messages: bool,
    #[command(flatten)]
    pub cdpp: CdppArgs,
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "CD++ models")]
pub(crate) struct CdppArgs {
    /// Split the model over N processes
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub partitions: Option<u16>,
    /// Split the model as a grid file says
    #[arg(long, value_name = "FILE.xml", conflicts_with = "partitions")]
    pub grid: Option<PathBuf>,
    /// Run the components of a type that is not built in in another engine
    #[arg(long, value_name = "TYPE=ENGINE:MODEL", value_parser = parse_binding)]
    pub bind: Vec<(String, Domain)>,
    /// How far apart two values may be and still be equal (CD++'s -d)
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    pub tolerance: Option<f64>,
    /// A cell changes only when its value moves into another multiple of Q (CD++'s -q)
    #[arg(long, value_name = "Q", allow_negative_numbers = true)]
    pub quantum: Option<f64>,
    /// Adapt each cell's quantum by this share (CD++'s -y R; for its -Y, give -R)
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    pub quantum_ratio: Option<f64>,
}

fn parse_binding(text: &str) -> Result<(String, Domain), &'static str> {
    let parts = text.split_once('=').and_then(|(key, rest)| Some((key, rest.split_once(':')?)));
    let (key, (engine, model)) = parts.ok_or("write TYPE=ENGINE:MODEL, such as Dropper=xdevs-py:dropper.py:Dropper")?;
    Ok((key.to_owned(), Domain { engine: engine.to_owned(), model: model.to_owned(), ..Default::default() }))
}

#[derive(Args)]
pub(crate) struct RunArgs {
    /// Use a standing broker, with the token in DEVSBRIDGE_TOKEN
    #[arg(long, value_name = "URL")]
    pub broker: Option<String>,
    /// A fixed address for the embedded broker, for external domains; its token is DEVSBRIDGE_TOKEN where that is set
    #[arg(long, value_name = "ADDRESS", conflicts_with = "broker")]
    pub listen: Option<String>,
    #[command(flatten)]
    pub results: ResultsArgs,
    #[command(flatten)]
    pub experiment: ExperimentArgs,
    #[command(flatten)]
    pub real_time: RealTimeArgs,
}

#[derive(Args)]
pub(crate) struct JoinArgs {
    /// Hold the experiment at a standing broker, with the token in DEVSBRIDGE_SITE_TOKEN
    #[arg(long, value_name = "URL")]
    pub broker: Option<String>,
    /// Keep the rows of the domains here, and let the other session record only what leaves the site
    #[arg(long)]
    pub keep_rows: bool,
    #[command(flatten)]
    pub results: ResultsArgs,
    #[command(flatten)]
    pub experiment: ExperimentArgs,
}

#[derive(Args)]
pub(crate) struct ResultsArgs {
    /// The folder for the results [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace the results that are in DIR
    #[arg(long, requires = "out")]
    pub overwrite: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Real time")]
pub(crate) struct RealTimeArgs {
    /// Pace the run by the clock, at FACTOR simulated seconds a second
    #[arg(long, value_name = "FACTOR", allow_negative_numbers = true)]
    pub realtime: Option<f64>,
    /// A step that ends later than this after it was due is late [default: 100ms]
    #[arg(long, value_name = "T", value_parser = parse_time, requires = "realtime")]
    pub max_lag: Option<f64>,
    /// What a late step does [default: warn]
    #[arg(long, value_name = "ACTION", value_parser = ["warn", "fail"], requires = "realtime")]
    pub on_lag: Option<String>,
}

impl RealTimeArgs {
    pub(crate) fn apply(&self, experiment: &mut Experiment) -> Result<(), Problem> {
        let too_long = || Problem::bad_input("--max-lag is too long; leave --on-lag at `warn` instead");
        let max_lag = self.max_lag.map(|seconds| duration(seconds).ok_or_else(too_long)).transpose()?;
        let fail_when_late = self.on_lag.as_deref() == Some("fail");
        experiment.real_time = self.realtime.map(|factor| RealTime { factor, max_lag, fail_when_late });
        Ok(())
    }
}

fn scheme_parser() -> impl TypedValueParser<Value = Scheme> {
    let named = |name: String| Scheme::ALL.into_iter().find(|scheme| scheme.name() == name).unwrap_or_default();
    PossibleValuesParser::new(Scheme::ALL.map(Scheme::name)).map(named)
}

#[derive(Args)]
pub(crate) struct CheckArgs {
    /// Print the rules of CD++ models as they were parsed
    #[arg(long)]
    pub rules: bool,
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
    /// How the domains are synchronised [default: conservative]
    #[arg(long, value_name = "NAME", value_parser = scheme_parser())]
    pub scheme: Option<Scheme>,
    /// Add this much to every round trip, through a local proxy
    #[arg(long, value_name = "T", value_parser = parse_time)]
    pub latency: Option<f64>,
    #[command(flatten)]
    pub real_time: RealTimeArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Workload {
    /// One token goes round; each domain holds it for a second
    Ring,
    /// Every domain sends a number to the next once a second
    Lockstep,
    /// The first domain sends a number once a second; each later one passes it on a second later
    Pipeline,
    /// Jobs wait for random times, and one in four then moves to a random other domain
    Phold,
    /// Every domain has a hundred events of its own for each number that it sends to the next
    Local,
}
