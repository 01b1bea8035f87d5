//! Reads the user's files into a [`Plan`]: the experiment for the broker, and how to start its domains.

mod events_file;
mod source;
mod table;
mod time_literal;
mod toml_file;

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use devsbridge_kernel::{Settings, Structure};
use devsbridge_proto::v1::{Experiment, Violation};

use crate::{args::ExperimentArgs, problem::Problem};
pub(crate) use source::{Place, Source};
pub(crate) use time_literal::parse_time;

/// How a domain comes to join.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Launch {
    /// The adapter of the engine that its entry names.
    Engine,
    /// A program and its arguments.
    Command(Vec<String>),
    /// It joins by itself.
    External,
}

#[derive(Default)]
pub(crate) struct Plan {
    pub experiment: Experiment,
    /// The name of the file without its ending.
    pub name: String,
    /// What paths in the experiment are relative to, and where its domains run.
    pub folder: PathBuf,
    /// By a domain's full name, for those that are not started by their engine.
    pub launches: HashMap<String, Launch>,
    /// The full names of the domains that ask for `restarts`.
    pub restartable: Vec<String>,
    /// Where the fields of the experiment were written.
    places: HashMap<String, Place>,
    /// The same for its events, of which there may be millions.
    event_places: Vec<Place>,
}

impl Plan {
    /// Reads the file and applies the options.
    pub(crate) fn load(args: &ExperimentArgs) -> Result<Self, Problem> {
        let folder = args.file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let mut plan = Self::new(&args.file.file_stem().unwrap_or_default().to_string_lossy(), folder);
        let named_events = toml_file::read(&Source::read(&args.file)?, &mut plan)?;
        let events = match (&args.events, named_events) {
            (Some(path), _) => Some(Source::read(path)?),
            (None, Some((path, place))) => {
                Some(Source::read(&folder.join(path)).map_err(|problem| problem.or_at(place))?)
            }
            (None, None) => None,
        };
        if let Some(source) = events {
            (plan.experiment.events, plan.event_places) = events_file::read(&source)?.into_iter().unzip();
        }
        plan.experiment.until = args.until.or(plan.experiment.until);
        plan.experiment.seed = args.seed.unwrap_or(plan.experiment.seed);
        plan.experiment.trace |= args.trace;
        Ok(plan)
    }

    pub(crate) fn new(name: &str, folder: &Path) -> Self {
        Self { name: name.to_owned(), folder: folder.to_owned(), ..Default::default() }
    }

    /// Checks all that can be checked before a model is loaded.
    pub(crate) fn structure(&self) -> Result<Structure, Problem> {
        let settings = Settings::new(&self.experiment).map_err(|violation| self.refusal(vec![violation]))?;
        let model = self.experiment.model.clone().unwrap_or_default();
        let structure = Structure::new(&model, &[]).map_err(|violations| self.refusal(violations))?;
        for (index, event) in self.experiment.events.iter().enumerate() {
            settings.check_event(index, event).map_err(|error| self.refusal(vec![error.into()]))?;
        }
        Ok(structure)
    }

    pub(crate) fn launch(&self, domain: &str) -> &Launch {
        self.launches.get(domain).unwrap_or(&Launch::Engine)
    }

    /// The broker's complaints, each at the place in the user's files that it is about.
    pub(crate) fn refusal(&self, violations: Vec<Violation>) -> Problem {
        Problem::BadInput(violations.into_iter().map(|it| (it.description, self.place(&it.field))).collect())
    }

    /// Where a field was written, or else the nearest field around it.
    pub(crate) fn place(&self, mut field: &str) -> Option<Place> {
        if let Some((index, _)) = field.strip_prefix("events[").and_then(|rest| rest.split_once(']')) {
            return self.event_places.get(index.parse::<usize>().ok()?).cloned();
        }
        loop {
            if let Some(place) = self.places.get(field) {
                return Some(place.clone());
            }
            field = &field[..field.rfind(['.', '['])?];
        }
    }
}
