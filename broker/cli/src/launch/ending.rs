//! What there is to say of a process that has ended: its status and its last words.

use std::{
    fs::File,
    io,
    os::unix::{fs::FileExt, process::ExitStatusExt},
    path::Path,
    process::ExitStatus,
};

const TAIL_LINES: usize = 15;
const TAIL_BYTES: u64 = 4096;

pub(crate) fn describe_exit(status: &io::Result<ExitStatus>) -> String {
    match status.as_ref().map(|status| (status, status.code(), status.signal())) {
        Ok((_, Some(code), _)) => format!("its process exited with status {code}"),
        Ok((_, None, Some(9))) => "its process was killed by signal 9, by hand or for want of memory".to_owned(),
        Ok((status, ..)) => format!("its process was killed by {}", status.to_string().replace("signal: ", "signal ")),
        Err(error) => format!("its process was lost: {error}"),
    }
}

/// The end of a log, or nothing if it cannot be read.
pub(crate) fn last_lines(log: &File) -> String {
    let mut bytes = [0; TAIL_BYTES as usize];
    let read = log.metadata().and_then(|metadata| log.read_at(&mut bytes, metadata.len().saturating_sub(TAIL_BYTES)));
    let text = String::from_utf8_lossy(&bytes[..read.unwrap_or(0)]);
    let lines: Vec<&str> = text.trim_end().lines().collect();
    lines[lines.len().saturating_sub(TAIL_LINES)..].join("\n")
}

pub(crate) fn last_lines_at(log: &Path) -> String {
    File::open(log).map(|log| last_lines(&log)).unwrap_or_default()
}
