//! The host: makes, finds, starts and deletes sessions, and keeps them going until the broker shuts down.

use std::{
    io,
    sync::{
        Arc, Mutex, OnceLock, Weak,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, SystemTime},
};

use devsbridge_kernel::check_name;
use devsbridge_proto::{
    names,
    v1::{self as proto, CoupledModel, Description, Experiment, NestResponse, SessionState, Setup, User, WorkRequest},
};
use tokio::sync::{OwnedMutexGuard, mpsc};

use crate::{
    Assignments, Cycler, Error, Gate, Limits, Reservation, Session, Storage, SyncInterval, Totals, Users, WorkerCensus,
    covers, lock,
    memory::{self, Budget},
    new_token, off_the_runtime,
    registry::Registry,
    resources::Resources,
    scheduler::Scheduler,
    storage::{self, Record},
};

const MAX_NAME_BYTES: usize = 200;
/// How long a cycle call waits for one that was cancelled to let go.
const CYCLE_HANDOVER: Duration = Duration::from_secs(1);

/// Runs the domains that are behind another protocol, and for which no process is started.
pub trait RemoteDomains: Send + Sync {
    /// Checks what a model says of such domains, and adds any that they need beside them.
    fn prepare(&self, model: &mut CoupledModel) -> Result<(), Error>;

    /// Has a proxy join for each such domain. The session is started next.
    fn connect(self: Arc<Self>, session: &Arc<Session>) -> Result<(), Error>;
}

/// What a broker holds and has done, in counts.
pub struct Census {
    /// The state of each session.
    pub states: Vec<SessionState>,
    /// Sessions that wait for workers.
    pub queued: usize,
    /// Sessions that could not be brought back.
    pub set_aside: usize,
    /// Reserved for sessions.
    pub memory_bytes: u64,
    /// The workers and their slots.
    pub workers: WorkerCensus,
    /// Since the process started.
    pub totals: Totals,
    /// Calls with wrong credentials.
    pub failed_logins: u64,
}

/// A broker's sessions, workers and users.
pub struct Host {
    resources: Arc<Resources>,
    registry: Arc<Registry>,
    scheduler: Arc<Scheduler>,
    users: Arc<Users>,
    gate: Gate,
    remote_domains: OnceLock<Weak<dyn RemoteDomains>>,
    /// Held from counting a workspace's sessions until the new one is among them.
    creating: Mutex<()>,
    is_draining: AtomicBool,
}

impl Host {
    /// Opens the storage. Calls are held until [`run`](Self::run) has brought the stored sessions back. It blocks.
    pub fn open(
        storage: &Storage,
        sync_interval: SyncInterval,
        limits: Limits,
        admin_token: String,
    ) -> io::Result<Arc<Self>> {
        let (store, user_store) = storage::open(storage, sync_interval)?;
        let half_of_the_memory = || memory::available_bytes().map_or(u64::MAX, |bytes| bytes / 2);
        let resources = Arc::new(Resources {
            store,
            is_standing: matches!(storage, Storage::Data(_)),
            limits,
            sync_interval,
            memory: Budget::new(limits.memory_bytes.unwrap_or_else(half_of_the_memory)),
            totals: Mutex::default(),
            demand_changed: Default::default(),
        });
        let registry = Registry::new(resources.clone());
        let users = Users::load(user_store);
        Ok(Arc::new(Self {
            gate: Gate::new(admin_token, limits.failed_logins, users.clone(), registry.clone()),
            scheduler: Scheduler::new(resources.clone()),
            resources,
            registry,
            users,
            remote_domains: OnceLock::new(),
            creating: Mutex::default(),
            is_draining: AtomicBool::new(false),
        }))
    }

    /// Call it once, before any session is made.
    pub fn set_remote_domains(&self, remote_domains: Weak<dyn RemoteDomains>) {
        self.remote_domains.get_or_init(|| remote_domains);
    }

