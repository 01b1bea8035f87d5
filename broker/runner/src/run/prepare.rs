//! From a plan to a session: the checks that need no model, and then the session's creation with its files.

use std::{
    cell::Cell,
    collections::BTreeMap,
    time::{Duration, Instant},
};

use devsbridge_experiment::{Plan, StartedBy, change_domains, is_at_a_peer};
use devsbridge_kernel::{FlatDomain, Structure};
use devsbridge_proto::v1::{
    CreateSessionRequest, CreateSessionResponse, Experiment, FailureKind, FlatModel, PauseSessionRequest,
    ResumeSessionRequest, SessionState, Violation,
};
use devsbridge_sdk::{Client, Error as CallError};
use tonic::{Code, Status};
use tonic_types::StatusExt;

use super::{
    broker::{self, BrokerLink},
    groups,
    model_files::{self, ModelFiles},
    site::Outer,
    supervise::supervise,
    upload::{explain_upload, upload},
};
use crate::{
    Broker, EmbeddedBroker, Error, Outcome, Program, RunOptions, Runner, StandingBroker, Update,
    handle::Caller,
    platform::ProcessGroup,
    remote::{PATIENCE, patiently, pause_before_retry},
    results_folder::{self, Folder},
};

const CLOSE_LIMIT: Duration = Duration::from_secs(1);

/// What a run is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Simulate,
    /// Only to load the models and check the links.
    Check,
}

/// A plan that has passed every check that needs no model, with all that its run needs.
pub(super) struct Job<'a> {
    pub runner: &'a Runner,
    pub caller: &'a Caller,
    pub plan: Plan,
    pub options: RunOptions,
    pub mode: Mode,
    pub structure: Structure,
    /// By name, for the domains that start on this machine.
    pub programs: BTreeMap<String, Program>,
    /// After a check: the model with the ports that its domains have described.
    pub described_model: Cell<Option<FlatModel>>,
    /// For the domains that start on workers.
    files: ModelFiles,
}

/// A session that has its files, and has not been started.
pub(super) struct Created {
    pub id: String,
    /// By domain.
    pub tokens: BTreeMap<String, String>,
}

impl<'a> Job<'a> {
    pub(super) fn prepare(
        runner: &'a Runner,
        caller: &'a Caller,
        plan: Plan,
        mut options: RunOptions,
        mode: Mode,
    ) -> Result<Self, Error> {
        let structure = plan.check()?;
        groups::check(runner, &plan, &structure)?;
        match &mut options.broker {
            Broker::Embedded(embedded) => broker::admit_peers(embedded, &structure, mode == Mode::Check)?,
            Broker::Standing(standing) => {
                // Unusable credentials are found before earlier results are overwritten.
                BrokerLink::to_standing(standing)?;
                refuse_commands(&plan, &structure)?;
            }
        }
        let (programs, files) = match options.broker {
            Broker::Standing(StandingBroker { local_engines: false, .. }) => {
                (BTreeMap::new(), model_files::choose(&plan, &structure)?)
            }
            _ => (runner.programs(&plan, &structure)?, ModelFiles::new()),
        };
        Ok(Self { runner, caller, plan, options, mode, structure, programs, files, described_model: Cell::new(None) })
    }

    pub(super) fn domains(&self) -> impl Iterator<Item = &str> {
        self.structure.domains().iter().map(|domain| domain.name.as_str())
    }

    pub(super) fn is_embedded(&self) -> bool {
        matches!(self.options.broker, Broker::Embedded(_))
    }

    /// Whether the caller runs this domain in place of a process.
    pub(super) fn is_for_the_caller(&self, domain: &FlatDomain) -> bool {
        let has_an_engine = *self.plan.starter_of(&domain.name) == StartedBy::Engine;
        self.is_embedded() && has_an_engine && self.options.caller_engines.contains(&domain.spec.engine)
    }

    /// Takes the results folder, and removes the earlier results in it if that was asked for.
    pub(super) fn claim_folder(&self) -> Result<Folder, Error> {
        if self.caller.has_cancelled() {
            return Err(Error::Cancelled(None));
        }
        let names = results_folder::names(&self.plan, self.domains());
        let folder = Folder::claim(&self.options.results, &self.plan.name, names)?;
        folder.clear().map_err(results_folder::unusable(folder.path()))?;
        Ok(folder)
    }

