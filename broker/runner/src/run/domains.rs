//! The domains that a run starts on this machine.

use std::{collections::BTreeMap, fs::File, io, path, slice, sync::Arc, time::Duration};

use devsbridge_kernel::FlatDomain;
use devsbridge_proto::{
    names,
    v1::{Failure, FailureKind, Session},
};
use tokio::{
    process::{Child, Command},
    sync::mpsc,
    task::JoinSet,
};

use super::{
    Job,
    broker::BrokerLink,
    groups::{self, Group, GroupFile, Member},
    in_process::InProcess,
    prepare::Created,
};
use crate::{
    Error, SITE_ENGINE, Update,
    local_domain::{HandedDomain, LocalDomain},
    platform::ProcessGroup,
    process::{Capture, Exit, GROUP_VARIABLE, JoinSettings, exit_of, failed_exit, last_lines},
    quantities::Size,
    remote::{PATIENCE, report_exit},
    results_folder::Folder,
    server::default_log_bytes,
};

const KILL_LIMIT: Duration = Duration::from_millis(500);
/// What the SDKs print when a model fails in `finish`.
const FAILED_FINISH: &str = "devsbridge: the model failed after the run";

pub(super) struct Domains<'a> {
    job: &'a Job<'a>,
    broker: &'a BrokerLink,
    folder: &'a Folder,
    session: &'a Created,
    /// A run that has begun with no process gets one if a domain is started again.
    process_group: Option<ProcessGroup>,
    in_process: Option<InProcess>,
    /// For each process that several domains share.
    group_files: Vec<GroupFile<'a>>,
    /// The latest launch of each domain, by name.
    launches: BTreeMap<String, Launch>,
    /// Each gives the domains and the number of a launch that has ended.
    running: JoinSet<(Vec<String>, u32, Exit)>,
}

struct Launch {
    number: u32,
    /// A domain inside this process has none.
    process: Option<Process>,
    exit: Option<Exit>,
}

/// Each of its domains has a copy. Dropping them all kills it.
#[derive(Clone)]
struct Process {
    output: Arc<Capture>,
    kill: mpsc::UnboundedSender<()>,
}

impl Launch {
    fn flush_log(&self) {
        if let Some(process) = &self.process {
            process.output.flush();
        }
    }
}

/// A process that is killed is waited for too, so that it leaves no zombie.
async fn await_exit(mut child: Child, mut killed: mpsc::UnboundedReceiver<()>) -> Exit {
    tokio::select! {
        _ = child.wait() => {}
        _ = killed.recv() => drop(child.start_kill()),
    }
    exit_of(&child.wait().await)
}

pub(super) fn lost(domain: &str, message: impl Into<String>) -> Box<Failure> {
    Box::new(Failure { domain: domain.to_owned(), ..Failure::new(FailureKind::DomainLost, message) })
}

impl<'a> Domains<'a> {
    pub(super) fn new(
        job: &'a Job,
        broker: &'a BrokerLink,
        folder: &'a Folder,
        session: &'a Created,
        process_group: Option<ProcessGroup>,
    ) -> Result<Self, Error> {
        let has_own_engines = job.structure.domains().iter().any(|it| job.runner.own_engine(&it.spec.engine).is_some());
        let in_process = (broker.allows_in_process && has_own_engines).then(InProcess::new);
        Ok(Self {
            job,
            broker,
            folder,
            session,
            process_group,
            in_process: in_process.transpose().map_err(Error::other)?,
            group_files: Vec::new(),
            launches: BTreeMap::new(),
            running: JoinSet::new(),
        })
    }

    pub(super) fn join_settings<'b>(&'b self, domain: &'b str) -> JoinSettings<'b> {
        let token = self.session.tokens.get(domain).map_or("", String::as_str);
        JoinSettings { broker: &self.broker.url, session: &self.session.id, domain, token }
    }

    /// These domains, by rank.
    fn all(&self) -> impl Iterator<Item = &'a FlatDomain> + use<'a> {
        let job = self.job;
        job.structure.domains().iter().filter(|domain| job.programs.contains_key(&domain.name))
    }

    pub(super) fn start_all(&mut self) -> Result<(), Box<Failure>> {
        let (for_the_caller, others): (Vec<_>, Vec<_>) = self.all().partition(|it| self.job.is_for_the_caller(it));
        for domains in groups::by_process(others.into_iter()) {
            self.start(&domains, 1)?;
        }
        let mut handed = Vec::new();
        for domain in for_the_caller {
            let unable = |error| lost(&domain.name, format!("cannot make its log: {error}"));
            handed.extend(self.hand_over(domain).map_err(unable)?);
        }
        if !handed.is_empty() {
            self.job.caller.tell(Update::HandOver(handed));
        }
        Ok(())
    }

