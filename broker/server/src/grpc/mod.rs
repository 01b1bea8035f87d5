//! The gRPC services. They check what the caller may do and turn requests into calls on sessions, with no simulation
//! logic.

mod access;
mod admission;
mod cycles;
mod reading;
mod sessions;
mod simulation;
mod structures;
mod workers;

use std::{pin::Pin, sync::Arc, time::Duration};

use devsbridge_host::{Caller, Error, Host, Need, Session, TokenUse};
use tokio_stream::Stream;
use tonic::{Request, Status, Streaming};

pub(crate) use admission::with_admission;

const FIRST_MESSAGE_TIMEOUT: Duration = Duration::from_secs(60);

type Reply<T> = Result<tonic::Response<T>, Status>;
type Responses<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

#[derive(Clone)]
pub(crate) struct Services {
    pub host: Arc<Host>,
    pub spin: bool,
    /// The broker's own ports, if it shares memory with domains.
    pub sharing_ports: Option<[u16; 2]>,
}

impl Services {
    /// A session, if the request comes from a user who may do this to it.
    async fn session<T: Sync>(&self, request: &Request<T>, id: &str, need: Need) -> Result<Arc<Session>, Error> {
        let caller = Caller::of(request)?;
        let session = self.host.get(id, Some(caller.able_to(need)?)).await?;
        match session.set_aside_message() {
            Some(message) if need == Need::Write => Err(Error::WrongState(message)),
            _ => Ok(session),
        }
    }

    /// The session and the domain that a caller names, if it may act as that domain.
    async fn domain_for(
        &self,
        caller: &Caller,
        session_id: &str,
        domain: &str,
    ) -> Result<(Arc<Session>, String), Error> {
        let (session, domain) = self.domain_named(caller, session_id, domain).await?;
        if let Caller::Domain { launch, .. } = caller {
            session.check_token(&domain, *launch, TokenUse::TakePart)?;
        }
        Ok((session, domain))
    }

    /// The session and the domain that a caller names, if its credentials are for them, even if they have ended.
    async fn domain_named(
        &self,
        caller: &Caller,
        session_id: &str,
        domain: &str,
    ) -> Result<(Arc<Session>, String), Error> {
        if let Caller::Domain { session_id: own_id, domain: own, .. } = caller {
            let suits = |asked: &str, own: &str| asked.is_empty() || asked == own;
            if !(suits(session_id, own_id) && suits(domain, own)) {
                return Err(Error::Forbidden("this token is for another domain or session".to_owned()));
            }
            return Ok((self.host.get(own_id, None).await?, own.clone()));
        }
        let user = caller.able_to(Need::Write)?;
        if domain.is_empty() {
            return Err(Error::invalid("domain", "name the domain to act as (the SDKs read DEVSBRIDGE_DOMAIN)"));
        }
        let session = if session_id.is_empty() {
            self.host.with_domain(domain, user)
        } else {
            self.host.get(session_id, Some(user)).await
        };
        let session = session?;
        match session.set_aside_message() {
            Some(message) => Err(Error::SetAside(message)),
            None => Ok((session, domain.to_owned())),
        }
    }
}

async fn first_of<T: Default>(requests: &mut Streaming<T>) -> Result<T, Status> {
    let first = tokio::time::timeout(FIRST_MESSAGE_TIMEOUT, requests.message()).await;
    Ok(first.map_err(|_| Status::deadline_exceeded("no first message came"))??.unwrap_or_default())
}
