//! The processes of a run.
//!
//! They share a process group with a guardian, which kills the group when its standard input closes. That happens
//! however this program ends, `kill -9` included, and it reaches whatever the domains have started in turn.

use std::{
    collections::HashMap,
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    os::unix::process::ExitStatusExt,
    path::Path,
    process::{ExitStatus, Stdio},
    time::Duration,
};

use rustix::process::{Resource, Rlimit, Signal, getpgrp, getpid, getrlimit, kill_current_process_group, setrlimit};
use tokio::{
    process::{Child, Command},
    task::JoinSet,
};

use super::{Program, own_command};
use crate::problem::Problem;

const TAIL_LINES: usize = 15;
const TAIL_BYTES: u64 = 4096;

/// The guardian's `main`.
pub(crate) fn guard() -> Result<(), Problem> {
    if getpgrp() != getpid() {
        return Err(Problem::bad_input("this command is for devsbridge's own use"));
    }
    let _ = io::copy(&mut io::stdin(), &mut io::sink());
    kill_current_process_group(Signal::KILL).map_err(Problem::failed)
}

/// Every domain takes a few descriptors, and the usual soft limit is 1,024.
pub(crate) fn raise_file_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: Some(maximum.unwrap_or(u64::MAX).min(65_536)), maximum });
}

pub(crate) struct Processes {
    guardian: Child,
    running: JoinSet<(String, io::Result<ExitStatus>)>,
    /// By domain.
    pub exits: HashMap<String, ExitStatus>,
}

impl Processes {
    pub(crate) fn new() -> Result<Self, Problem> {
        raise_file_limit();
        let words = own_command("guardian")?;
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).process_group(0).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let guardian = command.spawn().map_err(|error| Problem::failed(format!("cannot start a process: {error}")))?;
        Ok(Self { guardian, running: JoinSet::new(), exits: HashMap::new() })
    }

    /// Starts a domain in `folder`, with all that it prints going to `log`.
    pub(crate) fn start(
        &mut self,
        program: &Program,
        folder: &Path,
        settings: &[(&str, &str)],
        log: File,
    ) -> io::Result<()> {
        let group = self.guardian.id().ok_or_else(|| io::Error::other("the guardian process has gone"))?;
        let mut child = Command::new(&program.path)
            .args(&program.arguments)
            .current_dir(folder)
            // Otherwise a Python model that walks a set of strings could do so in another order each time.
            .env("PYTHONHASHSEED", std::env::var_os("PYTHONHASHSEED").unwrap_or_else(|| "0".into()))
            .envs(settings.iter().copied())
            .process_group(group as i32)
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log)
            .kill_on_drop(true)
            .spawn()?;
        let domain = program.domain.clone();
        self.running.spawn(async move { (domain, child.wait().await) });
        Ok(())
    }

    /// The next domain whose process ends, or `None` once all have.
    pub(crate) async fn next_exit(&mut self) -> Option<String> {
        let (domain, status) = self.running.join_next().await?.ok()?;
        self.exits.extend(status.ok().map(|status| (domain.clone(), status)));
        Some(domain)
    }

    /// Whether all the processes ended by themselves within `limit`.
    pub(crate) async fn wait(&mut self, limit: Duration) -> bool {
        tokio::time::timeout(limit, async { while self.next_exit().await.is_some() {} }).await.is_ok()
    }

    /// Kills what is left, and returns when it has gone.
    pub(crate) async fn end(mut self) {
        // Waiting closes the guardian's input first.
        let _ = self.guardian.wait().await;
        // One that has left the group is killed when it is dropped.
        self.wait(Duration::from_millis(500)).await;
    }
}

pub(crate) fn describe_exit(status: ExitStatus) -> String {
    match (status.code(), status.signal()) {
        (Some(code), _) => format!("its process exited with status {code}"),
        (None, Some(9)) => "its process was killed by signal 9, by hand or for want of memory".to_owned(),
        (None, _) => format!("its process was killed by {}", status.to_string().replace("signal: ", "signal ")),
    }
}

/// The end of a log, or nothing if it cannot be read.
pub(crate) fn last_lines(log: &Path) -> String {
    let mut bytes = Vec::new();
    let _ = File::open(log).and_then(|mut file| {
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
        file.take(TAIL_BYTES).read_to_end(&mut bytes)
    });
    let text = String::from_utf8_lossy(&bytes);
    let lines: Vec<&str> = text.trim_end().lines().collect();
    lines[lines.len().saturating_sub(TAIL_LINES)..].join("\n")
}
