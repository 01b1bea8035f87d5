//! Why a command did not succeed, how that is shown, and the exit status that goes with it.

use std::{
    fmt::Display,
    io::{IsTerminal, Write},
    process::ExitCode,
};

use miette::{GraphicalReportHandler, GraphicalTheme, MietteDiagnostic, NamedSource, Report};

use crate::experiment::Place;

/// An excerpt of a longer line would fill the screen.
const MAX_EXCERPT_BYTES: usize = 400;

#[derive(Debug)]
pub(crate) enum Problem {
    /// What is wrong with the input, and where if that is known.
    BadInput(Vec<(String, Option<Place>)>),
    Failed(String),
    Interrupted,
}

impl Problem {
    pub(crate) fn bad_input(message: impl Display) -> Self {
        Self::BadInput(vec![(message.to_string(), None)])
    }

    pub(crate) fn at(place: Place, message: impl Display) -> Self {
        Self::BadInput(vec![(message.to_string(), Some(place))])
    }

    pub(crate) fn failed(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    pub(crate) fn report(self) -> ExitCode {
        match self {
            Self::BadInput(faults) => {
                for (message, place) in faults {
                    let Some(place) = place else {
                        tell(format!("error: {message}"));
                        continue;
                    };
                    tell(format!("error: {place}: {message}"));
                    let _ = std::io::stderr().write_all(excerpt(&place).as_bytes());
                }
                ExitCode::from(2)
            }
            Self::Failed(message) => {
                tell(format!("error: {message}"));
                ExitCode::from(1)
            }
            Self::Interrupted => ExitCode::from(130),
        }
    }
}

/// Writes a line to standard error. A model's text is shown as text, never taken as a command to the terminal.
pub(crate) fn tell(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{}", printable(&text.to_string()));
}

/// Writes a line to standard output. A reader that has gone, such as `head`, is no reason to panic.
pub(crate) fn say(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{}", printable(&text.to_string()));
}

fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n' && c != '\t', "?")
}

/// The line at fault, with the place underlined.
fn excerpt(place: &Place) -> String {
    let text = &place.source.text;
    let start = text[..place.span.start].rfind('\n').map_or(0, |at| at + 1);
    let end = text[place.span.start..].find('\n').map_or(text.len(), |at| place.span.start + at);
    if end - start > MAX_EXCERPT_BYTES || printable(&text[start..end]) != text[start..end] {
        return String::new();
    }
    let label = miette::LabeledSpan::underline(place.span.start..place.span.end.min(end));
    let report = Report::new(MietteDiagnostic::new("").with_label(label))
        .with_source_code(NamedSource::new(&place.source.name, text.clone()));
    let coloured = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let theme = if coloured { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
    let mut drawn = String::new();
    let _ = GraphicalReportHandler::new_themed(theme).with_context_lines(0).render_report(&mut drawn, report.as_ref());
    // The first line is for the message, which has been written already.
    drawn.trim_start_matches('\n').split_once('\n').map(|(_, rest)| rest.to_owned()).unwrap_or_default()
}
