//! The keys of the experiment file. A doc comment here is the key's description in the JSON Schema.
//!
//! To add a key, declare it, and copy it from and to the protocol's message in the functions below its struct. A key of
//! the type [`Table`] is read entry by entry, so that each entry has a location; its field serves only the writer.

use std::collections::BTreeMap;

use devsbridge_proto::v1::{Domain, Experiment};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use toml::{Spanned, Table};

use super::{
    key_names,
    values::{Limit, Ports, SchemeName, Time, Wait, given},
};

/// Names the domains of a simulation and links their ports. Paths are relative to this file.
#[derive(Serialize, JsonSchema)]
#[schemars(title = "devsbridge experiment", deny_unknown_fields, extend("required" = ["domains"]))]
pub(super) struct TopKeys {
    #[serde(flatten)]
    pub run: RunKeys,
    #[serde(flatten)]
    pub model: CoupledKeys,
}

#[derive(Deserialize, Serialize, JsonSchema)]
pub(crate) struct RunKeys {
    /// The last time simulated, inclusive. Without it the run ends when every domain is passive.
    until: Option<Time>,
    /// Snaps every time to this step, so that 0.1 + 0.2 ties with 0.3.
    resolution: Option<Time>,
    scheme: Option<SchemeName>,
    /// No domain speculates further than this past the slowest one.
    optimism: Option<Time>,
    /// Handed to every domain.
    seed: Option<u64>,
    /// Also records the outputs of the models inside each domain, where the engine can.
    trace: Option<bool>,
    /// Waits for inserted events instead of ending when out of work.
    keep_open: Option<bool>,
    /// This many rounds at one time fail the run as an endless loop. The default is 50,000.
    #[schemars(range(max = u32::MAX))]
    max_microsteps: Option<u32>,
    /// How long a domain may take to join. The default is 60 s.
    join_timeout: Option<Limit>,
    /// How long a domain may take to load or to answer. The default is 10 minutes.
    step_timeout: Option<Limit>,
    /// How long a domain whose connection has dropped may take to resume.
    reconnect_timeout: Option<Wait>,
    /// How often a domain with `restarts` is asked for a snapshot. The default is 10 s.
    snapshot_interval: Option<Limit>,
    /// A file of input events, as lines of `time port value`.
    pub events: Option<String>,
    /// The files and folders to upload with --broker. The default is the experiment's folder.
    pub files: Option<Vec<String>>,
}

impl RunKeys {
    /// Sets the fields whose keys are given.
    pub(crate) fn apply_to(&self, experiment: &mut Experiment) {
        experiment.until = self.until.map(|time| time.0).or(experiment.until);
        experiment.resolution = self.resolution.map_or(experiment.resolution, |time| time.0);
        experiment.scheme = self.scheme.map_or(experiment.scheme, |scheme| scheme.0.into());
        experiment.optimism = self.optimism.map_or(experiment.optimism, |time| time.0);
        experiment.seed = self.seed.unwrap_or(experiment.seed);
        experiment.trace = self.trace.unwrap_or(experiment.trace);
        experiment.keep_open = self.keep_open.unwrap_or(experiment.keep_open);
        experiment.max_microsteps = self.max_microsteps.unwrap_or(experiment.max_microsteps);
        experiment.join_timeout = self.join_timeout.map(|limit| limit.0).or(experiment.join_timeout);
        experiment.step_timeout = self.step_timeout.map(|limit| limit.0).or(experiment.step_timeout);
        experiment.reconnect_timeout = self.reconnect_timeout.map(|wait| wait.0).or(experiment.reconnect_timeout);
        experiment.snapshot_interval = self.snapshot_interval.map(|limit| limit.0).or(experiment.snapshot_interval);
    }

    /// The keys that two experiments would be written differently with.
    pub(crate) fn differences(old: &Experiment, new: &Experiment) -> Vec<String> {
        let [old, new] = [old, new].map(|it| serde_json::to_value(Self::of(it, None)).unwrap_or_default());
        key_names::<Self>().into_iter().filter(|key| old[key] != new[key]).collect()
    }

    pub(super) fn of(experiment: &Experiment, events: Option<String>) -> Self {
        Self {
            until: experiment.until.map(Time),
            resolution: given(experiment.resolution).map(Time),
            scheme: given(experiment.scheme()).map(SchemeName),
            optimism: given(experiment.optimism).map(Time),
            seed: given(experiment.seed),
            trace: given(experiment.trace),
            keep_open: given(experiment.keep_open),
            max_microsteps: given(experiment.max_microsteps),
            join_timeout: experiment.join_timeout.map(Limit),
            step_timeout: experiment.step_timeout.map(Limit),
            reconnect_timeout: experiment.reconnect_timeout.map(Wait),
            snapshot_interval: experiment.snapshot_interval.map(Limit),
            events,
            files: None,
        }
    }
}

/// A coupled model. Its domains get names such as `site.cpu`.
#[derive(Deserialize, Serialize, JsonSchema)]
#[schemars(deny_unknown_fields)]
pub(crate) struct CoupledKeys {
    pub scheme: Option<SchemeName>,
    pub inputs: Option<Ports>,
    pub outputs: Option<Ports>,
    /// Each is "domain.output -> domain.input". The model's own ports have no domain.
    #[schemars(with = "Option<Vec<String>>", inner(pattern("->")), extend("uniqueItems" = true))]
    pub links: Option<Vec<Spanned<String>>>,
    /// A table for each domain or coupled model. Their order is the order of a bag of inputs.
    #[schemars(default, schema_with = "components")]
    pub domains: Option<Table>,
}

