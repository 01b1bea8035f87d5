//! Times the kernel alone on a large random model, and prints one JSON object. `make bench` runs it.
//!
//! The domains are real steppers in this thread, and only the calls into the kernel are timed.

use std::{
    collections::VecDeque,
    error::Error,
    time::{Duration, Instant},
};

use devsbridge_kernel::{DomainId, Kernel, Settings, Wiring};
use devsbridge_proto::v1::{Component, CoupledModel, Domain, Experiment, Link, Setup, ValueType};
use devsbridge_sdk::{Atomic, AtomicEngine, Bag, Interface, ModelError, Outputs, internal::Stepper};

const USAGE: &str = "usage: kernel_scale DOMAINS PORTS RECEIVERS TOKENS EVENTS";

/// Holds each token for a random time, and passes it on by a random port. What comes to `copy` is only looked at.
struct Station {
    ports: usize,
    /// The time that each token has left here, the least first.
    held: VecDeque<f64>,
    next_port: usize,
    random: fastrand::Rng,
}

impl Station {
    fn take_token(&mut self) {
        let left = 0.5 + self.random.f64();
        self.held.insert(self.held.partition_point(|other| *other <= left), left);
    }

    fn pass(&mut self, seconds: f64) {
        self.held.iter_mut().for_each(|left| *left = (*left - seconds).max(0.0));
    }
}

impl Atomic for Station {
    fn interface(&self) -> Interface {
        let inputs = Interface::default().input("token", ValueType::Int).input("copy", ValueType::Int);
        (0..self.ports).fold(inputs, |interface, port| interface.output(format!("out{port}"), ValueType::Int))
    }

    fn time_advance(&self) -> f64 {
        self.held.front().copied().unwrap_or(f64::INFINITY)
    }

    fn output(&self, outputs: &mut Outputs) -> Result<(), ModelError> {
        outputs.send(self.next_port, 1)
    }

    fn internal(&mut self) -> Result<(), ModelError> {
        let waited = self.held.pop_front().unwrap_or_default();
        self.pass(waited);
        self.next_port = self.random.usize(..self.ports);
        Ok(())
    }

    fn external(&mut self, elapsed: f64, inputs: &Bag) -> Result<(), ModelError> {
        self.pass(elapsed);
        inputs.on("token")?.for_each(|_| self.take_token());
        Ok(())
    }
}

/// Each output port leads to `receivers` random other domains, the first of which gets the token.
fn model(domains: usize, ports: usize, receivers: usize) -> CoupledModel {
    let (mut model, mut random) = (CoupledModel::default(), fastrand::Rng::with_seed(1));
    for at in 0..domains {
        model.components.push(Component::domain(format!("d{at}"), Domain::default()));
        for link in 0..ports * receivers {
            let (other, input) = ((at + random.usize(1..domains)) % domains, ["token", "copy"][(link / ports).min(1)]);
            model.links.push(Link::new(&format!("d{at}.out{}", link % ports), &format!("d{other}.{input}")));
        }
    }
    model
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let began = Instant::now();
    let outcome = work();
    *total += began.elapsed();
    outcome
}

fn main() -> Result<(), Box<dyn Error>> {
    let sizes = std::env::args().skip(1).map(|word| word.parse()).collect::<Result<Vec<usize>, _>>();
    let Ok(&[domains @ 2..=usize::MAX, ports @ 1..=usize::MAX, receivers, tokens, events]) = sizes.as_deref() else {
        return Err(USAGE.into());
    };
    let (model, setup) = (model(domains, ports, receivers), Setup::default());
    let stepper = |at: usize| {
        let mut station =
            Station { ports, held: VecDeque::new(), next_port: 0, random: fastrand::Rng::with_seed(at as u64) };
        (at..tokens).step_by(domains).for_each(|_| station.take_token());
        Stepper::new(AtomicEngine::new(station, &setup), &setup)
    };
    let mut steppers: Vec<_> = (0..domains).map(stepper).collect();
    let descriptions: Vec<_> = steppers.iter().map(|stepper| Some(stepper.description())).collect();

    let mut starting = Duration::ZERO;
    let mut kernel = timed(&mut starting, || {
        let settings = Settings::new(&Experiment::default()).map_err(|fault| fault.description)?;
        let wiring = Wiring::new(&model, &descriptions, &settings).map_err(|faults| format!("{faults:?}"))?;
        Ok::<_, String>(Kernel::new(wiring, settings))
    })?;
    for (id, stepper) in DomainId::all(domains).zip(&mut steppers) {
        let report = stepper.start(&timed(&mut starting, || kernel.wiring().start(id)));
        timed(&mut starting, || kernel.handle_report(id, report));
    }
    let mut grants = VecDeque::new();
    timed(&mut starting, || grants.extend(std::iter::from_fn(|| kernel.poll_grant())));

    let (mut running, mut rows, mut round_trips) = (Duration::ZERO, 0, 0);
    while rows < events {
        let (id, grant) = grants.pop_front().ok_or_else(|| format!("the run ended early: {:?}", kernel.outcome()))?;
        let report = steppers[id.index()].run(grant);
        round_trips += 1;
        timed(&mut running, || {
            kernel.handle_report(id, report);
            grants.extend(std::iter::from_fn(|| kernel.poll_grant()));
            rows += std::iter::from_fn(|| kernel.poll_row().map(drop)).count();
        });
    }
    let figures = serde_json::json!({
        "links": model.links.len(),
        "start_seconds": starting.as_secs_f64(),
        "events": rows,
        "round_trips": round_trips,
        "run_seconds": running.as_secs_f64(),
    });
    println!("{figures}");
    Ok(())
}
