//! The `devsbridge` command.

mod args;
mod bench;
mod experiment;
mod launch;
mod problem;
mod run;
mod serve;
mod signals;

use std::process::ExitCode;

use clap::Parser;

use args::{Cli, Command};
use problem::Problem;

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Run(args) => on_one_thread(run::run(args)),
        Command::Check(args) => on_one_thread(run::check(args)),
        Command::Join(args) => on_one_thread(run::site::join(args)),
        Command::Serve(args) => serve::serve(args),
        Command::Bench(args) => on_one_thread(bench::bench(args)),
        Command::BenchDomain => return bench::domain(),
        Command::CdppDomain => return experiment::cdpp_domain(),
        Command::Guardian => launch::guard(),
    };
    outcome.map_or_else(Problem::report, |()| ExitCode::SUCCESS)
}

/// A local run has one session, and every hand-over between threads would add to its round trips.
fn on_one_thread(work: impl Future<Output = Result<(), Problem>>) -> Result<(), Problem> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|error| Problem::failed(format!("cannot start: {error}")))?.block_on(work)
}
