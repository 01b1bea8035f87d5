//! One run from start to end: create the session, start the domains, watch both, and tidy up.

use std::{
    collections::BTreeMap,
    fs,
    time::{Duration, Instant},
};

use devsbridge_kernel::Structure;
use devsbridge_proto::{
    names,
    v1::{
        CreateSessionRequest, CreateSessionResponse, Failure, FailureKind, Session, SessionState, StartSessionRequest,
        StopSessionRequest, Violation, WatchSessionRequest,
    },
};
use devsbridge_sdk::{Connection, Membership};
use devsbridge_server::{FILES, write_summary};
use tonic::{Code, Status};
use tonic_types::StatusExt;

use super::{
    Folder, Target,
    broker::Broker,
    folder::CLIENT_SETTINGS,
    outcome::Outcome,
    progress::Progress,
    site::{self, Outer},
    stand_in::StandIn,
};
use crate::{
    experiment::{Launch, Plan},
    launch::{Processes, Program, describe_exit, last_lines, programs},
    problem::{Problem, tell},
    serve::write_secret,
    signals::Interrupts,
};

/// How long the broker gets to notice for itself that a process has ended. It knows the tag, and we do not.
const NOTICE_GRACE: Duration = Duration::from_millis(200);
/// How long processes get to end by themselves after a run that did not finish.
const EXIT_GRACE: Duration = Duration::from_millis(400);
/// How long they get after one that did, before the user is told, and before they are killed.
const FINISH_NOTICE: Duration = Duration::from_secs(3);
const FINISH_LIMIT: Duration = Duration::from_secs(600);
const STOP_LIMIT: Duration = Duration::from_secs(3);

/// What a run is for.
pub(crate) enum Mode {
    Simulate,
    /// Only to load the models and check the links.
    Check,
    /// To be one domain of an outer session.
    Nested(Box<Outer>),
}

/// A plan that has passed every check that needs no model.
pub(crate) struct Run<'a> {
    pub plan: &'a Plan,
    target: Target,
    structure: Structure,
    programs: Vec<Program>,
}

impl<'a> Run<'a> {
    pub(crate) fn prepare(plan: &'a Plan, target: Target) -> Result<Self, Problem> {
        let structure = plan.structure()?;
        let programs = programs(plan, &structure)?;
        let commanded = programs.iter().find(|program| matches!(plan.launch(&program.domain), Launch::Command(_)));
        if let (Target::Standing { .. }, Some(program)) = (&target, commanded) {
            let description =
                "`command` is for local runs only; with --broker, use an engine or `external = true`".to_owned();
            return Err(plan.refusal(vec![Violation { field: program.field.clone(), description }]));
        }
        Ok(Self { plan, target, structure, programs })
    }

    pub(crate) fn structure(&self) -> &Structure {
        &self.structure
    }

    pub(crate) fn domains(&self) -> impl Iterator<Item = &str> {
        self.structure.domains().iter().map(|domain| domain.name.as_str())
    }

    pub(crate) async fn execute(&self, folder: &Folder, mode: Mode) -> Result<Outcome, Problem> {
        let mut interrupts = Interrupts::new()?;
        let broker = Broker::reach(&self.target, folder).await?;
        let mut processes = Processes::new()?;
        let request =
            CreateSessionRequest { experiment: Some(self.plan.experiment.clone()), name: self.plan.name.clone() };
        let mut sessions = broker.client.sessions();
        let CreateSessionResponse { session, domain_tokens } = tokio::select! {
            response = sessions.create_session(request) => response.map_err(|status| self.refused(status))?.into_inner(),
            () = interrupts.next() => return Err(Problem::Interrupted),
        };
        let id = session.unwrap_or_default().id;
        let mut live = Live { run: self, broker: &broker, folder, id, processes: &mut processes, interrupted: false };
        let outcome = live.see_through(&domain_tokens, mode, &mut interrupts).await;
        processes.end().await;
        for name in self.domains().chain([CLIENT_SETTINGS]) {
            let _ = fs::remove_file(folder.settings(name));
        }
        outcome
    }

    fn refused(&self, status: Status) -> Problem {
        let details = status.get_details_bad_request().map(|details| details.field_violations).unwrap_or_default();
        let violations = details.into_iter().map(|it| Violation { field: it.field, description: it.description });
        match status.code() {
            Code::InvalidArgument if violations.len() > 0 => self.plan.refusal(violations.collect()),
            Code::Unauthenticated | Code::PermissionDenied => {
                Problem::bad_input(format!("{}; check DEVSBRIDGE_TOKEN", status.message()))
            }
            _ => broker_problem(status),
        }
    }
}

