//! An xDEVS model of your own as a domain: it gathers numbers, and sends their count and sum once a window.
//!
//! Everything above `main` is plain xDEVS. `batcher.toml` runs it.

#![allow(unsafe_code, reason = "xDEVS reads and writes ports through unsafe functions")]

use std::{error::Error, fmt, process::ExitCode, str::FromStr};

use devsbridge_xdevs_rs::{Codec, XdevsEngine, serve};
use serde::{Deserialize, Serialize};
use xdevs::modeling::{Atomic, Component, InPort, OutPort};

#[derive(Clone, Default, Serialize, Deserialize)]
struct Batch {
    count: usize,
    sum: i64,
}

// xDEVS asks for a text form of everything on a port.
impl fmt::Display for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.count, self.sum)
    }
}

impl FromStr for Batch {
    type Err = Box<dyn Error>;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (count, sum) = text.split_once(' ').ok_or("a batch is a count and a sum")?;
        Ok(Self { count: count.parse()?, sum: sum.parse()? })
    }
}

struct Batcher {
    component: Component,
    items: InPort<i64>,
    batches: OutPort<Batch>,
    window: f64,
    sigma: f64,
    batch: Batch,
}

impl Batcher {
    fn new(name: &str, window: f64) -> Self {
        let mut component = Component::new(name);
        let (items, batches) = (component.add_in_port("items"), component.add_out_port("batches"));
        Self { component, items, batches, window, sigma: window, batch: Batch::default() }
    }
}

impl Atomic for Batcher {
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
        unsafe { self.batches.add_value(self.batch.clone()) };
    }

    fn delta_int(&mut self) {
        self.batch = Batch::default();
        self.sigma = self.window;
    }

    fn delta_ext(&mut self, elapsed: f64) {
        // SAFETY: the model's own input port, in its external transition.
        let items = unsafe { self.items.get_values() };
        self.batch.count += items.len();
        self.batch.sum += items.iter().sum::<i64>();
        self.sigma -= elapsed;
    }

    fn stop(&mut self) {
        println!("{} left over", self.batch.count);
    }
}

fn main() -> ExitCode {
    serve(|setup, params| {
        XdevsEngine::atomic(Batcher::new("batcher", params.required("window")?), setup)
            .input::<i64>("items")?
            .output_with("batches", Codec::<Batch>::json())
    })
}
