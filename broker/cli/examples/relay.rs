//! `devsbridge` with one more engine, `relay`, whose model passes a number on `delay` seconds after it came.
//! Each number takes it `work` real seconds, by default none.

use std::{process::ExitCode, thread, time::Duration};

use devsbridge::sdk::{Atomic, AtomicEngine, Bag, Interface, ModelError, Outputs, ValueType};

struct Relay {
    delay: f64,
    work: Duration,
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
        thread::sleep(self.work);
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
            let work = Duration::try_from_secs_f64(params.optional("work")?.unwrap_or(0.0))?;
            let relay = Relay { delay: params.required("delay")?, work, held: params.optional("holds")? };
            Ok(AtomicEngine::new(relay, setup))
        })
        .main()
}
