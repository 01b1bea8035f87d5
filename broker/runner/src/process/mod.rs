//! What a domain's process is given, and what is kept of its output and its end.

mod capture;
mod join_settings;
mod last_lines;

use std::{io, process::ExitStatus};

use devsbridge_proto::v1::ReportExitRequest;

use crate::platform::describe_exit;
pub(crate) use capture::Capture;
pub(crate) use join_settings::GROUP_VARIABLE;
pub use join_settings::JoinSettings;
pub use last_lines::last_lines;

/// How a launch ended, as the broker is told. Whoever tells it adds which launch that was.
pub(crate) type Exit = ReportExitRequest;

pub(crate) fn exit_of(status: &io::Result<ExitStatus>) -> Exit {
    let success = status.as_ref().is_ok_and(ExitStatus::success);
    Exit { success, description: describe_exit(status), ..Default::default() }
}

pub(crate) fn failed_exit(description: impl Into<String>) -> Exit {
    Exit { description: description.into(), ..Default::default() }
}
