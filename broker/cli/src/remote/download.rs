//! Copies a session's results from the broker.

use std::{collections::BTreeMap, path::Path};

use devsbridge_proto::v1::Session;
use devsbridge_sdk::{Client, Error};
use devsbridge_server::{FILES, check_path};
use tokio::fs;

use super::{PATIENCE, patiently};
use crate::{
    problem::{Problem, tell},
    run::folder::LOGS,
};

pub(crate) struct Downloads<'a> {
    id: &'a str,
    /// For each file here, the broker's files that make it up, by launch.
    parts: BTreeMap<String, BTreeMap<u32, &'a str>>,
}

impl<'a> Downloads<'a> {
    /// Takes the names that results can have. No other is used as a path, whatever the broker says.
    pub(crate) fn of(session: &'a Session) -> Self {
        let mut parts: BTreeMap<_, BTreeMap<_, _>> = BTreeMap::new();
        for name in session.files.iter().map(String::as_str) {
            match if FILES.contains(&name) { Some((name.to_owned(), 1)) } else { log_of(name) } {
                Some((file, launch)) => drop(parts.entry(file).or_default().insert(launch, name)),
                None => tell(format!("warning: the broker offers {name:?}, which is not a result; it is left out")),
            }
        }
        Self { id: &session.id, parts }
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.parts.keys().cloned().collect()
    }

    pub(crate) async fn copy(&self, client: &Client, folder: &Path) -> Result<(), Problem> {
        for (name, parts) in &self.parts {
            let path = folder.join(name);
            let copy = || async {
                fs::create_dir_all(path.parent().unwrap_or(folder)).await?;
                let mut file = fs::File::create(&path).await?;
                for part in parts.values() {
                    client.download(self.id, part, &mut file).await?;
                }
                Ok(())
            };
            patiently(PATIENCE, copy).await.map_err(|error| match error {
                Error::Io(error) => Problem::failed(format!("cannot write {}: {error}", path.display())),
                other => Problem::failed(format!("cannot download {name} of session {}: {other}", self.id)),
            })?;
        }
        Ok(())
    }
}

/// The broker keeps a domain's second launch in `logs/NAME~2.log`. Here a domain has one log, as in a local run.
fn log_of(name: &str) -> Option<(String, u32)> {
    check_path(name).ok()?;
    let stem = name.strip_prefix(LOGS)?.strip_prefix('/')?.strip_suffix(".log").filter(|stem| !stem.contains('/'))?;
    let (domain, launch) = stem.split_once('~').unwrap_or((stem, "1"));
    Some((format!("{LOGS}/{domain}.log"), launch.parse().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn session(files: &[&str]) -> Session {
        Session { files: files.iter().map(|name| name.to_string()).collect(), ..Default::default() }
    }

    #[test]
    fn only_the_names_of_results_become_paths() {
        let good = ["events.csv", "logs/site.cpu.log"];
        let bad = ["../events.csv", "/events.csv", "logs/../../a.log", "logs/a/b.log", "logs/", "models.py"];
        assert_eq!(Downloads::of(&session(&[&good[..], &bad].concat())).names(), good);
    }

    #[test]
    fn the_launches_of_a_domain_make_one_log_in_their_order() {
        let session = session(&["logs/a~10.log", "logs/a~2.log", "logs/a.log"]);
        let parts: Vec<_> = Downloads::of(&session).parts["logs/a.log"].values().copied().collect();
        assert_eq!(parts, ["logs/a.log", "logs/a~2.log", "logs/a~10.log"]);
    }
}
