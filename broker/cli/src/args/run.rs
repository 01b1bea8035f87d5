//! The options of `run`, `check` and `join`.

use std::path::PathBuf;

use clap::{
    Args,
    builder::{PossibleValuesParser, TypedValueParser},
};
use devsbridge_experiment::{ExperimentFile, InputError, LoadOptions, Plan, parse_override};
use devsbridge_proto::{
    time_text::{duration, parse_time},
    v1::{Domain, Experiment, RealTime, Scheme, Value},
};
use devsbridge_runner::{Error, Results, quantities::Size};

use super::{LocalArgs, PeerArgs, debugging::DebugArgs};
use crate::output::warn;

/// What `run`, `check` and `join` share.
#[derive(Args, Default)]
pub(crate) struct ExperimentArgs {
    /// An experiment in TOML, a CD++ model (.ma), or an XML document of the published protocols
    pub file: PathBuf,
    /// A value in place of the file's, for DOMAIN.PARAMETER or a key at the top such as `until`; may be repeated
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = parse_override)]
    pub overrides: Vec<(String, Value)>,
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

impl ExperimentArgs {
    pub(crate) fn load(&self) -> Result<Plan, InputError> {
        self.load_from(&ExperimentFile::open(&self.file, &mut warn)?)
    }

    /// The options overrule the file.
    pub(crate) fn load_from(&self, file: &ExperimentFile) -> Result<Plan, InputError> {
        let mut options = LoadOptions::default();
        options.events.clone_from(&self.events);
        options.trace = self.trace;
        options.overrides.clone_from(&self.overrides);
        options.cdpp.partitions = self.cdpp.partitions.map(usize::from);
        options.cdpp.grid.clone_from(&self.cdpp.grid);
        options.cdpp.bind = self.cdpp.bind.iter().cloned().collect();
        options.cdpp.tolerance = self.cdpp.tolerance;
        options.cdpp.quantum = self.cdpp.quantum;
        options.cdpp.quantum_ratio = self.cdpp.quantum_ratio;
        let mut plan = file.load(&options, &mut warn)?;
        let experiment = &mut plan.experiment;
        experiment.until = self.until.or(experiment.until);
        experiment.seed = self.seed.unwrap_or(experiment.seed);
        experiment.set_scheme(self.scheme.unwrap_or(experiment.scheme()));
        experiment.optimism = self.optimism.unwrap_or(experiment.optimism);
        experiment.max_microsteps = self.max_microsteps.unwrap_or(experiment.max_microsteps);
        experiment.log_messages = self.log_messages;
        Ok(plan)
    }
}

#[derive(Args, Default)]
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
    #[command(flatten)]
    pub standing: StandingArgs,
    /// Print the session's id and return once it has been started
    #[arg(long, requires = "broker", conflicts_with_all = ["local_engines", "out"])]
    pub detach: bool,
    /// A fixed address for the embedded broker, for external domains and peers; its token is DEVSBRIDGE_TOKEN where
    /// that is set
    #[arg(long, value_name = "ADDRESS", conflicts_with = "broker")]
    pub listen: Option<String>,
    /// Open the console in a browser, and keep it up after the run until Ctrl-C
    #[arg(long, conflicts_with = "broker")]
    pub ui: bool,
    #[command(flatten)]
    pub results: ResultsArgs,
    #[command(flatten)]
    pub experiment: ExperimentArgs,
    #[command(flatten)]
    pub real_time: RealTimeArgs,
    #[command(flatten)]
    pub debugging: DebugArgs,
    #[command(flatten)]
    pub local: LocalArgs,
    #[command(flatten)]
    pub limits: RunLimitArgs,
    #[command(flatten)]
    pub peers: PeerArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Limits")]
pub(crate) struct RunLimitArgs {
    /// How much is kept of what a domain on this machine prints [default: 64MiB]
    #[arg(long, value_name = "SIZE")]
    pub max_log_size: Option<Size>,
    /// The most that a local run's results may hold; a run that writes more fails [default: 64GiB]
    #[arg(long, value_name = "SIZE", conflicts_with = "broker")]
    pub max_results_size: Option<Size>,
}

#[derive(Args, Default)]
pub(crate) struct StandingArgs {
    /// Upload the experiment to a standing broker, whose workers run it
    #[arg(long, value_name = "URL", conflicts_with_all = ["transport", "spin"])]
    pub broker: Option<String>,
    /// The workspace at that broker [default: your first]
    #[arg(long, value_name = "NAME", requires = "broker")]
    pub workspace: Option<String>,
    /// Upload nothing, and start the engines on this machine
    #[arg(long, requires = "broker")]
    pub local_engines: bool,
}

#[derive(Args, Default)]
#[command(mut_args = |arg| if OUTER_SETTINGS.contains(&arg.get_id().as_str()) { arg.hide(true) } else { arg })]
pub(crate) struct JoinArgs {
    #[command(flatten)]
    pub standing: StandingArgs,
    /// Keep the rows of the domains here, and let the other session record only what leaves the site
    #[arg(long)]
    pub keep_rows: bool,
    #[command(flatten)]
    pub results: ResultsArgs,
    #[command(flatten)]
    pub experiment: ExperimentArgs,
    #[command(flatten)]
    pub local: LocalArgs,
    #[command(flatten)]
    pub peers: PeerArgs,
}

/// What a site takes from the session that it joins.
const OUTER_SETTINGS: [&str; 3] = ["until", "seed", "max_microsteps"];

impl JoinArgs {
    pub(crate) fn refuse_outer_settings(&self) -> Result<(), Error> {
        let ExperimentArgs { until, seed, max_microsteps, .. } = self.experiment;
        if let Some((name, _)) = self.experiment.overrides.iter().find(|(name, _)| OUTER_SETTINGS.contains(&&**name)) {
            return Err(Error::bad_input(format!(
                "a site takes `{name}` from the session that it joins; set it there"
            )));
        }
        let mut given = OUTER_SETTINGS.into_iter().zip([until.is_some(), seed.is_some(), max_microsteps.is_some()]);
        let Some((name, _)) = given.find(|(_, is_given)| *is_given) else { return Ok(()) };
        let option = name.replace('_', "-");
        Err(Error::bad_input(format!("a site takes --{option} from the session that it joins; give it there")))
    }
}

#[derive(Args, Default)]
pub(crate) struct ResultsArgs {
    /// The folder for the results [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace the results that are in DIR
    #[arg(long, requires = "out")]
    pub overwrite: bool,
}

impl ResultsArgs {
    pub(crate) fn results(&self) -> Results {
        match self.out.clone() {
            Some(path) if self.overwrite => Results::Overwrite(path),
            Some(path) => Results::At(path),
            None => Results::Under("results".into()),
        }
    }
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
    pub(crate) fn apply(&self, experiment: &mut Experiment) -> Result<(), Error> {
        let too_long = || Error::bad_input("--max-lag is too long; leave --on-lag at `warn` instead");
        let max_lag = self.max_lag.map(|seconds| duration(seconds).ok_or_else(too_long)).transpose()?;
        let fail_when_late = self.on_lag.as_deref() == Some("fail");
        experiment.real_time = self.realtime.map(|factor| RealTime { factor, max_lag, fail_when_late });
        Ok(())
    }
}

pub(super) fn scheme_parser() -> impl TypedValueParser<Value = Scheme> {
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
