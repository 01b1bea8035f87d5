//! The DEVStone model HI, in xDEVS alone or as one or two domains. `make bench` compares the three.
//!
//! `devstone WIDTH DEPTH` runs it alone. With no arguments the program is a domain, with the parameters `width`,
//! `depth` and, for a split, `half` (0 or 1). Either way it ends by printing what its atomic models have counted.
//!
//! HI has `depth` nested levels. The innermost holds one atomic model. Every other holds a chain of `width - 1`, and
//! one input starts them all. An atomic model answers each input at once, so the work is all the engine's. xDEVS has
//! the same model, but shows neither its counts nor its parts.
//!
//! The split cuts every chain in the middle, and the halves take turns to hold the front. So they have equal work, and
//! events cross both ways at each microstep until the fronts are spent.

#![allow(unsafe_code, reason = "xDEVS reads and writes ports through unsafe functions")]

use std::{
    env,
    process::ExitCode,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Instant,
};

use devsbridge_xdevs_rs::{ModelError, Params, Setup, XdevsEngine, serve};
use xdevs::{
    modeling::{Atomic, Component, Coupled, InPort, OutPort},
    simulation::Simulator,
};

static INTERNALS: AtomicUsize = AtomicUsize::new(0);
static EXTERNALS: AtomicUsize = AtomicUsize::new(0);
static EVENTS: AtomicUsize = AtomicUsize::new(0);

/// Answers every bag with the number of events that it has had.
struct Stone {
    component: Component,
    input: InPort<usize>,
    output: OutPort<usize>,
    sigma: f64,
    internals: usize,
    externals: usize,
    events: usize,
}

impl Stone {
    fn new(name: &str) -> Box<Self> {
        let mut component = Component::new(name);
        let input = component.add_in_port("input");
        let output = component.add_out_port("output");
        Box::new(Self { component, input, output, sigma: f64::INFINITY, internals: 0, externals: 0, events: 0 })
    }

    /// One that sends at time 0, unasked.
    fn seeder() -> Box<Self> {
        let mut seeder = Self::new("seeder");
        seeder.sigma = 0.0;
        seeder
    }
}

impl Atomic for Stone {
    fn get_component(&self) -> &Component {
        &self.component
    }

    fn get_component_mut(&mut self) -> &mut Component {
        &mut self.component
    }

    fn ta(&self) -> f64 {
        self.sigma
    }

    fn lambda(&self) {
        // SAFETY: the model's own output port, in its output function.
        unsafe { self.output.add_value(self.events) };
    }

    fn delta_int(&mut self) {
        self.internals += 1;
        self.sigma = f64::INFINITY;
    }

    fn delta_ext(&mut self, _elapsed: f64) {
        self.externals += 1;
        // SAFETY: the model's own input port, in its external transition.
        self.events += unsafe { self.input.get_values() }.len();
        self.sigma = 0.0;
    }

    fn stop(&mut self) {
        INTERNALS.fetch_add(self.internals, Relaxed);
        EXTERNALS.fetch_add(self.externals, Relaxed);
        EVENTS.fetch_add(self.events, Relaxed);
    }
}

/// A coupled model, with the names of its ports other than `input`.
struct Level {
    coupled: Coupled,
    inputs: Vec<String>,
    outputs: Vec<String>,
}

impl Level {
    fn new(name: &str) -> Self {
        let mut coupled = Coupled::new(name);
        coupled.add_in_port::<usize>("input");
        Self { coupled, inputs: Vec::new(), outputs: Vec::new() }
    }

    /// Takes `inner` as a component, and gives each of its ports one of the same name here.
    fn enclose(&mut self, inner: Self) {
        let name = inner.coupled.get_name().to_owned();
        self.coupled.add_component(Box::new(inner.coupled));
        self.coupled.add_eic("input", &name, "input");
        inner.inputs.iter().for_each(|port| self.add_input(port, &name, port));
        inner.outputs.iter().for_each(|port| self.add_output(&name, port, port));
    }

    fn add_stone(&mut self, name: &str) {
        self.coupled.add_component(Stone::new(name));
        self.coupled.add_eic("input", name, "input");
    }

    fn add_input(&mut self, port: &str, component: &str, its_port: &str) {
        self.coupled.add_in_port::<usize>(port);
        self.coupled.add_eic(port, component, its_port);
        self.inputs.push(port.to_owned());
    }

