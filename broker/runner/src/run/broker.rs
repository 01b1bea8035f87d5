//! The broker of a run: one inside this process, or a standing one. Both are driven through the same gRPC calls.

use std::sync::Arc;
use std::thread;

use devsbridge_experiment::is_at_a_peer;
use devsbridge_kernel::Structure;
use devsbridge_sdk::{Client, Connection};
use devsbridge_transport::{SOCKET_VARIABLE, SPIN_VARIABLE, socket_path};
use devsbridge_xml::Origin;

use super::delay;
use crate::{
    Credentials, EmbeddedBroker, Error, StandingBroker, Transport, Update,
    handle::Caller,
    results_folder::Folder,
    server::{self, Host, Serving, new_token},
};

pub(super) struct BrokerLink {
    /// For the domains.
    pub url: String,
    pub connection: Connection,
    pub client: Client,
    /// The administrator's token of an embedded broker.
    pub own_token: Option<String>,
    /// Variables that tell the domains of shortcuts.
    pub shortcuts: Vec<(&'static str, String)>,
    /// The sessions of an embedded broker.
    pub host: Option<Arc<Host>>,
    /// Domains may run in this process.
    pub allows_in_process: bool,
    serving: Option<Serving>,
}

impl BrokerLink {
    fn new(url: String, connection: Connection) -> Self {
        let client = Client::new(&connection);
        Self {
            url,
            connection,
            client,
            own_token: None,
            shortcuts: Vec::new(),
            host: None,
            allows_in_process: false,
            serving: None,
        }
    }

    /// Makes no call yet.
    pub(super) fn to_standing(StandingBroker { url, credentials, .. }: &StandingBroker) -> Result<Self, Error> {
        let connection = match credentials {
            Credentials::FromEnvironment => Connection::from_env_for(url),
            Credentials::Token(token) => Connection::new(url, token),
            Credentials::Password(user, password) => Connection::with_password(url, user, password),
        };
        Ok(Self::new(url.clone(), connection?))
    }

    /// Starts a broker that writes into `folder`.
    pub(super) async fn embed(options: &EmbeddedBroker, folder: &Folder, caller: &Caller) -> Result<Self, Error> {
        let token = options.token.clone().filter(|_| options.listen.is_some()).unwrap_or_else(new_token);
        // With one core, or a container's share of one, a spin only takes time from the program that is waited for.
        let spin = options.spin.unwrap_or(true) && thread::available_parallelism().is_ok_and(|cores| cores.get() > 1);
        let settings = server::Settings {
            listen: options.listen.clone().unwrap_or_else(|| "127.0.0.1:0".to_owned()),
            token: token.clone(),
            folder: folder.path(),
            journal: options.journal,
            peers: options.peers.clone(),
            spin,
            shared_memory: options.transport >= Transport::SharedMemory,
            max_results_bytes: options.max_results_bytes,
        };
        let (mut server, address) = server::bind(settings).await.map_err(Error::bad_input)?;
        if options.console {
            let link = || server.console_link().map_err(Error::other);
            caller.tell(Update::Console([link()?, link()?]));
        }
        let for_domains = match options.latency {
            Some(latency) => delay::proxy(address, latency).await.map_err(Error::other)?,
            None => address,
        };
        let mut link =
            Self::new(format!("http://{for_domains}"), Connection::new(&format!("http://{address}"), &token)?);
        link.own_token = Some(token);
        if options.transport >= Transport::Unix {
            let key = &new_token()[..16];
            // Where the system has no such sockets, the port does as well.
            let listening = server.listen_on_socket(&socket_path(key, &link.url));
            if listening.is_ok() {
                link.shortcuts.push((SOCKET_VARIABLE, key.to_owned()));
            }
        }
        if spin {
            link.shortcuts.push((SPIN_VARIABLE, "1".to_owned()));
        }
        link.host = Some(server.host());
        link.allows_in_process = options.transport == Transport::InProcess;
        link.serving = Some(Serving::start(server));
        Ok(link)
    }

    /// Stops an embedded broker.
    pub(super) async fn stop(self) {
        if let Some(serving) = self.serving {
            serving.stop().await;
        }
    }
}

/// Lets an embedded broker call the peers that the experiment names. As the main domain of RISE, the broker also has to
/// listen where the other domains send to, unless the run is only a check.
pub(super) fn admit_peers(options: &mut EmbeddedBroker, structure: &Structure, is_check: bool) -> Result<(), Error> {
    // A text that is no URI is refused by the broker, with its location in the file.
    let origin = |text: &str| Origin::parse(text.trim()).filter(|origin| !origin.scheme.is_empty());
    for peer in structure.domains().iter().map(|domain| &domain.spec).filter(|spec| is_at_a_peer(spec)) {
        options.peers.allowed.extend(origin(&peer.model).map(|origin| origin.to_string()));
        let own = peer.params.get("own").or(peer.params.get("main")).and_then(|own| own.as_str());
        let Some(own) = own.filter(|_| !is_check) else { continue };
        if options.token.is_none() {
            return Err(Error::bad_input(format!(
                "the other domains will call {own} as the user `admin`; set DEVSBRIDGE_TOKEN to the password that they send"
            )));
        }
        if options.listen.is_none() {
            options.listen = Origin::parse(own).map(|own| format!("{}:{}", own.host, own.port.unwrap_or(80)));
        }
    }
    Ok(())
}
