//! One session, as gRPC, the gateways and the console see it.
//!
//! The state machine is behind a mutex and not in a task of its own: the task that reads a domain's report runs the
//! kernel and queues the next grants itself, so an event crosses the broker with no hand-over. Under that lock files are
//! only appended to. All other work on the disk is in `storing.rs`, `damage.rs`, `logs.rs` and `uploads.rs`.

mod connection;
mod control;
mod damage;
mod driver;
mod files;
mod live;
mod logs;
mod recovery;
mod status;
mod storing;
mod timers;
mod uploads;
mod usage;
mod workers;

use std::{
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard},
    time::SystemTime,
};

use devsbridge_proto::v1::{Experiment, SessionState};
use devsbridge_results::write_summary;
use devsbridge_session::{Change, Context, Session as Machine};
use prost::Message;
use tokio::sync::watch;

use crate::{
    Error, Limits, disk, lock,
    resources::Resources,
    storage::{Record, StoredSession},
};
pub use connection::{DomainConnection, Messages, Shortcut};
pub use control::Hold;
pub use live::Update;
use live::{Live, Signals};
use logs::Logs;
use storing::OnDisk;
pub use uploads::PendingUpload;
use uploads::Uploads;

/// An experiment that a broker holds, with its run and its results.
pub struct Session {
    resources: Arc<Resources>,
    record: Record,
    folder: PathBuf,
    signals: Arc<Signals>,
    // These locks are taken in the order in which they stand here.
    on_disk: Mutex<OnDisk>,
    logs: Mutex<Logs>,
    uploads: Mutex<Uploads>,
    live: Mutex<Live>,
}

impl Session {
    /// Touches no file.
    fn new(resources: &Arc<Resources>, record: Record, experiment: Experiment) -> Result<Self, Error> {
        let folder = resources.store.folder(&record.id);
        let signals = Arc::new(Signals::default());
        let live = Live::new(resources.clone(), &record, &folder, experiment, signals.clone())?;
        Ok(Self {
            resources: resources.clone(),
            record,
            folder,
            signals,
            on_disk: Mutex::default(),
            logs: Mutex::default(),
            uploads: Mutex::default(),
            live: Mutex::new(live),
        })
    }

    /// Makes and stores a session. It blocks.
    pub(crate) fn create(
        resources: &Arc<Resources>,
        record: Record,
        experiment: Experiment,
    ) -> Result<Arc<Self>, Error> {
        let mut session = Self::new(resources, record.clone(), experiment.clone())?;
        let stored = StoredSession { record, experiment, final_status: None, model_files: Vec::new() };
        if let Err(error) = session.store_new(&stored) {
            // In a local run, the files that are in the way belong to another run.
            if resources.is_standing {
                let _ = resources.store.delete(session.id());
            }
            return Err(error);
        }
        let session = Arc::new(session);
        session.start_tasks();
        Ok(session)
    }

    fn store_new(&mut self, stored: &StoredSession) -> Result<(), Error> {
        let Resources { store, limits, .. } = &*self.resources;
        let live = self.live.get_mut().expect("no other thread has had the session");
        live.machine.check_limits()?;
        live.usage.reserve()?;
        if self.resources.is_standing {
            // The experiment is stored twice, and its events once more as text.
            let bytes = 3 * stored.experiment.encoded_len() as u64;
            disk::check_room(&self.folder, limits.disk_reserve_bytes, 0, bytes).map_err(Error::OverLimit)?;
        }
        live.driver.files.create(&live.machine)?;
        // A broker that is killed then leaves a summary that marks the results as partial.
        write_summary(&self.folder, &live.status(false))?;
        live.driver.files.set_journal(store.add(stored, Change::ValueLimit(limits.value_bytes))?);
        live.publish();
        Ok(())
    }

    fn start_tasks(self: &Arc<Self>) {
        tokio::spawn(self.clone().keep_time());
        tokio::spawn(self.clone().keep_stored());
    }

    fn lock(&self) -> MutexGuard<'_, Live> {
        lock(&self.live)
    }

    /// Gives the state machine an input, and performs its effects.
    fn input<T>(&self, input: impl FnOnce(&mut Machine, &mut Context) -> T) -> Result<T, Error> {
        self.lock().input(input)
    }

    /// A UUID.
    pub fn id(&self) -> &str {
        &self.record.id
    }

    /// The workspace that the session belongs to.
    pub fn workspace(&self) -> &str {
        &self.record.workspace
    }

    /// Where the session's results, logs and model files are.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The broker's limits.
    pub fn limits(&self) -> &Limits {
        &self.resources.limits
    }

    pub(crate) fn created(&self) -> SystemTime {
        self.record.created
    }

    pub(crate) fn may_leave_memory(&self) -> bool {
        self.lock().may_leave_memory()
    }

    /// Changes with the state, and as rows are written.
    pub fn updates(&self) -> watch::Receiver<Update> {
        self.signals.updates.subscribe()
    }

    /// The latest update.
    pub fn update(&self) -> Update {
        *self.signals.updates.borrow()
    }

    /// A state is final only once it has been stored.
    pub fn state(&self) -> SessionState {
        self.update().state
    }

    /// Returns once the session's state is final.
    pub async fn until_final(&self) {
        // The sender lives as long as `self`.
        let _ = self.updates().wait_for(|update| update.state.is_final()).await;
    }
}
