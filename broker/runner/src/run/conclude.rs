//! From a session that has ended to a complete results folder. `summary.json` is written last.

use std::{collections::BTreeSet, fs::File, io, time::Duration};

use devsbridge_experiment::{StartedBy, is_at_a_peer};
use devsbridge_proto::{
    names,
    v1::{Failure, FailureKind, Session, SessionState},
};
use devsbridge_session::Outcome as Verdict;

use super::{Job, Mode, broker::BrokerLink, domains::Domains};
use crate::{
    Error, Outcome, Update,
    process::last_lines,
    recording::{Manifest, write_summary},
    remote::Downloads,
    results_folder::{Folder, cdpp_files},
};

/// How long processes get to end by themselves after a run that did not finish, or after a cancellation.
const EXIT_GRACE: Duration = Duration::from_millis(400);
/// How long they get after a run that did finish, before the user is told, and before they are killed.
const FINISH_NOTICE: Duration = Duration::from_secs(3);
const FINISH_LIMIT: Duration = Duration::from_secs(600);
/// How long the download, and the writing of CD++'s files, may go on after a cancellation.
const DOWNLOAD_GRACE: Duration = Duration::from_millis(800);
const WRITING_GRACE: Duration = Duration::from_millis(300);
/// How the Python SDK starts a line about state that the domains of a group share.
const GROUP_WARNING: &str = "devsbridge: warning: ";

pub(super) struct Conclusion<'a> {
    pub job: &'a Job<'a>,
    pub broker: &'a BrokerLink,
    pub folder: &'a Folder,
    pub session: Session,
}

impl Conclusion<'_> {
    pub(super) async fn conclude(mut self, domains: &mut Domains<'_>) -> Result<Outcome, Error> {
        let end_time = match self.session.state() {
            SessionState::Done if self.session.ended_by.is_none() => self.session.until.unwrap_or(f64::INFINITY),
            _ => self.session.progress.unwrap_or_default().time,
        };
        let mut verdict = Verdict::of(&self.session);
        self.await_exits(&mut verdict, domains).await;
        verdict.write_to(&mut self.session);
        if !self.job.is_embedded() {
            self.download().await?;
        }
        if let (Some(file), Ok(mut manifest)) = (&self.job.plan.file, Manifest::read(self.folder.path())) {
            manifest.source = Some(file.clone());
            // Without the source, `replay` only has to be told where the models are.
            let _ = manifest.write(self.folder.path());
        }
        let is_invalid = self.session.failure.as_ref().is_some_and(|it| it.kind() == FailureKind::InvalidExperiment);
        let mut engine_files = Vec::new();
        if self.job.mode == Mode::Simulate && !is_invalid {
            engine_files = self.write_cdpp_files(&mut verdict, end_time).await;
            self.pass_on_warnings();
        }
        verdict.write_to(&mut self.session);
        if let Some(host) = &self.broker.host
            && let Ok(session) = host.get(&self.session.id, None).await
        {
            session.amend(&verdict);
        }
        // Where the run has failed, that is the cause to report, even if it was a full disk.
        if let (Err(error), None) = (write_summary(self.folder.path(), &self.session), verdict.failure()) {
            return Err(self.unwritable(&error));
        }
        let folder = self.folder.path().to_owned();
        Ok(Outcome { session: self.session, engine_files, folder, temporary: self.folder.temporary() })
    }

    /// Lets the processes end, and adds what only the runner knows of them to the verdict.
    async fn await_exits(&self, verdict: &mut Verdict, domains: &mut Domains<'_>) {
        if *verdict != Verdict::Done {
            domains.wait(EXIT_GRACE).await;
        } else if self.job.caller.with_grace(EXIT_GRACE, self.await_finish(domains)).await.is_none() {
            verdict.interrupt();
        }
        domains.flush_logs();
        let suspect = verdict.failure().map(|failure| failure.domain.as_str()).or(domains.first_unsuccessful());
        if let Some(exit) = suspect.and_then(|domain| domains.exit_of(domain)) {
            verdict.add_exit(&exit.domain, &exit);
        }
    }

    /// Models may still be writing their own reports.
    async fn await_finish(&self, domains: &mut Domains<'_>) {
        let have_ended = domains.wait(FINISH_NOTICE).await;
        if !have_ended {
            let left = names::list(domains.still_running());
            let note = format!("the run is done; waiting up to {} s for {left} to exit", FINISH_LIMIT.as_secs());
            self.job.caller.tell(Update::Note(note));
            domains.wait(FINISH_LIMIT).await;
        }
    }

    async fn download(&self) -> Result<(), Error> {
        let tell = |update| self.job.caller.tell(update);
        let downloads = Downloads::of(&self.session, &tell);
        let copy = downloads.copy(&self.broker.client, self.folder.path());
        let Some(copied) = self.job.caller.with_grace(DOWNLOAD_GRACE, copy).await else {
            let command = format!("devsbridge sessions fetch {} --broker {}", self.session.id, self.broker.url);
            let advice = format!("Get the results with:  {command}");
            return Err(Error::Abandoned(format!("the download was incomplete, so nothing of it was kept. {advice}")));
        };
        copied?.publish(|| Ok(())).map_err(|error| self.unwritable(&error))?;
        // The broker has no log of a domain that printed nothing, where a local run leaves an empty one.
        for name in self.job.domains().filter(|name| *self.job.plan.starter_of(name) != StartedBy::External) {
            self.folder.create_log(name).map_err(|error| self.unwritable(&error))?;
        }
        Ok(())
    }

    /// Gives the names of the files that were written. A run that lacks them is not done.
    async fn write_cdpp_files(&self, verdict: &mut Verdict, end_time: f64) -> Vec<String> {
        let names = cdpp_files::names(&self.job.plan);
        let writing = cdpp_files::write(&self.job.plan, self.folder.path(), self.folder.path(), end_time);
        match self.job.caller.with_grace(WRITING_GRACE, writing).await {
            Some(Ok(())) => return names,
            Some(Err(error)) => {
                let message = format!("cannot write {}: {error}", names.join(" and "));
                verdict.fail(Failure::new(FailureKind::Broker, message));
            }
            None => {
                let note = format!("the interrupt left no time to write {}", names.join(" and "));
                self.job.caller.tell(Update::Note(note));
                verdict.interrupt();
            }
        }
        Vec::new()
    }

    /// The built-in engines and the groups put warnings in their logs, where the user would not think to look for them.
    fn pass_on_warnings(&self) {
        let mut warnings = BTreeSet::new();
        for domain in self.job.structure.domains() {
            let is_built_in = domain.spec.engine == devsbridge_cdpp::ENGINE || is_at_a_peer(&domain.spec);
            let prefix = if is_built_in { "WARN " } else { GROUP_WARNING };
            if (is_built_in || !domain.spec.process.is_empty())
                && let Ok(log) = File::open(self.folder.log(&domain.name))
            {
                let lines = last_lines(&log);
                warnings
                    .extend(lines.lines().filter_map(|line| line.trim_start().strip_prefix(prefix)).map(String::from));
            }
        }
        for warning in warnings {
            self.job.caller.tell(Update::Warning(warning));
        }
    }

    fn unwritable(&self, error: &io::Error) -> Error {
        Error::other(format!("cannot write to {}: {error}", self.folder.path().display()))
    }
}
