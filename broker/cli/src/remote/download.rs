//! Copies a session's results from the broker.

use std::path::Path;

use devsbridge_proto::v1::Session;
use devsbridge_sdk::{Client, Error};
use devsbridge_server::{FILES, check_path};
use tokio::fs;

use super::{PATIENCE, patiently};
use crate::{
    problem::{Problem, tell},
    run::folder::LOGS,
};

/// The names among a session's files that results can have. No other is used as a path, whatever the broker says.
pub(crate) fn result_names(session: &Session) -> Vec<String> {
    let is_log = |name: &str| {
        let in_logs = name.split_once('/').is_some_and(|(folder, file)| folder == LOGS && !file.contains('/'));
        in_logs && name.ends_with(".log") && check_path(name).is_ok()
    };
    let (known, odd): (Vec<_>, Vec<_>) =
        session.files.iter().cloned().partition(|name| FILES.contains(&name.as_str()) || is_log(name));
    odd.iter()
        .for_each(|name| tell(format!("warning: the broker offers {name:?}, which is not a result; it is left out")));
    known
}

pub(crate) async fn download(client: &Client, id: &str, names: &[String], folder: &Path) -> Result<(), Problem> {
    for name in names {
        let path = folder.join(name);
        let copy = || async {
            fs::create_dir_all(path.parent().unwrap_or(folder)).await?;
            client.download(id, name, fs::File::create(&path).await?).await
        };
        patiently(PATIENCE, copy).await.map_err(|error| match error {
            Error::Io(error) => Problem::failed(format!("cannot write {}: {error}", path.display())),
            other => Problem::failed(format!("cannot download {name} of session {id}: {other}")),
        })?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_names_of_results_become_paths() {
        let good = ["events.csv", "logs/site.cpu.log"];
        let bad = ["../events.csv", "/etc/motd", "logs/../../a.log", "logs/a/b.log", "logs/", "models.py"];
        let files = good.iter().chain(&bad).map(|name| name.to_string()).collect();
        assert_eq!(result_names(&Session { files, ..Default::default() }), good);
    }
}
