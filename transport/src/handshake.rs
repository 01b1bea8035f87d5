//! How a domain and a broker on one machine come to share memory.
//!
//! The domain listens on an abstract Unix socket, and names it in a header of its `Join` call, with a secret. A broker
//! that has let the call in, and can reach that socket, sends the secret and three descriptors there before it answers.
//! The memory has no name in any file system, so it goes with the last process that holds it.

use std::{
    io::{self, IoSlice, IoSliceMut},
    mem::MaybeUninit,
    os::fd::{AsFd, AsRawFd, OwnedFd},
};

use rustix::{
    event::{EventfdFlags, eventfd},
    fs::{MemfdFlags, SealFlags, fcntl_add_seals, ftruncate, memfd_create},
    net::{
        self, AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
        SendAncillaryMessage, SendFlags, SocketAddrUnix, SocketFlags, SocketType,
    },
    pipe::{PipeFlags, pipe_with},
    process::{Resource, getrlimit},
    rand::{GetRandomFlags, getrandom},
};
use tonic::metadata::MetadataMap;

use crate::{
    mailbox::{Doorbells, Mailbox},
    memory::{MEMORY_BYTES, Memory, Side},
};

/// A release that changes the layout of the memory takes another header, and other releases then keep to gRPC.
const HEADER: &str = "devsbridge-shared-memory-1";
/// Of the socket's name, and of the secret.
const KEY_DIGITS: usize = 32;
const BACKLOG: i32 = 16;
/// The memory, the domain's doorbell and the broker's.
const DESCRIPTORS: usize = 3;

/// A domain's offer to share memory with the broker.
#[derive(Debug)]
pub struct Offer {
    listener: OwnedFd,
    secret: String,
}

impl Offer {
    /// Adds the offer to the headers of a `Join` call that is made to `port`, or without one to a Unix socket.
    pub fn make(headers: &mut MetadataMap, port: Option<u16>) -> io::Result<Self> {
        let name = random_key()?;
        let secret = random_key()?;
        let listener = unix_socket()?;
        net::bind(&listener, &address(&name)?)?;
        net::listen(&listener, BACKLOG)?;
        headers.insert(HEADER, format!("{name} {secret} {}", port.unwrap_or(0)).parse().map_err(io::Error::other)?);
        Ok(Self { listener, secret })
    }

    /// The domain's end, if the broker has accepted. Call it when the broker's headers have come. `sent` counts the
    /// messages after the `Hello` with which the call has begun.
    pub fn into_mailbox(self, sent: u64) -> Option<Mailbox> {
        // Any process on the machine can connect, but only the broker knows the secret.
        let mut connections = (0..=BACKLOG).map_while(|_| net::accept_with(&self.listener, SocketFlags::CLOEXEC).ok());
        let [file, own, peer] = connections.find_map(|connection| self.receive(&connection))?;
        let memory = Memory::map(&file, Side::Domain).ok()?;
        Mailbox::new(memory, Doorbells { own, peer, kept_open: None }, sent).ok()
    }

    fn receive(&self, connection: &OwnedFd) -> Option<[OwnedFd; DESCRIPTORS]> {
        let mut secret = [0; KEY_DIGITS];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(DESCRIPTORS))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let flags = RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
        net::recvmsg(connection, &mut [IoSliceMut::new(&mut secret)], &mut control, flags).ok()?;
        let RecvAncillaryMessage::ScmRights(descriptors) = control.drain().next()? else { return None };
        let descriptors: Vec<_> = descriptors.collect();
        descriptors.try_into().ok().filter(|_| secret == self.secret.as_bytes())
    }
}

/// The broker's end, if these headers of a `Join` call hold an offer from this machine. Never blocks.
///
/// A domain that has dialled none of `own_ports` has come through a proxy or a tunnel. Whoever put that in between
/// means it to carry the messages, so the domain stays on gRPC. So it does after any failure, such as a lack of
/// descriptors.
pub fn accept(headers: &MetadataMap, own_ports: &[u16]) -> Option<Mailbox> {
    let fields: Vec<_> = headers.get(HEADER)?.to_str().ok()?.split(' ').collect();
    let [name, secret, port] = fields[..] else { return None };
    let is_direct = port.parse().is_ok_and(|port| port == 0 || own_ports.contains(&port));
    if !(is_direct && name.len() == KEY_DIGITS && secret.len() == KEY_DIGITS) {
        return None;
    }
    share_memory(name, secret).ok()
}

fn share_memory(name: &str, secret: &str) -> io::Result<Mailbox> {
    let connection = unix_socket()?;
    if is_short_of_descriptors(&connection) {
        return Err(io::ErrorKind::QuotaExceeded.into());
    }
    net::connect(&connection, &address(name)?)?;

    let file = memfd_create("devsbridge", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
    ftruncate(&file, MEMORY_BYTES as u64)?;
    fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
    let memory = Memory::map(&file, Side::Broker)?;
    // The domain never holds the end of the pipe that the broker writes to, so it cannot make that write block.
    let (domain_bell, ring_domain) = pipe_with(PipeFlags::CLOEXEC | PipeFlags::NONBLOCK)?;
    let broker_bell = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;

    let descriptors = [file.as_fd(), domain_bell.as_fd(), broker_bell.as_fd()];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(DESCRIPTORS))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&descriptors));
    // The broker's end is complete before the domain is told, so that a domain never writes where nobody reads.
    let bells =
        Doorbells { own: broker_bell.try_clone()?, peer: ring_domain, kept_open: Some(domain_bell.try_clone()?) };
    let mailbox = Mailbox::new(memory, bells, 0)?;
    net::sendmsg(&connection, &[IoSlice::new(secret.as_bytes())], &mut control, SendFlags::NOSIGNAL)?;
    Ok(mailbox)
}

/// A mailbox keeps three descriptors, which must not be those that a later connection needs. A new descriptor has the
/// lowest free number, so that number tells how many are in use.
fn is_short_of_descriptors(newest: &OwnedFd) -> bool {
    getrlimit(Resource::Nofile).current.is_some_and(|limit| newest.as_raw_fd() as u64 >= limit / 2)
}

fn unix_socket() -> io::Result<OwnedFd> {
    Ok(net::socket_with(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC | SocketFlags::NONBLOCK, None)?)
}

/// The prefix keeps a client from sending the broker to a socket of any other program.
fn address(name: &str) -> io::Result<SocketAddrUnix> {
    Ok(SocketAddrUnix::new_abstract_name(format!("devsbridge shared memory {name}").as_bytes())?)
}

fn random_key() -> io::Result<String> {
    let mut bytes = [0; KEY_DIGITS / 2];
    getrandom(&mut bytes, GetRandomFlags::empty())?;
    Ok(format!("{:032x}", u128::from_ne_bytes(bytes)))
}
