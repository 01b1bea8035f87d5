//! A framework's run: starting it, and where it stands.

use std::sync::Arc;

use devsbridge_proto::v1::SessionState;
use devsbridge_xml::{
    CDPP, Framework, Uri,
    rise::{Federation, Simulation},
};

use super::support;
use crate::{
    error::Error,
    gateway::{
        Gateway,
        library::{CONFIGURATION, Shelf, read_configuration},
    },
    model_files,
    session::Session,
};

/// Which of a federation's domains a framework is, from the URI by which it was called.
pub(super) fn own_uri<'a>(federation: &'a Federation, dialled: &Uri) -> Result<&'a Uri, Error> {
    // Behind a proxy, or by another of its names, only the path is the same.
    let alike: Vec<&Uri> = federation.domains().into_iter().filter(|uri| uri.path() == dialled.path()).collect();
    let own = alike.iter().find(|uri| **uri == dialled).or(alike.first().filter(|_| alike.len() == 1));
    let refusal = || format!("line {}: none of the domains is this framework, {dialled}", federation.line);
    own.copied().ok_or_else(|| Error::invalid("", refusal()))
}

/// A zip is often of the model's folder, and not of the files in it.
fn hint(mut error: Error, shelf: &Shelf) -> Error {
    let files = model_files::list(&shelf.files()).unwrap_or_default();
    let mut folders = files.keys().filter(|name| *name != CONFIGURATION).map(|name| Some(name.split_once('/')?.0));
    if let Error::Invalid(violations) = &mut error
        && let Some(last) = violations.last_mut()
        && let Some(Some(folder)) = folders.next()
        && folders.all(|other| other == Some(folder))
    {
        last.description +=
            &format!("\nAll files are in the folder {folder:?}. If the model is at its top, post the zip with `zdir`.");
    }
    error
}

pub(super) fn status(session: &Session) -> Simulation {
    // The mark is let go first: the session holds its own lock while it sets one.
    let mark = *session.marks().borrow();
    let failure = session.brief().failure;
    // In RISE, STOPPING says that the run is done.
    let state = match (mark.state, mark.outcome) {
        (SessionState::Idle, _) => SessionState::Init,
        (SessionState::Stopping, None) => SessionState::Running,
        (SessionState::Stopping, Some(outcome)) if outcome != SessionState::Done => outcome,
        (state, _) => state,
    };
    Simulation::Status(
        state,
        failure.filter(|_| state == SessionState::Error).map(|it| it.to_string()).unwrap_or_default(),
    )
}

impl Gateway {
    pub(super) fn last_session(&self, shelf: &Shelf) -> Option<Arc<Session>> {
        self.registry.get(&shelf.last_run()?.ok()?, None).ok()
    }

    pub(super) fn framework_status(&self, shelf: &Shelf) -> Simulation {
        match (self.last_session(shelf), shelf.last_run()) {
            (Some(session), _) => status(&session),
            (None, Some(Err(refusal))) => Simulation::Status(SessionState::Error, refusal),
            (None, _) => Simulation::Status(SessionState::Idle, String::new()),
        }
    }

    /// Deletes the last run with its results.
    pub(super) async fn forget_run(&self, shelf: &Shelf) -> Result<(), Error> {
        if let Some(session) = self.last_session(shelf) {
            self.close(&session).await?;
        }
        Ok(shelf.note_run(None)?)
    }

    /// `owner` is the workspace and the name, and `dialled` the framework's URI with the path that this broker sees.
    pub(super) async fn start_framework(
        self: &Arc<Self>,
        shelf: &Shelf,
        owner: (&str, &str),
        dialled: (&Uri, &str),
    ) -> Result<(), Error> {
        self.forget_run(shelf).await?;
        let outcome = self.start(read_configuration(&shelf.files())?, shelf, owner, dialled).await;
        let refusal = outcome.as_ref().err().map(ToString::to_string).unwrap_or_default();
        shelf.note_run(Some(outcome.as_ref().map(|session| session.id()).map_err(|_| refusal.as_str())))?;
        outcome.map(drop)
    }

    async fn start(
        self: &Arc<Self>,
        framework: Framework,
        shelf: &Shelf,
        owner: (&str, &str),
        (dialled, path): (&Uri, &str),
    ) -> Result<Arc<Session>, Error> {
        let own = framework.federation.as_ref().map(|federation| own_uri(federation, dialled)).transpose()?;
        let mut outline = framework.outline(CONFIGURATION, own);
        // The log is made from the trace.
        outline.experiment.trace |= framework.definition(CONFIGURATION).domain.engine == CDPP;
        let driven_by =
            framework.federation.as_ref().zip(own).filter(|(it, own)| !it.is_optimistic && it.main != **own);
        let until = outline.experiment.until.take_if(|_| driven_by.is_some());
        let mut loaded = self.loader.load(outline.clone(), &shelf.files()).await.map_err(|it| hint(it, shelf))?;
        loaded.warnings.extend(framework.warnings.iter().map(|warning| format!("the configuration, {warning}\n")));
        let session = self.create_with_files(owner, loaded, &outline, &shelf.files())?;
        let started = self.take_places(&session).and_then(|()| match driven_by {
            Some((federation, own)) => support::start(self, &session, federation, (own, path), until),
            None => session.start(false),
        });
        started.inspect_err(|_| self.discard(&session)).map(|()| session)
    }
}
