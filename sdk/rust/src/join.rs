//! Takes part in a session as one domain.

use std::{
    env,
    process::ExitCode,
    time::{Duration, Instant},
};

use devsbridge_proto::nearby;
use tonic::Code;

use crate::{
    Connection, Engine, Error, ModelError, Params, Setup, proto::Hello, stream::DomainStream, turns::take_turns,
};

const DEFAULT_PATIENCE: Duration = Duration::from_secs(60);
pub(crate) const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// The `main` of a model or an adapter: joins the session that the environment names, with the engine that `load`
/// makes.
pub fn serve<E: Engine>(load: impl FnOnce(&Setup, &mut Params) -> Result<E, ModelError>) -> ExitCode {
    match Membership::from_env().and_then(|membership| membership.join(load)) {
        Ok(_) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("devsbridge: {error}");
            ExitCode::FAILURE
        }
    }
}

/// A domain's place in a session.
#[derive(Clone, Debug)]
pub struct Membership {
    pub(crate) connection: Connection,
    pub(crate) hello: Hello,
    pub(crate) patience: Duration,
    pub(crate) may_spin: bool,
}

impl Membership {
    /// The place of `domain` in the one unfinished session that has it, or in the session that its token is for.
    pub fn new(connection: Connection, domain: impl Into<String>) -> Self {
        let hello = Hello { session_id: String::new(), domain: domain.into(), resume: None };
        Self { connection, hello, patience: DEFAULT_PATIENCE, may_spin: false }
    }

    /// Reads [`Connection::from_env`], and `DEVSBRIDGE_DOMAIN` and `DEVSBRIDGE_SESSION` where they are set.
    pub fn from_env() -> Result<Self, Error> {
        let setting = |name| env::var(name).unwrap_or_default();
        let connection = Connection::from_env()?.through_socket(&setting(nearby::SOCKET_VARIABLE));
        let membership = Self::new(connection, setting("DEVSBRIDGE_DOMAIN")).session(setting("DEVSBRIDGE_SESSION"));
        Ok(Self { may_spin: !setting(nearby::SPIN_VARIABLE).is_empty(), ..membership })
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

    /// Takes part in the run, and returns the engine once the session is done. Blocks, so it is not for async code.
    pub fn join<E: Engine>(&self, load: impl FnOnce(&Setup, &mut Params) -> Result<E, ModelError>) -> Result<E, Error> {
        runtime()?.block_on(self.join_async(load))
    }

    /// [`join`](Self::join) on the caller's tokio runtime. The model runs inside the future.
    pub async fn join_async<E: Engine>(
        &self,
        load: impl FnOnce(&Setup, &mut Params) -> Result<E, ModelError>,
    ) -> Result<E, Error> {
        let (mut stream, setup) = DomainStream::open(self).await?;
        take_turns(&mut stream, &setup, load).await
    }

    /// Any start order works: a broker or session that is not there yet is tried again.
    pub(crate) async fn patiently<T, F: Future<Output = Result<T, Error>>>(
        &self,
        attempt: impl Fn() -> F,
    ) -> Result<T, Error> {
        let began = Instant::now();
        loop {
            let outcome = attempt().await;
            let absent = |error: &Error| {
                error.is_transient() || matches!(error, Error::Broker(status) if status.code() == Code::NotFound)
            };
            if !outcome.as_ref().is_err_and(absent) || began.elapsed() >= self.patience {
                return outcome;
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }
}

/// One thread: every hand-over between threads would add to the round trip.
pub(crate) fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
