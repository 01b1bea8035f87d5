//! The sessions that the broker holds, and the tokens of their domains.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use devsbridge_proto::v1::Experiment;

use crate::{
    auth::{Caller, new_token},
    cycles::Cycler,
    error::Error,
    results::Location,
    session::Session,
};

type SharedCycler = Arc<tokio::sync::Mutex<Cycler>>;

#[derive(Default)]
struct Entries {
    /// By order of creation.
    sessions: BTreeMap<u64, Arc<Session>>,
    numbers: HashMap<String, u64>,
    created: u64,
    bearers: HashMap<String, Caller>,
    /// By session and domain.
    cyclers: HashMap<String, HashMap<String, SharedCycler>>,
}

impl Entries {
    fn revoke_tokens(&mut self, id: &str) {
        self.bearers.retain(|_, bearer| !matches!(bearer, Caller::Domain { session_id, .. } if session_id == id));
    }
}

pub(crate) struct Registry {
    location: Location,
    entries: Mutex<Entries>,
}

impl Registry {
    pub(crate) fn new(location: Location) -> Self {
        Self { location, entries: Mutex::default() }
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn create(&self, name: String, experiment: Experiment) -> Result<Arc<Session>, Error> {
        let id = uuid::Uuid::new_v4().to_string();
        let session = Arc::new(Session::new(id.clone(), name, experiment, self.location.folder(&id))?);
        let mut entries = self.entries();
        entries.created += 1;
        let number = entries.created;
        entries.sessions.insert(number, session.clone());
        entries.numbers.insert(id, number);
        Ok(session)
    }

    /// A new token for each domain of the session, by name. Its earlier ones stop working.
    pub(crate) fn issue_tokens(&self, session: &Session) -> BTreeMap<String, String> {
        let tokens: BTreeMap<_, _> = session.domain_names().into_iter().map(|name| (name, new_token())).collect();
        let mut entries = self.entries();
        entries.revoke_tokens(session.id());
        for (domain, token) in &tokens {
            let bearer = Caller::Domain { session_id: session.id().to_owned(), domain: domain.clone() };
            entries.bearers.insert(token.clone(), bearer);
        }
        tokens
    }

    pub(crate) fn bearer_of(&self, token: &str) -> Option<Caller> {
        self.entries().bearers.get(token).cloned()
    }

    pub(crate) fn get(&self, id: &str) -> Result<Arc<Session>, Error> {
        if id.is_empty() {
            return Err(Error::invalid("session_id", "give the id that CreateSession returned"));
        }
        let entries = self.entries();
        let session = entries.numbers.get(id).and_then(|number| entries.sessions.get(number));
        session.cloned().ok_or_else(|| Error::NotFound(format!("there is no session {id:?}")))
    }

    /// Up to `count` sessions created after number `after`, with their numbers.
    pub(crate) fn page(&self, after: u64, count: usize) -> Vec<(u64, Arc<Session>)> {
        let entries = self.entries();
        let later = entries.sessions.range(after.saturating_add(1)..);
        later.take(count).map(|(number, session)| (*number, session.clone())).collect()
    }

    pub(crate) fn all(&self) -> Vec<Arc<Session>> {
        self.entries().sessions.values().cloned().collect()
    }

    /// The one unfinished session with a domain of this name.
    pub(crate) fn with_domain(&self, domain: &str) -> Result<Arc<Session>, Error> {
        let mut unfinished = self.all();
        unfinished.retain(|session| !session.state().is_final());
        let mut matching = unfinished.iter().filter(|session| session.domain_names().iter().any(|name| name == domain));
        match (matching.next(), matching.next()) {
            (Some(session), None) => Ok(session.clone()),
            (Some(_), Some(_)) => {
                Err(Error::invalid("session_id", format!("several sessions have a domain `{domain}`; name one")))
            }
            (None, _) => {
                let known: Vec<String> = unfinished.iter().flat_map(|session| session.domain_names()).collect();
                let hint = devsbridge_proto::names::suggestion(domain, known.iter().map(String::as_str));
                Err(Error::NotFound(format!("no unfinished session has a domain `{domain}`; {hint}")))
            }
        }
    }

    pub(crate) fn add_cycler(&self, id: &str, domain: String, cycler: SharedCycler) {
        self.entries().cyclers.entry(id.to_owned()).or_default().insert(domain, cycler);
    }

    pub(crate) fn cycler(&self, id: &str, domain: &str) -> Option<SharedCycler> {
        self.entries().cyclers.get(id)?.get(domain).cloned()
    }

    pub(crate) fn forget(&self, id: &str) {
        let mut entries = self.entries();
        if let Some(number) = entries.numbers.remove(id) {
            entries.sessions.remove(&number);
        }
        entries.revoke_tokens(id);
        entries.cyclers.remove(id);
    }
}
