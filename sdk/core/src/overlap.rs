//! Gets two busy domains that feed each other to work at the same time.
//!
//! If one is a step ahead, each can take two steps for a grant, and its outputs reach the other only after both. So the
//! two take turns for good. One report between those steps brings them level, and from then on they work side by side.

use std::time::Duration;

/// A step counts as long from this part of a batch's time. A shorter one is not worth a round trip.
const LONG_STEPS_A_BATCH: u32 = 10;
/// Where the early report gains nothing, as in a ring, it costs round trips. So one chance in this many is taken.
const CHANCES_A_TRY: u32 = 64;

#[derive(Debug, Default)]
pub(crate) struct Overlap {
    /// How long the latest transition took, with the output before it.
    pub last_step: Duration,
    chances: u32,
}

impl Overlap {
    /// Whether to report now an output that others wait for, although the grant allows one more transition.
    #[inline]
    pub(crate) fn reports_early(&mut self, batch_time: Duration) -> bool {
        if self.last_step <= batch_time / LONG_STEPS_A_BATCH {
            return false;
        }
        let is_due = self.chances == 0;
        self.chances = (self.chances + 1) % CHANCES_A_TRY;
        is_due
    }
}
