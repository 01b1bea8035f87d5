//! All that the runner takes from the broker's server, apart from its results folders (`recording.rs`).

use std::{net::SocketAddr, path::Path, time::Duration};

pub(crate) use devsbridge_server::{BUILT_IN_WORKER, CdppAnswer, CdppJob, Host, InProcessStream};
use devsbridge_server::{Config, Limits, Server, Storage, dialable};
pub use devsbridge_server::{PeerPolicy, memory_bytes, new_token};
use tokio::{io, sync::oneshot, task::JoinHandle};

/// The administrator's token, in a standing broker's data folder.
pub const TOKEN_FILE: &str = "admin.token";
/// How long a stopping broker's connections get to close.
const CLOSING_LIMIT: Duration = Duration::from_millis(200);

pub fn default_log_bytes() -> u64 {
    Limits::default().log_bytes
}

pub(crate) struct Settings<'a> {
    pub listen: String,
    pub token: String,
    pub folder: &'a Path,
    pub journal: bool,
    pub peers: PeerPolicy,
    pub spin: bool,
    pub shared_memory: bool,
    pub max_results_bytes: Option<u64>,
}

/// Takes the port of an embedded broker, and gives the address at which it is dialled.
pub(crate) async fn bind(settings: Settings<'_>) -> io::Result<(Server, SocketAddr)> {
    let folder = settings.folder.to_owned();
    let storage = if settings.journal { Storage::Data(folder) } else { Storage::Folder(folder) };
    let mut config = Config::new(settings.listen, settings.token, storage);
    config.peers = settings.peers;
    config.spin = settings.spin;
    config.shared_memory = settings.shared_memory;
    config.drain = Duration::ZERO;
    config.limits.result_bytes = settings.max_results_bytes.unwrap_or(config.limits.result_bytes);
    let server = Server::bind(config).await?;
    let address = dialable(server.address()?);
    Ok((server, address))
}

/// An embedded broker that serves until this is stopped or dropped.
pub(crate) struct Serving {
    shutdown: oneshot::Sender<()>,
    task: JoinHandle<io::Result<()>>,
}

impl Serving {
    pub(crate) fn start(server: Server) -> Self {
        let (shutdown, asked) = oneshot::channel();
        Self { shutdown, task: tokio::spawn(server.serve(async { asked.await.unwrap_or_default() })) }
    }

    pub(crate) async fn stop(self) {
        drop(self.shutdown);
        let _ = tokio::time::timeout(CLOSING_LIMIT, self.task).await;
    }
}
