//! A run goes on from a snapshot as if nothing had happened.

use devsbridge_cdpp::{Partition, Split, plan};
use devsbridge_sdk::{Engine, Interface, ModelError, Outputs, Params, Step};

use crate::fixture::{BUSY, Case};
use crate::lockstep;

/// Two engines that take turns, so that all that a step leaves behind has to travel in a snapshot.
struct Relay([Partition; 2]);

impl Engine for Relay {
    fn interface(&self) -> Interface {
        self.0[0].interface()
    }

    fn next_time(&self) -> f64 {
        self.0[0].next_time()
    }

    fn output(&mut self, time: f64, outputs: &mut Outputs) -> Result<(), ModelError> {
        self.0[0].output(time, outputs)
    }

    fn transition(&mut self, step: &mut Step) -> Result<(), ModelError> {
        self.0[0].transition(step)?;
        let snapshot = self.0[0].snapshot()?;
        self.0.swap(0, 1);
        self.0[0].restore(&snapshot)
    }
}

#[test]
fn a_snapshot_holds_the_whole_state() {
    let mut case = Case::new(BUSY);
    (case.until, case.options.quantum, case.options.quantum_ratio) = (1.0, 0.5, 0.1);
    let model = case.load().unwrap();
    let (planned, _) = plan(&model, &Split::bands(&model, 2), &case.deployment()).unwrap();
    let relayed = lockstep::run(&planned, &case.setup, &[], case.until, &|setup, params| {
        let spare = Partition::load(setup, &mut Params::new(setup), None)?;
        Ok(Box::new(Relay([Partition::load(setup, params, None)?, spare])))
    });
    assert!(relayed.unwrap() == case.run(2).unwrap());
}

#[test]
fn a_damaged_or_foreign_snapshot_is_refused() {
    let case = Case::new(BUSY);
    let mut partition = case.partition(0, 2);
    let good = partition.snapshot().unwrap();
    let mut flipped = good.clone();
    flipped[40] ^= 1;
    let other_partition = case.partition(1, 2).snapshot().unwrap();
    let other_model = case.edit("mean : 0.2", "mean : 0.3").partition(0, 2).snapshot().unwrap();
    for bad in [&flipped, &good[..good.len() - 1], &[], &other_partition, &other_model] {
        assert!(
            partition.restore(bad).unwrap_err().to_string().starts_with("the snapshot is damaged, or is of another")
        );
    }
    assert_eq!(partition.snapshot().unwrap(), good);
}
