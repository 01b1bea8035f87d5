//! Prints lines of text and errors, and gives an error its exit status.

use std::{fmt::Display, io::Write, process::ExitCode};

use console::measure_text_width;
use devsbridge_experiment::{Fault, Location};
use devsbridge_proto::names::abridged;
use devsbridge_runner::Error;

/// An excerpt of a longer line would fill the screen.
const MAX_EXCERPT_BYTES: usize = 400;

/// Prints an error, and gives its exit status.
pub(crate) fn report(error: &Error) -> ExitCode {
    match error {
        Error::Input(error) => {
            for fault in &error.faults {
                tell(format!("error: {}", with_excerpt(fault)));
            }
            ExitCode::from(2)
        }
        Error::Cancelled(_) => ExitCode::from(130),
        _ => {
            // A traceback may have many lines, and each is wanted.
            let lines: Vec<String> = error.to_string().lines().map(abridged).collect();
            tell(format!("error: {}", lines.join("\n")));
            ExitCode::from(if let Error::Abandoned(_) = error { 130 } else { 1 })
        }
    }
}

pub(crate) fn note(text: impl Display) {
    tell(format!("note: {text}"));
}

pub(crate) fn warn(text: impl Display) {
    tell(format!("warning: {text}"));
}

/// Writes a line to standard error. A model's text is shown as text, never taken as a command to the terminal.
pub(crate) fn tell(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{}", printable(&text.to_string()));
}

/// Writes a line to standard output. A reader that has gone, such as `head`, is no reason to panic.
pub(crate) fn say(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{}", printable(&text.to_string()));
}

/// Writes a line of JSON to standard output.
pub(crate) fn say_json(json: impl Display) {
    let _ = writeln!(std::io::stdout(), "{}", escaped(&json.to_string()));
}

/// Compact JSON with escapes for the control characters that it allows bare, and that a terminal might obey.
pub(crate) fn escaped(json: &str) -> String {
    let mut text = String::with_capacity(json.len());
    for c in json.chars() {
        if c.is_control() {
            text.push_str(&format!("\\u{:04x}", u32::from(c)));
        } else {
            text.push(c);
        }
    }
    text
}

pub(crate) fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n' && c != '\t', "?")
}

/// A mistake in the input, with its line below it.
pub fn with_excerpt(fault: &Fault) -> String {
    match fault.location.as_ref().and_then(excerpt) {
        Some(excerpt) => format!("{fault}\n{excerpt}"),
        None => fault.to_string(),
    }
}

/// The line at fault, with the location underlined.
fn excerpt(location: &Location) -> Option<String> {
    let [before, within, after] = location.excerpt().map(printable);
    let line = format!("{before}{within}{after}");
    if line.is_empty() || line.len() > MAX_EXCERPT_BYTES {
        return None;
    }
    let indent: Vec<String> = before.split('\t').map(|part| " ".repeat(measure_text_width(part))).collect();
    Some(format!("  | {line}\n  | {}{}", indent.join("\t"), "^".repeat(measure_text_width(&within).max(1))))
}
