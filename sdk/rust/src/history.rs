//! What a speculating domain keeps in order to go back: snapshots now and then, and the inputs since the oldest.

use std::{collections::VecDeque, time::Duration};

use crate::{Tag, proto::Input, stepper::Position};

/// A snapshot is due once the steps since the last one have cost this many times what that one did.
const WORK_FOR_A_SNAPSHOT: u32 = 3;
const LEAST_STEPS_FOR_A_SNAPSHOT: u32 = 4;

/// The state between two steps.
#[derive(Debug)]
pub(crate) struct Snapshot {
    pub position: Position,
    pub engine: Vec<u8>,
}

#[derive(Debug, Default)]
pub(crate) struct History {
    snapshots: VecDeque<Snapshot>,
    inputs: VecDeque<Input>,
    steps: u32,
    work: Duration,
    snapshot_cost: Duration,
    /// In place of the rule of cost: a snapshot every so many steps.
    pub fixed_interval: Option<u32>,
}

impl History {
    pub(crate) fn snapshot_is_due(&self) -> bool {
        let by_cost = self.steps >= LEAST_STEPS_FOR_A_SNAPSHOT && self.work >= WORK_FOR_A_SNAPSHOT * self.snapshot_cost;
        self.snapshots.is_empty() || self.fixed_interval.map_or(by_cost, |interval| self.steps >= interval)
    }

    pub(crate) fn add_snapshot(&mut self, snapshot: Snapshot, cost: Duration) {
        self.snapshots.push_back(snapshot);
        (self.steps, self.work, self.snapshot_cost) = (0, Duration::ZERO, cost);
    }

    pub(crate) fn add_step(&mut self, bag: &[Input]) {
        if !self.snapshots.is_empty() {
            self.inputs.extend(bag.iter().cloned());
            self.steps += 1;
        }
    }

    pub(crate) fn add_work(&mut self, time: Duration) {
        self.work += time;
    }

    /// Frees all that no rollback to `committed` or later can need.
    pub(crate) fn forget_before(&mut self, committed: Tag) {
        while self.snapshots.get(1).is_some_and(|second| second.position.last < Some(committed)) {
            self.snapshots.pop_front();
        }
        let oldest = self.snapshots.front().and_then(|first| first.position.last);
        self.inputs.drain(..self.inputs.partition_point(|input| input.tag <= oldest));
    }

    pub(crate) fn clear(&mut self) {
        self.snapshots.clear();
        self.inputs.clear();
    }

    /// The last snapshot before the transition at `tag`, and the inputs that lead from it to there.
    pub(crate) fn rewind(&mut self, tag: Tag) -> Option<(&Snapshot, VecDeque<Input>)> {
        self.snapshots.truncate(self.snapshots.partition_point(|snapshot| snapshot.position.last < Some(tag)));
        let snapshot = self.snapshots.back()?;
        self.inputs.truncate(self.inputs.partition_point(|input| input.tag < Some(tag)));
        let again = self.inputs.split_off(self.inputs.partition_point(|input| input.tag <= snapshot.position.last));
        (self.steps, self.work) = (0, Duration::ZERO);
        Some((snapshot, again))
    }

    pub(crate) fn snapshots(&self) -> usize {
        self.snapshots.len()
    }
}
