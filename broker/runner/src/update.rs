//! What a run tells its caller while it goes on.

use std::path::PathBuf;

use devsbridge_proto::v1::Session;

use crate::local_domain::HandedDomain;

/// What a run tells its caller while it goes on.
#[derive(Clone)]
#[non_exhaustive]
pub enum Update {
    /// The console is up. Each of the two links logs one browser in.
    Console([String; 2]),
    /// The session and its domains have been started.
    Started(Started),
    /// Where the session stands, up to ten times a second.
    Status(Box<Session>),
    /// A sentence for the user, such as that the broker is being waited for.
    Note(String),
    /// The same, on something that may affect the results.
    Warning(String),
    /// The domains that the caller has offered to run.
    #[doc(hidden)]
    HandOver(Vec<HandedDomain>),
}

/// How to reach a run that is under way.
#[derive(Clone)]
#[non_exhaustive]
pub struct Started {
    /// The session's id.
    pub session_id: String,
    /// The broker's URL, at which a [`Client`](devsbridge_sdk::Client) can pause the run or insert events.
    pub broker_url: String,
    /// The administrator's token of an embedded broker.
    pub token: Option<String>,
    /// The results folder.
    pub folder: PathBuf,
    /// Each external domain's name, and the shell script that sets the variables with which it joins.
    pub external_domains: Vec<(String, PathBuf)>,
    /// Such a script for a client of an embedded broker, unless the results are temporary.
    pub client_settings: Option<PathBuf>,
}