    /// `outer` is given for a site.
    pub(super) async fn execute(&self, folder: Folder, outer: Option<Outer>) -> Result<Outcome, Error> {
        // The watchdog starts on another core while the broker does.
        let process_group = self.process_group()?;
        let broker = match &self.options.broker {
            Broker::Embedded(embedded) => BrokerLink::embed(embedded, &folder, self.caller).await?,
            Broker::Standing(standing) => BrokerLink::to_standing(standing)?,
        };
        let ended = match self.create(&broker.client).await {
            Ok(session) => supervise(self, &broker, &folder, &session, process_group, outer).await,
            Err(error) => {
                if let Some(process_group) = process_group {
                    process_group.end().await;
                }
                Err(error)
            }
        };
        let result = ended.and_then(|outcome| self.result_of(outcome));
        if let Broker::Embedded(EmbeddedBroker { console: true, .. }) = self.options.broker
            && !matches!(result, Err(Error::Input(_)))
        {
            // The folder stays claimed for as long as the console reads it.
            self.caller.keep((broker, folder));
            return result;
        }
        broker.stop().await;
        if let Err(Error::Input(_)) = result {
            folder.discard();
        }
        result
    }

    /// `None` if no domain of the run is a process on this machine.
    fn process_group(&self) -> Result<Option<ProcessGroup>, Error> {
        let is_a_process =
            |domain: &FlatDomain| self.programs.contains_key(&domain.name) && !self.is_for_the_caller(domain);
        let process_group = self.structure.domains().iter().any(is_a_process).then(|| ProcessGroup::new(self.runner));
        process_group.transpose().map_err(|error| Error::other(format!("cannot start a process: {error}")))
    }

    fn result_of(&self, outcome: Outcome) -> Result<Outcome, Error> {
        match outcome.session.failure.clone() {
            Some(failure) if failure.kind() == FailureKind::InvalidExperiment => {
                Err(self.plan.refusal(failure.violations).into())
            }
            Some(failure) => Err(Error::Failed { failure: failure.into(), outcome: outcome.into() }),
            None if outcome.session.state() == SessionState::Done => Ok(outcome),
            None if self.caller.has_cancelled() => Err(Error::Cancelled(Some(outcome.into()))),
            None => Err(Error::Stopped(outcome.into())),
        }
    }

    /// Starts the session, leaves it to the standing broker, and gives its id.
    pub(super) async fn submit(&self) -> Result<String, Error> {
        let Broker::Standing(standing @ StandingBroker { local_engines: false, .. }) = &self.options.broker else {
            return Err(Error::bad_input("only a run on the workers of a standing broker can be left to itself"));
        };
        let client = BrokerLink::to_standing(standing)?.client;
        let Created { id, .. } = self.create(&client).await?;
        let unsure = || Error::Abandoned(format!("the broker does not answer, so session {id} may not have started"));
        self.caller.with_grace(CLOSE_LIMIT, client.start(&id)).await.ok_or_else(unsure)??;
        Ok(id)
    }

    async fn create(&self, client: &Client) -> Result<Created, Error> {
        let mut unfinished = None;
        let created = tokio::select! {
            created = self.create_and_equip(client, &mut unfinished) => created,
            () = self.caller.cancels(1) => Err(Error::Cancelled(None)),
        };
        if let (Err(_), Some(id)) = (&created, unfinished) {
            // Nobody would ever start it, and it counts towards the workspace's limit.
            let _ = tokio::time::timeout(CLOSE_LIMIT, client.close(&id)).await;
        }
        created
    }

