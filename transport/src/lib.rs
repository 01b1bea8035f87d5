//! The fast ways between a broker and the domains on its machine. Any release may change this crate.
//!
//! A domain's gRPC call logs it in, shows that both ends live, and can carry any message. Beside that call:
//!
//! - A [`Mailbox`] in shared memory carries the turns. The domain makes an [`Offer`], which the broker may [`accept`].
//! - A [`Spin`] keeps a thread awake while an answer is about to come.
//! - The call itself can take a [Unix socket](socket_path).
//!
//! [`Outgoing`] and [`Incoming`] put the call, the mailbox and the spin together, at either end.

mod futex;
#[cfg(target_os = "linux")]
mod handshake;
#[cfg(not(target_os = "linux"))]
#[path = "no_handshake.rs"]
mod handshake;
mod mailbox;
mod memory;
mod spin;
mod spinner;
mod stream;

pub use handshake::{Offer, accept};
pub use mailbox::Mailbox;
pub use spin::Spin;
pub use stream::{Incoming, Outgoing};

/// Holds the key of a local run's Unix socket. Only the launcher sets it.
pub const SOCKET_VARIABLE: &str = "DEVSBRIDGE_LOCAL_SOCKET";
/// Is set where the domain may spin. Only the launcher sets it.
pub const SPIN_VARIABLE: &str = "DEVSBRIDGE_LOCAL_SPIN";
/// With the value `off`, a domain offers no shared memory, and a standing broker accepts none.
pub const SHARED_MEMORY_VARIABLE: &str = "DEVSBRIDGE_SHARED_MEMORY";

/// The path of a socket in Linux's abstract namespace, which leaves no file behind. The broker's URL is part of it, so
/// a program that inherits the key and is pointed at another broker finds no socket, and uses TCP.
pub fn socket_path(key: &str, broker_url: &str) -> String {
    format!("\0devsbridge {key} {broker_url}")
}