fn lost(domain: &str, message: impl Into<String>) -> Failure {
    Failure { domain: domain.to_owned(), ..Failure::new(FailureKind::DomainLost, message) }
}

fn broker_problem(error: impl Into<devsbridge_sdk::Error>) -> Problem {
    Problem::failed(error.into())
}

/// A run whose session exists.
struct Live<'a> {
    run: &'a Run<'a>,
    broker: &'a Broker,
    folder: &'a Folder,
    id: String,
    processes: &'a mut Processes,
    interrupted: bool,
}

impl Live<'_> {
    async fn see_through(
        &mut self,
        tokens: &BTreeMap<String, String>,
        mode: Mode,
        interrupts: &mut Interrupts,
    ) -> Result<Outcome, Problem> {
        let check_only = matches!(mode, Mode::Check);
        let relay = if let Mode::Nested(outer) = mode {
            Some(outer.nest(self.broker.transport.clone(), &self.id).await.map_err(broker_problem)?)
        } else {
            let request = StartSessionRequest { session_id: self.id.clone(), check_only };
            self.broker.client.sessions().start_session(request).await.map_err(broker_problem)?;
            None
        };
        let ended = match self.start_domains(tokens, check_only) {
            Err(failure) => Some(self.stop(Some(*failure)).await?),
            Ok(()) => tokio::select! {
                session = self.watch() => Some(session?),
                () = interrupts.next() => None,
            },
        };
        self.interrupted = ended.is_none();
        let mut session = match ended {
            Some(session) => session,
            None => self.stop(None).await?,
        };
        tokio::select! {
            outcome = self.conclude(&mut session) => outcome?,
            () = interrupts.next() => self.interrupted = true,
        }
        if let Some(relay) = relay {
            // It may still be carrying this session's error out.
            let _ = tokio::time::timeout(STOP_LIMIT, relay).await;
        }
        Ok(Outcome { session, interrupted: self.interrupted })
    }

    fn start_domains(&mut self, tokens: &BTreeMap<String, String>, check_only: bool) -> Result<(), Box<Failure>> {
        let Run { plan, structure, programs, .. } = self.run;
        let token = |domain: &str| tokens.get(domain).map_or("", String::as_str);
        let settings = |domain, token| {
            let broker = ("DEVSBRIDGE_BROKER", self.broker.url.as_str());
            [broker, ("DEVSBRIDGE_SESSION", &self.id), ("DEVSBRIDGE_DOMAIN", domain), ("DEVSBRIDGE_TOKEN", token)]
        };
        let failure = |domain: &str, message: String| Box::new(lost(domain, message));
        let publish = |name: &str, settings: [(&str, &str); 4], purpose: &str| {
            let path = self.folder.settings(name);
            let lines = settings.map(|(key, value)| format!("export {key}='{}'\n", value.replace('\'', r"'\''")));
            write_secret(&path, &lines.concat())
                .map_err(|error| failure("", format!("cannot write {}: {error}", path.display())))?;
            tell(format!("{purpose}, with the settings from:  . {}", path.display()));
            Ok::<_, Box<Failure>>(())
        };
        for program in programs {
            let (domain, settings) = (&program.domain, settings(&program.domain, token(&program.domain)));
            let more = plan.environment.iter().map(|(key, value)| (*key, value.as_str()));
            let started = self.folder.create_log(domain).and_then(|log| {
                let mut program = program.clone();
                if structure.find(domain).is_ok_and(|id| structure.domains()[id.index()].spec.engine == site::ENGINE) {
                    let out = format!("--out={}", self.folder.site(domain)?.display());
                    program.arguments.extend([out, "--overwrite".to_owned()]);
                }
                self.processes.start(&program, &plan.folder, &settings.into_iter().chain(more).collect::<Vec<_>>(), log)
            });
            started.map_err(|error| failure(domain, format!("cannot start {}: {error}", program.path.display())))?;
        }
        for name in self.run.domains().filter(|name| *plan.launch(name) == Launch::External) {
            if check_only {
                let connection =
                    Connection::new(&self.broker.url, token(name)).map_err(|error| failure(name, error.to_string()))?;
                let (membership, stand_in) =
                    (Membership::new(connection, name), StandIn::new(name, structure, &plan.experiment.events));
                tokio::spawn(stand_in.join(membership));
            } else {
                publish(name, settings(name, token(name)), &format!("Start the external domain `{name}`"))?;
            }
        }
        let takes_events = plan.experiment.keep_open || plan.experiment.real_time.is_some();
        if takes_events && !self.folder.is_temporary() && matches!(self.run.target, Target::Embedded { .. }) {
            publish(CLIENT_SETTINGS, settings("", &self.broker.token), "You can insert events")?;
        }
        Ok(())
    }

    async fn watch(&mut self) -> Result<Session, Problem> {
        let request = WatchSessionRequest { session_id: self.id.clone(), status_only: true, ..Default::default() };
        let mut updates =
            self.broker.client.sessions().watch_session(request).await.map_err(broker_problem)?.into_inner();
        let (mut progress, mut first_exit) = (Progress::new(self.run.plan.experiment.until), None);
        loop {
            let update = tokio::select! {
                update = updates.message() => update.map_err(broker_problem)?,
                Some(domain) = self.processes.next_exit() => {
                    first_exit.get_or_insert((domain, Instant::now()));
                    continue;
                }
            };
            let session =
                update.and_then(|update| update.session).ok_or_else(|| Problem::failed("the broker went away"))?;
            if session.state().is_final() {
                return Ok(session);
            }
            progress.show(&session);
            let unnoticed = first_exit.as_ref().filter(|(_, at)| at.elapsed() >= NOTICE_GRACE);
            if let Some((domain, _)) = unnoticed.filter(|_| session.state() != SessionState::Stopping) {
                let message = if session.state() == SessionState::Init { "it never joined" } else { "it was lost" };
                return self.stop(Some(lost(domain, message))).await;
            }
        }
    }

    async fn stop(&self, failure: Option<Failure>) -> Result<Session, Problem> {
        let (mut sessions, request) =
            (self.broker.client.sessions(), StopSessionRequest { session_id: self.id.clone(), failure });
        let response = tokio::time::timeout(STOP_LIMIT, sessions.stop_session(request)).await;
        let response = response.map_err(|_| Problem::failed("the broker does not answer the request to stop"))?;
        Ok(response.map_err(broker_problem)?.into_inner().session.unwrap_or_default())
    }

    /// Lets the processes end, adds what only the launcher knows to the session, and completes the results.
    async fn conclude(&mut self, session: &mut Session) -> Result<(), Problem> {
        if session.state() == SessionState::Done {
            self.await_finish().await;
            let failed = |name: &&str| self.processes.exits.get(*name).is_none_or(|status| !status.success());
            if let Some(domain) = self.run.programs.iter().map(|program| program.domain.as_str()).find(failed) {
                session.failure = Some(lost(domain, "it did not end well after the last event"));
                session.set_state(SessionState::Error);
            }
        } else {
            self.processes.wait(EXIT_GRACE).await;
        }
        let silent = [FailureKind::DomainLost, FailureKind::Timeout];
        if let Some(failure) = session.failure.as_mut().filter(|failure| silent.contains(&failure.kind())) {
            let exit = self.processes.exits.get(&failure.domain).filter(|_| failure.kind() == FailureKind::DomainLost);
            failure.message.extend(exit.map(|status| format!("; {}", describe_exit(*status))));
            failure.detail = last_lines(&self.folder.log(&failure.domain));
        }
        let unwritable = |error| Problem::failed(format!("cannot write to {}: {error}", self.folder.path().display()));
        if let Target::Standing { .. } = self.run.target {
            for name in FILES.into_iter().filter(|name| session.files.iter().any(|there| there == name)) {
                let file = tokio::fs::File::create_new(self.folder.path().join(name)).await.map_err(unwritable)?;
                self.broker.client.download(&self.id, name, file).await.map_err(broker_problem)?;
            }
        }
        // Where the run has failed, that is the cause to report, even if it was a full disk.
        write_summary(self.folder.path(), session)
            .or_else(|error| session.failure.as_ref().map(drop).ok_or_else(|| unwritable(error)))
    }

    /// Models may still be writing their own reports.
    async fn await_finish(&mut self) {
        if !self.processes.wait(FINISH_NOTICE).await {
            let all = self.run.programs.iter().map(|program| program.domain.as_str());
            let left = names::list(all.filter(|name| !self.processes.exits.contains_key(*name)));
            tell(format!("note: the run is done; waiting up to {} s for {left} to exit", FINISH_LIMIT.as_secs()));
            self.processes.wait(FINISH_LIMIT).await;
        }
    }
}
