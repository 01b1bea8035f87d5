//! `experiment.json`: the flat model and the settings of the run that a results folder is from.

use std::{
    collections::BTreeMap,
    fs, io,
    path::{Path, PathBuf},
};

use devsbridge_kernel::{Settings, Structure};
use devsbridge_proto::{
    MAX_MESSAGE_BYTES, MAX_VALUE_BYTES,
    v1::{self as proto, Component, Description, Experiment, FlatModel, Grid, LinkedPorts, Scheme, Setup, ValueType},
};
use serde::{Deserialize, Serialize};

use crate::folder::{MANIFEST_FILE, replace};

const VERSION: u32 = 1;

/// What was run. docs/debugging.md describes the file.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Manifest {
    version: u32,
    pub name: String,
    pub until: Option<f64>,
    pub resolution: f64,
    pub seed: u64,
    pub trace: bool,
    pub scheme: String,
    pub optimism: f64,
    pub max_microsteps: u32,
    /// The factor.
    pub real_time: Option<f64>,
    pub path: String,
    /// The session was a domain of another.
    pub nested: bool,
    /// Every domain had described itself. Until then the ports are only those that the experiment lists.
    pub described: bool,
    /// The experiment had events from outside.
    #[serde(default)]
    pub has_events: bool,
    /// The file that was run, where the command that ran it has noted that.
    pub source: Option<PathBuf>,
    inputs: Vec<Port>,
    outputs: Vec<Port>,
    domains: Vec<Domain>,
    links: Vec<Link>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Domain {
    name: String,
    engine: String,
    model: String,
    /// As JSON text, which keeps long numbers whole.
    params: BTreeMap<String, String>,
    inputs: Vec<Port>,
    outputs: Vec<Port>,
    lookahead: Option<f64>,
    preview: Option<bool>,
    unrecorded: bool,
    scheme: String,
    restarts: u32,
    /// The numerator and the denominator.
    tick: Option<(f64, f64)>,
    #[serde(default)]
    listed: Listed,
}

