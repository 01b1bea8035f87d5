//! One session from start to end: start it and its domains, watch both, and complete the results.

use std::{fs, time::Duration};

use devsbridge_proto::{
    names,
    v1::{Failure, Session, SessionState, StartSessionRequest, StopSessionRequest},
};
use devsbridge_sdk::{Connection, Membership};
use devsbridge_server::{Manifest, write_summary};

use super::{
    Folder, Mode, Run, Target,
    broker::Broker,
    domains::{Domains, lost},
    folder::CLIENT_SETTINGS,
    outcome::Outcome,
    prepare::Created,
    progress::Progress,
    stand_in::StandIn,
};
use crate::{
    experiment::Launch,
    launch::Seat,
    problem::{Problem, tell},
    remote::{Downloads, Update, Watch},
    signals::Interrupts,
};

/// How long processes get to end by themselves after a run that did not finish.
const EXIT_GRACE: Duration = Duration::from_millis(400);
/// How long they get after one that did, before the user is told, and before they are killed.
const FINISH_NOTICE: Duration = Duration::from_secs(3);
const FINISH_LIMIT: Duration = Duration::from_secs(600);
/// A standing broker answers a request to stop only once its workers have ended their processes.
const STOP_LIMIT: Duration = Duration::from_secs(15);
const RELAY_LIMIT: Duration = Duration::from_secs(3);

pub(super) async fn supervise(
    run: &Run<'_>,
    broker: &Broker,
    folder: &Folder,
    session: &Created,
    mode: Mode,
    interrupts: &mut Interrupts,
) -> Result<Outcome, Problem> {
    let domains = Domains::new(run, broker, folder, session)?;
    let mut live = Live { run, broker, folder, id: &session.id, domains };
    let outcome = live.see_through(mode, interrupts).await;
    live.domains.end().await;
    for name in run.external_domains().chain([CLIENT_SETTINGS]) {
        let _ = fs::remove_file(folder.settings(name));
    }
    outcome
}

/// A run whose session exists.
struct Live<'a> {
    run: &'a Run<'a>,
    broker: &'a Broker,
    folder: &'a Folder,
    id: &'a str,
    domains: Domains<'a>,
}