    /// Brings the stored sessions back, and then schedules them on the workers. It returns only with an error.
    pub async fn run(&self) -> io::Result<()> {
        self.registry.recover().await?;
        let is_open = || self.check_open().is_ok();
        tokio::select! {
            outcome = self.registry.retry_set_aside(is_open) => outcome,
            never = self.scheduler.run(&self.registry, is_open), if self.is_standing() => match never {},
        }
    }

    /// Returns once the stored sessions are back.
    pub async fn ready(&self) {
        self.registry.ready().await;
    }

    /// Starts nothing new, and gives the running sessions up to `limit` to finish. The rest resume at the next start.
    pub async fn drain(&self, limit: Duration) {
        self.is_draining.store(true, Ordering::Relaxed);
        let is_running = |state| matches!(state, SessionState::Running | SessionState::Stopping);
        let finished = async {
            while let Some(session) = self.registry.unfinished().into_iter().find(|it| is_running(it.state())) {
                session.until_final().await;
            }
        };
        let _ = tokio::time::timeout(limit, finished).await;
        for session in self.registry.unfinished() {
            session.suspend().await;
        }
        self.scheduler.dismiss_workers();
        self.registry.drop_cyclers();
    }

    /// Fails once the broker has begun to shut down.
    pub fn check_open(&self) -> Result<(), Error> {
        if self.is_draining.load(Ordering::Relaxed) { Err(Error::ShuttingDown) } else { Ok(()) }
    }

    /// Whether this is a standing broker, and not that of a local run.
    pub fn is_standing(&self) -> bool {
        self.resources.is_standing
    }

    /// What clients may ask for.
    pub fn limits(&self) -> &Limits {
        &self.resources.limits
    }

    /// Turns credentials into a caller.
    pub fn gate(&self) -> &Gate {
        &self.gate
    }

    /// The users and their credentials.
    pub fn users(&self) -> &Arc<Users> {
        &self.users
    }

    /// An empty share of the memory that sessions may have, for a large request.
    pub fn reserve_memory(&self, owner: &str) -> Reservation {
        self.resources.memory.open(owner)
    }

    /// What the broker holds and has done.
    pub fn census(&self) -> Census {
        Census {
            states: self.registry.states(),
            queued: self.registry.unfinished().iter().filter(|session| session.is_queued()).count(),
            set_aside: self.registry.set_aside().len(),
            memory_bytes: self.resources.memory.reserved(),
            workers: self.scheduler.census(),
            totals: *lock(&self.resources.totals),
            failed_logins: self.gate.failed_logins(),
        }
    }

    fn remote_domains(&self) -> Option<Arc<dyn RemoteDomains>> {
        self.remote_domains.get()?.upgrade()
    }

    /// Makes and stores an idle session.
    pub async fn create(
        self: &Arc<Self>,
        workspace: String,
        name: String,
        mut experiment: Experiment,
    ) -> Result<Arc<Session>, Error> {
        if let (Some(model), Some(remote_domains)) = (&mut experiment.model, self.remote_domains()) {
            remote_domains.prepare(model)?;
        }
        self.check_open()?;
        if name.len() > MAX_NAME_BYTES {
            return Err(Error::invalid("name", format!("a session's name may have at most {MAX_NAME_BYTES} bytes")));
        }
        let host = self.clone();
        off_the_runtime(move || {
            let _creating = lock(&host.creating);
            let limit = host.limits().sessions;
            if host.registry.unfinished().iter().filter(|session| session.workspace() == workspace).count() >= limit {
                let refusal = format!("a workspace may have at most {limit} unfinished sessions (--max-sessions)");
                return Err(Error::OverLimit(refusal));
            }
            let id = uuid::Uuid::new_v4().to_string();
            let record = Record { id, workspace, name, created: SystemTime::now(), key: new_token() };
            let session = Session::create(&host.resources, record, experiment)?;
            host.registry.put(None, session.clone());
            Ok(session)
        })
        .await
    }

    /// Replaces an idle session's model, and returns once that is stored.
    pub async fn submit(&self, session: &Arc<Session>, mut model: CoupledModel) -> Result<(), Error> {
        if let Some(remote_domains) = self.remote_domains() {
            remote_domains.prepare(&mut model)?;
        }
        session.submit(model).await
    }

