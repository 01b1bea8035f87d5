//! Small models with known behaviour.

use devsbridge_proto::v1::{Component, CoupledModel, Domain, Experiment, Link, Value, ValueType};
use devsbridge_sdk::{Atomic, AtomicEngine, Bag, Engine, Interface, ModelError, Outputs, Setup};

/// Sends `value` on `out`: first at `advance`, then every `period`, and `delay` after an input on `in`.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Script {
    pub advance: f64,
    pub period: f64,
    /// `None` ignores inputs.
    pub delay: Option<f64>,
    #[serde(skip, default = "one")]
    pub value: Value,
    #[serde(skip)]
    pub interface: Interface,
}

fn one() -> Value {
    1.into()
}

impl Script {
    pub(crate) fn relay(delay: f64) -> Self {
        let interface = Interface::default().input("in", ValueType::Unspecified).output("out", ValueType::Unspecified);
        Self { advance: f64::INFINITY, period: f64::INFINITY, delay: Some(delay), value: one(), interface }
    }

    pub(crate) fn clock(period: f64) -> Self {
        Self { advance: period, period, delay: None, ..Self::relay(0.0) }
    }

    pub(crate) fn first_at(self, advance: f64) -> Self {
        Self { advance, ..self }
    }

    pub(crate) fn with(self, change: impl FnOnce(Interface) -> Interface) -> Self {
        Self { interface: change(self.interface), ..self }
    }
}

impl Atomic for Script {
    fn interface(&self) -> Interface {
        self.interface.clone()
    }

    fn time_advance(&self) -> f64 {
        self.advance
    }

    fn output(&self, outputs: &mut Outputs) -> Result<(), ModelError> {
        outputs.send("out", self.value.clone())
    }

    fn internal(&mut self) -> Result<(), ModelError> {
        self.advance = self.period;
        Ok(())
    }

    fn external(&mut self, elapsed: f64, inputs: &Bag) -> Result<(), ModelError> {
        inputs.decode::<i64>("in")?;
        self.advance = self.delay.unwrap_or(self.advance - elapsed);
        Ok(())
    }
}

/// Domains `d0`, `d1`, ... with a link from `out` to `in` for each pair.
pub(crate) fn experiment(count: usize, links: impl IntoIterator<Item = (usize, usize)>, until: f64) -> Experiment {
    let components = (0..count).map(|at| Component::domain(format!("d{at}"), Domain::default())).collect();
    let links = links.into_iter().map(|(a, b)| Link::new(&format!("d{a}.out"), &format!("d{b}.in"))).collect();
    let model = CoupledModel { components, links, ..Default::default() };
    Experiment { model: Some(model), until: Some(until), ..Default::default() }
}

pub(crate) fn ring(count: usize, until: f64) -> Experiment {
    experiment(count, (0..count).map(|at| (at, (at + 1) % count)), until)
}

pub(crate) fn chain(count: usize, until: f64) -> Experiment {
    experiment(count, (1..count).map(|at| (at - 1, at)), until)
}

/// Gives each domain the script for its number.
pub(crate) fn load(script: impl Fn(usize) -> Script) -> impl Fn(&Setup) -> Box<dyn Engine> {
    move |setup| Box::new(AtomicEngine::new(script(setup.name[1..].parse().unwrap()), setup).with_snapshots())
}
