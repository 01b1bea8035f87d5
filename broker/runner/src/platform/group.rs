//! A group of processes that end together.
//!
//! The processes share a process group with a watchdog, which kills the group when its standard input closes. That
//! happens however this program ends, `kill -9` included, and it reaches whatever the domains have started in turn. A
//! process that has left the group, as a daemon does, is found by a mark in the environment that it inherited.

use std::{
    env,
    fs::{self, File},
    hash::{BuildHasher, RandomState},
    io,
    process::Stdio,
    time::Duration,
};

use rustix::process::{Pid, Signal, getpgrp, getpid, kill_current_process_group, kill_process, kill_process_group};
use tokio::process::{Child, Command};

use crate::Runner;

const MARK_VARIABLE: &str = "DEVSBRIDGE_WATCHDOG_MARK";
/// A helper that is run by Python may need these to find the interpreter's library.
const LOADER_VARIABLES: [&str; 2] = ["LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"];
/// A process may start another between being found and being killed, so the search is repeated.
const MOST_SEARCHES: usize = 10;
const WATCHDOG_LIMIT: Duration = Duration::from_secs(2);

/// The watchdog's `main`, which is the hidden command `guardian`.
pub fn run_watchdog(mark: &str) -> io::Result<()> {
    if getpgrp() != getpid() {
        return Err(io::Error::other("this command is for devsbridge's own use"));
    }
    let _ = io::copy(&mut io::stdin(), &mut io::sink());
    for _ in 0..MOST_SEARCHES {
        let killed = marked(mark).map(|pid| kill_process(pid, Signal::KILL)).filter(Result::is_ok).count();
        if killed == 0 {
            break;
        }
    }
    Ok(kill_current_process_group(Signal::KILL)?)
}

/// The processes that have the mark. Only Linux lists them.
fn marked(mark: &str) -> impl Iterator<Item = Pid> {
    let wanted = format!("{MARK_VARIABLE}={mark}");
    fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(move |entry| {
        let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
        let variables = fs::read(entry.path().join("environ")).ok()?;
        variables.split(|byte| *byte == 0).any(|variable| variable == wanted.as_bytes()).then_some(pid)
    })
}

/// Dropping it closes the watchdog's input, and so kills its processes a moment later.
pub struct ProcessGroup {
    watchdog: Child,
    id: Pid,
    mark: String,
}

impl ProcessGroup {
    pub fn new(runner: &Runner) -> io::Result<Self> {
        let mark = format!("{}-{:016x}", std::process::id(), RandomState::new().hash_one(()));
        let mut command = runner.helper(&["guardian", &mark]).command();
        let for_the_loader = LOADER_VARIABLES.into_iter().filter_map(|name| Some((name, env::var_os(name)?)));
        command.env_clear().envs(for_the_loader).process_group(0);
        let watchdog = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        let id = watchdog.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        Ok(Self { id: id.ok_or_else(|| io::Error::other("the watchdog process has gone"))?, watchdog, mark })
    }

    /// Starts a process in the group, with all that it prints going to `log`.
    pub fn spawn(&self, command: &mut Command, log: &File) -> io::Result<Child> {
        command.process_group(self.id.as_raw_nonzero().get()).env(MARK_VARIABLE, &self.mark).kill_on_drop(true);
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log.try_clone()?).spawn()
    }

    /// Returns when what was left has been killed.
    pub async fn end(mut self) {
        // Waiting closes the watchdog's input first.
        let _ = tokio::time::timeout(WATCHDOG_LIMIT, self.watchdog.wait()).await;
        // A model that signals its own process group may have killed or stopped the watchdog.
        let _ = kill_process_group(self.id, Signal::KILL);
        let _ = self.watchdog.kill().await;
    }
}