/// The reader tells the three kinds of component apart in the same way.
fn components(generator: &mut SchemaGenerator) -> Schema {
    json_schema!({
        "type": "object",
        "minProperties": 1,
        "propertyNames": { "pattern": r"^[^-\s./][^\s./]*$" },
        "additionalProperties": {
            "if": { "required": ["domains"] },
            "then": generator.subschema_for::<CoupledKeys>(),
            "else": {
                "if": { "required": ["engine"], "properties": { "engine": { "const": devsbridge_cdpp::ENGINE } } },
                "then": generator.subschema_for::<CdppKeys>(),
                "else": generator.subschema_for::<DomainKeys>(),
            },
        },
    })
}

/// One model in one engine. It needs exactly one of `engine`, `command` and `external = true`.
#[derive(Deserialize, Serialize, JsonSchema)]
#[schemars(deny_unknown_fields, extend("oneOf" = [
    { "required": ["engine"] },
    { "required": ["command"] },
    { "required": ["external"], "properties": { "external": { "const": true } } },
]))]
pub(crate) struct DomainKeys {
    /// Engine X is the program devsbridge-X, beside devsbridge or on PATH, unless it is built in.
    #[schemars(extend("examples" = ENGINES))]
    engine: Option<String>,
    /// A program and its arguments. For local runs only.
    #[schemars(length(min = 1))]
    pub command: Option<Vec<String>>,
    /// The domain is a program that joins by itself.
    pub external: Option<bool>,
    /// Which model to load, in the engine's terms, such as "file.py:Name".
    model: Option<String>,
    pub inputs: Option<Ports>,
    pub outputs: Option<Ports>,
    /// A promise that an input causes no output sooner than this.
    lookahead: Option<Time>,
    /// A promise that the output function has no side effects, so that it may be called early.
    preview: Option<bool>,
    scheme: Option<SchemeName>,
    /// How often it is started again after a crash, and caught up from its inputs.
    #[schemars(range(max = u32::MAX))]
    restarts: Option<u32>,
    /// Domains of the Python engines that give the same name share one process.
    process: Option<String>,
    /// The model's arguments. Lists and tables reach it as JSON.
    #[schemars(with = "Option<BTreeMap<String, serde_json::Value>>")]
    pub params: Option<Table>,
}

const ENGINES: [&str; 13] = [
    "python", "xdevs-py", "xdevs-rs", "pypdevs", "simpy", "fmi", "java", "dsol", "adevs", "cdpp", "broker", "soap",
    "rise",
];

impl DomainKeys {
    /// Without its parameters.
    pub(crate) fn into_domain(self) -> Domain {
        Domain {
            engine: self.engine.unwrap_or_default(),
            model: self.model.unwrap_or_default(),
            inputs: self.inputs.unwrap_or_default().0,
            outputs: self.outputs.unwrap_or_default().0,
            lookahead: self.lookahead.map(|time| time.0),
            preview: self.preview,
            scheme: self.scheme.unwrap_or_default().0.into(),
            restarts: self.restarts.unwrap_or_default(),
            process: self.process.unwrap_or_default(),
            ..Default::default()
        }
    }

    pub(super) fn of(domain: &Domain, params: Table) -> Self {
        Self {
            engine: given(domain.engine.clone()),
            command: None,
            external: given(domain.engine.is_empty()),
            model: given(domain.model.clone()),
            inputs: given(domain.inputs.clone()).map(Ports),
            outputs: given(domain.outputs.clone()).map(Ports),
            lookahead: domain.lookahead.map(Time),
            preview: domain.preview,
            scheme: given(domain.scheme()).map(SchemeName),
            restarts: given(domain.restarts),
            process: given(domain.process.clone()),
            params: given(params),
        }
    }
}

/// A CD++ model, with the ports of its `top`.
#[derive(Deserialize, Serialize, JsonSchema)]
#[schemars(deny_unknown_fields, extend("required" = ["model"], "not" = { "required": ["partitions", "grid"] }))]
pub(crate) struct CdppKeys {
    engine: String,
    /// The .ma file.
    pub model: Option<String>,
    /// Splits the model over so many processes.
    #[schemars(range(min = 1, max = 1024))]
    pub partitions: Option<usize>,
    /// A grid file that says how to split the model.
    pub grid: Option<String>,
    pub scheme: Option<SchemeName>,
    /// How often a partition is started again after a crash, and caught up from its inputs.
    #[schemars(range(max = u32::MAX))]
    pub restarts: Option<u32>,
    #[schemars(with = "Option<CdppParams>")]
    params: Option<Table>,
    /// By type or component: the domain that runs what is not built in.
    #[schemars(with = "Option<BTreeMap<String, DomainKeys>>")]
    bind: Option<Table>,
}

#[derive(Deserialize, JsonSchema)]
#[schemars(deny_unknown_fields)]
pub(crate) struct CdppParams {
    /// How far apart two values may be and still be equal.
    pub tolerance: Option<f64>,
    /// A cell changes only when its value moves into another multiple of this.
    pub quantum: Option<f64>,
    /// The share by which each cell's quantum adapts.
    pub quantum_ratio: Option<f64>,
}

impl CdppParams {
    pub(crate) fn or(self, defaults: devsbridge_cdpp::Options) -> devsbridge_cdpp::Options {
        devsbridge_cdpp::Options {
            tolerance: self.tolerance.unwrap_or(defaults.tolerance),
            quantum: self.quantum.unwrap_or(defaults.quantum),
            quantum_ratio: self.quantum_ratio.unwrap_or(defaults.quantum_ratio),
        }
    }
}
