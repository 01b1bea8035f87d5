//! From a plan to a session: the checks that need no model, and then the session's creation with its files.

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use devsbridge_kernel::Structure;
use devsbridge_proto::v1::{
    CreateSessionRequest, CreateSessionResponse, Experiment, PauseSessionRequest, ResumeSessionRequest, Violation,
};
use devsbridge_sdk::Client;
use tonic::{Code, Status};
use tonic_types::StatusExt;

use super::{Embedded, Folder, Target, broker::Broker, outcome::Outcome, site::Outer, supervise::supervise};
use crate::{
    args::DebugArgs,
    experiment::{Launch, ModelFiles, Plan, change_domains, is_at_a_peer},
    launch::{Program, programs},
    problem::{Problem, tell},
    remote::upload,
    signals::Interrupts,
};

const CLOSE_LIMIT: Duration = Duration::from_secs(3);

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
    pub(super) target: Target,
    structure: Structure,
    /// Of the domains that start on this machine.
    pub(super) programs: Vec<Program>,
    /// For the domains that start on workers.
    files: ModelFiles,
    pub(super) debugging: DebugArgs,
    /// The file that the plan was read from.
    pub(super) source: Option<PathBuf>,
}

/// A session that has its files, and has not been started.
pub(super) struct Created {
    pub id: String,
    /// By domain.
    pub tokens: BTreeMap<String, String>,
}

impl<'a> Run<'a> {
    pub(crate) fn prepare(plan: &'a Plan, target: Target) -> Result<Self, Problem> {
        let structure = plan.structure()?;
        let commanded = structure.domains().iter().find(|it| matches!(plan.launch(&it.name), Launch::Command(_)));
        if let (Target::Standing(_), Some(domain)) = (&target, commanded) {
            let description =
                "`command` is for local runs only; with --broker, use an engine or `external = true`".to_owned();
            return Err(plan.refusal(vec![Violation { field: format!("{}.command", domain.field), description }]));
        }
        let (programs, files) = if target.has_workers() {
            (Vec::new(), ModelFiles::of(plan, &structure)?)
        } else {
            (programs(plan, &structure)?, ModelFiles::default())
        };
        Ok(Self { plan, target, structure, programs, files, debugging: DebugArgs::default(), source: None })
    }

    pub(crate) fn structure(&self) -> &Structure {
        &self.structure
    }

    pub(crate) fn domains(&self) -> impl Iterator<Item = &str> {
        self.structure.domains().iter().map(|domain| domain.name.as_str())
    }

    pub(super) fn external_domains(&self) -> impl Iterator<Item = &str> {
        self.domains().filter(|name| *self.plan.launch(name) == Launch::External)
    }

    pub(crate) async fn execute(&self, folder: &Folder, mode: Mode) -> Result<Outcome, Problem> {
        let mut interrupts = Interrupts::new()?;
        let broker = match &self.target {
            Target::Embedded(embedded) => Broker::embed(embedded, self.plan, folder).await?,
            Target::Standing(standing) => Broker::standing(standing),
        };
        let session = self.create(&broker.client, &mut interrupts).await?;
        supervise(self, &broker, folder, &session, mode, &mut interrupts).await
    }

    /// Starts the session, leaves it to the standing broker, and gives its id.
    pub(super) async fn detach(&self) -> Result<String, Problem> {
        let Target::Standing(standing) = &self.target else {
            return Err(Problem::bad_input("--detach needs --broker"));
        };
        let client = Broker::standing(standing).client;
        let Created { id, .. } = self.create(&client, &mut Interrupts::new()?).await?;
        client.start(&id).await?;
        for name in self.external_domains() {
            tell(format!(
                "Start the external domain `{name}` with your own token, DEVSBRIDGE_SESSION={id} and DEVSBRIDGE_DOMAIN={name}"
            ));
        }
        Ok(id)
    }

    async fn create(&self, client: &Client, interrupts: &mut Interrupts) -> Result<Created, Problem> {
        let workspace = match &self.target {
            Target::Standing(standing) => standing.workspace.clone(),
            Target::Embedded(_) => String::new(),
        };
        let request =
            CreateSessionRequest { experiment: Some(self.experiment()), name: self.plan.name.clone(), workspace };
        let mut sessions = client.session_service();
        let CreateSessionResponse { session, domain_tokens } = tokio::select! {
            response = sessions.create_session(request) => response.map_err(|status| self.refused(status))?.into_inner(),
            () = interrupts.next() => return Err(Problem::Interrupted),
        };
        let id = session.unwrap_or_default().id;
        let uploaded = tokio::select! {
            uploaded = self.equip(client, &id) => uploaded,
            () = interrupts.next() => Err(Problem::Interrupted),
        };
        if uploaded.is_err() {
            // Nobody would ever start it, and it counts towards the workspace's limit.
            let _ = tokio::time::timeout(CLOSE_LIMIT, client.close(&id)).await;
        }
        uploaded.map(|()| Created { id, tokens: domain_tokens })
    }

    /// Gives a new session its files, its breakpoints and its first pause.
    async fn equip(&self, client: &Client, id: &str) -> Result<(), Problem> {
        let (DebugArgs { paused, pause_at, breakpoints, .. }, session_id) = (&self.debugging, id.to_owned());
        if !breakpoints.is_empty() {
            client.set_breakpoints(id, breakpoints.clone()).await?;
        }
        if *paused {
            client.session_service().pause_session(PauseSessionRequest { session_id, ..Default::default() }).await?;
        } else if pause_at.is_some() {
            client
                .session_service()
                .resume_session(ResumeSessionRequest { session_id, until: *pause_at, wait: false })
                .await?;
        }
        upload(client, id, &self.files).await
    }

    /// The experiment as this run's broker should see it.
    fn experiment(&self) -> Experiment {
        let mut experiment = self.plan.experiment.clone();
        let is_standing = !matches!(self.target, Target::Embedded(Embedded { journal: false, .. }));
        if !is_standing && self.external_domains().next().is_none() {
            // Between processes on one machine a connection drops only with its process, so there is nothing to wait
            // for.
            experiment.reconnect_timeout.get_or_insert_default();
        } else if is_standing && !self.target.has_workers() {
            // A domain that names an engine would be handed to a worker.
            change_domains(experiment.model.get_or_insert_default(), &|domain| {
                if !is_at_a_peer(domain) {
                    domain.engine.clear()
                }
            });
        }
        experiment
    }

    fn refused(&self, status: Status) -> Problem {
        let details = status.get_details_bad_request().map(|details| details.field_violations).unwrap_or_default();
        let violations = details.into_iter().map(|it| Violation { field: it.field, description: it.description });
        match status.code() {
            Code::InvalidArgument if violations.len() > 0 => self.plan.refusal(violations.collect()),
            _ => status.into(),
        }
    }
}
