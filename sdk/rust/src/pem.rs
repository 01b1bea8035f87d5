//! Reads the files of certificates and keys.

use std::{fs, io, path::Path};

/// A PEM file's text. That is ASCII, so byte-order marks and the zeros of UTF-16 are left out: a TLS library would
/// pass over the block that follows one without a word.
pub fn read_pem(path: &Path) -> io::Result<String> {
    let text: String = fs::read(path)?.into_iter().filter(|byte| (1..0x80).contains(byte)).map(char::from).collect();
    if text.contains("-----BEGIN ") { Ok(text) } else { Err(io::Error::other("it is not a PEM file")) }
}
