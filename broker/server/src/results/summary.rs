//! Writes `summary.json`.

use std::{fs, io, path::Path};

use devsbridge_proto::v1::{Failure, Session, SessionState};
use serde_json::{Map, Value, json};

use super::SUMMARY_FILE;

/// Replaces the summary in one step, so that a reader never sees half of one.
pub fn write_summary(folder: &Path, session: &Session) -> io::Result<()> {
    let progress = session.progress.unwrap_or_default();
    let summary = json!({
        "status": session.state().name(),
        "partial": session.state() != SessionState::Done,
        "session": session.id,
        "until": session.until,
        "end_time": progress.time,
        "events": progress.events,
        "deliveries": progress.deliveries,
        "round_trips": progress.round_trips,
        "run_seconds": progress.run_seconds,
        "rollbacks": progress.rollbacks,
        "anti_messages": progress.anti_messages,
        "schemes": session.domains.iter().map(|it| (it.name.clone(), it.scheme().name().into())).collect::<Map<_, _>>(),
        "without_snapshots": session.domains.iter().filter(|it| it.lacks_snapshots).map(|it| &it.name).collect::<Vec<_>>(),
        "restarts": session.domains.iter().filter(|it| it.launch > 1).map(|it| (it.name.clone(), (it.launch - 1).into())).collect::<Map<_, _>>(),
        "lag": progress.lag.map(|lag| json!({ "median": lag.median, "p99": lag.p99, "max": lag.max, "late_steps": lag.late_steps })),
        "error": session.failure.as_ref().map(failure_json),
    });
    let draft = folder.join(format!(".{SUMMARY_FILE}"));
    fs::write(&draft, format!("{summary:#}\n"))
        .and_then(|()| fs::rename(&draft, folder.join(SUMMARY_FILE)))
        .inspect_err(|_| drop(fs::remove_file(&draft)))
}

/// A failure as the summary has it.
pub fn failure_json(failure: &Failure) -> Value {
    let given = |text: &str| (!text.is_empty()).then(|| text.to_owned());
    json!({
        "kind": failure.kind().as_str_name().trim_start_matches("FAILURE_KIND_"),
        "domain": given(&failure.domain),
        "time": failure.tag.map(|tag| tag.time),
        "microstep": failure.tag.map(|tag| tag.microstep),
        "message": failure.message,
        "detail": given(&failure.detail),
    })
}
