//! Which domain of which session a program is to be.

use std::{env, time::Duration};

use devsbridge_transport::{SHARED_MEMORY_VARIABLE, SOCKET_VARIABLE, SPIN_VARIABLE};

use crate::{Connection, Error, proto::Hello, retry::DEFAULT_PATIENCE};

/// Names a domain of a session, and the broker that holds the session.
#[derive(Clone, Debug)]
pub struct Membership {
    pub(crate) connection: Connection,
    pub(crate) hello: Hello,
    pub(crate) patience: Duration,
    pub(crate) may_spin: bool,
    pub(crate) offers_memory: bool,
    pub(crate) may_block: bool,
}

impl Membership {
    /// For `domain` in the one unfinished session that has it, or in the session that its token is for.
    pub fn new(connection: Connection, domain: impl Into<String>) -> Self {
        let hello = Hello { session_id: String::new(), domain: domain.into(), resume: None };
        let offers_memory = !env::var(SHARED_MEMORY_VARIABLE).is_ok_and(|switch| switch == "off");
        Self { connection, hello, patience: DEFAULT_PATIENCE, may_spin: false, offers_memory, may_block: false }
    }

    /// Reads [`Connection::from_env`], and `DEVSBRIDGE_DOMAIN` and `DEVSBRIDGE_SESSION` where they are set.
    pub fn from_env() -> Result<Self, Error> {
        let setting = |name| env::var(name).unwrap_or_default();
        let membership = Self::new(Connection::from_env()?, setting("DEVSBRIDGE_DOMAIN"));
        Ok(membership.session(setting("DEVSBRIDGE_SESSION")).with_local_shortcuts())
    }

    /// Takes the shortcuts that a local run offers through the environment.
    #[doc(hidden)]
    #[must_use]
    pub fn with_local_shortcuts(self) -> Self {
        let setting = |name| env::var(name).unwrap_or_default();
        let connection = self.connection.through_socket(&setting(SOCKET_VARIABLE));
        Self { connection, may_spin: !setting(SPIN_VARIABLE).is_empty(), ..self }
    }

    /// Says that the domain has its runtime to itself, so that it may block the thread while it waits for a grant.
    #[doc(hidden)]
    #[must_use]
    pub fn alone_on_runtime(self) -> Self {
        Self { may_block: true, ..self }
    }

    /// Names the session by its id.
    #[must_use]
    pub fn session(mut self, id: impl Into<String>) -> Self {
        self.hello.session_id = id.into();
        self
    }

    /// How long to wait for the broker and the session to appear, and for a broker that has gone to come back. The
    /// default is 60 s.
    #[must_use]
    pub fn patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }
}
