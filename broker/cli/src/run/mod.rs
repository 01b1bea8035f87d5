//! `devsbridge run` and `devsbridge check`.

mod broker;
mod folder;
mod progress;
mod stand_in;
mod supervise;

use std::collections::BTreeSet;

use devsbridge_proto::{
    time::Seconds,
    v1::{FailureKind, Session, SessionState},
};
use devsbridge_server::EVENTS_FILE;
use indicatif::HumanCount;

use crate::{
    args::{CheckArgs, RunArgs},
    experiment::{Launch, Plan},
    launch::last_lines,
    problem::{Problem, say, tell},
};
pub(crate) use broker::Target;
pub(crate) use folder::Folder;
pub(crate) use supervise::{Outcome, Run};

pub(crate) async fn run(args: RunArgs) -> Result<(), Problem> {
    let plan = Plan::load(&args.experiment)?;
    let target = args.broker.map_or(Target::Embedded { listen: args.listen }, Target::Standing);
    let run = Run::prepare(&plan, target)?;
    let folder = match &args.out {
        Some(path) => Folder::at(path, &run, args.overwrite)?,
        None => Folder::fresh(&plan.name)?,
    };
    let outcome = run.execute(&folder, false).await.inspect_err(|_| folder.discard_if_empty())?;
    if is_invalid(&outcome.session) {
        folder.discard(&run);
        return verdict(outcome, &plan, None);
    }
    let session = &outcome.session;
    let reached = if session.state() == SessionState::Done {
        session.until.unwrap_or(f64::INFINITY)
    } else {
        session.progress.unwrap_or_default().time
    };
    let written = plan.write_own_files(folder.path(), reached);
    pass_on_warnings(&run, &folder);
    announce(session, &folder, &plan);
    verdict(outcome, &plan, Some(&folder))?;
    written.map_err(|error| Problem::failed(format!("cannot write {}: {error}", plan.own_files().join(" and "))))
}

pub(crate) async fn check(args: CheckArgs) -> Result<(), Problem> {
    let plan = Plan::load(&args.experiment)?;
    if args.rules {
        plan.cdpp_models.iter().for_each(|model| say(model.rules().trim_end()));
    }
    let run = Run::prepare(&plan, Target::Embedded { listen: None })?;
    verdict(run.execute(&Folder::temporary()?, true).await?, &plan, None)?;
    let links = run.structure().to_message().links.len();
    let (domains, links) = (counted(run.domains().count() as u64, "domain"), counted(links as u64, "link"));
    say(format!("{} is fine: {domains} and {links}.", args.experiment.file.display()));
    for name in run.domains().filter(|name| *plan.launch(name) == Launch::External) {
        say(format!("`{name}` is external, so its own ports are checked when it joins."));
    }
    Ok(())
}

fn is_invalid(session: &Session) -> bool {
    session.failure.as_ref().is_some_and(|failure| failure.kind() == FailureKind::InvalidExperiment)
}

fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
}

/// The built-in engine's logs hold nothing but its warnings, which the user would not think to look for.
fn pass_on_warnings(run: &Run, folder: &Folder) {
    let built_in = run.structure().domains().iter().filter(|domain| domain.spec.engine == devsbridge_cdpp::ENGINE);
    let logs: Vec<String> = built_in.map(|domain| last_lines(&folder.log(&domain.name))).collect();
    let warnings = logs.iter().flat_map(|log| log.lines()).filter_map(|line| line.trim_start().strip_prefix("WARN "));
    warnings.collect::<BTreeSet<_>>().into_iter().for_each(|warning| tell(format!("warning: {warning}")));
}

fn announce(session: &Session, folder: &Folder, plan: &Plan) {
    let progress = session.progress.unwrap_or_default();
    let (word, results) = match session.state() {
        SessionState::Done => ("Done", "Results"),
        SessionState::Aborted => ("Stopped", "Partial results"),
        _ => ("Failed", "Partial results"),
    };
    say(format!(
        "{word}: {} from {} up to time {}, in {:.2} s and {}.",
        counted(progress.events, "event"),
        counted(session.domains.len() as u64, "domain"),
        Seconds(progress.time),
        progress.run_seconds,
        counted(progress.round_trips, "round trip"),
    ));
    let beside: String = plan.own_files().iter().map(|name| format!("{name}, ")).collect();
    say(format!(
        "{results}: {} (with {beside}summary.json and logs/ beside it)",
        folder.path().join(EVENTS_FILE).display()
    ));
}

/// The exit status that an outcome calls for. `kept` is the results folder, if it outlives the command.
pub(crate) fn verdict(outcome: Outcome, plan: &Plan, kept: Option<&Folder>) -> Result<(), Problem> {
    let Outcome { session, interrupted } = outcome;
    let Some(failure) = &session.failure else {
        return match session.state() {
            _ if interrupted => Err(Problem::Interrupted),
            SessionState::Done => Ok(()),
            _ => Err(Problem::failed("the session was stopped by another client")),
        };
    };
    if is_invalid(&session) {
        return Err(plan.refusal(failure.violations.clone()));
    }
    let mut text = failure.to_string();
    for line in failure.detail.lines() {
        text = format!("{text}\n  {line}");
    }
    if let Some(log) =
        kept.map(|folder| folder.log(&failure.domain)).filter(|log| log.metadata().is_ok_and(|it| it.len() > 0))
    {
        text = format!("{text}\nIts log is {}", log.display());
    }
    let asked = |name: &String| failure.domain == *name || failure.domain.starts_with(&format!("{name}."));
    if failure.kind() == FailureKind::DomainLost && plan.restartable.iter().any(asked) {
        text = format!("{text}\nIt asks for `restarts`, but this version cannot bring a domain back.");
    }
    if interrupted {
        tell(format!("error: {text}"));
        return Err(Problem::Interrupted);
    }
    Err(Problem::Failed(text))
}
