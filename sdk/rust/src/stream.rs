//! A domain's stream to the broker, which outlives the connections under it.

use std::time::{Duration, Instant};

use devsbridge_proto::encoded::Encoded;
use devsbridge_sdk_core::{Patience, Resumption};

use crate::{
    Error, Membership, Setup,
    call::Call,
    proto::{join_request::Message as Up, join_response::Message as Down},
    retry,
    turns::{Exchange, unexpected},
};

/// A domain's stream after its `Setup`. A connection that drops is resumed, with no message lost or doubled.
#[derive(Debug)]
pub struct DomainStream {
    call: Call,
    membership: Membership,
    resumption: Resumption,
    patience: Patience,
}

impl DomainStream {
    /// Joins as the domain, and waits for the `Setup`.
    pub async fn open(membership: &Membership) -> Result<(Self, Setup), Error> {
        let greet = || async {
            let hello = Up::Hello(membership.hello.clone()).into();
            let mut call = Call::make(membership, vec![hello], Duration::ZERO);
            match call.receive().await? {
                Down::Setup(setup) => Ok((call, setup)),
                other => Err(unexpected(other)),
            }
        };
        let (call, setup) = retry::until_present(membership.patience, greet).await?;
        let patience = Patience::new(membership.patience);
        Ok((Self { call, membership: membership.clone(), resumption: Resumption::new(&setup), patience }, setup))
    }

    /// Waits for a message. While the domain owes an answer, only `End` can come.
    pub async fn receive(&mut self) -> Result<Down, Error> {
        loop {
            match self.call.receive().await {
                Ok(message) => {
                    self.resumption.note_received(&message);
                    return Ok(message);
                }
                Err(error) => self.dial_again(error)?,
            }
        }
    }

    /// Replaces a call that has failed, or gives its error back if the stream cannot be resumed.
    fn dial_again(&mut self, error: Error) -> Result<(), Error> {
        if self.call.was_accepted() {
            self.patience.note_success();
        }
        let has_time = self.patience.note_failure(Instant::now());
        match self.resumption.opening_messages() {
            Some(messages) if has_time && error.is_transient() => {
                self.call = Call::make(&self.membership, messages, retry::pause());
                Ok(())
            }
            _ => Err(error),
        }
    }
}

impl Exchange for DomainStream {
    async fn exchange(&mut self, answer: Up) -> Result<Down, Error> {
        let answer = Encoded::from(answer);
        self.resumption.note_sent(answer.clone());
        self.call.send(answer);
        self.receive().await
    }
}
