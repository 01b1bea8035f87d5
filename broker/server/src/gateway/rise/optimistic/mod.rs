//! An optimistic domain, among peers that each run ahead.
//!
//! Each peer has two stand-ins. One speculates, so the kernel hands it the local models' outputs at once and takes them
//! back in a rollback; it sends them as events and anti-messages (`outgoing.rs`). The other gives the kernel the peer's
//! events when the global virtual time has reached them, by which time their anti-messages have come (`incoming.rs`).

mod exchange;
mod incoming;
mod outgoing;

use std::sync::Arc;

use devsbridge_proto::v1::{Description, Report, join_request::Message as Up, join_response::Message as Down};

use super::experiments::{Home, Member};
use crate::{
    cycles::next_message,
    error::Error,
    gateway::{
        Gateway,
        peers::death,
        phases::{description, until_the_end},
    },
    session::{Messages, Place, Session},
};
use exchange::Exchange;

/// A stand-in's seat.
struct Seat {
    place: Place,
    messages: Messages,
}

impl Seat {
    fn take(session: &Arc<Session>, name: &str, description: Description) -> Result<Self, Error> {
        let (place, messages) = session.join(name, None)?;
        place.answer(Up::Description(description).into());
        Ok(Self { place, messages })
    }

    /// The next `Start` or `Grant`. Once the run has ended it never returns.
    async fn turn(&mut self) -> Down {
        loop {
            match next_message(&mut self.messages).await {
                Some(Down::Setup(_)) => {}
                Some(Down::End(_)) | None => std::future::pending().await,
                Some(turn) => return turn,
            }
        }
    }

    fn report(&self, report: Report) {
        self.place.answer(Up::Report(report).into());
    }
}

pub(super) fn take_places(
    gateway: &Arc<Gateway>,
    session: &Arc<Session>,
    home: Home,
    members: Vec<Member>,
) -> Result<(), Error> {
    let exchange = Arc::new(Exchange::new(session.clone(), home, members));
    let (door, hold) = (gateway.doors.open(&exchange.home.path, session, exchange.clone())?, session.hold()?);
    let mut sources = Vec::new();
    for (at, Member { remote, inbox, .. }) in exchange.members.iter().enumerate() {
        sources.push(Seat::take(session, &remote.name, description(&remote.domain))?);
        let Some(inbox) = inbox.clone() else { continue };
        let mut seat = Seat::take(session, &inbox.name, Description { snapshots: true, ..description(&inbox.domain) })?;
        let (exchange, name) = (exchange.clone(), remote.name.clone());
        tokio::spawn(async move {
            until_the_end(&exchange.session, &name, outgoing::serve(&exchange, at, &inbox.domain.inputs, &mut seat))
                .await
        });
    }
    tokio::spawn(async move {
        let (session, mut started) = (&exchange.session, 0);
        let serve = async {
            let (at, failure) = incoming::serve(&exchange, &mut sources, &mut started).await;
            session.lose(&exchange.members[at].remote.name, *failure);
            Ok(())
        };
        let reason = until_the_end(session, "", serve).await;
        for member in &exchange.members[..started] {
            member.peer.stop(reason.is_none()).await;
        }
        // The main domain has yet to read that this one is done.
        let main = exchange.members.iter().find(|member| Some(&member.peer.uri) == exchange.home.main.as_ref());
        if let Some(main) = main.filter(|_| reason.is_none()) {
            let mut is_released = exchange.is_released.subscribe();
            tokio::select! {
            _ = is_released.wait_for(|is_released| *is_released) => {}
            _ = death(|| main.peer.probe()) => {}
            }
        }
        drop((hold, door));
    });
    Ok(())
}