impl Live<'_> {
    async fn see_through(&mut self, mode: Mode, interrupts: &mut Interrupts) -> Result<Outcome, Problem> {
        let check_only = matches!(mode, Mode::Check);
        let relay = if let Mode::Nested(outer) = mode {
            Some(outer.nest(self.broker.transport.clone(), self.id).await?)
        } else {
            let request = StartSessionRequest { session_id: self.id.to_owned(), check_only };
            self.broker.client.session_service().start_session(request).await?;
            None
        };
        if let Target::Standing(_) = self.run.target {
            tell(format!("Session {} at {}", self.id, self.broker.url));
        }
        let ended = match self.domains.start_all().and_then(|()| self.invite_outsiders(check_only)) {
            Err(failure) => Some(self.stop(Some(*failure)).await?),
            Ok(()) => tokio::select! {
                session = self.watch() => Some(session?),
                () = interrupts.next() => None,
            },
        };
        let mut interrupted = ended.is_none();
        let mut session = match ended {
            Some(session) => session,
            None => tokio::select! {
                session = self.stop(None) => session.map_err(|problem| {
                    tell(format!("error: {}", problem.first_fault()));
                    Problem::Interrupted
                })?,
                () = interrupts.next() => return Err(Problem::Interrupted),
            },
        };
        tokio::select! {
            outcome = self.conclude(&mut session) => outcome?,
            () = interrupts.next() => interrupted = true,
        }
        if let Some(relay) = relay {
            // It may still be carrying this session's error out.
            let _ = tokio::time::timeout(RELAY_LIMIT, relay).await;
        }
        Ok(Outcome { session, interrupted })
    }

    /// Tells the user how external domains and clients can connect. In a check, stand-ins take the domains' places.
    fn invite_outsiders(&self, check_only: bool) -> Result<(), Box<Failure>> {
        let experiment = &self.run.plan.experiment;
        for name in self.run.external_domains() {
            let seat = self.domains.seat(name);
            if check_only {
                let connection =
                    Connection::new(seat.broker, seat.token).map_err(|error| lost(name, error.to_string()))?;
                let stand_in = StandIn::new(name, self.run.structure(), &experiment.events);
                tokio::spawn(stand_in.join(Membership::new(connection, name)));
            } else {
                self.publish(name, seat, Some(&format!("Start the external domain `{name}`")))?;
            }
        }
        if let Some(token) = self.broker.own_token.as_deref().filter(|_| !self.folder.is_temporary()) {
            let takes_events = experiment.keep_open || experiment.real_time.is_some();
            let seat = Seat { token, ..self.domains.seat("") };
            self.publish(CLIENT_SETTINGS, seat, takes_events.then_some("You can insert events"))?;
        }
        if self.run.debugging.may_pause() {
            tell(format!("Control the run with:  devsbridge sessions step|resume|pause|break {}", self.handle()));
        }
        Ok(())
    }

    /// What names this run to other commands.
    fn handle(&self) -> String {
        match self.run.target {
            Target::Embedded(_) => self.folder.path().display().to_string(),
            Target::Standing(_) => format!("{} --broker {}", self.id, self.broker.url),
        }
    }

    fn publish(&self, name: &str, seat: Seat, purpose: Option<&str>) -> Result<(), Box<Failure>> {
        let path = self.folder.settings(name);
        seat.write_to(&path).map_err(|error| lost("", format!("cannot write {}: {error}", path.display())))?;
        purpose.inspect(|purpose| tell(format!("{purpose}, with the settings from:  . {}", path.display())));
        Ok(())
    }

    async fn watch(&mut self) -> Result<Session, Problem> {
        let mut watch = Watch::new(&self.broker.client, self.id, true);
        let mut progress =
            Progress::new(self.run.plan.experiment.until, (!self.folder.is_temporary()).then(|| self.handle()));
        loop {
            let update = tokio::select! {
                update = watch.next() => update?,
                Some(domain) = self.domains.next_exit() => {
                    self.domains.report_exit(&domain);
                    continue;
                }
            };
            match update {
                Update::Away(notice) => progress.note(&notice),
                Update::News(news) => {
                    let Some(session) = news.session else { continue };
                    if session.state().is_final() {
                        return Ok(session);
                    }
                    progress.show(&session);
                    if let Err(failure) = self.domains.follow(&session) {
                        return self.stop(Some(*failure)).await;
                    }
                }
            }
        }
    }

    async fn stop(&self, failure: Option<Failure>) -> Result<Session, Problem> {
        let (mut sessions, request) =
            (self.broker.client.session_service(), StopSessionRequest { session_id: self.id.to_owned(), failure });
        let unable = |cause: &str| Problem::failed(format!("cannot stop session {}: {cause}", self.id));
        let response = tokio::time::timeout(STOP_LIMIT, sessions.stop_session(request)).await;
        let response = response.map_err(|_| unable("the broker does not answer"))?;
        Ok(response
            .map_err(|status| unable(&Problem::from(status).first_fault()))?
            .into_inner()
            .session
            .unwrap_or_default())
    }

    /// Lets the processes end, adds what only the launcher knows to the session, and completes the results.
    async fn conclude(&mut self, session: &mut Session) -> Result<(), Problem> {
        if session.state() == SessionState::Done {
            self.await_finish().await;
            if let Some(domain) = self.domains.first_unsuccessful() {
                session.failure = Some(*lost(domain, "it did not end well after the last event"));
                session.set_state(SessionState::Error);
            }
        } else {
            self.domains.wait(EXIT_GRACE).await;
        }
        session.failure.iter_mut().for_each(|failure| self.domains.complete(failure));
        let unwritable = |error| Problem::failed(format!("cannot write to {}: {error}", self.folder.path().display()));
        if let Target::Standing(_) = self.run.target {
            Downloads::of(session).copy(&self.broker.client, self.folder.path()).await?;
            // The broker has no log of a domain that printed nothing, where a local run leaves an empty one.
            for name in self.run.domains().filter(|name| *self.run.plan.launch(name) != Launch::External) {
                self.folder.create_log(name).map_err(unwritable)?;
            }
        }
        if let (Some(source), Ok(mut manifest)) = (&self.run.source, Manifest::read(self.folder.path())) {
            // Without this `replay` only has to be told where the models are.
            manifest.source = Some(source.clone());
            let _ = manifest.write(self.folder.path());
        }
        // Where the run has failed, that is the cause to report, even if it was a full disk.
        write_summary(self.folder.path(), session)
            .or_else(|error| session.failure.as_ref().map(drop).ok_or_else(|| unwritable(error)))
    }

    /// Models may still be writing their own reports.
    async fn await_finish(&mut self) {
        if !self.domains.wait(FINISH_NOTICE).await {
            let left = names::list(self.domains.still_running());
            tell(format!("note: the run is done; waiting up to {} s for {left} to exit", FINISH_LIMIT.as_secs()));
            self.domains.wait(FINISH_LIMIT).await;
        }
    }
}
