//! `devsbridge bench`: a standard workload, through the same code as `run`.

use std::time::{Duration, Instant};

use clap::ValueEnum;
use devsbridge_proto::v1::Scheme;
use devsbridge_runner::{
    Broker, EmbeddedBroker, Error, RunOptions, Runner, Transport, bench, platform, server::memory_bytes,
};
use indicatif::HumanCount;
use serde_json::json;

use crate::{
    args::{BenchArgs, Workload},
    output::say,
    run::{Progress, verdict},
    signals::Interrupts,
};

pub(crate) async fn bench(runner: Runner, args: BenchArgs) -> Result<(), Error> {
    let name = args.workload.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default();
    let workload = bench::Workload { shape: shape(args.workload), domains: args.domains, steps: args.steps };
    let mut plan = workload.plan(&name);
    plan.experiment.set_scheme(args.scheme.unwrap_or_default());
    args.real_time.apply(&mut plan.experiment)?;
    let mut broker = EmbeddedBroker::default();
    broker.transport = Transport::Tcp;
    broker.latency = args.latency.map(Duration::try_from_secs_f64).transpose().map_err(Error::bad_input)?;
    broker.journal = args.journal;
    args.local.apply(&mut broker);
    let mut options = RunOptions::default();
    options.broker = Broker::Embedded(broker);
    let mut interrupts = Interrupts::new()?;
    let result = interrupts.wait_for(&runner.start(plan, options, Progress::plain_printer()).into()).await;
    let outcome = verdict(result, &interrupts)?;
    let check_began = Instant::now();
    bench::check_rows(workload, &outcome)?;
    let check_seconds = check_began.elapsed().as_secs_f64();
    let progress = outcome.session.progress.unwrap_or_default();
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
            "workload": name,
            "domains": args.domains,
            "steps": args.steps,
            "events": events,
            "round_trips": progress.round_trips,
            "rollbacks": progress.rollbacks,
            "anti_messages": progress.anti_messages,
            "lag_p99_seconds": progress.lag.map(|lag| lag.p99),
            "run_seconds": progress.run_seconds,
            "check_seconds": check_seconds,
            "events_per_second": rate,
            "broker_peak_rss_bytes": memory_bytes("VmHWM:"),
            "domain_peak_rss_bytes": platform::peak_memory_of_children(),
        }));
    } else {
        let [events, round_trips, rate] = [events, progress.round_trips, rate as u64].map(HumanCount);
        let seconds = progress.run_seconds;
        say(format!(
            "{name}: {events} events and {round_trips} round trips in {seconds:.3} s, or {rate} events a second"
        ));
    }
    Ok(())
}

fn shape(workload: Workload) -> bench::Shape {
    match workload {
        Workload::Ring => bench::Shape::Ring,
        Workload::Lockstep => bench::Shape::Lockstep,
        Workload::Pipeline => bench::Shape::Pipeline,
        Workload::Phold => bench::Shape::Phold,
        Workload::Local => bench::Shape::Local,
    }
}

/// The outputs that go nowhere: those of the last stage of a pipeline.
fn unlinked(args: &BenchArgs) -> u64 {
    if args.workload == Workload::Pipeline { args.steps } else { 0 }
}
