//! The runner's settings, and how they lead to the program that runs each domain.

use std::{
    collections::{BTreeMap, BTreeSet},
    env, fs,
    path::{self, Path, PathBuf},
    sync::Arc,
};

use devsbridge_experiment::{InputError, Plan, StartedBy, is_at_a_peer};
use devsbridge_kernel::{Structure, check_name};
use devsbridge_proto::{names, v1::Violation};
use devsbridge_sdk::{Engine, ModelError, Params, Setup};

const PREFIX: &str = "devsbridge-";

/// The engine that runs a whole experiment file as one domain.
pub const SITE_ENGINE: &str = "broker";

/// The engines that every helper program has.
const RESERVED_ENGINES: [&str; 4] = [devsbridge_cdpp::ENGINE, SITE_ENGINE, devsbridge_xml::SOAP, devsbridge_xml::RISE];

/// The project's own engines, and how to get each from a checkout.
const KNOWN_ENGINES: [(&str, &str); 9] = [
    ("adevs", "`make adevs`, then put .tools/bin on PATH"),
    ("dsol", "`make java`, then put .tools/bin on PATH"),
    ("fmi", "`pip install ./sdk/python ./adapters/fmi`"),
    ("java", "`make java`, then put .tools/bin on PATH"),
    ("pypdevs", "`pip install ./sdk/python ./adapters/pypdevs`"),
    ("python", "`pip install ./sdk/python`"),
    ("simpy", "`pip install ./sdk/python ./adapters/simpy`"),
    ("xdevs-py", "`pip install ./sdk/python ./adapters/xdevs-py`"),
    ("xdevs-rs", "`cargo install --locked --path adapters/xdevs-rs`"),
];

/// Those of them that are written on the Python SDK.
const PYTHON_ENGINES: [&str; 5] = ["fmi", "pypdevs", "python", "simpy", "xdevs-py"];

pub(crate) type Load = Arc<dyn Fn(&Setup, &mut Params) -> Result<Box<dyn Engine>, ModelError> + Send + Sync>;

/// Starts runs. It holds only settings, so one runner serves any number of runs, from any thread.
#[derive(Clone)]
pub struct Runner {
    helper: Program,
    /// Where the engines' programs are looked for before PATH.
    engine_folders: Vec<PathBuf>,
    engines: BTreeMap<String, Load>,
}

/// An absolute path, because the program is started in another folder, and the arguments.
#[derive(Clone)]
#[doc(hidden)]
pub struct Program {
    pub path: PathBuf,
    pub arguments: Vec<String>,
}

impl Runner {
    /// `helper` is the `devsbridge` program, as a path or as a name on PATH. A run starts it for CD++ partitions, for
    /// sites, and to make sure that no process outlives the run. Other engines are looked for beside it, then on PATH.
    pub fn new(helper: impl Into<PathBuf>) -> Self {
        let helper = helper.into();
        let helper = which::which(&helper).unwrap_or(helper);
        let path = path::absolute(&helper).unwrap_or(helper);
        let beside = Vec::from_iter(path.parent().map(Path::to_owned));
        Self::with_helper(Program { path, arguments: Vec::new() }, beside)
    }

    /// Adds an engine whose domains run inside this process. `load` is what [`sdk::serve`](devsbridge_sdk::serve) takes.
    ///
    /// With any [`Transport`](crate::Transport) but the default, or with a standing broker, the helper is started for
    /// such a domain, and so must have the engine too.
    pub fn engine<E: Engine + 'static>(
        mut self,
        name: impl Into<String>,
        load: impl Fn(&Setup, &mut Params) -> Result<E, ModelError> + Send + Sync + 'static,
    ) -> Result<Self, InputError> {
        let name = name.into();
        check_name(&name).map_err(|fault| InputError::new(format!("this program's engine is misnamed: {fault}")))?;
        if RESERVED_ENGINES.contains(&name.as_str()) || self.engines.contains_key(&name) {
            return Err(InputError::new(format!("this program has an engine `{name}` already; rename the new one")));
        }
        self.engines.insert(name, Arc::new(move |setup, params| Ok(Box::new(load(setup, params)?))));
        Ok(self)
    }
}

/// For the crates of devsbridge itself. Any release may change these.
#[doc(hidden)]
impl Runner {
    /// For a helper that is an interpreter with its arguments, and so has no engines beside it.
    pub fn with_helper(helper: Program, engine_folders: Vec<PathBuf>) -> Self {
        Self { helper, engine_folders, engines: BTreeMap::new() }
    }

    pub fn own_engine(&self, name: &str) -> Option<&Load> {
        self.engines.get(name)
    }

    /// The helper program, with a hidden subcommand and its arguments.
    pub fn helper(&self, arguments: &[&str]) -> Program {
        let mut program = self.helper.clone();
        program.arguments.extend(arguments.iter().map(|word| word.to_string()));
        program
    }

