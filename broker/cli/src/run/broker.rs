//! The broker of a run: one inside this process, or a standing one. Both are driven through the same gRPC calls.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use devsbridge_sdk::{Client, Connection};
use devsbridge_server::{Config, Location, new_token};

use super::Folder;
use crate::{
    problem::Problem,
    serve::{bind, token_from_env},
};

pub(crate) enum Target {
    Embedded { listen: Option<String> },
    Standing(String),
}

pub(super) struct Broker {
    pub url: String,
    pub token: String,
    pub client: Client,
}

impl Broker {
    /// An embedded broker writes straight into `folder`, and serves until the process ends.
    pub(super) async fn reach(target: &Target, folder: &Folder) -> Result<Self, Problem> {
        let (url, token) = match target {
            Target::Standing(url) => {
                let missing = || Problem::bad_input("--broker needs that broker's token in DEVSBRIDGE_TOKEN");
                (url.clone(), token_from_env().ok_or_else(missing)?)
            }
            Target::Embedded { listen } => {
                let token = listen.as_ref().and_then(|_| token_from_env()).unwrap_or_else(new_token);
                let listen = listen.clone().unwrap_or_else(|| "127.0.0.1:0".to_owned());
                let results = Location::In(folder.path().to_owned());
                let server = bind(Config { listen, token: token.clone(), results }).await?;
                let address = dialable(server.address().map_err(Problem::failed)?);
                tokio::spawn(server.serve(std::future::pending()));
                (format!("http://{address}"), token)
            }
        };
        let client = Client::new(&Connection::new(&url, &token).map_err(Problem::bad_input)?);
        Ok(Self { url, token, client })
    }
}

/// Loopback in place of "every address", which can be listened on but not dialled.
fn dialable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    address
}
