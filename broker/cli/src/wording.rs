//! Phrases that several commands print.

use devsbridge_proto::{
    names,
    time::Seconds,
    v1::{Event, Failure, PauseReason, Session, SessionState},
};
use indicatif::HumanCount;

/// A failure with its detail indented below it.
pub fn explain(failure: &Failure) -> String {
    failure.detail.lines().fold(failure.to_string(), |text, line| format!("{text}\n  {line}"))
}

/// A path, quoted if need be, so that a shell passes it on as an argument that is no option.
pub(crate) fn shell_word(path: &str) -> String {
    let path = if path.starts_with('-') { format!("./{path}") } else { path.to_owned() };
    let is_plain = path.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { path } else { format!("'{}'", path.replace('\'', r"'\''")) }
}

/// Where a session stands, in a few words.
pub fn standing(session: &Session) -> String {
    let progress = session.progress.unwrap_or_default();
    let time = Seconds(progress.time);
    match session.state() {
        _ if session.queued => "queued".to_owned(),
        _ if session.pause.as_ref().is_some_and(|pause| pause.reached) => format!("paused at time {time}"),
        SessionState::Idle | SessionState::Init => "loading the models".to_owned(),
        SessionState::Running => format!("time {time}, {} events", HumanCount(progress.events)),
        _ => "stopping".to_owned(),
    }
}

/// Where and why a session is paused, if it is.
pub(crate) fn pause(session: &Session) -> Option<String> {
    let pause = session.pause.as_ref().filter(|pause| pause.reached)?;
    let when = match (pause.reason(), pause.last) {
        (PauseReason::Time, _) => format!("at time {}", Seconds(pause.cut.unwrap_or_default().time)),
        (_, Some(last)) => format!("after {last}"),
        (_, None) => "before the first step".to_owned(),
    };
    let hit = pause.hit.as_ref().map(|Event { model, port, value, .. }| {
        format!(", where `{model}.{port}` carried {}", value.clone().unwrap_or_default().excerpt())
    });
    let next = pause.next.map_or("No step is left".to_owned(), |next| format!("The next step is at {next}"));
    let ahead = names::list(pause.ahead.iter().map(String::as_str));
    let ahead = if ahead.is_empty() { ahead } else { format!(" Past that already: {ahead}.") };
    Some(format!("Paused {when}{}. {next}.{ahead}", hit.unwrap_or_default()))
}
