//! A model that sends 0, 1, 2, ... once a period, until anything arrives on `stop`.

use std::process::ExitCode;

use devsbridge_sdk::{Atomic, AtomicEngine, Bag, Interface, ModelError, Outputs, ValueType};

struct Ticker {
    period: f64,
    count: i64,
}

impl Atomic for Ticker {
    fn interface(&self) -> Interface {
        Interface::default().input("stop", ValueType::Unspecified).output("tick", ValueType::Int)
    }

    fn time_advance(&self) -> f64 {
        self.period
    }

    fn output(&self, outputs: &mut Outputs) -> Result<(), ModelError> {
        outputs.send("tick", self.count)
    }

    fn internal(&mut self) -> Result<(), ModelError> {
        self.count += 1;
        Ok(())
    }

    fn external(&mut self, _elapsed: f64, _inputs: &Bag) -> Result<(), ModelError> {
        self.period = f64::INFINITY;
        Ok(())
    }
}

fn main() -> ExitCode {
    devsbridge_sdk::serve(|setup, params| {
        let period = params.optional("period")?.unwrap_or(1.0);
        Ok(AtomicEngine::new(Ticker { period, count: 0 }, setup))
    })
}