    /// Has the proxies of a session's remote domains join. [`start`](Self::start) does this by itself.
    pub fn connect_remote_domains(&self, session: &Arc<Session>) -> Result<(), Error> {
        self.check_open()?;
        self.remote_domains().map_or(Ok(()), |remote_domains| remote_domains.connect(session))
    }

    /// Starts a session, and returns once that is stored. A check ends once the links have been checked.
    pub async fn start(&self, session: &Arc<Session>, is_check: bool) -> Result<(), Error> {
        self.connect_remote_domains(session)?;
        session.start(is_check)?;
        session.commit().await
    }

    /// Starts a session as a domain of another, and returns the messages for that one's broker.
    pub fn start_nested(
        &self,
        session: &Arc<Session>,
        setup: Setup,
        keep_rows: bool,
    ) -> Result<mpsc::UnboundedReceiver<NestResponse>, Error> {
        self.connect_remote_domains(session)?;
        session.start_nested(setup, keep_rows)
    }

    /// Stops a session, and deletes it with its results.
    pub async fn delete(&self, session: &Arc<Session>) -> Result<(), Error> {
        session.stop_and_wait(None).await?;
        let registry = self.registry.clone();
        let session = session.clone();
        off_the_runtime(move || registry.delete(&session)).await
    }

    /// For a user, a session of another workspace does not exist.
    pub async fn get(&self, id: &str, user: Option<&User>) -> Result<Arc<Session>, Error> {
        if id.is_empty() {
            return Err(Error::invalid("session_id", "give the id that CreateSession returned"));
        }
        self.registry.find(id, user).await?.ok_or_else(|| Error::NotFound(format!("there is no session {id:?}")))
    }

    /// Up to `count` of the user's sessions created after number `after`, in brief and with their numbers.
    pub async fn list(&self, user: User, after: u64, count: usize) -> Result<Vec<(u64, proto::Session)>, Error> {
        let registry = self.registry.clone();
        off_the_runtime(move || Ok(registry.page(&user, after, count))).await
    }

    /// The user's one unfinished session with a domain of this name.
    pub fn with_domain(&self, domain: &str, user: &User) -> Result<Arc<Session>, Error> {
        let mut unfinished = self.registry.unfinished();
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

    /// Joins as a domain that comes by cycle calls, and returns its setup. `launch` is that of the caller's token.
    pub async fn attach(
        &self,
        session: &Arc<Session>,
        domain: String,
        launch: Option<u32>,
        description: Option<Description>,
    ) -> Result<Setup, Error> {
        let (connection, messages) = session.join(&domain, launch, None, None)?;
        let cycler = Cycler::attach(connection, messages, description).await?;
        let setup = cycler.setup().clone();
        self.registry.add_cycler(session.id(), domain, Arc::new(cycler.into()));
        Ok(setup)
    }

    /// The domain that [`attach`](Self::attach) has joined as, for one call.
    pub async fn cycler(&self, session: &Session, domain: &str) -> Result<OwnedMutexGuard<Cycler>, Error> {
        let unattached = || Error::WrongState("this call is out of order; the call expected is Attach".to_owned());
        let cycler = self.registry.cycler(session.id(), domain).ok_or_else(unattached)?;
        let busy = |_| Error::WrongState(format!("another call for `{domain}` is still waiting for its answer"));
        tokio::time::timeout(CYCLE_HANDOVER, cycler.lock_owned()).await.map_err(busy)
    }

    /// Takes a worker's offer, in place of any earlier one from the same worker.
    pub fn enlist(&self, user: User, offer: WorkRequest) -> Result<Assignments, Error> {
        if !self.is_standing() {
            return Err(Error::WrongState("the broker of a local run takes no workers".to_owned()));
        }
        check_name(&offer.worker_id).map_err(|fault| Error::invalid("worker_id", fault))?;
        check_name(&offer.engine).map_err(|fault| Error::invalid("engine", fault))?;
        Ok(self.scheduler.enlist(user, offer))
    }
}