    /// If the broker is lost in the upload, this waits for it, and begins again with a new session. `latest` holds the id
    /// of the session that exists, for a caller that does not wait for the end.
    async fn create_and_equip(&self, client: &Client, latest: &mut Option<String>) -> Result<Created, Error> {
        let mut first_loss = None;
        loop {
            let created = self.create_session(client).await?;
            *latest = Some(created.id.clone());
            let error = match self.equip(client, &created.id).await {
                Ok(()) => return Ok(created),
                Err(error) if error.is_transient() => error,
                Err(error) => return Err(explain_upload(error)),
            };
            let waited = first_loss.get_or_insert_with(Instant::now).elapsed();
            let Some(patience) = PATIENCE.checked_sub(waited) else { return Err(error.into()) };
            let seconds = patience.as_secs_f64();
            self.caller.tell(Update::Note(format!("{error}; waiting up to {seconds:.0} s for it, to upload again")));
            pause_before_retry().await;
            // Any answer shows that the broker is back. It may have forgotten the session.
            if let Err(error) = patiently(patience, || client.close(&created.id)).await
                && error.is_transient()
            {
                return Err(error.into());
            }
        }
    }

    async fn create_session(&self, client: &Client) -> Result<Created, Error> {
        let workspace = match &self.options.broker {
            Broker::Standing(standing) => standing.workspace.clone().unwrap_or_default(),
            Broker::Embedded(_) => String::new(),
        };
        let request =
            CreateSessionRequest { experiment: Some(self.experiment()), name: self.plan.name.clone(), workspace };
        let response = client.session_service().create_session(request).await.map_err(|status| self.refused(status))?;
        let CreateSessionResponse { session, domain_tokens } = response.into_inner();
        Ok(Created { id: session.unwrap_or_default().id, tokens: domain_tokens })
    }

    /// Gives a new session its files, its breakpoints and its first pause.
    async fn equip(&self, client: &Client, id: &str) -> Result<(), CallError> {
        let RunOptions { paused, pause_at, breakpoints, .. } = &self.options;
        if !breakpoints.is_empty() {
            client.set_breakpoints(id, breakpoints.clone()).await?;
        }
        let session_id = id.to_owned();
        if *paused {
            client.session_service().pause_session(PauseSessionRequest { session_id, ..Default::default() }).await?;
        } else if pause_at.is_some() {
            let request = ResumeSessionRequest { session_id, until: *pause_at, wait: false };
            client.session_service().resume_session(request).await?;
        }
        upload(client, id, &self.files).await
    }

    /// The experiment as this run's broker should see it.
    fn experiment(&self) -> Experiment {
        let mut experiment = self.plan.experiment.clone();
        if self.structure.domains().iter().all(|domain| self.is_for_the_caller(domain)) {
            // A limit could not end a model on the caller's thread, and would fail a run that waits in a debugger.
            experiment.step_timeout.get_or_insert_default();
            experiment.join_timeout.get_or_insert_default();
        }
        match self.options.broker {
            Broker::Embedded(EmbeddedBroker { journal: false, .. }) => {
                if self.plan.external_domains().next().is_none() {
                    // Between processes on one machine a connection drops only with its process, so there is nothing
                    // to wait for.
                    experiment.reconnect_timeout.get_or_insert_default();
                }
            }
            Broker::Standing(StandingBroker { local_engines: false, .. }) => {}
            // A broker with a store would assign a domain that names an engine to a worker.
            _ => change_domains(experiment.model.get_or_insert_default(), &|domain| {
                if !is_at_a_peer(domain) {
                    domain.engine.clear()
                }
            }),
        }
        experiment
    }

    fn refused(&self, status: Status) -> Error {
        let details = status.get_details_bad_request().map(|details| details.field_violations).unwrap_or_default();
        let violations = details.into_iter().map(|it| Violation { field: it.field, description: it.description });
        match status.code() {
            Code::InvalidArgument if violations.len() > 0 => self.plan.refusal(violations.collect()).into(),
            _ => status.into(),
        }
    }
}

fn refuse_commands(plan: &Plan, structure: &Structure) -> Result<(), Error> {
    let has_command = |name: &str| matches!(plan.starter_of(name), StartedBy::Command(_));
    let Some(domain) = structure.domains().iter().find(|domain| has_command(&domain.name)) else { return Ok(()) };
    let description = "`command` is for local runs only; with --broker, use an engine or `external = true`".to_owned();
    Err(plan.refusal(vec![Violation { field: format!("{}.command", domain.field), description }]).into())
}
