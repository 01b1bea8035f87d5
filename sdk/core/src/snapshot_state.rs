//! The bytes of a snapshot: the stepper's position, and then the model's own state.
//!
//! An SDK needs this only to convert the snapshots that it wrote before it stood on this crate.

use devsbridge_proto::v1::Tag;

use crate::ModelError;

/// `clock` is the engine's time of its last transition. The lookahead has promised no output before `quiet_until`.
pub fn join(clock: f64, quiet_until: Tag, model: &[u8]) -> Result<Vec<u8>, ModelError> {
    let mut state = postcard::to_stdvec(&(clock, quiet_until.time, quiet_until.microstep))?;
    state.extend(model);
    Ok(state)
}

/// The model's own state, unless the bytes do not begin with a position.
pub fn model_part(state: &[u8]) -> Option<&[u8]> {
    split(state).ok().map(|(_, _, model)| model)
}

/// The reverse of [`join`].
pub(crate) fn split(state: &[u8]) -> Result<(f64, Tag, &[u8]), ModelError> {
    let ((clock, time, microstep), model) = postcard::take_from_bytes(state)?;
    Ok((clock, Tag { time, microstep }, model))
}
