//! Which domain of which session a program is to be.

use std::{env, time::Duration};

use devsbridge_transport as nearby;

use crate::{Connection, Error, proto::Hello, retry::DEFAULT_PATIENCE};

/// Names a domain of a session, and the broker that holds the session.
#[derive(Clone, Debug)]
pub struct Membership {
    pub(crate) connection: Connection,
    pub(crate) hello: Hello,
    pub(crate) patience: Duration,
    pub(crate) may_spin: bool,
}

impl Membership {
    /// For `domain` in the one unfinished session that has it, or in the session that its token is for.
    pub fn new(connection: Connection, domain: impl Into<String>) -> Self {
        let hello = Hello { session_id: String::new(), domain: domain.into(), resume: None };
        Self { connection, hello, patience: DEFAULT_PATIENCE, may_spin: false }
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
        let connection = self.connection.through_socket(&setting(nearby::SOCKET_VARIABLE));
        Self { connection, may_spin: !setting(nearby::SPIN_VARIABLE).is_empty(), ..self }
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