/// What the experiment itself gave, before the domain described itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Listed {
    inputs: Vec<Port>,
    outputs: Vec<Port>,
    lookahead: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Port {
    name: String,
    r#type: String,
    type_name: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Link {
    from: End,
    to: End,
    #[serde(default)]
    r#type: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct End {
    domain: String,
    port: String,
}

impl Manifest {
    /// `listed` is the model as the experiment gives it, and `structure` has the ports that are known.
    pub fn new(
        name: &str,
        experiment: &Experiment,
        settings: &Settings,
        [listed, structure]: [&Structure; 2],
        descriptions: &[Option<Description>],
    ) -> Self {
        let domains =
            structure.domains().iter().zip(listed.domains()).enumerate().map(|(index, (it, listed))| Domain {
                listed: Listed {
                    inputs: Port::written(&listed.spec.inputs),
                    outputs: Port::written(&listed.spec.outputs),
                    lookahead: listed.spec.lookahead.map(|seconds| seconds.min(f64::MAX)),
                },
                name: it.name.clone(),
                engine: it.spec.engine.clone(),
                model: it.spec.model.clone(),
                params: it.spec.params.iter().map(|(key, value)| (key.clone(), value.to_string())).collect(),
                inputs: Port::written(&it.spec.inputs),
                outputs: Port::written(&it.spec.outputs),
                lookahead: it.spec.lookahead.map(|seconds| seconds.min(f64::MAX)),
                preview: it.spec.preview,
                unrecorded: it.spec.unrecorded,
                scheme: settings.scheme_of(&it.spec).name().to_owned(),
                restarts: it.spec.restarts,
                tick: descriptions.get(index).and_then(|it| it.as_ref()?.tick).map(|it| (it.numerator, it.denominator)),
            });
        let end = |end: Option<proto::Endpoint>| {
            let proto::Endpoint { component, port } = end.unwrap_or_default();
            End { domain: component, port }
        };
        let links = structure.to_message().links.into_iter().zip(structure.link_types());
        let links = links.map(|(it, kind)| Link { from: end(it.from), to: end(it.to), r#type: kind.name().to_owned() });
        Self {
            version: VERSION,
            name: name.to_owned(),
            until: experiment.until.filter(|until| until.is_finite()),
            resolution: experiment.resolution,
            seed: experiment.seed,
            trace: experiment.trace,
            scheme: settings.scheme.name().to_owned(),
            optimism: Some(experiment.optimism).filter(|it| it.is_finite()).unwrap_or(0.0),
            max_microsteps: settings.max_microsteps,
            real_time: experiment.real_time.map(|it| it.factor),
            path: experiment.path.clone(),
            nested: false,
            described: !descriptions.is_empty(),
            has_events: !experiment.events.is_empty(),
            source: None,
            inputs: Port::written(structure.top_ports().0),
            outputs: Port::written(structure.top_ports().1),
            domains: domains.collect(),
            links: links.collect(),
        }
    }

    /// Reads the one in a results folder.
    pub fn read(folder: &Path) -> io::Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let text = fs::read_to_string(folder.join(MANIFEST_FILE))?;
        let text = text.trim_start_matches('\u{feff}');
        let Versioned { version } = serde_json::from_str(text)?;
        if version != VERSION {
            return Err(io::Error::other(format!("it has version {version}, and this devsbridge reads {VERSION}")));
        }
        Ok(serde_json::from_str(text)?)
    }

    /// Replaces the one in a results folder.
    pub fn write(&self, folder: &Path) -> io::Result<()> {
        replace(folder, MANIFEST_FILE, &serde_json::to_string_pretty(self)?)
    }

    /// The domains in bag order, and the links.
    pub fn flat(&self) -> FlatModel {
        let end = |end: &End| Some(proto::Endpoint { component: end.domain.clone(), port: end.port.clone() });
        FlatModel {
            domains: self.domains.iter().map(|it| Component::domain(&it.name, it.message())).collect(),
            links: self.links.iter().map(|it| proto::Link { from: end(&it.from), to: end(&it.to) }).collect(),
        }
    }

    /// For each link of [`flat`](Self::flat), the type that the ports on its way declare.
    pub fn link_types(&self) -> impl Iterator<Item = ValueType> {
        self.links.iter().map(|link| value_type(&link.r#type))
    }

    /// What a domain was told to load, without a session.
    pub fn setup(&self, name: &str) -> Option<Setup> {
        let (domain, rank) = self.domains.iter().zip(1..).find(|(it, _)| it.name == name)?;
        let Listed { inputs, outputs, lookahead } = &domain.listed;
        let inputs = Port::messages(inputs);
        let outputs = Port::messages(outputs);
        let own_links = self.links.iter().filter(|link| link.from.domain == name);
        let linked = LinkedPorts { outputs: own_links.map(|link| link.from.port.clone()).collect() };
        Some(Setup {
            name: name.to_owned(),
            domain: Some(proto::Domain { inputs, outputs, lookahead: *lookahead, ..domain.message() }),
            resolution: Grid::with_step(self.resolution),
            seed: self.seed,
            trace: self.trace,
            max_value_bytes: MAX_VALUE_BYTES as u64,
            max_report_bytes: MAX_MESSAGE_BYTES as u64,
            place: rank,
            path: if self.path.is_empty() { name.to_owned() } else { format!("{}.{name}", self.path) },
            max_microsteps: self.max_microsteps,
            linked: Some(linked),
            ..Default::default()
        })
    }

    /// What each domain has said of its ports and its timing. Empty unless every domain had described itself.
    pub fn descriptions(&self) -> Vec<Description> {
        let describe = |domain: &Domain| Description {
            inputs: Port::messages(&domain.inputs),
            outputs: Port::messages(&domain.outputs),
            lookahead: domain.lookahead.unwrap_or_default(),
            unrecorded: domain.unrecorded,
            ..Default::default()
        };
        self.domains.iter().filter(|_| self.described).map(describe).collect()
    }

    /// The steps in which a domain's clock moves, if it does.
    pub fn tick(&self, domain: &str) -> Option<Grid> {
        let (numerator, denominator) = self.domains.iter().find(|it| it.name == domain)?.tick?;
        Some(Grid { numerator, denominator })
    }
}

impl Domain {
    fn message(&self) -> proto::Domain {
        let value = |text: &str| text.parse().unwrap_or_else(|_| text.into());
        proto::Domain {
            engine: self.engine.clone(),
            model: self.model.clone(),
            params: self.params.iter().map(|(key, text)| (key.clone(), value(text))).collect(),
            inputs: Port::messages(&self.inputs),
            outputs: Port::messages(&self.outputs),
            lookahead: self.lookahead,
            preview: self.preview,
            unrecorded: self.unrecorded,
            scheme: Scheme::ALL.into_iter().find(|scheme| scheme.name() == self.scheme).unwrap_or_default().into(),
            restarts: self.restarts,
            ..Default::default()
        }
    }
}

impl Port {
    fn written(ports: &[proto::Port]) -> Vec<Self> {
        let port = |it: &proto::Port| Self {
            name: it.name.clone(),
            r#type: it.r#type().name().to_owned(),
            type_name: it.type_name.clone(),
        };
        ports.iter().map(port).collect()
    }

    fn messages(ports: &[Self]) -> Vec<proto::Port> {
        let port = |it: &Self| proto::Port {
            type_name: it.type_name.clone(),
            ..proto::Port::new(&it.name, value_type(&it.r#type))
        };
        ports.iter().map(port).collect()
    }
}

fn value_type(name: &str) -> ValueType {
    ValueType::ALL.into_iter().find(|it| it.name() == name).unwrap_or_default()
}
