//! Shared memory is agreed only on Linux. On other systems every domain keeps to gRPC.

use std::io;

use tonic::metadata::MetadataMap;

use crate::mailbox::Mailbox;

/// A domain's offer to share memory with the broker. This system can make none.
#[derive(Debug)]
pub enum Offer {}

impl Offer {
    /// Always fails.
    pub fn make(_headers: &mut MetadataMap, _port: Option<u16>) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Cannot be called.
    pub fn into_mailbox(self, _sent: u64) -> Option<Mailbox> {
        match self {}
    }
}

/// Declines every offer.
pub fn accept(_headers: &MetadataMap, _own_ports: &[u16]) -> Option<Mailbox> {
    None
}
