//! Takes part in a session as one domain.

use std::{
    env,
    process::ExitCode,
    time::{Duration, Instant},
};

use tonic::{Code, Status};

use crate::{
    Connection, DomainStream, Engine, Error, ModelError, Params, Setup, Stepper,
    proto::{Hello, Report, SessionState, join_request::Message as Up, join_response::Message as Down},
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
}

impl Membership {
    /// The place of `domain` in the one unfinished session that has it, or in the session that its token is for.
    pub fn new(connection: Connection, domain: impl Into<String>) -> Self {
        let hello = Hello { session_id: String::new(), domain: domain.into(), resume: None };
        Self { connection, hello, patience: DEFAULT_PATIENCE }
    }

    /// Reads [`Connection::from_env`], and `DEVSBRIDGE_DOMAIN` and `DEVSBRIDGE_SESSION` where they are set.
    pub fn from_env() -> Result<Self, Error> {
        let setting = |name| env::var(name).unwrap_or_default();
        Ok(Self::new(Connection::from_env()?, setting("DEVSBRIDGE_DOMAIN")).session(setting("DEVSBRIDGE_SESSION")))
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
        let (mut stream, setup) = self.open().await?;
        let loaded = ModelError::catch(|| {
            let mut params = Params::new(&setup);
            let engine = load(&setup, &mut params)?;
            params.finish()?;
            Ok(Stepper::new(engine, &setup))
        });
        let mut stepper = match loaded {
            Ok(stepper) => stepper,
            Err(error) => {
                let report = Report { error: Some(error.into()), ..Default::default() };
                return Err(unexpected(stream.exchange(Up::Report(report)).await?));
            }
        };
        let mut answer = Up::Description(stepper.description());
        let mut started = false;
        loop {
            answer = Up::Report(match stream.exchange(answer).await? {
                Down::Grant(grant) => {
                    let began = Instant::now();
                    let report = stepper.run(grant);
                    Report { computing_seconds: began.elapsed().as_secs_f64(), ..report }
                }
                Down::Start(start) => {
                    started = true;
                    stepper.start(&start)
                }
                Down::End(end) if end.state() == SessionState::Done => break,
                other => return Err(unexpected(other)),
            });
        }
        let mut engine = stepper.into_engine();
        if started {
            ModelError::catch(|| engine.finish()).map_err(Error::Finish)?;
        }
        Ok(engine)
    }

    /// Takes the place and gives the bare stream, for a caller that answers the broker by other means than an engine.
    pub async fn open(&self) -> Result<(DomainStream, Setup), Error> {
        DomainStream::open(self).await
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

pub(crate) fn unexpected(message: Down) -> Error {
    match message {
        Down::End(end) => Error::Ended { state: end.state(), reason: end.reason },
        _ => Status::internal("the broker sent a message out of turn").into(),
    }
}