    /// Acts on the session's status.
    pub(super) fn follow(&mut self, session: &Session) -> Result<(), Box<Failure>> {
        self.group_files.retain(|file| file.path.exists());
        self.group_files.iter().try_for_each(|file| file.check_is_read(session))?;
        self.restart_as_asked(session)
    }

    /// Starts again those for which the broker asks for a later launch. Each gets a process of its own, since the
    /// broker asks for the domains of a shared one at different times.
    fn restart_as_asked(&mut self, session: &Session) -> Result<(), Box<Failure>> {
        for (status, domain) in session.domains.iter().zip(self.job.structure.domains()) {
            let Some(earlier) = self.launches.get(&status.name).filter(|launch| launch.number < status.launch) else {
                continue;
            };
            earlier.flush_log();
            if let Some(process) = &earlier.process {
                let _ = process.kill.send(());
            }
            self.start(slice::from_ref(&domain), status.launch)?;
        }
        Ok(())
    }

    /// Starts the domains of one process.
    fn start(&mut self, domains: &[&'a FlatDomain], number: u32) -> Result<(), Box<Failure>> {
        let name = &domains[0].name;
        let path = self.job.programs[name].path.display();
        self.launch(domains, number).map_err(|error| lost(name, format!("cannot start {path}: {error}")))
    }

    fn launch(&mut self, domains: &[&'a FlatDomain], number: u32) -> io::Result<()> {
        let FlatDomain { name, spec, .. } = domains[0];
        let log = self.folder.create_log(name)?;
        if let (Some(in_process), Some(load)) = (&self.in_process, self.job.runner.own_engine(&spec.engine))
            && let Some(domain) = self.local_domain(name)
        {
            self.follow_in_process(name, number, in_process.start(domain, load.clone()));
            return Ok(());
        }
        let mut command = self.command(name, &spec.engine)?;
        let names: Vec<String> = domains.iter().map(|domain| domain.name.clone()).collect();
        let mut sharing = String::new();
        if domains.len() > 1 {
            let file = self.write_group_file(domains)?;
            command.env(GROUP_VARIABLE, file.path.as_os_str());
            self.group_files.push(file);
            sharing =
                format!(" (the process `{}` runs {})", spec.process, names::list(names.iter().map(String::as_str)));
        }
        let (output, pipe) = Capture::start(log, Size(self.max_log_bytes()))?;
        let process_group = match &mut self.process_group {
            Some(process_group) => process_group,
            none => none.insert(ProcessGroup::new(self.job.runner)?),
        };
        let child = process_group.spawn(&mut command, &pipe)?;
        let (kill, killed) = mpsc::unbounded_channel();
        let process = Process { output, kill };
        for name in &names {
            self.launches.insert(name.clone(), Launch { number, process: Some(process.clone()), exit: None });
        }
        self.running.spawn(async move {
            let mut exit = await_exit(child, killed).await;
            exit.description += &sharing;
            (names, number, exit)
        });
        Ok(())
    }

    fn write_group_file(&self, domains: &[&'a FlatDomain]) -> io::Result<GroupFile<'a>> {
        let mut group = Group { domains: Vec::new(), max_log_bytes: self.max_log_bytes() };
        for FlatDomain { name, spec, .. } in domains {
            let token = self.join_settings(name).token;
            group.domains.push(Member { name, token, engine: &spec.engine, log: self.create_log(name)? });
        }
        GroupFile::write(&group, domains[0])
    }

    /// Gives the log's absolute path, since the domain runs in another folder.
    fn create_log(&self, domain: &str) -> io::Result<path::PathBuf> {
        self.folder.create_log(domain)?;
        path::absolute(self.folder.log(domain))
    }

    fn max_log_bytes(&self) -> u64 {
        self.job.options.max_log_bytes.unwrap_or_else(default_log_bytes)
    }

    /// `None` with a standing broker.
    fn local_domain(&self, name: &str) -> Option<LocalDomain> {
        Some(LocalDomain {
            name: name.to_owned(),
            host: self.broker.host.clone()?,
            session_id: self.session.id.clone(),
        })
    }

    fn hand_over(&mut self, FlatDomain { name, spec, .. }: &FlatDomain) -> io::Result<Option<HandedDomain>> {
        let Some(domain) = self.local_domain(name) else { return Ok(None) };
        let log = self.create_log(name)?;
        let (ending, mut ended) = mpsc::unbounded_channel();
        let unreported = || Err("its caller stopped running it".to_owned());
        self.follow_in_process(name, 1, async move { ended.recv().await.unwrap_or_else(unreported) });
        Ok(Some(HandedDomain { domain, engine: spec.engine.clone(), log, ending }))
    }

    /// Takes the end of a domain inside this process for the exit of a process.
    fn follow_in_process(
        &mut self,
        name: &str,
        number: u32,
        ended: impl Future<Output = Result<(), String>> + Send + 'static,
    ) {
        let names = vec![name.to_owned()];
        let success = |()| Exit { success: true, ..Default::default() };
        self.running.spawn(async move { (names, number, ended.await.map_or_else(failed_exit, success)) });
        self.launches.insert(name.to_owned(), Launch { number, process: None, exit: None });
    }

    fn command(&self, name: &str, engine: &str) -> io::Result<Command> {
        let mut command = self.job.programs[name].command();
        self.join_settings(name).give_to(&mut command);
        command.current_dir(&self.job.plan.folder);
        command.envs(self.job.options.environment.iter().cloned()).envs(self.broker.shortcuts.iter().cloned());
        if engine == SITE_ENGINE {
            command.arg("--out").arg(self.folder.site(name)?).arg("--overwrite");
        }
        Ok(command)
    }

    /// The domains whose latest process is the next to end, or `None` once all have.
    pub(super) async fn next_exit(&mut self) -> Option<Vec<String>> {
        loop {
            let Ok((mut domains, number, exit)) = self.running.join_next().await? else { continue };
            domains.retain(|domain| self.launches.get(domain).is_some_and(|launch| launch.number == number));
            for domain in &domains {
                self.launches.entry(domain.clone()).and_modify(|launch| launch.exit = Some(exit.clone()));
            }
            if !domains.is_empty() {
                return Some(domains);
            }
        }
    }

    /// How a domain's latest launch has ended. One that still runs has not ended well, and has no description.
    pub(super) fn exit_of(&self, domain: &str) -> Option<Exit> {
        let Launch { number, exit, process } = self.launches.get(domain)?;
        let mut lines = process.as_ref().map(|process| process.output.last_lines()).unwrap_or_default();
        // A domain that shares its process writes to its log by itself.
        let logged = self.last_logged_lines(domain);
        if *number == 1 && (lines.is_empty() || logged.contains(FAILED_FINISH)) {
            lines = logged;
        }
        Some(Exit {
            session_id: self.session.id.clone(),
            domain: domain.to_owned(),
            launch: *number,
            last_lines: lines,
            ..exit.clone().unwrap_or_default()
        })
    }

    fn last_logged_lines(&self, domain: &str) -> String {
        File::open(self.folder.log(domain)).map(|log| last_lines(&log)).unwrap_or_default()
    }

    /// Tells the broker that a domain's process has ended, so that the broker does not wait for it to join or resume.
    pub(super) fn report_exit(&self, domain: &str) {
        let Some(exit) = self.exit_of(domain) else { return };
        // If the report never arrives, the broker's own time limits end the run.
        tokio::spawn(report_exit(self.broker.client.clone(), exit, PATIENCE));
    }

    /// Whether all the processes ended by themselves within `limit`.
    pub(super) async fn wait(&mut self, limit: Duration) -> bool {
        tokio::time::timeout(limit, async { while self.next_exit().await.is_some() {} }).await.is_ok()
    }

    pub(super) fn still_running(&self) -> impl Iterator<Item = &str> {
        self.launches.iter().filter(|(_, launch)| launch.exit.is_none()).map(|(name, _)| name.as_str())
    }

    /// The first domain that has not exited with status 0. The domains of a shared process have one status, so one
    /// whose log shows that it is at fault goes before the others.
    pub(super) fn first_unsuccessful(&self) -> Option<&'a str> {
        let exit = |name: &str| self.launches.get(name)?.exit.as_ref();
        let names = self.all().map(|domain| domain.name.as_str());
        let unsuccessful: Vec<_> = names.filter(|name| exit(name).is_none_or(|exit| !exit.success)).collect();
        let at_fault = unsuccessful.iter().find(|name| self.last_logged_lines(name).contains(FAILED_FINISH));
        at_fault.or(unsuccessful.first()).copied()
    }

    /// Brings the logs up to what has been printed so far.
    pub(super) fn flush_logs(&self) {
        self.launches.values().for_each(Launch::flush_log);
    }

    /// Kills what is left, and returns when it has gone.
    pub(super) async fn end(self) {
        if let Some(process_group) = self.process_group {
            process_group.end().await;
        }
        // Dropping its launch kills a process that has escaped the group.
        let outputs: Vec<_> = self.launches.into_values().filter_map(|launch| Some(launch.process?.output)).collect();
        let all_gone = async {
            if let Some(in_process) = self.in_process {
                in_process.stop().await;
            }
            self.running.join_all().await;
        };
        let _ = tokio::time::timeout(KILL_LIMIT, all_gone).await;
        for output in outputs {
            output.flush();
        }
    }
}
