//! Finds the program that runs each domain.

use std::{
    collections::BTreeSet,
    env, fs, io,
    os::unix::fs::PermissionsExt,
    path::{self, Path, PathBuf},
    sync::LazyLock,
};

use devsbridge_kernel::{Structure, check_name};
use devsbridge_proto::{names, v1::Violation};

use crate::{
    built_in::{self, Load},
    experiment::{Launch, Plan, is_at_a_peer},
    problem::Problem,
    run::site,
};

const PREFIX: &str = "devsbridge-";

/// The engines that every build of this program has.
pub(crate) const RESERVED_ENGINES: [&str; 4] =
    [devsbridge_cdpp::ENGINE, site::ENGINE, devsbridge_xml::SOAP, devsbridge_xml::RISE];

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

/// Looked up once: after an upgrade has replaced the file, Linux answers with a path that does not exist.
static OWN_PATH: LazyLock<io::Result<PathBuf>> = LazyLock::new(env::current_exe);

pub(crate) struct Program {
    /// The domain's full name.
    pub domain: String,
    pub path: PathBuf,
    pub arguments: Vec<String>,
    /// Its engine, if that can also run in this process.
    pub built_in: Option<&'static Load>,
}

/// The programs of all the domains that are not external.
pub(crate) fn programs(plan: &Plan, structure: &Structure) -> Result<Vec<Program>, Problem> {
    let mut programs = Vec::new();
    for domain in structure.domains() {
        let (key, found) = match plan.launch(&domain.name) {
            Launch::External => continue,
            Launch::Engine if is_at_a_peer(&domain.spec) => continue,
            Launch::Engine if domain.spec.engine == devsbridge_cdpp::ENGINE => {
                ("engine", command(&own_command("cdpp-domain")?, &plan.folder))
            }
            Launch::Engine if domain.spec.engine == site::ENGINE => {
                let file = format!("./{}", domain.spec.model);
                let file = if Path::new(&domain.spec.model).is_absolute() { domain.spec.model.clone() } else { file };
                ("engine", command(&[own_command("join")?, vec![file]].concat(), &plan.folder))
            }
            Launch::Engine => ("engine", engine(&domain.spec.engine)),
            Launch::Command(words) => ("command", command(words, &plan.folder)),
        };
        let field = format!("{}.{key}", domain.field);
        let built_in = built_in::find(&domain.spec.engine);
        match found {
            Ok((path, arguments)) => programs.push(Program { domain: domain.name.clone(), path, arguments, built_in }),
            Err(description) => return Err(plan.refusal(vec![Violation { field, description }])),
        }
    }
    Ok(programs)
}

/// The program and arguments with which a worker runs the domains of an engine.
pub(crate) fn worker_command(name: &str) -> Result<(PathBuf, Vec<String>), Problem> {
    let found = match name {
        devsbridge_cdpp::ENGINE => {
            command(&[own_command("cdpp-domain")?, vec!["--confined".to_owned()]].concat(), Path::new("."))
        }
        site::ENGINE => command(&own_command("site-domain")?, Path::new(".")),
        _ => engine(name),
    };
    found.map_err(Problem::bad_input)
}

/// The program and arguments of an engine's adapter, or else of a command given in the working folder.
pub(crate) fn adapter_command(name: Option<&str>, words: &[String]) -> Result<(PathBuf, Vec<String>), Problem> {
    match name {
        Some(site::ENGINE) => {
            Err(Problem::bad_input(format!("`{}` runs experiments, and has no adapter", site::ENGINE)))
        }
        Some(name) => worker_command(name),
        None => command(words, Path::new(".")).map_err(Problem::bad_input),
    }
}

/// This program again, with a hidden subcommand.
pub(crate) fn own_command(subcommand: &str) -> Result<Vec<String>, Problem> {
    let program = OWN_PATH.as_ref().map_err(|error| Problem::failed(format!("cannot find this program: {error}")))?;
    Ok(vec![program.to_string_lossy().into_owned(), subcommand.to_owned()])
}

fn command(words: &[String], folder: &Path) -> Result<(PathBuf, Vec<String>), String> {
    let (program, arguments) = words.split_first().ok_or("`command` needs at least the program")?;
    let found = if program.contains('/') {
        executable(&folder.join(program))
            .ok_or_else(|| format!("{} is not a program that can be run", folder.join(program).display()))
    } else {
        let missing =
            || format!("there is no program `{program}` on PATH; for a file, write its path, such as `./{program}`");
        search_path().find_map(|folder| executable(&folder.join(program))).ok_or_else(missing)
    };
    Ok((found?, arguments.to_vec()))
}

fn engine(name: &str) -> Result<(PathBuf, Vec<String>), String> {
    if built_in::find(name).is_some() {
        let own = own_command("built-in-domain").map_err(|problem| problem.first_fault())?;
        return command(&[own, vec![name.to_owned()]].concat(), Path::new("."));
    }
    let beside = env::current_exe().ok().and_then(|program| Some(program.parent()?.to_owned()));
    let folders: Vec<PathBuf> = beside.into_iter().chain(search_path()).collect();
    let found = || folders.iter().find_map(|folder| executable(&folder.join(format!("{PREFIX}{name}"))));
    if let Some(path) = check_name(name).ok().and_then(|()| found()) {
        return Ok((path, Vec::new()));
    }
    let missing = format!("there is no program `{PREFIX}{name}` beside devsbridge or on PATH");
    if let Some((_, install)) = KNOWN_ENGINES.iter().find(|(known, _)| *known == name) {
        return Err(format!(
            "the engine `{name}` is not installed: {missing}; in the devsbridge checkout, run {install}"
        ));
    }
    let files = folders.iter().filter_map(|folder| fs::read_dir(folder).ok()).flatten().flatten();
    let installed = files.filter_map(|file| {
        let name = file.file_name().to_str()?.strip_prefix(PREFIX)?.to_owned();
        executable(&file.path()).map(|_| name)
    });
    let known: BTreeSet<String> = installed
        .chain(KNOWN_ENGINES.map(|(name, _)| name.to_owned()))
        .chain(RESERVED_ENGINES.into_iter().chain(built_in::names()).map(str::to_owned))
        .collect();
    Err(format!("unknown engine `{name}`: {missing}; {}", names::suggestion(name, known.iter().map(String::as_str))))
}

fn search_path() -> impl Iterator<Item = PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect::<Vec<_>>().into_iter()
}

/// The path is made absolute, because the program is started in another folder.
fn executable(path: &Path) -> Option<PathBuf> {
    let metadata = fs::metadata(path).ok()?;
    (metadata.is_file() && metadata.permissions().mode() & 0o111 != 0).then(|| path::absolute(path).ok())?
}
