//! Starts a session and its domains, and watches both until the session has ended.

use std::{
    fs,
    path::PathBuf,
    time::{Duration, Instant},
};

use devsbridge_proto::v1::{Failure, GetModelStructureRequest, Session, StartSessionRequest, StopSessionRequest};
use devsbridge_sdk::{Connection, Membership};
use tokio::{task::JoinHandle, time::timeout};

use super::{
    Job, Mode,
    broker::BrokerLink,
    conclude::Conclusion,
    domains::{Domains, lost},
    loop_notice::LoopNotice,
    placeholder::Placeholder,
    prepare::Created,
    site::Outer,
};
use crate::{
    Error, Outcome, Started, Update,
    platform::ProcessGroup,
    process::JoinSettings,
    remote::{Watch, Watched},
    results_folder::{CLIENT_SETTINGS, Folder},
};

/// A standing broker answers a request to stop only once its workers have ended their processes.
const STOP_LIMIT: Duration = Duration::from_secs(15);
/// The same after a cancellation, and how long the broker may then take over a question before it counts as frozen.
const CANCELLED_STOP_LIMIT: Duration = Duration::from_secs(5);
const ANSWER_LIMIT: Duration = Duration::from_secs(1);
const QUESTION_INTERVAL: Duration = Duration::from_millis(200);
const RELAY_LIMIT: Duration = Duration::from_secs(3);

pub(super) async fn supervise(
    job: &Job<'_>,
    broker: &BrokerLink,
    folder: &Folder,
    session: &Created,
    process_group: Option<ProcessGroup>,
    outer: Option<Outer>,
) -> Result<Outcome, Error> {
    let domains = Domains::new(job, broker, folder, session, process_group)?;
    let mut supervisor = Supervisor { job, broker, folder, id: &session.id, domains, relay: None };
    let outcome = supervisor.run(outer).await;
    supervisor.domains.end().await;
    for name in job.plan.external_domains().chain([CLIENT_SETTINGS]) {
        let _ = fs::remove_file(folder.settings(name));
    }
    outcome
}

struct Supervisor<'a> {
    job: &'a Job<'a>,
    broker: &'a BrokerLink,
    folder: &'a Folder,
    id: &'a str,
    domains: Domains<'a>,
    /// For a site: the task that passes messages to and from the outer session.
    relay: Option<JoinHandle<()>>,
}

