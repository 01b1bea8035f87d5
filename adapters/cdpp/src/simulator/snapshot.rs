//! The state of a partition as bytes, and back.

use super::{Agenda, Settings, Simulator};
use crate::diagnostic::{Diagnostic, Result};
use crate::model::Options;

impl Simulator {
    pub(crate) fn snapshot(&self) -> Result<Vec<u8>> {
        let mut bytes = postcard::to_stdvec(&self.state).map_err(failed)?;
        bytes.extend(self.seal(&bytes)?);
        Ok(bytes)
    }

    /// A refused snapshot leaves the state as it was.
    pub(crate) fn restore(&mut self, bytes: &[u8]) -> Result<()> {
        match bytes.split_last_chunk() {
            Some((state, seal)) if *seal == self.seal(state)? => {
                self.state = postcard::from_bytes(state).map_err(failed)?;
                self.agenda = Agenda::new(&self.state.parts);
                Ok(())
            }
            _ => Err(Diagnostic::new("the snapshot is damaged, or is of another model, partition, seed or version")),
        }
    }

    /// A checksum of `state` and of all that gives it meaning: its indices hold only for the same model and split.
    fn seal(&self, state: &[u8]) -> Result<[u8; 4]> {
        let Options { tolerance, quantum, quantum_ratio } = self.model.options;
        let Settings { seed, resolution, .. } = self.settings;
        let model = (env!("CARGO_PKG_VERSION"), self.model.checksum, tolerance, quantum, quantum_ratio);
        let run = (&self.split.recipe, self.boundary.partition, seed, resolution.map(|grid| grid.step()));
        let mut checksum = crc32fast::Hasher::new();
        checksum.update(&postcard::to_stdvec(&(model, run)).map_err(failed)?);
        checksum.update(state);
        Ok(checksum.finalize().to_le_bytes())
    }
}

fn failed(error: postcard::Error) -> Diagnostic {
    Diagnostic::new(format!("the snapshot cannot be converted: {error}"))
}
