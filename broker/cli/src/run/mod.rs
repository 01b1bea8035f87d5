//! `devsbridge run`, `check` and `join`.

mod console;
mod notes;
mod outcome;
mod progress;

use std::{ffi::OsString, sync::Arc};

use devsbridge_experiment::ExperimentFile;
use devsbridge_proto::v1::Setup;
use devsbridge_runner::{
    Broker, Credentials, EmbeddedBroker, Error, RunOptions, Runner, StandingBroker, Transport, platform,
    quantities::counted,
};

use crate::{
    args::{CheckArgs, JoinArgs, LocalArgs, PeerArgs, RunArgs, StandingArgs},
    output::{note, say, tell, warn},
    secrets::token_from_env,
    signals::Interrupts,
};
pub(crate) use outcome::verdict;
pub(crate) use progress::Progress;

pub(crate) async fn run(runner: Runner, args: RunArgs) -> Result<(), Error> {
    let mut plan = args.experiment.load()?;
    args.real_time.apply(&mut plan.experiment)?;
    plan.experiment.replayable = args.debugging.replayable;
    let mut options = options(&args.standing, Credentials::FromEnvironment, &args.peers, args.local)?;
    if let Broker::Embedded(embedded) = &mut options.broker {
        embedded.listen = args.listen;
        embedded.console = args.ui;
        embedded.max_results_bytes = args.limits.max_results_size.map(|size| size.0);
    }
    options.results = args.results.results();
    options.paused = args.debugging.paused;
    options.pause_at = args.debugging.pause_at;
    options.breakpoints = args.debugging.breakpoints;
    options.max_log_bytes = args.limits.max_log_size.map(|size| size.0);
    let progress = Progress::printer(&plan.experiment, &options);
    let mut interrupts = Interrupts::new()?;

    if args.detach {
        let external: Vec<String> = plan.external_domains().map(str::to_owned).collect();
        let id = interrupts.wait_for(&runner.submit(plan, options, progress).into()).await?;
        for name in external {
            let settings = format!("DEVSBRIDGE_SESSION={id} and DEVSBRIDGE_DOMAIN={name}");
            tell(format!("Start the external domain `{name}` with your own token, {settings}"));
        }
        say(id);
        return Ok(());
    }
    let has_breakpoints = !options.breakpoints.is_empty();
    // The console stays up for as long as this is held.
    let run = Arc::new(runner.start(plan, options, progress));
    let result = interrupts.wait_for(&run).await;
    outcome::announce(&result, has_breakpoints);
    let verdict = verdict(result, &interrupts).map(drop);
    if args.ui { console::linger(verdict, &mut interrupts).await } else { verdict }
}

/// Tells the domains where a debugger can reach the user.
pub fn environment() -> Vec<(OsString, OsString)> {
    Vec::from_iter(platform::terminal().map(|path| ("DEVSBRIDGE_TERMINAL".into(), path.into())))
}

fn without_shortcuts() -> EmbeddedBroker {
    let mut broker = EmbeddedBroker::default();
    broker.transport = Transport::Tcp;
    broker.spin = Some(false);
    broker
}

/// What `run` and `join` have in common.
fn options(
    standing: &StandingArgs,
    credentials: Credentials,
    peers: &PeerArgs,
    local: LocalArgs,
) -> Result<RunOptions, Error> {
    let mut options = RunOptions::default();
    options.environment = environment();
    options.broker = if let Some(url) = &standing.broker {
        let mut broker = StandingBroker::new(url, credentials);
        broker.workspace.clone_from(&standing.workspace);
        broker.local_engines = standing.local_engines;
        Broker::Standing(broker)
    } else {
        let mut broker = EmbeddedBroker::default();
        broker.token = token_from_env("DEVSBRIDGE_TOKEN");
        broker.peers = peers.policy(Vec::new())?;
        local.apply(&mut broker);
        Broker::Embedded(broker)
    };
    Ok(options)
}

/// Without `args`, as on a worker, the file is the model that the outer session names.
pub(crate) async fn join(runner: Runner, args: Option<JoinArgs>) -> Result<(), Error> {
    let is_on_a_worker = args.is_none();
    let mut args = args.unwrap_or_default();
    args.refuse_outer_settings()?;
    let keep_rows = args.keep_rows;
    let load = move |setup: &Setup| {
        if is_on_a_worker && let Some(domain) = &setup.domain {
            args.experiment.file = domain.model.clone().into();
        }
        args.experiment.trace |= setup.trace;
        let plan = args.experiment.load()?;
        // The usual variables are those of the outer session, so the site's own broker has another for its token.
        let token = token_from_env("DEVSBRIDGE_SITE_TOKEN");
        if args.standing.broker.is_some() && token.is_none() {
            return Err(Error::bad_input("--broker needs that broker's token in DEVSBRIDGE_SITE_TOKEN"));
        }
        let mut options =
            options(&args.standing, Credentials::Token(token.unwrap_or_default()), &args.peers, args.local)?;
        options.results = args.results.results();
        Ok((plan, options))
    };
    let mut interrupts = Interrupts::new()?;
    let result = interrupts.wait_for(&runner.join(keep_rows, load, Progress::plain_printer()).into()).await;
    outcome::announce(&result, false);
    verdict(result, &interrupts).map(drop)
}

pub(crate) async fn check(runner: Runner, args: CheckArgs) -> Result<(), Error> {
    let name = args.experiment.file.display();
    let file = ExperimentFile::open(&args.experiment.file, &mut warn)?;
    if let Some(kind) = file.other_document() {
        say(format!("{name} is fine: a {kind} document."));
        return Ok(());
    }
    file.routes().into_iter().for_each(say);
    let plan = args.experiment.load_from(&file)?;
    if args.rules {
        plan.cdpp_models().for_each(|model| say(model.rules().trim_end()));
    }
    let external: Vec<String> = plan.external_domains().map(str::to_owned).collect();
    let mut options = RunOptions::default();
    options.environment = environment();
    options.broker = Broker::Embedded(without_shortcuts());
    let event_ports = plan.experiment.events.iter().map(|event| event.port.clone()).collect();
    let mut interrupts = Interrupts::new()?;
    let result = interrupts.wait_for(&runner.check(plan, options, Progress::plain_printer()).into()).await;
    let model = verdict(result, &interrupts)?;
    let domains = counted(model.domains.len() as u64, "domain");
    say(format!("{name} is fine: {domains} and {}.", counted(model.links.len() as u64, "link")));
    for name in external {
        say(format!("`{name}` is external, so its own ports are checked when it joins."));
    }
    notes::unlinked_inputs(&event_ports, &model).into_iter().for_each(note);
    Ok(())
}
