//! CD++ models: a `.ma` file by itself, or as a domain of an experiment. Either becomes a coupled model of partitions.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
};

use devsbridge_cdpp::{Deployment, Diagnostic, ENGINE, Machine, Model, Options, Split};
use devsbridge_proto::{
    paths::check_path,
    v1::{CoupledModel, Domain, Scheme, Setup},
};
use devsbridge_sdk::{ModelError, Params};
use devsbridge_xml::Definition;

use super::{Loader, XmlFile, xml_file::is_xml};
use crate::{InputError, Location, Plan, StartedBy, Warn, change_domains, toml_format::CdppParams};

pub(super) const CANNOT_SHARE: &str = "only domains of the Python engines can share a process, and `cdpp` is not one";
pub(super) const PARTITIONS_RANGE: &str = "a model can have from 1 to 1,024 partitions";

/// How CD++ models are split and run. What is set here overrules the file.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct CdppOptions {
    /// Splits each model over so many processes.
    pub partitions: Option<usize>,
    /// Splits each model as this grid file says.
    pub grid: Option<PathBuf>,
    /// By type or component: the domain that runs what is not built in.
    pub bind: BTreeMap<String, Domain>,
    /// How far apart two values may be and still be equal.
    pub tolerance: Option<f64>,
    /// A cell changes only when its value moves into another multiple of this.
    pub quantum: Option<f64>,
    /// The share by which each cell's quantum adapts.
    pub quantum_ratio: Option<f64>,
}

/// How to run one CD++ model.
#[derive(Default)]
pub(super) struct Request {
    /// Relative to the plan's folder.
    pub path: String,
    /// The model's full name in the experiment; empty for a `.ma` file by itself.
    pub name: String,
    pub partitions: Option<usize>,
    pub grid: Option<PathBuf>,
    pub options: Options,
    pub scheme: Scheme,
    pub restarts: u32,
    /// Partitions send each other one value at a time.
    pub unbatched: bool,
    /// By component or type.
    pub bindings: BTreeMap<String, Binding>,
}

/// The domain that runs a component which is not built in.
#[derive(Clone)]
pub struct Binding {
    /// Its engine, model and parameters.
    pub domain: Domain,
    /// Who starts its program.
    pub started_by: StartedBy,
    /// The field under which the plan has the locations of its keys, if it was written in TOML.
    pub field: Option<String>,
}

impl Binding {
    pub(super) fn of(domain: Domain) -> Self {
        let started_by = if domain.engine.is_empty() { StartedBy::External } else { StartedBy::Engine };
        Self { domain, started_by, field: None }
    }
}

impl Request {
    /// For a model as a document describes it. One without a file is the only `.ma` file in the folder.
    pub(super) fn of(name: String, definition: Definition, folder: &Path) -> Result<Self, InputError> {
        let Definition { domain, bindings } = definition;
        if !domain.process.is_empty() {
            return Err(InputError::new(CANNOT_SHARE));
        }
        let path = if domain.model.is_empty() { only_model_in(folder)? } else { domain.model.clone() };
        let bindings = bindings.into_iter().map(|(key, domain)| (key, Binding::of(domain))).collect();
        let mut request =
            Self { path, name, bindings, scheme: domain.scheme(), restarts: domain.restarts, ..Default::default() };
        let params = Params::new(&Setup { domain: Some(domain), ..Default::default() });
        request.take_params(params, folder).map_err(InputError::new)?;
        Ok(request)
    }

    fn take_params(&mut self, mut params: Params, folder: &Path) -> Result<(), ModelError> {
        self.partitions = params.optional("partitions")?;
        self.grid = params.optional::<String>("grid")?.map(|grid| folder.join(grid));
        self.unbatched = params.optional("unbatched")?.unwrap_or(false);
        for (key, option) in by_name(&mut self.options) {
            *option = params.optional(key)?.unwrap_or(*option);
        }
        params.finish()
    }

