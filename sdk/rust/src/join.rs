//! Takes part in a session as one domain.

use std::process::ExitCode;

use crate::{Engine, Error, Membership, ModelError, Params, Setup, stream::DomainStream, turns::take_turns};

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

impl Membership {
    /// Takes part in the run, and returns the engine once the session is done. Blocks, so it is not for async code.
    pub fn join<E: Engine>(&self, load: impl FnOnce(&Setup, &mut Params) -> Result<E, ModelError>) -> Result<E, Error> {
        runtime()?.block_on(self.clone().alone_on_runtime().join_async(load))
    }

    /// [`join`](Self::join) on the caller's tokio runtime. The model runs inside the future.
    pub async fn join_async<E: Engine>(
        &self,
        load: impl FnOnce(&Setup, &mut Params) -> Result<E, ModelError>,
    ) -> Result<E, Error> {
        let (mut stream, setup) = DomainStream::open(self).await?;
        take_turns(&mut stream, &setup, load).await
    }
}

/// One thread: every hand-over between threads would add to the round trip.
pub(crate) fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
