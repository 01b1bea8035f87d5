//! The two models that ring, lockstep and pipeline are made of, on the SDK's public API. Each fails the run at an input
//! with the wrong value or the wrong time.

use devsbridge_sdk::{Atomic, AtomicEngine, Bag, Engine, Interface, ModelError, Outputs, Params, Setup, ValueType};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::speculative::{Local, Phold};

/// The model that the parameters describe.
pub fn load(setup: &Setup, params: &mut Params) -> Result<Box<dyn Engine>, ModelError> {
    Ok(match (params.optional("sends")?, params.optional("seed")?, params.optional("others")?) {
        (Some(sends), ..) => engine(Sender::new(sends, params.optional("receives")?), setup),
        (_, Some(seed), Some(others)) => engine(Phold::new(seed, others), setup),
        (_, Some(seed), None) => engine(Local::new(seed), setup),
        _ => {
            let held = params.optional("holds_token")?.unwrap_or(false).then_some(1);
            engine(Relay { stage: params.optional("stage")?, now: 0.0, held }, setup)
        }
    })
}

fn engine(model: impl Atomic + Serialize + DeserializeOwned + 'static, setup: &Setup) -> Box<dyn Engine> {
    Box::new(AtomicEngine::new(model, setup).with_snapshots())
}

pub(super) fn ports() -> Interface {
    Interface::default().input("in", ValueType::Int).output("out", ValueType::Int)
}

/// The one number in the bag, which must be `due`.
fn the_number(inputs: &Bag, due: f64) -> Result<i64, ModelError> {
    let mut numbers = inputs.iter().map(|(_, value)| value.as_int());
    match (numbers.next(), numbers.next()) {
        (Some(Some(number)), None) if number as f64 == due => Ok(number),
        _ => Err(wrong_inputs(inputs, due)),
    }
}

pub(super) fn wrong_inputs(inputs: &Bag, due: f64) -> ModelError {
    let values: Vec<_> = inputs.iter().map(|(_, value)| value.excerpt()).collect();
    format!("received {}, where {due} was due", values.join(" and ")).into()
}

/// Sends the number n at second n, `sends` times. What it receives must be the number of the second too.
#[derive(Serialize, Deserialize)]
struct Sender {
    sends: i64,
    receives: Option<i64>,
    sent: i64,
    received: i64,
    now: f64,
}

impl Sender {
    fn new(sends: i64, receives: Option<i64>) -> Self {
        Self { sends, receives, sent: 0, received: 0, now: 0.0 }
    }
}

impl Atomic for Sender {
    fn interface(&self) -> Interface {
        ports()
    }

    fn time_advance(&self) -> f64 {
        if self.sent < self.sends { (self.sent + 1) as f64 - self.now } else { f64::INFINITY }
    }

    fn output(&self, outputs: &mut Outputs) -> Result<(), ModelError> {
        outputs.send("out", self.sent + 1)
    }

    fn internal(&mut self) -> Result<(), ModelError> {
        self.sent += 1;
        self.now = self.sent as f64;
        Ok(())
    }

    fn external(&mut self, elapsed: f64, inputs: &Bag) -> Result<(), ModelError> {
        self.now += elapsed;
        the_number(inputs, self.now)?;
        self.received += 1;
        Ok(())
    }

    /// No row would show a lost input, since the outputs do not depend on the inputs.
    fn finish(&mut self) -> Result<(), ModelError> {
        match self.receives {
            Some(due) if due != self.received => {
                Err(format!("received {} numbers, where {due} were due", self.received).into())
            }
            _ => Ok(()),
        }
    }
}

/// Holds a number for a second. A station of a ring then sends the next number, and a stage of a pipeline the same one.
#[derive(Serialize, Deserialize)]
struct Relay {
    /// The position in a pipeline, where the sender has 0.
    stage: Option<u32>,
    now: f64,
    held: Option<i64>,
}

impl Atomic for Relay {
    fn interface(&self) -> Interface {
        ports()
    }

    fn time_advance(&self) -> f64 {
        if self.held.is_some() { 1.0 } else { f64::INFINITY }
    }

    fn output(&self, outputs: &mut Outputs) -> Result<(), ModelError> {
        self.held.map_or(Ok(()), |number| outputs.send("out", number))
    }

    fn internal(&mut self) -> Result<(), ModelError> {
        self.now += 1.0;
        self.held = None;
        Ok(())
    }

    fn external(&mut self, elapsed: f64, inputs: &Bag) -> Result<(), ModelError> {
        self.now += elapsed;
        self.held = Some(match self.stage {
            Some(stage) => the_number(inputs, self.now + 1.0 - f64::from(stage))?,
            None => the_number(inputs, self.now)? + 1,
        });
        Ok(())
    }
}