    /// The opposite of [`of`](Self::of).
    pub(super) fn into_parts(mut self, folder: &Path) -> (Domain, BTreeMap<String, Binding>) {
        let mut domain =
            Domain { engine: ENGINE.to_owned(), model: self.path, restarts: self.restarts, ..Default::default() };
        domain.set_scheme(self.scheme);
        if let Some(grid) = self.grid {
            let relative = grid.strip_prefix(folder).unwrap_or(&grid).to_string_lossy();
            domain.params.insert("grid".to_owned(), relative.as_ref().into());
        }
        if let Some(count) = self.partitions {
            domain.params.insert("partitions".to_owned(), (count as i64).into());
        }
        let mut defaults = Options::default();
        for ((key, option), (_, default)) in by_name(&mut self.options).into_iter().zip(by_name(&mut defaults)) {
            if option != default {
                domain.params.insert(key.to_owned(), (*option).into());
            }
        }
        (domain, self.bindings)
    }

    fn bound_domains(&self) -> BTreeMap<String, Domain> {
        self.bindings.iter().map(|(key, binding)| (key.clone(), binding.domain.clone())).collect()
    }

    /// The name of its file, without the ending.
    pub(super) fn stem(&self) -> String {
        Path::new(&self.path).file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    fn overrule_with(&mut self, options: &CdppOptions) {
        if options.partitions.is_some() || options.grid.is_some() {
            self.partitions = options.partitions;
            self.grid.clone_from(&options.grid);
        }
        let CdppOptions { tolerance, quantum, quantum_ratio, .. } = *options;
        self.options = CdppParams { tolerance, quantum, quantum_ratio }.or(self.options);
        self.bindings.extend(options.bind.iter().map(|(key, domain)| (key.clone(), Binding::of(domain.clone()))));
    }

    /// Loads and splits the model. `field` is where the coupled model will stand in the experiment.
    pub(super) fn expand(mut self, field: &str, loader: &mut Loader) -> Result<CoupledModel, InputError> {
        self.overrule_with(loader.cdpp_options);
        let location = loader.plan.location_of(field);
        let refuse = |fault: Diagnostic| {
            // A diagnostic that has a location in the model's own files prints it.
            let error = InputError::new(&fault);
            if fault.place().is_some() { error } else { error.or_at(location.clone()) }
        };
        let folder = loader.plan.folder.as_path();
        let path = if folder == Path::new(".") { PathBuf::from(&self.path) } else { folder.join(&self.path) };
        let model = Model::load(&path, loader.is_confined.then_some(folder), self.options).map_err(refuse)?;
        for warning in model.warnings() {
            (loader.warn)(warning.to_string());
        }
        let split = match &self.grid {
            Some(grid) if loader.is_confined => split_by(&model, confined(grid)?, loader.warn)?.map_err(refuse)?,
            Some(grid) => split_by(&model, grid, loader.warn)?.map_err(refuse)?,
            None => Split::bands(&model, self.partitions.unwrap_or(1)),
        };
        loader.machines = (0..split.partitions()).map(|at| split.machine(at).unwrap_or_default().to_owned()).collect();

        let plan = &mut loader.plan;
        let mut deployment = Deployment::new(self.path.clone());
        deployment.trace = plan.experiment.trace;
        deployment.unbatched = self.unbatched;
        deployment.bindings = self.bound_domains();
        let mut prefix = String::new();
        if !self.name.is_empty() {
            prefix = format!("{}.", self.name);
            deployment.name = self.name;
        }
        let (mut coupled, keys) = devsbridge_cdpp::plan(&model, &split, &deployment).map_err(refuse)?;
        for ((at, component), key) in coupled.components.iter().enumerate().skip(split.partitions()).zip(keys) {
            let binding = &self.bindings[&key];
            plan.started_by.insert(format!("{prefix}{}", component.name), binding.started_by.clone());
            if let Some(written_at) = &binding.field {
                copy_locations(plan, written_at, &format!("{field}.components[{at}].domain"));
            }
        }
        locate_links(plan, &model, &coupled, field);
        coupled.set_scheme(self.scheme);
        change_domains(&mut coupled, &|domain| {
            if domain.engine == ENGINE {
                domain.restarts = self.restarts;
            }
        });
        plan.cdpp_models.push(Arc::new(model));
        Ok(coupled)
    }
}

impl Plan {
    /// For a broker's gateways: loads one CD++ model from the working folder, and reads no file outside that folder.
    /// Also gives the address that a grid gives each partition's machine.
    #[doc(hidden)]
    pub fn confined(
        name: String,
        model: Definition,
        trace: bool,
        warn: Warn,
    ) -> Result<(Self, Vec<String>), InputError> {
        let no_options = CdppOptions::default();
        let mut loader = Loader::new(Plan::new("", ".", Default::default()), &no_options, warn);
        loader.is_confined = true;
        let request = Request::of(name, model, &loader.plan.folder)?;
        loader.plan.name = request.stem();
        loader.plan.experiment.trace = trace;
        loader.plan.experiment.model = Some(request.expand("model", &mut loader)?);
        Ok((loader.plan, loader.machines))
    }
}

/// The path, unless it leads out of the working folder.
fn confined(path: &Path) -> Result<&Path, InputError> {
    let plain = path.strip_prefix(".").unwrap_or(path);
    check_path(&plain.to_string_lossy()).map_err(InputError::new)?;
    Ok(plain)
}

/// Makes the locations under one field those of another too.
fn copy_locations(plan: &mut Plan, from: &str, to: &str) {
    let copy = |(field, location): (&String, &Location)| {
        let key = field.strip_prefix(from)?.strip_prefix('.')?;
        Some((format!("{to}.{key}"), location.clone()))
    };
    let copies: Vec<_> = plan.locations.iter().filter_map(copy).collect();
    plan.locations.extend(copies);
}

/// Notes where the model's files name the ports that are linked.
fn locate_links(plan: &mut Plan, model: &Model, coupled: &CoupledModel, field: &str) {
    for (at, link) in coupled.links.iter().enumerate() {
        for (side, end) in [("from", &link.from), ("to", &link.to)] {
            if let Some((file, line, text)) = end.as_ref().and_then(|end| model.mention_of(&end.component, &end.port)) {
                plan.locations.insert(format!("{field}.links[{at}].{side}"), Location::quoting(file, line, text));
            }
        }
    }
}

/// The options by the names that `params` has for them.
fn by_name(options: &mut Options) -> [(&'static str, &mut f64); 3] {
    let Options { tolerance, quantum, quantum_ratio } = options;
    [("tolerance", tolerance), ("quantum", quantum), ("quantum_ratio", quantum_ratio)]
}

pub(super) fn is_ma(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("ma"))
}

pub(super) fn only_model_in(folder: &Path) -> Result<String, InputError> {
    let names = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.file_name());
    let models: Vec<_> = names.filter(|name| is_ma(Path::new(name))).collect();
    match &models[..] {
        [only] => Ok(only.to_string_lossy().into_owned()),
        _ => Err(InputError::new(format!(
            "no model is named, and the folder has {} .ma files; list one as <File ftype=\"ma\">, or run it with --grid",
            models.len()
        ))),
    }
}

/// A grid file, a framework's servers or CD++'s own partition file.
fn split_by(model: &Model, path: &Path, warn: Warn) -> Result<Result<Split, Diagnostic>, InputError> {
    if !is_xml(path) {
        return Ok(Split::from_partition_file(model, path));
    }
    let grid = XmlFile::read(path, warn)?.into_grid()?;
    let machines = grid.machines.into_values().map(|it| Machine { address: it.address, items: it.items });
    Ok(Split::from_machines(model, machines.collect(), path, grid.line))
}
