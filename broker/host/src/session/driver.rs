//! Performs the effects of a session's state machine. Work on the disk, other than appends, is only noted here.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use devsbridge_kernel::DomainId;
use devsbridge_proto::{
    encoded::Encoded,
    v1::{Failure, JoinResponse, NestResponse, Tag},
};
use devsbridge_results::Manifest;
use devsbridge_session::{Append, ConnectionId, Effect, Effects, Layout, Notice, Refusal};
use prost::Message;
use tokio::sync::{mpsc, oneshot};

use super::{Messages, Shortcut, files::Files, live::Signals};
use crate::{lock, resources::Resources, storage::Record};

type Insertion = Result<Vec<Tag>, Refusal>;

/// Work on the disk that waits for `storing.rs`.
#[derive(Default)]
pub(super) struct DiskWork {
    pub manifest: Option<Manifest>,
    pub needs_summary: bool,
    pub needs_row_sync: bool,
    /// Each with its position.
    pub history_reads: Vec<(DomainId, u64)>,
}

/// The way to a domain.
struct Connection {
    /// `None` tells the domain that the broker is going away, and that it should resume later.
    queue: mpsc::UnboundedSender<Option<Encoded<JoinResponse>>>,
    shortcut: Option<Shortcut>,
}

impl Connection {
    fn send(&self, message: &Encoded<JoinResponse>) {
        let is_delivered = self.shortcut.as_ref().is_some_and(|deliver| deliver(&message.0));
        if !is_delivered {
            let _ = self.queue.send(Some(message.clone()));
        }
    }
}

pub(super) struct Driver {
    pub files: Files,
    resources: Arc<Resources>,
    record: Record,
    signals: Arc<Signals>,
    connections: BTreeMap<ConnectionId, Connection>,
    outer: Option<mpsc::UnboundedSender<NestResponse>>,
    /// By ticket.
    insertions: HashMap<u64, oneshot::Sender<Insertion>>,
    /// Counts connections and tickets.
    last_number: u64,
    disk_work: DiskWork,
    /// There has been an effect since the timers last looked.
    is_active: bool,
    /// There has been an `Effect::Changed` during the present input.
    has_changed: bool,
    /// What the journal brings back is no news for the log or the metrics.
    is_replaying: bool,
}

impl Driver {
    pub(super) fn new(resources: Arc<Resources>, record: Record, files: Files, signals: Arc<Signals>) -> Self {
        Self {
            files,
            resources,
            record,
            signals,
            connections: BTreeMap::new(),
            outer: None,
            insertions: HashMap::new(),
            last_number: 0,
            disk_work: DiskWork::default(),
            is_active: false,
            has_changed: false,
            is_replaying: false,
        }
    }

    pub(super) fn set_replaying(&mut self, is_replaying: bool) {
        self.is_replaying = is_replaying;
    }

    pub(super) fn open_connection(&mut self, shortcut: Option<Shortcut>) -> (ConnectionId, Messages) {
        // The two sides take turns, so at most a message and an `End` are ever queued.
        let (queue, messages) = mpsc::unbounded_channel();
        self.last_number += 1;
        let id = ConnectionId(self.last_number);
        self.connections.insert(id, Connection { queue, shortcut });
        (id, messages)
    }

    pub(super) fn connect_outer(&mut self, outer: mpsc::UnboundedSender<NestResponse>) {
        self.outer = Some(outer);
    }

    pub(super) fn disconnect_outer(&mut self) {
        self.outer = None;
    }

    /// A ticket for an insertion, and the way to its answer.
    pub(super) fn expect_insertion(&mut self) -> (u64, oneshot::Receiver<Insertion>) {
        let (sender, answer) = oneshot::channel();
        self.insertions.retain(|_, sender| !sender.is_closed());
        self.last_number += 1;
        self.insertions.insert(self.last_number, sender);
        (self.last_number, answer)
    }

    pub(super) fn send_everyone_away(&mut self) {
        self.insertions.clear();
        for connection in std::mem::take(&mut self.connections).into_values() {
            let _ = connection.queue.send(None);
        }
    }