    /// Whether an engine is known to be no Python engine. Of another's engine nothing is known until it runs.
    pub(crate) fn is_outside_python(&self, engine: &str) -> bool {
        let is_known = KNOWN_ENGINES.iter().any(|(known, _)| *known == engine) || RESERVED_ENGINES.contains(&engine);
        self.engines.contains_key(engine) || (is_known && !PYTHON_ENGINES.contains(&engine))
    }

    /// By name, the programs of all the domains that a local run starts.
    pub fn programs(&self, plan: &Plan, structure: &Structure) -> Result<BTreeMap<String, Program>, InputError> {
        let mut programs = BTreeMap::new();
        for domain in structure.domains() {
            let (key, found) = match (plan.starter_of(&domain.name), domain.spec.engine.as_str()) {
                (StartedBy::Command(words), _) => ("command", Program::find(words, &plan.folder)),
                (StartedBy::Engine, devsbridge_cdpp::ENGINE) => ("engine", Ok(self.helper(&["cdpp-domain"]))),
                (StartedBy::Engine, SITE_ENGINE) => {
                    // `./` keeps a name that starts with a dash from being taken for an option.
                    let file = Path::new(".").join(&domain.spec.model);
                    ("engine", Ok(self.helper(&["join", &file.to_string_lossy()])))
                }
                (StartedBy::Engine, name) if !is_at_a_peer(&domain.spec) => ("engine", self.adapter(name)),
                _ => continue,
            };
            let refuse = |description| Violation { field: format!("{}.{key}", domain.field), description };
            programs.insert(domain.name.clone(), found.map_err(|cause| plan.refusal(vec![refuse(cause)]))?);
        }
        Ok(programs)
    }

    /// The program with which a worker runs the domains of an engine.
    pub fn worker_program(&self, engine: &str) -> Result<Program, InputError> {
        match engine {
            devsbridge_cdpp::ENGINE => Ok(self.helper(&["cdpp-domain", "--confined"])),
            SITE_ENGINE => Ok(self.helper(&["site-domain"])),
            _ => self.adapter(engine).map_err(InputError::new),
        }
    }

    fn adapter(&self, engine: &str) -> Result<Program, String> {
        if self.engines.contains_key(engine) {
            return Ok(self.helper(&["built-in-domain", engine]));
        }
        let mut folders = self.engine_folders.clone();
        folders.extend(env::split_paths(&env::var_os("PATH").unwrap_or_default()));
        let find = |engine: &str| {
            check_name(engine).ok()?;
            folders.iter().find_map(|folder| executable(Path::new(".").join(folder).join(format!("{PREFIX}{engine}"))))
        };
        if let Some(path) = find(engine) {
            return Ok(Program { path, arguments: Vec::new() });
        }
        let missing = format!("there is no program `{PREFIX}{engine}` beside devsbridge or on PATH");
        if let Some((_, install)) = KNOWN_ENGINES.iter().find(|(known, _)| *known == engine) {
            return Err(format!(
                "the engine `{engine}` is not installed: {missing}; in the devsbridge checkout, run {install}"
            ));
        }
        let files = folders.iter().filter_map(|folder| fs::read_dir(folder).ok()).flatten().flatten();
        let installed = files.filter_map(|file| Some(file.file_name().to_str()?.strip_prefix(PREFIX)?.to_owned()));
        let mut known: BTreeSet<String> = installed.filter(|name| find(name).is_some()).collect();
        known.extend(KNOWN_ENGINES.map(|(name, _)| name.to_owned()));
        known.extend(RESERVED_ENGINES.map(str::to_owned));
        // An engine whose name starts with `_` is not for users.
        known.extend(self.engines.keys().filter(|name| !name.starts_with('_')).cloned());
        let hint = names::suggestion(engine, known.iter().map(String::as_str));
        Err(format!("unknown engine `{engine}`: {missing}; {hint}"))
    }
}

#[doc(hidden)]
impl Program {
    /// A command as the user wrote it, with a path relative to `folder`.
    pub fn find(words: &[String], folder: &Path) -> Result<Self, String> {
        let (program, arguments) = words.split_first().ok_or("`command` needs at least the program")?;
        let found = if program.contains(path::is_separator) {
            let path = folder.join(program);
            executable(&path).ok_or_else(|| format!("{} is not a program that can be run", path.display()))
        } else {
            let missing = || {
                format!("there is no program `{program}` on PATH; for a file, write its path, such as `./{program}`")
            };
            executable(program).ok_or_else(missing)
        };
        Ok(Self { path: found?, arguments: arguments.to_vec() })
    }

    pub fn command(&self) -> tokio::process::Command {
        let mut command = tokio::process::Command::new(&self.path);
        command.args(&self.arguments);
        command
    }
}

fn executable(name_or_path: impl AsRef<Path>) -> Option<PathBuf> {
    path::absolute(which::which(name_or_path.as_ref()).ok()?).ok()
}
