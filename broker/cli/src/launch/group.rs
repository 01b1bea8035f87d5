//! A group of processes that end together.
//!
//! They share a process group with a guardian, which kills the group when its standard input closes. That happens
//! however this program ends, `kill -9` included, and it reaches whatever the domains have started in turn.

use std::{fs::File, io, process::Stdio};

use rustix::process::{
    Pid, Resource, Rlimit, Signal, getpgrp, getpid, getrlimit, kill_current_process_group, kill_process_group,
    setrlimit,
};
use tokio::process::{Child, Command};

use super::own_command;
use crate::problem::Problem;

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

/// Dropping it kills its processes.
pub(crate) struct Group {
    /// Never waited for while the group lasts, so its id cannot pass to a stranger.
    guardian: Child,
}

impl Group {
    pub(crate) fn new() -> io::Result<Self> {
        let words = own_command("guardian").map_err(|problem| io::Error::other(problem.first_fault()))?;
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).env_clear().process_group(0);
        Ok(Self { guardian: command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()? })
    }

    /// Starts a process in the group, with all that it prints going to `log`.
    pub(crate) fn spawn(&self, command: &mut Command, log: &File) -> io::Result<Child> {
        let group = self.id().ok_or_else(|| io::Error::other("the guardian process has gone"))?;
        command.process_group(group.as_raw_nonzero().get()).kill_on_drop(true);
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log.try_clone()?).spawn()
    }

    /// Kills what is left. The processes are gone a moment later.
    pub(crate) fn kill(&self) {
        if let Some(group) = self.id() {
            let _ = kill_process_group(group, Signal::KILL);
        }
    }

    /// Kills what is left, and returns when the guardian has gone with it.
    pub(crate) async fn end(mut self) {
        self.kill();
        let _ = self.guardian.wait().await;
    }

    fn id(&self) -> Option<Pid> {
        Pid::from_raw(self.guardian.id()?.try_into().ok()?)
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        self.kill();
    }
}
