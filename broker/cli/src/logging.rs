//! The log of a broker or a worker.

use std::io;

use tracing_subscriber::{EnvFilter, filter::LevelFilter};

use crate::args::LogFormat;

/// Sends it to standard error, at the level in `DEVSBRIDGE_LOG`.
pub(crate) fn start(format: LogFormat) {
    let filter = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).with_env_var("DEVSBRIDGE_LOG");
    // Reporting a log that cannot be written, such as on a full disk, would panic on that same stream.
    let log = tracing_subscriber::fmt().log_internal_errors(false);
    let log = log.with_env_filter(filter.from_env_lossy()).with_target(false).with_writer(io::stderr);
    match format {
        LogFormat::Text => log.init(),
        LogFormat::Json => log.json().flatten_event(true).with_span_list(false).init(),
    }
}
