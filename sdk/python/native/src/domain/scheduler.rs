//! The loop of a thread that runs domains: it gives each message of the broker to its domain, and sends the answer.

use std::{ops::ControlFlow, time::Duration};

use devsbridge_proto::v1::{Setup, join_response::Message as Down};
use devsbridge_sdk::{Error, internal::Exchange};
use pyo3::prelude::*;

use super::{
    errors::to_exception,
    inbox::Inbox,
    turns::{Ended, Next},
};

/// The domains of one thread, known by their indices. An error from a method is an interrupt, which ends them all.
pub(super) trait Domains {
    fn answer(&mut self, py: Python, index: usize, message: Down) -> PyResult<Next>;

    fn end(&mut self, py: Python, index: usize, ended: Ended) -> PyResult<()>;

    /// Is called about 20 times a second. Returns whether that must go on while no messages come.
    fn tick(&mut self, py: Python) -> PyResult<bool>;
}

/// A domain's index, and the broker's next message with the stream that brought it.
type Arrival<S> = (usize, Result<(Box<S>, Down), Error>);

/// Runs domains until all have ended. Each of `openings` joins as the domain of its index.
///
/// `ping_interval` is that of the connections, where pings must go on during a long step.
pub(super) fn run<S: Exchange + 'static>(
    py: Python,
    domains: &mut impl Domains,
    openings: impl IntoIterator<Item = impl Future<Output = Result<(S, Setup), Error>> + 'static>,
    ping_interval: Option<Duration>,
) -> PyResult<()> {
    let mut inbox = Inbox::new(ping_interval)?;
    for (index, opening) in openings.into_iter().enumerate() {
        let first_message = |(stream, setup)| (Box::new(stream), Down::Setup(setup));
        inbox.expect(async move { (index, opening.await.map(first_message)) });
    }
    let result = take_turns(py, domains, &mut inbox);
    match result {
        Ok(()) => inbox.close(),
        Err(_) => inbox.leave(py),
    }
    result
}

fn take_turns<S: Exchange + 'static>(
    py: Python,
    domains: &mut impl Domains,
    inbox: &mut Inbox<Arrival<S>>,
) -> PyResult<()> {
    // Whether no message has come since the last tick.
    let mut is_quiet = false;
    while !inbox.is_empty() {
        let Some((index, arrival)) = inbox.next(py) else {
            let wants_ticks = domains.tick(py)?;
            py.check_signals()?;
            if is_quiet && !wants_ticks {
                inbox.sleep(py)?;
            }
            is_quiet = true;
            continue;
        };
        is_quiet = false;
        let (mut stream, message) = match arrival {
            Ok(arrival) => arrival,
            Err(error) => {
                domains.end(py, index, Err(to_exception(py, error)))?;
                continue;
            }
        };
        match domains.answer(py, index, message) {
            Ok(ControlFlow::Continue(answer)) => inbox.expect(async move {
                let message = stream.exchange(answer).await;
                (index, message.map(|message| (stream, message)))
            }),
            Ok(ControlFlow::Break(ended)) => {
                inbox.discard(stream);
                domains.end(py, index, ended)?;
            }
            Err(interrupt) => {
                // The stream is closed with the others.
                inbox.expect(async move {
                    let _stream = stream;
                    std::future::pending().await
                });
                return Err(interrupt);
            }
        }
    }
    Ok(())
}
