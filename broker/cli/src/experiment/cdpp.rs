//! CD++ models: a `.ma` file by itself, or as a domain of an experiment. Either becomes a coupled model of partitions.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, BufWriter},
    path::{Path, PathBuf},
    process::ExitCode,
};

use devsbridge_cdpp::{Deployment, Diagnostic, LogWriter, Model, Options, OutWriter, Partition, Split};
use devsbridge_proto::v1::{CoupledModel, Domain, Experiment};
use devsbridge_server::read_events;

use super::{Launch, Plan, Source};
use crate::{
    args::CdppArgs,
    problem::{Problem, tell},
};

/// The `main` of a partition. One that is `confined` reads no file outside its working folder.
pub(crate) fn domain(confined: bool) -> ExitCode {
    tracing_subscriber::fmt().without_time().with_target(false).with_writer(io::stderr).init();
    devsbridge_sdk::serve(|setup, params| Partition::load(setup, params, confined.then_some(Path::new("."))))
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
    /// By component or type: the domain, how it starts, and the field under which its places were noted.
    pub bindings: BTreeMap<String, (Domain, Launch, String)>,
}

impl Request {
    /// The command line overrules the file.
    fn apply(&mut self, args: &CdppArgs) {
        if args.partitions.is_some() || args.grid.is_some() {
            (self.partitions, self.grid) = (args.partitions.map(usize::from), args.grid.clone());
        }
        let Options { tolerance, quantum, quantum_ratio } = &mut self.options;
        for (option, given) in
            [(tolerance, args.tolerance), (quantum, args.quantum), (quantum_ratio, args.quantum_ratio)]
        {
            *option = given.unwrap_or(*option);
        }
        for (key, domain) in &args.bind {
            self.bindings.insert(key.clone(), (domain.clone(), Launch::Engine, String::new()));
        }
    }

    /// Loads and splits the model. `field` is where the coupled model will stand in the experiment.
    pub(super) fn expand(mut self, args: &CdppArgs, field: &str, plan: &mut Plan) -> Result<CoupledModel, Problem> {
        self.apply(args);
        let path = if plan.folder == Path::new(".") { PathBuf::from(&self.path) } else { plan.folder.join(&self.path) };
        let place = plan.place(field);
        let refuse = |fault: Diagnostic| {
            Problem::BadInput(vec![(fault.to_string(), place.clone().filter(|_| fault.place().is_none()))])
        };
        let model = Model::load(&path, None, self.options).map_err(refuse)?;
        model.warnings().iter().for_each(|warning| tell(format!("warning: {warning}")));
        let split = match &self.grid {
            Some(grid) => Split::from_grid(&model, grid, None).map_err(refuse)?,
            None => Split::bands(&model, self.partitions.unwrap_or(1)),
        };
        let mut deployment = Deployment::new(self.path);
        deployment.trace = plan.experiment.trace;
        deployment.bindings = self.bindings.iter().map(|(key, (domain, ..))| (key.clone(), domain.clone())).collect();
        let prefix = if self.name.is_empty() { String::new() } else { format!("{}.", self.name) };
        if !self.name.is_empty() {
            deployment.name = self.name;
        }
        let (coupled, keys) = devsbridge_cdpp::plan(&model, &split, &deployment).map_err(refuse)?;
        for ((at, component), key) in coupled.components.iter().enumerate().skip(split.partitions()).zip(keys) {
            let (_, launch, written_at) = &self.bindings[&key];
            plan.launches.insert(format!("{prefix}{}", component.name), launch.clone());
            plan.copy_places(written_at, &format!("{field}.components[{at}].domain"));
        }
        for (at, link) in coupled.links.iter().enumerate() {
            for (side, end) in [("from", &link.from), ("to", &link.to)] {
                let mention = end.as_ref().and_then(|end| model.mention_of(&end.component, &end.port));
                let place = mention.map(|(file, line, text)| Source::quote(file, line, text));
                plan.places.extend(place.map(|place| (format!("{field}.links[{at}].{side}"), place)));
            }
        }
        plan.cdpp_models.push(model);
        Ok(coupled)
    }
}

/// The names of the files that [`write_own_files`] writes.
pub(super) fn own_files(stem: &str, experiment: &Experiment) -> Vec<String> {
    ["out"].into_iter().chain(experiment.trace.then_some("log")).map(|ending| format!("{stem}.{ending}")).collect()
}

/// Writes CD++'s `.out` file and, for a traced run, its `.log`, from the rows of a run that reached `end_time`.
pub(super) fn write_own_files(model: &Model, plan: &Plan, folder: &Path, end_time: f64) -> io::Result<()> {
    let mut files = own_files(&plan.name, &plan.experiment)
        .into_iter()
        .map(|name| File::create_new(folder.join(name)).map(BufWriter::new));
    let inputs: Vec<_> = plan.experiment.events.iter().filter(|event| event.time() <= end_time).cloned().collect();
    let mut out = files.next().transpose()?.map(OutWriter::new);
    let mut log = files.next().transpose()?.map(|file| LogWriter::new(model, &inputs, file));
    for row in read_events(folder)? {
        let row = row?;
        out.iter_mut().try_for_each(|out| out.write(&row))?;
        log.iter_mut().try_for_each(|log| log.write(&row))?;
    }
    out.map(OutWriter::finish).transpose()?;
    log.map(LogWriter::finish).transpose().map(drop)
}