    pub(super) fn ask_for_summary(&mut self) {
        self.disk_work.needs_summary = true;
        self.signals.has_disk_work.notify_one();
    }

    pub(super) fn ask_for_row_sync_if_due(&mut self) {
        if self.files.take_row_sync() {
            self.disk_work.needs_row_sync = true;
            self.signals.has_disk_work.notify_one();
        }
    }

    pub(super) fn take_disk_work(&mut self) -> DiskWork {
        std::mem::take(&mut self.disk_work)
    }

    pub(super) fn take_history_read(&mut self) -> Option<(DomainId, u64)> {
        self.disk_work.history_reads.pop()
    }

    pub(super) fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    pub(super) fn take_active(&mut self) -> bool {
        std::mem::take(&mut self.is_active)
    }

    fn note_activity(&mut self) {
        if !self.is_active {
            self.is_active = true;
            self.signals.became_active.notify_one();
        }
    }

    fn make_manifest(&mut self, layout: &Layout) {
        let structures = [layout.listed, layout.structure];
        let mut manifest =
            Manifest::new(&self.record.name, layout.experiment, layout.settings, structures, layout.descriptions);
        manifest.nested = layout.is_nested;
        manifest.has_events = layout.has_events;
        self.disk_work.manifest = Some(manifest);
        self.signals.has_disk_work.notify_one();
    }

    fn log(&self, domain: &str, notice: Notice) {
        let message = match notice {
            Notice::Joined => "a domain joined".to_owned(),
            Notice::Disconnected => "a domain's connection dropped".to_owned(),
            Notice::Resumed => {
                lock(&self.resources.totals).resumes += 1;
                "a domain resumed".to_owned()
            }
            Notice::Restarting { cause } => {
                lock(&self.resources.totals).restarts += 1;
                format!("a domain is to be restarted: {cause}")
            }
            Notice::CaughtUp => "a domain has caught up".to_owned(),
            Notice::Assigned { worker } => format!("a domain was handed to the worker {worker}"),
        };
        tracing::info!(session = self.record.id, domain, "{message}");
    }
}

impl Effects for Driver {
    fn append(&mut self, item: Append<'_>) -> Result<(), Box<Failure>> {
        self.note_activity();
        let was_synced = !self.files.needs_sync();
        // An entry that is replayed is on the disk already.
        if let (Append::Entry(entry), false) = (&item, self.is_replaying) {
            self.files.take_in(entry.encoded_len() as u64).map_err(|error| self.files.fail(&error))?;
        }
        self.files.append(item).map_err(|error| self.files.fail(&error))?;
        if was_synced && self.files.needs_sync() {
            self.signals.has_disk_work.notify_one();
        }
        Ok(())
    }

    fn perform(&mut self, effect: Effect<'_>) {
        self.note_activity();
        // Whoever reads from a peer that has gone tells the session, so a send that fails is ignored here.
        match effect {
            Effect::Send { connection, message, .. } => {
                if let Some(connection) = connection.and_then(|id| self.connections.get(&id)) {
                    connection.send(message);
                }
            }
            Effect::Disconnect(id) => drop(self.connections.remove(&id)),
            Effect::SendOuter(message) => {
                if let Some(outer) = &self.outer {
                    let _ = outer.send(NestResponse { message: Some(*message) });
                }
            }
            Effect::Inserted { ticket, outcome } => {
                if let Some(client) = self.insertions.remove(&ticket) {
                    let _ = client.send(outcome);
                }
            }
            Effect::ReadHistory { domain, position } => {
                self.disk_work.history_reads.push((domain, position));
                self.signals.has_disk_work.notify_one();
            }
            Effect::LaidOut(layout) => self.make_manifest(&layout),
            Effect::Traffic { kernel, domain, message } => self.files.log_traffic(kernel, domain, &message),
            Effect::Changed => self.has_changed = true,
            Effect::StepDueChanged => self.signals.step_due_changed.notify_one(),
            Effect::Notice { .. } if self.is_replaying => {}
            Effect::Notice { domain, notice } => self.log(domain, notice),
        }
    }
}
