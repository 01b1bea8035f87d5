//! A domain's connection to its session, whether a stream, a gateway or code in this process holds it.

use std::{sync::Arc, time::Instant};

use devsbridge_kernel::DomainId;
use devsbridge_proto::{
    encoded::Encoded,
    v1::{Failure, FailureKind, JoinRequest, JoinResponse, Resume, SessionState},
};
use devsbridge_session::{Arrival, ConnectionId, Effect, TokenUse};
use tokio::sync::mpsc;

use super::Session;
use crate::{Error, new_token};

/// What the broker has for a domain. `None` says that the broker is going away.
pub type Messages = mpsc::UnboundedReceiver<Option<Encoded<JoinResponse>>>;

/// Is offered each message for a domain, under the session's lock, so it must not block. If it returns true, it has
/// delivered the message, which then does not come out of [`Messages`].
pub type Shortcut = Box<dyn Fn(&[u8]) -> bool + Send>;

impl Session {
    /// Joins as a domain. A `launch` is refused once a later one has begun.
    pub fn join(
        self: &Arc<Self>,
        domain: &str,
        launch: Option<u32>,
        resume: Option<Resume>,
        shortcut: Option<Shortcut>,
    ) -> Result<(DomainConnection, Messages), Error> {
        self.connect(domain, launch, resume, None, shortcut)
    }

    /// Joins as a domain on behalf of a model that is at `address`.
    pub fn join_as_proxy(
        self: &Arc<Self>,
        domain: &str,
        address: Option<&str>,
    ) -> Result<(DomainConnection, Messages), Error> {
        self.connect(domain, None, None, address.map(str::to_owned), None)
    }

    fn connect(
        self: &Arc<Self>,
        domain: &str,
        launch: Option<u32>,
        resume: Option<Resume>,
        address: Option<String>,
        shortcut: Option<Shortcut>,
    ) -> Result<(DomainConnection, Messages), Error> {
        let mut live = self.lock();
        if launch.is_some() {
            live.machine.check_token(live.machine.find(domain)?, launch, TokenUse::TakePart, Instant::now())?;
        }
        let (id, messages) = live.driver.open_connection(shortcut);
        let arrival = Arrival { connection: id, resume, incarnation: new_token(), address };
        let domain = live.input(|machine, context| {
            machine.join(domain, arrival, context).inspect_err(|_| context.effects.perform(Effect::Disconnect(id)))
        })??;
        Ok((DomainConnection { session: self.clone(), domain, id }, messages))
    }
}

/// The way from a domain to its session. Dropping it tells the session that the connection has broken.
pub struct DomainConnection {
    session: Arc<Session>,
    domain: DomainId,
    id: ConnectionId,
}

impl DomainConnection {
    /// Gives the session a domain's message, and does all that follows from it on the caller's thread.
    pub fn answer(&self, message: Encoded<JoinRequest>) {
        let mut live = self.session.lock();
        if !live.machine.is_connected(self.domain, self.id) {
            return;
        }
        let is_running = live.machine.state() == SessionState::Running;
        let admitted = live.usage.admit(self.domain, &message.0);
        let began = live.input(|machine, context| {
            match admitted {
                Ok(()) => machine.receive(self.domain, self.id, message, context),
                Err(failure) => machine.fail_domain(self.domain, *failure, context),
            }
            context.now
        });
        if let (Ok(began), true) = (began, is_running && live.machine.outcome().is_none()) {
            live.add_broker_time(began.elapsed());
        }
    }

    /// Fails the run with the model's error, while the domain does not have the turn.
    pub fn fail(&self, message: String, detail: String) {
        let failure = Failure { detail, ..Failure::new(FailureKind::Model, message) };
        let _ = self.session.input(|machine, context| {
            if machine.is_connected(self.domain, self.id) {
                machine.fail_domain(self.domain, failure, context);
            }
        });
    }

    /// The domain has gone for good.
    pub fn leave(self, reason: String) {
        let _ = self.session.input(|machine, context| machine.leave(self.domain, self.id, reason, context));
    }
}

impl Drop for DomainConnection {
    fn drop(&mut self) {
        let _ = self.session.input(|machine, context| machine.disconnect(self.domain, self.id, context));
    }
}
