//! `devsbridge bench`: a standard workload, through the same code as `run`.

mod models;

use std::path::Path;

use clap::ValueEnum;
use devsbridge_proto::v1::{Component, CoupledModel, Domain, Link};
use indicatif::HumanCount;
use serde_json::json;

use crate::{
    args::{BenchArgs, Workload},
    experiment::{Launch, Plan},
    launch::own_command,
    problem::{Problem, say},
    run::{Folder, Run, Target, verdict},
};
pub(crate) use models::domain;

pub(crate) async fn bench(args: BenchArgs) -> Result<(), Problem> {
    let plan = plan(&args)?;
    let outcome = Run::prepare(&plan, Target::Embedded { listen: None })?.execute(&Folder::temporary()?, false).await?;
    let progress = outcome.session.progress.unwrap_or_default();
    verdict(outcome, &plan, None)?;
    let rate = progress.deliveries as f64 / progress.run_seconds;
    if args.json {
        say(json!({
            "workload": plan.name,
            "domains": args.domains,
            "steps": args.steps,
            "events": progress.deliveries,
            "round_trips": progress.round_trips,
            "run_seconds": progress.run_seconds,
            "events_per_second": rate,
            "broker_peak_rss_bytes": peak_memory(),
        }));
    } else {
        let (events, round_trips) = (HumanCount(progress.deliveries), HumanCount(progress.round_trips));
        let (name, seconds, rate) = (&plan.name, progress.run_seconds, HumanCount(rate as u64));
        say(format!(
            "{name}: {events} events and {round_trips} round trips in {seconds:.3} s, or {rate} events a second"
        ));
    }
    Ok(())
}

fn plan(&BenchArgs { workload, domains, steps, .. }: &BenchArgs) -> Result<Plan, Problem> {
    let name = workload.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default();
    let (mut plan, mut model) = (Plan::new(&name, Path::new(".")), CoupledModel::default());
    for at in 0..domains {
        let params = match workload {
            Workload::Ring => vec![("holds_token", (at == 0).into())],
            Workload::Pipeline if at > 0 => vec![],
            Workload::Lockstep | Workload::Pipeline => vec![("sends", (steps as i64).into())],
        };
        let params = params.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        model.components.push(Component::domain(format!("d{at}"), Domain { params, ..Default::default() }));
        plan.launches.insert(format!("d{at}"), Launch::Command(own_command("bench-domain")?));
        if at + 1 < domains || workload != Workload::Pipeline {
            model.links.push(Link::new(&format!("d{at}.out"), &format!("d{}.in", (at + 1) % domains)));
        }
    }
    plan.experiment.model = Some(model);
    plan.experiment.until = (workload == Workload::Ring).then_some(steps as f64);
    Ok(plan)
}

/// Of this process, which is the broker's. Only Linux tells.
fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix(" kB")?;
    Some(kibibytes.parse::<u64>().ok()? * 1024)
}
