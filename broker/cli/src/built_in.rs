//! The engines that are part of this program, by [`CommandLine::engine`](crate::CommandLine::engine).

use std::{process::ExitCode, sync::OnceLock};

use devsbridge_kernel::check_name;
use devsbridge_sdk::{Engine, ModelError, Params, Setup};

use crate::{launch::RESERVED_ENGINES, problem::Problem};

pub(crate) type Load = dyn Fn(&Setup, &mut Params) -> Result<Box<dyn Engine>, ModelError> + Send + Sync;
pub(crate) type Engines = Vec<(String, Box<Load>)>;

/// As fixed as the program's own path, and asked for in as many places.
static ENGINES: OnceLock<Engines> = OnceLock::new();

pub(crate) fn install(engines: Engines) -> Result<(), Problem> {
    for (at, (name, _)) in engines.iter().enumerate() {
        check_name(name).map_err(|fault| Problem::bad_input(format!("this program's engine is misnamed: {fault}")))?;
        if RESERVED_ENGINES.contains(&name.as_str()) || engines[..at].iter().any(|(earlier, _)| earlier == name) {
            return Err(Problem::bad_input(format!("this program has an engine `{name}` already; rename the new one")));
        }
    }
    ENGINES.set(engines).map_err(|_| Problem::failed("`CommandLine::main` can be called only once"))
}

pub(crate) fn find(name: &str) -> Option<&'static Load> {
    ENGINES.get()?.iter().find(|(known, _)| known == name).map(|(_, load)| &**load)
}

/// Those that are for users.
pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    ENGINES.get().into_iter().flatten().map(|(name, _)| name.as_str()).filter(|name| !name.starts_with('_'))
}

/// The `main` of such a domain in a process of its own.
pub(crate) fn serve(name: &str) -> ExitCode {
    find(name).map_or_else(|| Problem::bad_input(format!("unknown engine `{name}`")).report(), devsbridge_sdk::serve)
}
