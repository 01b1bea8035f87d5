//! `devsbridge init`: a small experiment to start from.

use std::{
    fs::{self, File},
    io::Write,
    path::Path,
};

use crate::{
    args::{InitArgs, Template},
    experiment::SCHEMA,
    launch::adapter_command,
    problem::{Problem, say},
};

const EXPERIMENT: &str = "experiment.toml";
const SCHEMA_FILE: (&str, &str) = ("experiment.schema.json", SCHEMA);
const PYTHON: [(&str, &str); 3] =
    [(EXPERIMENT, include_str!("python.toml")), ("models.py", include_str!("models.py")), SCHEMA_FILE];
const CDPP: [(&str, &str); 3] =
    [(EXPERIMENT, include_str!("cdpp.toml")), ("shop.ma", include_str!("shop.ma")), SCHEMA_FILE];

pub(crate) fn init(InitArgs { folder, engine }: &InitArgs) -> Result<(), Problem> {
    let python = adapter_command(Some("python"), &[]);
    let template = engine.unwrap_or(if python.is_ok() { Template::Python } else { Template::Cdpp });
    let files = if template == Template::Python { PYTHON } else { CDPP };
    if let Some(path) = files.iter().map(|(name, _)| folder.join(name)).find(|path| path.symlink_metadata().is_ok()) {
        return Err(Problem::bad_input(format!(
            "{} is there already, so nothing was written; name another folder, as in `devsbridge init first`",
            path.display()
        )));
    }
    let unwritable = |path: &Path, error| Problem::bad_input(format!("cannot write {}: {error}", path.display()));
    fs::create_dir_all(folder).map_err(|error| unwritable(folder, error))?;
    for (name, text) in files {
        let path = folder.join(name);
        let written = File::create_new(&path).and_then(|mut file| file.write_all(text.as_bytes()));
        written.map_err(|error| unwritable(&path, error))?;
        say(format!("Wrote {}", plain(&path)));
    }
    match (python, engine) {
        (Err(_), None) => say("This is a CD++ model, since the Python SDK is not installed."),
        (Err(problem), Some(Template::Python)) => say(format!("note: {}", problem.first_fault())),
        _ => {}
    }
    say(format!("Run it with:  devsbridge run {}", for_a_shell(&plain(&folder.join(EXPERIMENT)))));
    Ok(())
}

fn plain(path: &Path) -> String {
    path.strip_prefix(".").unwrap_or(path).display().to_string()
}

fn for_a_shell(path: &str) -> String {
    let path = if path.starts_with('-') { format!("./{path}") } else { path.to_owned() };
    let is_plain = path.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { path } else { format!("'{}'", path.replace('\'', r"'\''")) }
}
