//! A report in the making, and the limits on its size.

use std::time::Duration;

use crate::{ModelError, Setup, Tag, Value, proto::Report};

/// More than the encoding of a row takes, beyond its value and names.
const ROW_OVERHEAD: usize = 64;
const BATCH_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    value_bytes: usize,
    pub report_bytes: usize,
    /// A report goes back after this many rows or so much time, which gives back-pressure and a prompt stop.
    pub rows: usize,
    pub time: Duration,
}

impl Limits {
    pub(crate) fn new(setup: &Setup) -> Self {
        let limit = |bytes: u64| if bytes == 0 { usize::MAX } else { bytes as usize };
        let (value_bytes, report_bytes) = (limit(setup.max_value_bytes), limit(setup.max_report_bytes));
        Self { value_bytes, report_bytes, rows: 4096, time: Duration::from_millis(5) }
    }

    /// The bytes that a row with this value takes in a report.
    pub(crate) fn checked_size(&self, port: &str, value: &Option<Value>) -> Result<usize, ModelError> {
        let (size, limit) = (value.as_ref().map_or(0, Value::size), self.value_bytes);
        if size > limit {
            return Err(format!("a value of {size} bytes on port `{port}` is over the limit of {limit} bytes").into());
        }
        Ok(size + ROW_OVERHEAD)
    }
}

#[derive(Default)]
pub(crate) struct Batch {
    pub report: Report,
    pub bytes: usize,
    /// The tag being worked on, for an error.
    pub tag: Option<Tag>,
}

impl Batch {
    pub(crate) fn count(&mut self, bytes: usize, limits: &Limits) -> Result<(), ModelError> {
        let limit = limits.report_bytes;
        if self.bytes + bytes > limit {
            return Err(format!("one step gives {bytes} bytes, and a report may hold at most {limit} bytes").into());
        }
        self.bytes += bytes;
        Ok(())
    }

    pub(crate) fn is_full(&self, elapsed: Duration, limits: &Limits) -> bool {
        let rows = self.report.outputs.len() + self.report.observations.len();
        rows >= limits.rows || self.bytes >= BATCH_BYTES || elapsed >= limits.time
    }
}
