//! An experiment that is ready to run, and where each of its fields was written.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::PathBuf,
    sync::Arc,
};

use devsbridge_kernel::{Settings, Structure};
use devsbridge_proto::v1::{CoupledModel, Domain, Experiment, Violation, component::Kind};

use crate::{Fault, InputError, Location};

/// An experiment, and how its domains are started. [Load](Plan::load) or [build](Plan::new) one, and change a clone of
/// it for each variant.
#[derive(Clone, Default)]
pub struct Plan {
    /// What the broker is given.
    pub experiment: Experiment,
    /// Names the session and the results folder. For a file, it is the file's name without the ending.
    pub name: String,
    /// What paths in the experiment are relative to, and where its domains run.
    pub folder: PathBuf,
    /// The absolute path of the file that the plan was loaded from.
    pub file: Option<PathBuf>,
    /// By a domain's full name. A domain that is not here is started by its engine.
    pub started_by: BTreeMap<String, StartedBy>,
    /// The files and folders to upload to a standing broker, in place of the whole folder.
    pub files: Option<Vec<String>>,
    /// Set where the experiment is one CD++ model, whose run also writes the files that CD++ would.
    pub cdpp_files: Option<CdppFiles>,
    pub(crate) cdpp_models: Vec<Arc<devsbridge_cdpp::Model>>,
    /// By the path of a field, as a [`Violation`] has it.
    pub(crate) locations: HashMap<String, Location>,
    /// Kept apart from the rest, since there may be millions of events.
    pub(crate) event_locations: Vec<Location>,
    /// The fields that are no longer as the file has them.
    pub(crate) changed_fields: HashSet<String>,
}

/// Who starts a domain's program.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum StartedBy {
    /// The run starts the adapter of the domain's engine.
    Engine,
    /// The run starts this program, with these arguments.
    Command(Vec<String>),
    /// The user starts the program, which joins by itself.
    External,
}

/// What a CD++ run writes beside its `.out` file and, if it is traced, its `.log`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct CdppFiles {
    /// Also a `.parsing` file, with the rules as they were parsed.
    pub shows_parsing: bool,
    /// The log leaves the inputs out.
    pub logs_only_outputs: bool,
}

impl Plan {
    /// A plan for an experiment that was built in code.
    pub fn new(name: impl Into<String>, folder: impl Into<PathBuf>, experiment: Experiment) -> Self {
        Self { experiment, name: name.into(), folder: folder.into(), ..Default::default() }
    }

    /// Checks all that can be checked before a model is loaded, and gives the flattened model.
    pub fn check(&self) -> Result<Structure, InputError> {
        let settings = Settings::new(&self.experiment).map_err(|violation| self.refusal(vec![violation]))?;
        let model = self.experiment.model.clone().unwrap_or_default();
        let structure = Structure::new(&model, &[]).map_err(|violations| self.refusal(violations))?;
        for (index, event) in self.experiment.events.iter().enumerate() {
            settings.check_event(index, event).map_err(|error| self.refusal(vec![error.into()]))?;
        }
        for name in self.started_by.keys() {
            structure.find(name).map_err(|cause| InputError::new(format!("in `started_by`: {cause}")))?;
        }
        Ok(structure)
    }

    /// Who starts the domain of this full name.
    pub fn starter_of(&self, domain: &str) -> &StartedBy {
        self.started_by.get(domain).unwrap_or(&StartedBy::Engine)
    }

    /// The full names of the domains that join by themselves.
    pub fn external_domains(&self) -> impl Iterator<Item = &str> {
        self.started_by.iter().filter(|(_, starter)| **starter == StartedBy::External).map(|(name, _)| name.as_str())
    }

    /// The CD++ models in the experiment, as they were loaded.
    pub fn cdpp_models(&self) -> impl Iterator<Item = &devsbridge_cdpp::Model> {
        self.cdpp_models.iter().map(Arc::as_ref)
    }

    /// Turns a broker's complaints into faults at the locations that they are about.
    pub fn refusal(&self, violations: Vec<Violation>) -> InputError {
        InputError { faults: violations.into_iter().map(|violation| self.fault(violation)).collect() }
    }

    fn fault(&self, Violation { field, description }: Violation) -> Fault {
        if self.is_changed(&field) && field.contains(['.', '[']) {
            return Fault { location: None, message: format!("in `{}`: {description}", self.key_of(&field)) };
        }
        Fault { location: self.location_of(&field), message: description }
    }

    fn is_changed(&self, field: &str) -> bool {
        let mut ends = field.match_indices(['.', '[']).map(|(at, _)| at).chain([field.len()]);
        ends.any(|end| self.changed_fields.contains(&field[..end]))
    }

    /// A field as the keys of a file would name it, such as `domains.cpu.params.rate`.
    fn key_of(&self, field: &str) -> String {
        let mut model = self.experiment.model.as_ref();
        let mut keys = Vec::new();
        let mut parts = field.strip_prefix("model.").unwrap_or(field).split('.');
        while let Some(part) = parts.next() {
            let index = part.strip_prefix("components[").and_then(|rest| rest.strip_suffix(']')?.parse::<usize>().ok());
            let Some(component) = model.zip(index).and_then(|(model, index)| model.components.get(index)) else {
                keys.push(part);
                continue;
            };
            keys.extend(["domains", &component.name]);
            // The next part says only whether the component is a domain or a coupled model.
            parts.next();
            model = if let Some(Kind::Coupled(inner)) = &component.kind { Some(inner) } else { None };
        }
        keys.join(".")
    }

    /// Where a field such as `model.links[2].to` was written, or else the nearest field around it.
    pub fn location_of(&self, mut field: &str) -> Option<Location> {
        if self.is_changed(field) {
            return None;
        }
        if let Some((index, _)) = field.strip_prefix("events[").and_then(|rest| rest.split_once(']')) {
            return self.event_locations.get(index.parse::<usize>().ok()?).cloned();
        }
        while !self.locations.contains_key(field) {
            field = &field[..field.rfind(['.', '['])?];
        }
        self.locations.get(field).cloned()
    }
}

/// Changes every domain of a model, however deep.
pub fn change_domains(model: &mut CoupledModel, change: &impl Fn(&mut Domain)) {
    for kind in model.components.iter_mut().filter_map(|component| component.kind.as_mut()) {
        match kind {
            Kind::Domain(domain) => change(domain),
            Kind::Coupled(inner) => change_domains(inner, change),
        }
    }
}