impl Supervisor<'_> {
    async fn run(&mut self, outer: Option<Outer>) -> Result<Outcome, Error> {
        let Self { job, broker, folder, .. } = *self;
        let session = tokio::select! {
            session = self.start_and_watch(outer) => session?,
            () = job.caller.cancels(1) => self.cancel().await.map_err(|error| Error::Abandoned(error.to_string()))?,
        };
        job.caller.tell(Update::Status(Box::new(session.clone())));
        let outcome = Conclusion { job, broker, folder, session }.conclude(&mut self.domains).await?;
        if job.mode == Mode::Check {
            let request = GetModelStructureRequest { session_id: self.id.to_owned() };
            let answer = broker.client.model_structure_service().get_model_structure(request).await;
            job.described_model.set(answer.ok().and_then(|answer| answer.into_inner().flat));
        }
        if let Some(relay) = self.relay.take() {
            // The relay may still be carrying this session's error out.
            job.caller.with_grace(ANSWER_LIMIT, timeout(RELAY_LIMIT, relay)).await;
        }
        Ok(outcome)
    }

    /// Returns when the session has ended.
    async fn start_and_watch(&mut self, outer: Option<Outer>) -> Result<Session, Error> {
        if let Some(outer) = outer {
            self.relay = Some(outer.nest(self.broker.connection.transport(), self.id).await?);
        } else {
            let request =
                StartSessionRequest { session_id: self.id.to_owned(), check_only: self.job.mode == Mode::Check };
            self.broker.client.session_service().start_session(request).await?;
        }
        match self.domains.start_all().and_then(|()| self.invite_outsiders()) {
            Ok(()) => self.watch().await,
            Err(failure) => self.stop(Some(*failure)).await,
        }
    }

    async fn cancel(&self) -> Result<Session, Error> {
        if self.job.is_embedded() {
            // This is quick, and is not given up for a second cancellation, which a closing terminal causes at once.
            return self.stop(None).await;
        }
        let until_frozen = async {
            while timeout(ANSWER_LIMIT, self.broker.client.status(self.id)).await.is_ok() {
                tokio::time::sleep(QUESTION_INTERVAL).await;
            }
        };
        let cause = tokio::select! {
            stopped = self.stop(None) => return stopped,
            () = until_frozen => "the broker does not answer",
            () = tokio::time::sleep(CANCELLED_STOP_LIMIT) => "its workers have not ended its domains yet",
            () = self.job.caller.cancels(2) => "the broker has not answered yet",
        };
        let advice = format!("make sure with `devsbridge sessions stop {} --broker {}`", self.id, self.broker.url);
        Err(Error::other(format!("session {} may not have stopped: {cause}; {advice}", self.id)))
    }

    /// Tells the caller how external domains and clients can connect. In a check, placeholders join for the domains.
    fn invite_outsiders(&self) -> Result<(), Box<Failure>> {
        let mut started = Started {
            session_id: self.id.to_owned(),
            broker_url: self.broker.url.clone(),
            token: self.broker.own_token.clone(),
            folder: self.folder.path().to_owned(),
            external_domains: Vec::new(),
            client_settings: None,
        };
        for name in self.job.plan.external_domains() {
            let settings = self.domains.join_settings(name);
            if self.job.mode == Mode::Check {
                let connection =
                    Connection::new(settings.broker, settings.token).map_err(|error| lost(name, error.to_string()))?;
                let placeholder = Placeholder::new(name, &self.job.structure, &self.job.plan.experiment.events);
                tokio::spawn(placeholder.join(Membership::new(connection, name)));
            } else {
                started.external_domains.push((name.to_owned(), self.publish(name, settings)?));
            }
        }
        if let (Some(token), None) = (&self.broker.own_token, self.folder.temporary()) {
            let settings = JoinSettings { token, ..self.domains.join_settings("") };
            started.client_settings = Some(self.publish(CLIENT_SETTINGS, settings)?);
        }
        self.job.caller.tell(Update::Started(started));
        Ok(())
    }

    fn publish(&self, name: &str, settings: JoinSettings) -> Result<PathBuf, Box<Failure>> {
        let path = self.folder.settings(name);
        settings.write_to(&path).map_err(|error| lost("", format!("cannot write {}: {error}", path.display())))?;
        Ok(path)
    }

    async fn watch(&mut self) -> Result<Session, Error> {
        let mut watch = Watch::new(&self.broker.client, self.id, true);
        let mut loop_notice = LoopNotice::default();
        loop {
            let watched = tokio::select! {
                watched = watch.next() => watched?,
                Some(domains) = self.domains.next_exit() => {
                    domains.iter().for_each(|domain| self.domains.report_exit(domain));
                    continue;
                }
            };
            let news = match watched {
                Watched::News(news) => news,
                Watched::BrokerAway(note) => {
                    self.job.caller.tell(Update::Note(note));
                    continue;
                }
            };
            let Some(mut session) = news.session else { continue };
            if session.state().is_final() {
                return Ok(session);
            }
            if let Err(failure) = self.domains.follow(&session) {
                return self.stop(Some(*failure)).await;
            }
            if session.pause.as_ref().is_some_and(|pause| pause.reached) {
                loop_notice = LoopNotice::default();
            }
            let looping = loop_notice.update(&session.domains, Instant::now());
            if session.stall.is_empty() {
                session.stall = looping.unwrap_or_default();
            }
            self.job.caller.tell(Update::Status(Box::new(session)));
        }
    }

    async fn stop(&self, failure: Option<Failure>) -> Result<Session, Error> {
        let request = StopSessionRequest { session_id: self.id.to_owned(), failure };
        let cause = match timeout(STOP_LIMIT, self.broker.client.session_service().stop_session(request)).await {
            Ok(Ok(response)) => return Ok(response.into_inner().session.unwrap_or_default()),
            Ok(Err(status)) => Error::from(status).to_string(),
            Err(_) => "the broker does not answer".to_owned(),
        };
        Err(Error::other(format!("cannot stop session {}: {cause}", self.id)))
    }
}
