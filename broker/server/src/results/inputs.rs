//! `recorded.ev`: every event from outside with the tag that it was given, so that a run can be repeated.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::Path,
};

use devsbridge_proto::{
    time::Seconds,
    v1::{InputEvent, Value},
};

use super::INPUTS_FILE;

/// Adds events, which all have their times, in the format of an event file.
pub(crate) fn record_inputs(folder: &Path, events: &[InputEvent], afresh: bool) -> io::Result<()> {
    let mut file = BufWriter::new(
        File::options().write(true).append(!afresh).truncate(afresh).create(true).open(folder.join(INPUTS_FILE))?,
    );
    for event in events {
        write!(file, "{}", Seconds(event.time()))?;
        if event.microstep > 0 {
            write!(file, "/{}", event.microstep)?;
        }
        if event.port.contains(char::is_whitespace) || event.port.starts_with(['"', '#']) {
            write!(file, " {}", Value::from(event.port.as_str()))?;
        } else {
            write!(file, " {}", event.port)?;
        }
        writeln!(file, " {}", event.value.as_ref().unwrap_or(&Value::UNDEFINED))?;
    }
    file.flush()
}