    fn add_output(&mut self, component: &str, its_port: &str, port: &str) {
        self.coupled.add_out_port::<usize>(port);
        self.coupled.add_eoc(component, its_port, port);
        self.outputs.push(port.to_owned());
    }
}

/// The model, or one half of it. Half 0 has the seeder, and half 1 the innermost atomic model.
struct Hi {
    width: usize,
    depth: usize,
    half: Option<usize>,
}

impl Hi {
    fn holds(&self, half: usize) -> bool {
        self.half.is_none_or(|own| own == half)
    }

    fn build(&self) -> Level {
        let mut level = Level::new("level1");
        if self.holds(1) {
            level.add_stone("innermost");
            level.add_output("innermost", "output", "output");
        }
        for depth in 2..=self.depth {
            let mut outer = Level::new(&format!("level{depth}"));
            outer.enclose(level);
            self.add_chain(&mut outer, depth);
            level = outer;
        }
        let mut top = Level::new("HI");
        top.enclose(level);
        if self.holds(0) {
            top.coupled.add_component(Stone::seeder());
            top.coupled.add_ic("seeder", "output", &format!("level{}", self.depth), "input");
            top.add_output("seeder", "output", "seed");
        }
        top
    }

    /// A chain that is cut leaves one half, and enters the other, by the port `cut` and its depth.
    fn add_chain(&self, level: &mut Level, depth: usize) {
        let middle = self.width / 2;
        let has_front = self.holds(depth % 2);
        let has_back = self.holds(1 - depth % 2);
        let first = if has_front { 1 } else { middle };
        let end = if has_back { self.width } else { middle };
        let stone = |at: usize| format!("stone{at}");
        for at in first..end {
            level.add_stone(&stone(at));
            if at > first {
                level.coupled.add_ic(&stone(at - 1), "output", &stone(at), "input");
            }
        }
        if !has_back {
            level.add_output(&stone(middle - 1), "output", &format!("cut{depth}"));
        }
        if !has_front {
            level.add_input(&format!("cut{depth}"), &stone(middle), "input");
        }
    }
}

fn load(setup: &Setup, params: &mut Params) -> Result<XdevsEngine, ModelError> {
    let model =
        Hi { width: params.required("width")?, depth: params.required("depth")?, half: params.optional("half")? };
    if model.half.is_some() && model.width < 4 {
        return Err(ModelError::invalid("width", "a chain can be cut only from a width of 4"));
    }
    let top = model.build();
    let engine = XdevsEngine::coupled(top.coupled, setup)?.input::<usize>("input")?;
    let engine = top.inputs.iter().try_fold(engine, |engine, port| engine.input::<usize>(port))?;
    top.outputs.iter().try_fold(engine, |engine, port| engine.output::<usize>(port))
}

/// The loop of xDEVS's `RootCoordinator`. Gives its seconds, without those of starting and stopping the model.
fn run_alone(mut model: Coupled) -> f64 {
    let mut next = model.start(0.0);
    let began = Instant::now();
    while next < f64::INFINITY {
        model.collection(next);
        next = model.transition(next);
    }
    let seconds = began.elapsed().as_secs_f64();
    model.stop(next);
    seconds
}

fn counts() -> String {
    let [internals, externals, events] = [&INTERNALS, &EXTERNALS, &EVENTS].map(|count| count.load(Relaxed));
    format!(r#"{{"internals": {internals}, "externals": {externals}, "events": {events}}}"#)
}

fn main() -> ExitCode {
    let sizes: Result<Vec<usize>, _> = env::args().skip(1).map(|argument| argument.parse()).collect();
    match sizes.as_deref() {
        Ok([]) => {
            let status = serve(load);
            println!(r#"{{"counts": {}}}"#, counts());
            status
        }
        Ok(&[width, depth @ 1..=usize::MAX]) => {
            let seconds = run_alone(Hi { width, depth, half: None }.build().coupled);
            println!(r#"{{"counts": {}, "seconds": {seconds}}}"#, counts());
            ExitCode::SUCCESS
        }
        _ => {
            eprintln!("usage: devstone [WIDTH DEPTH]");
            ExitCode::from(2)
        }
    }
}
