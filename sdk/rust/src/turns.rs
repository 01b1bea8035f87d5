//! A domain's loop: it loads the model, and then answers each message of the broker until the end.

use std::ops::ControlFlow;

use devsbridge_sdk_core::Ending;
use tonic::Status;

use crate::{
    Engine, Error, ModelError, Params, Setup, Stepper,
    error::catch_panic,
    proto::{Report, SessionState, join_request::Message as Up, join_response::Message as Down},
};

/// The way to a broker, after its `Setup`.
pub trait Exchange {
    /// Sends the answer that the domain owes, and waits for the broker's next message.
    fn exchange(&mut self, answer: Up) -> impl Future<Output = Result<Down, Error>>;
}

/// Runs the engine that `load` makes, and returns it once the session is done.
pub async fn take_turns<E: Engine>(
    broker: &mut impl Exchange,
    setup: &Setup,
    load: impl FnOnce(&Setup, &mut Params) -> Result<E, ModelError>,
) -> Result<E, Error> {
    let loaded = catch_panic(|| {
        let mut params = Params::new(setup);
        let engine = load(setup, &mut params)?;
        params.finish()?;
        Ok(Stepper::new(engine, setup))
    });
    let mut stepper = match loaded {
        Ok(stepper) => stepper,
        Err(error) => {
            let report = Report { error: Some(error.into()), ..Default::default() };
            return Err(unexpected(broker.exchange(Up::Report(report)).await?));
        }
    };
    let mut answer = Up::Description(stepper.description());
    loop {
        match stepper.answer(broker.exchange(answer).await?) {
            ControlFlow::Continue(report) => answer = Up::Report(report),
            ControlFlow::Break(Ending::Done) => return stepper.finish().map_err(Error::Finish),
            ControlFlow::Break(ending) => return Err(too_early(ending)),
        }
    }
}

/// The error for a message that ends a domain's part early.
pub fn unexpected(message: Down) -> Error {
    too_early(message.into())
}

/// The error for an ending other than that of a run which is done.
pub fn too_early(ending: Ending) -> Error {
    match ending {
        Ending::Done => Error::Ended { state: SessionState::Done, reason: String::new() },
        Ending::Early(end) => Error::Ended { state: end.state(), reason: end.reason },
        Ending::OutOfTurn => Status::internal("the broker sent a message out of turn").into(),
    }
}
