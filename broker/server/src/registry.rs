//! The sessions that the broker holds.

use std::{
    collections::{BTreeMap, HashMap},
    io,
    path::PathBuf,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    time::SystemTime,
};

use devsbridge_proto::{
    names,
    v1::{Experiment, User},
};
use tokio::sync::{oneshot, watch};

use crate::{
    access::{Caller, covers, is_same, new_token},
    config::{Limits, Storage},
    cycles::Cycler,
    error::Error,
    metrics::Totals,
    results,
    session::Session,
    store::{Record, Store},
};

const MAX_NAME_BYTES: usize = 200;

type SharedCycler = Arc<tokio::sync::Mutex<Cycler>>;

/// What all of a broker's sessions share.
pub(crate) struct Site {
    pub storage: Storage,
    pub store: Store,
    pub limits: Limits,
    pub totals: Totals,
}

impl Site {
    pub(crate) fn open(storage: Storage, limits: Limits) -> io::Result<Self> {
        let store = match &storage {
            Storage::Data(folder) => Store::open(folder)?,
            Storage::Folder(_) => Store::in_memory()?,
        };
        Ok(Self { storage, store, limits, totals: Totals::default() })
    }

    /// Whether this is a standing broker, with journals and workers.
    pub(crate) fn is_standing(&self) -> bool {
        matches!(self.storage, Storage::Data(_))
    }

    pub(crate) fn folder(&self, session_id: &str) -> PathBuf {
        match &self.storage {
            Storage::Data(root) => root.join("sessions").join(session_id),
            Storage::Folder(folder) => folder.clone(),
        }
    }

    /// The row goes first: files without one are only litter, whereas a row without files is a damaged session.
    fn delete(&self, session_id: &str) -> io::Result<()> {
        self.store.delete_session(session_id)?;
        let folder = self.folder(session_id);
        match if self.is_standing() { std::fs::remove_dir_all(folder) } else { results::delete(&folder) } {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        }
    }
}

#[derive(Default)]
struct Entries {
    /// By order of creation.
    sessions: BTreeMap<u64, Arc<Session>>,
    /// Those of them that had not ended when they were last looked at.
    unfinished: BTreeMap<u64, Arc<Session>>,
    numbers: HashMap<String, u64>,
    /// By session and domain.
    cyclers: HashMap<String, HashMap<String, SharedCycler>>,
}

pub(crate) struct Registry {
    pub site: Arc<Site>,
    entries: Mutex<Entries>,
    /// Held from counting a workspace's sessions until the new one is among them.
    creating: Mutex<()>,
    draining: AtomicBool,
    is_ready: watch::Sender<bool>,
}

impl Registry {
    /// It has no sessions until [`recover`](Self::recover) has run.
    pub(crate) fn new(site: Site) -> Self {
        let (site, is_ready) = (Arc::new(site), watch::Sender::new(false));
        Self { site, entries: Mutex::default(), creating: Mutex::default(), draining: false.into(), is_ready }
    }

    /// Loads the stored sessions, and brings those that had not ended back to where they were.
    ///
    /// That can take minutes. Calls are held meanwhile and not refused, so that no domain or worker gives up.
    pub(crate) async fn recover(self: &Arc<Self>) -> io::Result<()> {
        let ((done, outcome), registry) = (oneshot::channel(), self.clone());
        // Not a task of the runtime, which would wait for it at shutdown. A replay that is cut off is done again.
        std::thread::spawn(move || done.send(registry.load()));
        outcome.await.map_err(io::Error::other)??;
        self.unfinished().iter().for_each(Session::carry_on);
        self.is_ready.send_replace(true);
        Ok(())
    }

    fn load(&self) -> io::Result<()> {
        let mut after = 0;
        while let Some((number, record, experiment, status)) = self.site.store.next_session(after)? {
            self.add(number, Session::reopen(self.site.clone(), record, experiment, status));
            after = number;
        }
        Ok(())
    }

