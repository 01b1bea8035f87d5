//! A domain in the broker's own process, which reaches its session with no socket.

use std::{path::PathBuf, sync::Arc};

use devsbridge_proto::v1::{Setup, join_request::Message as Up, join_response::Message as Down};
use devsbridge_sdk::{
    Error,
    internal::{Exchange, unexpected},
};
use tokio::sync::mpsc;

use crate::server::{Host, InProcessStream};

/// The way of one domain to its session.
#[derive(Clone)]
pub struct LocalDomain {
    pub name: String,
    pub(crate) host: Arc<Host>,
    pub(crate) session_id: String,
}

impl LocalDomain {
    pub async fn join(self) -> Result<(LocalStream, Setup), Error> {
        let mut stream = InProcessStream::join(&self.host, &self.session_id, &self.name).await?;
        match stream.receive().await? {
            Down::Setup(setup) => Ok((LocalStream(stream), setup)),
            other => Err(unexpected(other)),
        }
    }
}

pub struct LocalStream(InProcessStream);

impl LocalStream {
    /// Passes over the broker's messages until its last one.
    pub async fn await_end(&mut self) {
        while self.0.receive().await.is_ok_and(|message| !matches!(message, Down::End(_))) {}
    }
}

impl Exchange for LocalStream {
    async fn exchange(&mut self, answer: Up) -> Result<Down, Error> {
        self.0.send(answer).await;
        Ok(self.0.receive().await?)
    }
}

/// A domain of one of [`RunOptions::caller_engines`](crate::RunOptions::caller_engines), for the caller to run.
#[derive(Clone)]
pub struct HandedDomain {
    pub domain: LocalDomain,
    pub engine: String,
    /// The file to append its prints to.
    pub log: PathBuf,
    pub(crate) ending: mpsc::UnboundedSender<Result<(), String>>,
}

impl HandedDomain {
    /// Stands for the exit of a process.
    pub fn report_end(self, ended: Result<(), String>) {
        let _ = self.ending.send(ended);
    }
}
