//! The `devsbridge` command, for a program that builds its own engines into it.
//!
//! Such a program has all the commands of `devsbridge`. In a local run the domains of its engines are in the broker's
//! process, and reach it with no socket.
//!
//! ```no_run
#![doc = include_str!("../examples/relay.rs")]
//! ```

mod access;
mod args;
mod bench;
mod conform;
mod convert;
mod diff;
mod helper;
mod init;
mod logging;
mod output;
mod replay;
mod report;
mod run;
mod secrets;
mod serve;
mod sessions;
mod signals;
mod table;
mod wall_time;
mod wording;
mod worker;

use std::{
    env,
    ffi::{OsStr, OsString},
    io::{self, Write},
    process::ExitCode,
};

use clap::Parser;
use devsbridge_experiment::InputError;
use devsbridge_runner::{Error, Runner, platform};
pub use devsbridge_sdk as sdk;
use sdk::{Engine, ModelError, Params, Setup};

// The Python package reads its variables, and words its errors and its progress, as the command does.
// Any release may change these.
#[doc(hidden)]
pub use {
    output::with_excerpt,
    run::environment,
    secrets::token_from_env,
    wording::{explain, standing},
};

use args::{AnyCommand, Cli, Command, OwnCommand};

/// The `devsbridge` command.
pub struct CommandLine {
    /// An engine that was refused is reported by `main`.
    runner: Result<Runner, InputError>,
    /// The program's name comes first.
    arguments: Vec<OsString>,
}

impl Default for CommandLine {
    fn default() -> Self {
        // The path is looked up once: after an upgrade has replaced the file, Linux gives one that does not exist.
        let runner = Runner::new(env::current_exe().unwrap_or_else(|_| "devsbridge".into()));
        Self::hosted(runner, env::args_os().collect())
    }
}

impl CommandLine {
    /// With no engines but those of `devsbridge` itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// For the Python package, where the process's own program and arguments are the interpreter's.
    #[doc(hidden)]
    pub fn hosted(runner: Runner, arguments: Vec<OsString>) -> Self {
        Self { runner: Ok(runner), arguments }
    }

    /// Adds an engine. `load` is what [`sdk::serve`] takes, and is called for each domain that names the engine.
    #[must_use]
    pub fn engine<E: Engine + 'static>(
        self,
        name: impl Into<String>,
        load: impl Fn(&Setup, &mut Params) -> Result<E, ModelError> + Send + Sync + 'static,
    ) -> Self {
        Self { runner: self.runner.and_then(|runner| runner.engine(name, load)), ..self }
    }

    /// Does what the program's arguments ask for. The program starts itself again for some jobs, so this is to be all
    /// that its `main` does.
    pub fn main(self) -> ExitCode {
        let Self { runner, arguments } = self.engine(devsbridge_runner::bench::ENGINE, devsbridge_runner::bench::load);
        let runner = match runner {
            Ok(runner) => runner,
            Err(error) => return output::report(&error.into()),
        };
        devsbridge_runner::raise_file_limit();
        let outcome = match Cli::parse_from(&arguments).command {
            AnyCommand::ForUsers(command) => dispatch(runner, command, &arguments[0]),
            AnyCommand::Own(OwnCommand::BuiltInDomain { engine }) => return helper::built_in_domain(&runner, &engine),
            AnyCommand::Own(OwnCommand::CdppDomain { confined }) => return helper::cdpp_domain(confined),
            AnyCommand::Own(OwnCommand::CdppJob) => on_one_thread(helper::cdpp_job()),
            AnyCommand::Own(OwnCommand::SiteDomain) => on_one_thread(run::join(runner, None)),
            AnyCommand::Own(OwnCommand::Guardian { mark }) => platform::run_watchdog(&mark).map_err(Error::bad_input),
        };
        outcome.map_or_else(|error| output::report(&error), |()| ExitCode::SUCCESS)
    }
}

fn dispatch(runner: Runner, command: Command, program: &OsStr) -> Result<(), Error> {
    match command {
        Command::Init(args) => init::init(&runner, &args),
        Command::Run(args) => on_one_thread(run::run(runner, args)),
        Command::Check(args) => on_one_thread(run::check(runner, args)),
        Command::Join(args) => on_one_thread(run::join(runner, Some(args))),
        Command::Convert(args) => convert::convert(&args),
        Command::Report { folder } => report::report(&folder),
        Command::Serve(args) => serve::serve(runner, args),
        Command::Worker(args) => on_one_thread(worker::work(runner, args)),
        Command::Sessions(args) => on_one_thread(sessions::sessions(args.command, args.options)),
        Command::Why(args) => on_one_thread(sessions::why(args)),
        Command::Replay(args) => on_one_thread(replay::replay(runner, args)),
        Command::Diff(args) => diff::diff(&args),
        Command::Users(args) => on_one_thread(access::users(args.command, args.options)),
        Command::Tokens(args) => on_one_thread(access::tokens(args.command, args.options)),
        Command::Whoami(options) => on_one_thread(access::whoami(options)),
        Command::Bench(args) => on_one_thread(bench::bench(runner, args)),
        Command::Conform(args) => on_one_thread(conform::conform(runner, args)),
        Command::Schema => show(&devsbridge_experiment::schema()),
        Command::Completions { shell } => show(&args::completions(shell, program)),
    }
}

/// For output that is sent to a file, where a full disk must not pass for success.
fn show(text: &str) -> Result<(), Error> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Error::other(format!("cannot write: {error}"))),
        _ => Ok(()),
    }
}

fn on_one_thread(work: impl Future<Output = Result<(), Error>>) -> Result<(), Error> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|error| Error::other(format!("cannot start: {error}")))?.block_on(work)
}
