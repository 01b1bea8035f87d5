//! `devsbridge` with one more engine, `relay`, whose model passes a number on `delay` seconds after it came.

use std::process::ExitCode;

use devsbridge::sdk::{Atomic, AtomicEngine, Bag, Interface, ModelError, Outputs, ValueType};

struct Relay {
    delay: f64,
    held: Option<i64>,
}

impl Atomic for Relay {
    fn interface(&self) -> Interface {
        Interface::default().input("in", ValueType::Int).output("out", ValueType::Int)
    }

    fn time_advance(&self) -> f64 {
        if self.held.is_some() { self.delay } else { f64::INFINITY }
    }

    fn output(&self, outputs: &mut Outputs) -> Result<(), ModelError> {
        self.held.map_or(Ok(()), |number| outputs.send("out", number))
    }

    fn internal(&mut self) -> Result<(), ModelError> {
        self.held = None;
        Ok(())
    }

    fn external(&mut self, _elapsed: f64, inputs: &Bag) -> Result<(), ModelError> {
        self.held = inputs.decode("in")?.pop();
        Ok(())
    }

    fn finish(&mut self) -> Result<(), ModelError> {
        self.held.inspect(|number| println!("{number} was still on its way"));
        Ok(())
    }
}

fn main() -> ExitCode {
    devsbridge::CommandLine::new()
        .engine("relay", |setup, params| {
            let relay = Relay { delay: params.required("delay")?, held: params.optional("holds")? };
            Ok(AtomicEngine::new(relay, setup))
        })
        .main()
}
