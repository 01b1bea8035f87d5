//! The gRPC services. They turn requests into calls on sessions, and hold no simulation logic.

mod cycles;
mod reading;
mod sessions;
mod simulation;
mod structures;

use std::sync::Arc;

use crate::{auth::Caller, error::Error, registry::Registry, session::Session};

type Reply<T> = Result<tonic::Response<T>, tonic::Status>;

#[derive(Clone)]
pub(crate) struct Services {
    pub registry: Arc<Registry>,
}

impl Services {
    /// The session and the domain that a caller names, if it may act as that domain.
    fn place_for(
        &self,
        caller: Option<&Caller>,
        session_id: &str,
        domain: &str,
    ) -> Result<(Arc<Session>, String), Error> {
        let suits = |asked: &str, own: &str| asked.is_empty() || asked == own;
        match caller {
            Some(Caller::Administrator) if domain.is_empty() => {
                Err(Error::invalid("domain", "name the domain to join as (the SDKs read DEVSBRIDGE_DOMAIN)"))
            }
            Some(Caller::Administrator) if session_id.is_empty() => {
                Ok((self.registry.with_domain(domain)?, domain.to_owned()))
            }
            Some(Caller::Administrator) => Ok((self.registry.get(session_id)?, domain.to_owned())),
            Some(Caller::Domain { session_id: own_id, domain: own })
                if suits(session_id, own_id) && suits(domain, own) =>
            {
                Ok((self.registry.get(own_id)?, own.clone()))
            }
            _ => Err(Error::Forbidden("this token is for another domain or session".to_owned())),
        }
    }
}
