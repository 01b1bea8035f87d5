//! How far a model has come, and what it has promised.

use devsbridge_proto::{
    time::snap,
    v1::{Grid, Snapshot, Tag},
};

use crate::{ModelError, snapshot_state};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Position {
    /// The engine's own times of its last transition and its next event. They may differ from those of the tags.
    pub clock: f64,
    pub next_time: f64,
    pub last: Option<Tag>,
    pub next: Tag,
    pub output_sent: bool,
    /// The lookahead has promised that no output comes before this tag.
    pub quiet_until: Tag,
    /// The output function of the next event has asked for the run to end. That counts if the event happens.
    pub next_ends_run: bool,
    /// The last step has asked for the run to end, so no further one is taken.
    pub ends_run: bool,
}

impl Position {
    #[inline]
    pub(crate) fn schedule(&mut self, time: f64, resolution: Option<Grid>) -> Result<(), ModelError> {
        if time.is_nan() || time < self.clock {
            return Err(format!("the time advance is {}; it must be 0 or more", time - self.clock).into());
        }
        self.next_time = time;
        self.next = match self.last {
            Some(last) => last.then(time, resolution),
            None => Tag::at(snap(time, resolution)),
        };
        self.output_sent = false;
        Ok(())
    }

    /// A snapshot of this position, followed by the model's state.
    pub(crate) fn write_snapshot(&self, model: &[u8]) -> Result<Snapshot, ModelError> {
        Ok(Snapshot { last: self.last, state: snapshot_state::join(self.clock, self.quiet_until, model)? })
    }

    /// Moves to the position in a snapshot, and returns the model's state.
    pub(crate) fn read_snapshot(&mut self, snapshot: &Snapshot) -> Result<Vec<u8>, ModelError> {
        let (clock, quiet_until, model) = snapshot_state::split(&snapshot.state)?;
        self.clock = clock;
        self.last = snapshot.last;
        self.quiet_until = quiet_until;
        Ok(model.to_vec())
    }
}