    pub(crate) async fn ready(&self) {
        let _ = self.is_ready.subscribe().wait_for(|is_ready| *is_ready).await;
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(&self, number: u64, session: Session) -> Arc<Session> {
        let (session, mut entries) = (Arc::new(session), self.entries());
        entries.sessions.insert(number, session.clone());
        entries.unfinished.insert(number, session.clone());
        entries.numbers.insert(session.id().to_owned(), number);
        session
    }

    pub(crate) fn create(
        &self,
        workspace: String,
        name: String,
        experiment: Experiment,
    ) -> Result<Arc<Session>, Error> {
        self.check_open()?;
        if name.len() > MAX_NAME_BYTES {
            return Err(Error::invalid("name", format!("a session's name may have at most {MAX_NAME_BYTES} bytes")));
        }
        let _creating = self.creating.lock().unwrap_or_else(PoisonError::into_inner);
        let limit = self.site.limits.sessions;
        if self.unfinished().iter().filter(|session| session.workspace() == workspace).count() >= limit {
            return Err(Error::OverLimit(format!(
                "a workspace may have at most {limit} unfinished sessions (--max-sessions)"
            )));
        }
        let id = uuid::Uuid::new_v4().to_string();
        let record = Record { id: id.clone(), workspace, name, created: SystemTime::now(), key: new_token() };
        let created = Session::create(self.site.clone(), record, experiment).inspect_err(|_| {
            if self.site.is_standing() {
                let _ = self.site.delete(&id);
            }
        });
        created.map(|(number, session)| self.add(number, session))
    }

    /// From now on no session is created or started.
    pub(crate) fn begin_to_drain(&self) {
        self.draining.store(true, Ordering::Relaxed);
    }

    pub(crate) fn check_open(&self) -> Result<(), Error> {
        if self.draining.load(Ordering::Relaxed) { Err(Error::ShuttingDown) } else { Ok(()) }
    }

    /// The domain that a token is for. `None` if it does not have the form of a domain's token.
    pub(crate) fn bearer_of(&self, token: &str) -> Option<Result<Caller, Error>> {
        let [session_id, index, _] = token.split('.').collect::<Vec<_>>().try_into().ok()?;
        let index = index.parse().ok().filter(|_| uuid::Uuid::try_parse(session_id).is_ok())?;
        let found = self
            .find(session_id)
            .and_then(|session| session.domain_token(index))
            .filter(|(_, own)| is_same(own, token));
        let caller = found.map(|(domain, _)| Caller::Domain { session_id: session_id.to_owned(), domain });
        Some(
            caller.ok_or(Error::Unauthenticated(
                "this is not the token of any domain; its session may have been deleted",
            )),
        )
    }

    fn find(&self, id: &str) -> Option<Arc<Session>> {
        let entries = self.entries();
        entries.numbers.get(id).and_then(|number| entries.sessions.get(number)).cloned()
    }

    /// For a user, a session of another workspace does not exist.
    pub(crate) fn get(&self, id: &str, user: Option<&User>) -> Result<Arc<Session>, Error> {
        if id.is_empty() {
            return Err(Error::invalid("session_id", "give the id that CreateSession returned"));
        }
        let session = self.find(id).filter(|session| user.is_none_or(|user| covers(user, session.workspace())));
        session.ok_or_else(|| Error::NotFound(format!("there is no session {id:?}")))
    }

    /// Up to `count` of the user's sessions created after number `after`, with their numbers.
    pub(crate) fn page(&self, user: &User, after: u64, count: usize) -> Vec<(u64, Arc<Session>)> {
        let entries = self.entries();
        let later = entries.sessions.range(after.saturating_add(1)..).filter(|(_, it)| covers(user, it.workspace()));
        later.take(count).map(|(number, session)| (*number, session.clone())).collect()
    }

    pub(crate) fn all(&self) -> Vec<Arc<Session>> {
        self.entries().sessions.values().cloned().collect()
    }

    /// Oldest first.
    pub(crate) fn unfinished(&self) -> Vec<Arc<Session>> {
        let mut entries = self.entries();
        entries.unfinished.retain(|_, session| !session.state().is_final());
        entries.unfinished.values().cloned().collect()
    }

    /// The user's one unfinished session with a domain of this name.
    pub(crate) fn with_domain(&self, domain: &str, user: &User) -> Result<Arc<Session>, Error> {
        let mut unfinished = self.unfinished();
        unfinished.retain(|session| covers(user, session.workspace()));
        let mut matching = unfinished.iter().filter(|session| session.domain_names().iter().any(|name| name == domain));
        match (matching.next(), matching.next()) {
            (Some(session), None) => Ok(session.clone()),
            (Some(_), Some(_)) => {
                Err(Error::invalid("session_id", format!("several sessions have a domain `{domain}`; name one")))
            }
            (None, _) => {
                let known: Vec<String> = unfinished.iter().flat_map(|session| session.domain_names()).collect();
                let hint = names::suggestion(domain, known.iter().map(String::as_str));
                Err(Error::NotFound(format!("no unfinished session has a domain `{domain}`; {hint}")))
            }
        }
    }

    pub(crate) fn add_cycler(&self, id: &str, domain: String, cycler: SharedCycler) {
        let replaced = self.entries().cyclers.entry(id.to_owned()).or_default().insert(domain, cycler);
        // Dropping a cycler takes its session's lock.
        drop(replaced);
    }

    pub(crate) fn cycler(&self, id: &str, domain: &str) -> Option<SharedCycler> {
        self.entries().cyclers.get(id)?.get(domain).cloned()
    }

    /// Deletes a session that has ended, with all its files.
    pub(crate) fn delete(&self, id: &str) -> io::Result<()> {
        self.site.delete(id)?;
        let mut entries = self.entries();
        if let Some(number) = entries.numbers.remove(id) {
            entries.sessions.remove(&number);
        }
        entries.cyclers.remove(id);
        Ok(())
    }
}
