//! The two models on which the schemes are compared. Both can take snapshots.

use std::{cmp::Reverse, collections::BinaryHeap};

use devsbridge_sdk::{Atomic, Bag, Interface, ModelError, Outputs, ValueType};
use serde::{Deserialize, Serialize};

use super::models::{ports, wrong_inputs};

/// Times are whole numbers of these, which doubles hold exactly.
pub(super) const TICKS_A_SECOND: f64 = (1 << 20) as f64;
const PHOLD_JOBS: usize = 16;
/// One job in this many moves to another domain.
const PHOLD_REMOTE_ODDS: u64 = 4;
const LOCAL_EVENTS_A_CROSSING: u64 = 100;

/// SplitMix64, which is all the randomness that these need.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Random(u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    /// An exponential delay, in ticks.
    fn delay(&mut self, mean_seconds: f64) -> u64 {
        let uniform = ((self.next() >> 11) + 1) as f64 / (1u64 << 53) as f64;
        1 + (-uniform.ln() * mean_seconds * TICKS_A_SECOND) as u64
    }
}

/// PHOLD: each job waits for a random time, a second on average, and then waits again here or in a random other domain.
/// A job that moves carries the time in ticks, which its receiver checks.
#[derive(Serialize, Deserialize)]
pub(super) struct Phold {
    random: Random,
    others: u64,
    now: u64,
    jobs: BinaryHeap<Reverse<u64>>,
}

impl Phold {
    pub(super) fn new(seed: u64, others: u64) -> Self {
        let mut random = Random(seed << 32);
        Self { jobs: (0..PHOLD_JOBS).map(|_| Reverse(random.delay(1.0))).collect(), random, others, now: 0 }
    }

    /// The output port by which the next job leaves, unless it stays.
    fn exit(&self, random: &mut Random) -> Option<usize> {
        let draw = random.next();
        draw.is_multiple_of(PHOLD_REMOTE_ODDS).then_some((draw / PHOLD_REMOTE_ODDS % self.others) as usize)
    }

    fn take_job(&mut self) {
        self.jobs.push(Reverse(self.now + self.random.delay(1.0)));
    }
}

impl Atomic for Phold {
    fn interface(&self) -> Interface {
        let inputs = Interface::default().input("in", ValueType::Int);
        (0..self.others).fold(inputs, |all, other| all.output(format!("out{other}"), ValueType::Int))
    }

    fn time_advance(&self) -> f64 {
        self.jobs.peek().map_or(f64::INFINITY, |Reverse(due)| (due - self.now) as f64 / TICKS_A_SECOND)
    }

    fn output(&self, outputs: &mut Outputs) -> Result<(), ModelError> {
        match (self.exit(&mut { self.random }), self.jobs.peek()) {
            (Some(port), Some(Reverse(due))) => outputs.send(port, *due as i64),
            _ => Ok(()),
        }
    }

    fn internal(&mut self) -> Result<(), ModelError> {
        self.now = self.jobs.pop().map_or(self.now, |Reverse(due)| due);
        let mut random = self.random;
        let stays = self.exit(&mut random).is_none();
        self.random = random;
        if stays {
            self.take_job();
        }
        Ok(())
    }

    fn external(&mut self, elapsed: f64, inputs: &Bag) -> Result<(), ModelError> {
        self.now += (elapsed * TICKS_A_SECOND) as u64;
        for (_, value) in inputs.iter() {
            if value.as_int() != Some(self.now as i64) {
                return Err(wrong_inputs(inputs, self.now as f64));
            }
            self.take_job();
        }
        Ok(())
    }
}

/// Has a hundred events of its own in a second, on average, and sends its count of inputs at every hundredth.
#[derive(Serialize, Deserialize)]
pub(super) struct Local {
    random: Random,
    events: u64,
    received: i64,
    remaining: u64,
}

impl Local {
    const MEAN_GAP: f64 = 1.0 / LOCAL_EVENTS_A_CROSSING as f64;

    pub(super) fn new(seed: u64) -> Self {
        let mut random = Random(seed << 32);
        Self { remaining: random.delay(Self::MEAN_GAP), random, events: 1, received: 0 }
    }
}

impl Atomic for Local {
    fn interface(&self) -> Interface {
        ports()
    }

    fn time_advance(&self) -> f64 {
        self.remaining as f64 / TICKS_A_SECOND
    }

    fn output(&self, outputs: &mut Outputs) -> Result<(), ModelError> {
        if self.events.is_multiple_of(LOCAL_EVENTS_A_CROSSING) { outputs.send("out", self.received) } else { Ok(()) }
    }

    fn internal(&mut self) -> Result<(), ModelError> {
        self.events += 1;
        self.remaining = self.random.delay(Self::MEAN_GAP);
        Ok(())
    }

    fn external(&mut self, elapsed: f64, inputs: &Bag) -> Result<(), ModelError> {
        self.remaining -= (elapsed * TICKS_A_SECOND) as u64;
        self.received += inputs.iter().count() as i64;
        Ok(())
    }
}
