//! `devsbridge bench`: a standard workload, through the same code as `run`.

mod models;
mod speculative;

use std::{path::Path, time::Duration};

use clap::ValueEnum;
use devsbridge_proto::v1::{Component, CoupledModel, Domain, Link, Scheme};
use indicatif::HumanCount;
use serde_json::json;

use crate::{
    args::{BenchArgs, Shortcuts, Workload},
    experiment::Plan,
    problem::{Problem, say},
    run::{Embedded, Folder, Mode, Run, Target},
};
pub(crate) use models::load;

/// The engine of the workloads' domains.
pub(crate) const ENGINE: &str = "_bench";

pub(crate) async fn bench(args: BenchArgs) -> Result<(), Problem> {
    let mut plan = plan(&args);
    args.real_time.apply(&mut plan.experiment)?;
    let latency = args.latency.map(Duration::try_from_secs_f64).transpose().map_err(Problem::bad_input)?;
    let (journal, shortcuts) = (args.journal, args.local.or(Shortcuts::default()));
    let outcome =
        Run::prepare(&plan, Target::Embedded(Embedded { latency, journal, shortcuts, ..Default::default() }))?
            .execute(&Folder::temporary()?, Mode::Simulate)
            .await?;
    let progress = outcome.session.progress.unwrap_or_default();
    outcome.verdict(&plan, None)?;
    // Under Time Warp an input may be handed over many times, or withdrawn. Every output here has one link.
    let events = if args.scheme.is_some_and(Scheme::speculates) {
        progress.events - unlinked(&args)
    } else {
        progress.deliveries
    };
    let rate = events as f64 / progress.run_seconds;
    if args.json {
        say(json!({
            "journal": args.journal,
            "workload": plan.name,
            "domains": args.domains,
            "steps": args.steps,
            "events": events,
            "round_trips": progress.round_trips,
            "rollbacks": progress.rollbacks,
            "anti_messages": progress.anti_messages,
            "lag_p99_seconds": progress.lag.map(|lag| lag.p99),
            "run_seconds": progress.run_seconds,
            "events_per_second": rate,
            "broker_peak_rss_bytes": devsbridge_server::memory_bytes("VmHWM:"),
            "domain_peak_rss_bytes": peak_memory_of_children(),
        }));
    } else {
        let (events, round_trips) = (HumanCount(events), HumanCount(progress.round_trips));
        let (name, seconds, rate) = (&plan.name, progress.run_seconds, HumanCount(rate as u64));
        say(format!(
            "{name}: {events} events and {round_trips} round trips in {seconds:.3} s, or {rate} events a second"
        ));
    }
    Ok(())
}

fn plan(&BenchArgs { workload, domains, steps, scheme, .. }: &BenchArgs) -> Plan {
    let name = workload.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default();
    let (mut plan, mut model) = (Plan::new(&name, Path::new(".")), CoupledModel::default());
    for at in 0..domains {
        let params = match workload {
            Workload::Ring => vec![("holds_token", (at == 0).into())],
            Workload::Pipeline if at > 0 => vec![],
            Workload::Lockstep | Workload::Pipeline => vec![("sends", (steps as i64).into())],
            Workload::Phold => vec![("seed", at.into()), ("others", (domains - 1).into())],
            Workload::Local => vec![("seed", at.into())],
        };
        let params = params.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        model.components.push(Component::domain(
            format!("d{at}"),
            Domain { engine: ENGINE.to_owned(), params, ..Default::default() },
        ));
        if workload == Workload::Phold {
            let link = |other| Link::new(&format!("d{at}.out{other}"), &format!("d{}.in", (at + 1 + other) % domains));
            model.links.extend((0..domains - 1).map(link));
        } else if at + 1 < domains || workload != Workload::Pipeline {
            model.links.push(Link::new(&format!("d{at}.out"), &format!("d{}.in", (at + 1) % domains)));
        }
    }
    plan.experiment.model = Some(model);
    plan.experiment.until = (!matches!(workload, Workload::Lockstep | Workload::Pipeline)).then_some(steps as f64);
    plan.experiment.set_scheme(scheme.unwrap_or_default());
    plan
}

/// The outputs that go nowhere: those of the last stage of a pipeline.
fn unlinked(args: &BenchArgs) -> u64 {
    if args.workload == Workload::Pipeline { args.steps } else { 0 }
}

/// Of the largest process that this one has started and waited for. Linux counts in kibibytes.
fn peak_memory_of_children() -> Option<i64> {
    let usage = nix::sys::resource::getrusage(nix::sys::resource::UsageWho::RUSAGE_CHILDREN).ok();
    usage.filter(|_| cfg!(target_os = "linux")).map(|usage| usage.max_rss() * 1024)
}
