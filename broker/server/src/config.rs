//! How a broker is set up.

use std::time::Duration;

use devsbridge_gateways::PeerPolicy;
use devsbridge_host::{Limits, Storage, SyncInterval};

/// How to run a broker.
#[derive(Clone)]
pub struct Config {
    /// The address to listen on. Port 0 picks a free one.
    pub listen: String,
    /// The token of the user `admin`.
    pub token: String,
    /// Where sessions and their results are kept.
    pub storage: Storage,
    /// How often journals are put on the disk.
    pub sync_interval: SyncInterval,
    /// Encrypts the port.
    pub tls: Option<Tls>,
    /// A second address, never encrypted, that serves only health and metrics.
    pub probe_listen: Option<String>,
    /// How long a peer's machine may be silent before its connection is dropped.
    pub keepalive: Option<Duration>,
    /// How long running sessions get to finish at shutdown.
    pub drain: Duration,
    /// What clients may ask for.
    pub limits: Limits,
    /// Whom the gateways may call.
    pub peers: PeerPolicy,
    /// A program, with its arguments, that does a [`CdppJob`](devsbridge_gateways::CdppJob). The gateways need it for CD++ files.
    pub cdpp_command: Vec<String>,
    /// Stays awake for a moment after each grant. For a runtime with one thread.
    pub spin: bool,
    /// Shares memory with the domains on this machine that offer to.
    pub shared_memory: bool,
}

impl Config {
    /// The defaults. A local run is its user's own affair, so it has no limit on counts or memory.
    pub fn new(listen: String, token: String, storage: Storage) -> Self {
        let limits = match storage {
            Storage::Data(_) => Limits::default(),
            Storage::Folder(_) => Limits {
                domains: usize::MAX,
                queued_events: usize::MAX,
                memory_bytes: Some(u64::MAX),
                disk_reserve_bytes: 1 << 20,
                ..Limits::default()
            },
        };
        Self {
            listen,
            token,
            storage,
            sync_interval: SyncInterval::default(),
            tls: None,
            probe_listen: None,
            keepalive: Some(Duration::from_secs(60)),
            drain: Duration::from_secs(20),
            limits,
            peers: PeerPolicy::default(),
            cdpp_command: Vec::new(),
            spin: false,
            shared_memory: true,
        }
    }
}

/// Certificates and keys, as PEM.
#[derive(Clone)]
pub struct Tls {
    /// The broker's certificate chain.
    pub certificate: Vec<u8>,
    /// Its private key.
    pub key: Vec<u8>,
    /// If set, every client must show a certificate from this authority, as well as its credentials.
    pub client_authority: Option<Vec<u8>>,
}
