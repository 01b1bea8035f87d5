//! The broker of a run: one inside this process, or a standing one. Both are driven through the same gRPC calls.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use devsbridge_sdk::{Client, Connection, Transport};
use devsbridge_server::{Config, Location, new_token};

use super::{Folder, delay};
use crate::{
    problem::Problem,
    serve::{bind, token_from_env},
};

pub(crate) enum Target {
    /// `latency` is added to the round trips of the domains.
    Embedded {
        listen: Option<String>,
        latency: Option<Duration>,
    },
    Standing {
        url: String,
        token_variable: &'static str,
    },
}

pub(super) struct Broker {
    /// For the domains.
    pub url: String,
    pub transport: Transport,
    pub token: String,
    pub client: Client,
}

impl Broker {
    /// An embedded broker writes straight into `folder`, and serves until the process ends.
    pub(super) async fn reach(target: &Target, folder: &Folder) -> Result<Self, Problem> {
        let (own_url, url, token) = match target {
            Target::Standing { url, token_variable } => {
                let missing = || Problem::bad_input(format!("--broker needs that broker's token in {token_variable}"));
                (url.clone(), url.clone(), token_from_env(token_variable).ok_or_else(missing)?)
            }
            Target::Embedded { listen, latency } => {
                let token = listen.as_ref().and_then(|_| token_from_env("DEVSBRIDGE_TOKEN")).unwrap_or_else(new_token);
                let listen = listen.clone().unwrap_or_else(|| "127.0.0.1:0".to_owned());
                let results = Location::In(folder.path().to_owned());
                let server = bind(Config { listen, token: token.clone(), results }).await?;
                let address = dialable(server.address().map_err(Problem::failed)?);
                tokio::spawn(server.serve(std::future::pending()));
                let for_domains = match latency {
                    Some(latency) => delay::proxy(address, *latency).await.map_err(Problem::failed)?,
                    None => address,
                };
                (format!("http://{address}"), format!("http://{for_domains}"), token)
            }
        };
        let connection = Connection::new(&own_url, &token).map_err(Problem::bad_input)?;
        Ok(Self { url, transport: connection.transport(), token, client: Client::new(&connection) })
    }
}

/// Loopback in place of "every address", which can be listened on but not dialled.
fn dialable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    address
}
