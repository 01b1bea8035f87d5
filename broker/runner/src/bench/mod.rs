//! The standard workloads: their models, the plans that link them, and the rows that they must give.

mod models;
mod rows;
mod speculative;

use devsbridge_experiment::Plan;
use devsbridge_proto::v1::{Component, CoupledModel, Domain, Experiment, Link, Value};

pub use models::load;
pub use rows::check_rows;

/// The engine of the workloads' domains.
pub const ENGINE: &str = "_bench";

/// What the domains of a workload do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// One token goes round, and counts its hops.
    Ring,
    /// Every domain sends a number to the next once a second.
    Lockstep,
    /// The first domain sends a number once a second, and each later one passes it on a second later.
    Pipeline,
    /// Jobs wait for random times, and some then move to another domain.
    Phold,
    /// Every domain has many events of its own for each that it sends.
    Local,
}

/// A shape at one size. Its domains are `d0`, `d1` and so on.
#[derive(Clone, Copy, Debug)]
pub struct Workload {
    /// What the domains do.
    pub shape: Shape,
    /// At least two.
    pub domains: u32,
    /// How many hops, numbers or seconds.
    pub steps: u64,
}

impl Workload {
    /// The experiment, under this name.
    pub fn plan(self, name: &str) -> Plan {
        let mut model = CoupledModel::default();
        for at in 0..self.domains {
            let params = self.params(at).into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
            let domain = Domain { engine: ENGINE.to_owned(), params, ..Default::default() };
            model.components.push(Component::domain(format!("d{at}"), domain));
            model.links.extend(self.links_from(at));
        }
        let ends_by_itself = matches!(self.shape, Shape::Lockstep | Shape::Pipeline);
        let until = (!ends_by_itself).then_some(self.steps as f64);
        Plan::new(name, ".", Experiment { model: Some(model), until, ..Default::default() })
    }

    fn params(self, at: u32) -> Vec<(&'static str, Value)> {
        let steps = Value::from(self.steps as i64);
        match self.shape {
            Shape::Ring => vec![("holds_token", (at == 0).into())],
            Shape::Lockstep => vec![("sends", steps.clone()), ("receives", steps)],
            Shape::Pipeline if at == 0 => vec![("sends", steps)],
            Shape::Pipeline => vec![("stage", at.into())],
            Shape::Phold => vec![("seed", at.into()), ("others", (self.domains - 1).into())],
            Shape::Local => vec![("seed", at.into())],
        }
    }

    fn links_from(self, at: u32) -> Vec<Link> {
        let link = |port: &str, ahead: u32| {
            let receiver = (at + ahead) % self.domains;
            Link::new(&format!("d{at}.{port}"), &format!("d{receiver}.in"))
        };
        match self.shape {
            Shape::Phold => (0..self.domains - 1).map(|other| link(&format!("out{other}"), other + 1)).collect(),
            Shape::Pipeline if at + 1 == self.domains => vec![],
            _ => vec![link("out", 1)],
        }
    }
}
