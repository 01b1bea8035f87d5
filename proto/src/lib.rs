//! The devsbridge protocol: the generated messages and stubs, and the rules that both ends of the wire share.
//!
//! Without the default feature `grpc` there are no stubs, and the crate needs neither tonic nor tokio.

pub mod encoded;
pub mod held;
pub mod names;
pub mod paths;
mod structure;
pub mod text;
pub mod time;
pub mod time_text;
mod value;
mod value_text;

/// Package `devsbridge.v1`. The `.proto` files are the reference.
#[allow(missing_docs, unreachable_pub, clippy::large_enum_variant)]
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/devsbridge.v1.rs"));
}

/// The encoded `FileDescriptorSet` of the protocol, for server reflection.
pub const FILE_DESCRIPTOR_SET: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The largest string, bytes or JSON value that a broker takes.
pub const MAX_VALUE_BYTES: usize = 64 << 20;

/// The largest message that a broker takes.
pub const MAX_MESSAGE_BYTES: usize = 256 << 20;
