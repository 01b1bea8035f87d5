//! The address of a domain.

use std::{
    fmt,
    hash::{Hash, Hasher},
};

/// A URI as a document has it. Two are equal if they differ only in case, a default port, a last slash or the name
/// for loopback.
#[derive(Clone, Debug)]
pub struct Uri {
    text: String,
    origin: String,
    path: String,
}

impl Uri {
    /// Any text will do. Whether it can be called is found out when it is to be.
    pub fn new(text: &str) -> Self {
        let text = text.trim_start().trim_end_matches(|c: char| c == '/' || c.is_whitespace());
        let plain = text.to_lowercase();
        let start = plain.find("://").map_or(0, |at| plain[at + 3..].find('/').map_or(plain.len(), |end| at + 3 + end));
        let (origin, path) = plain.split_at(start);
        let origin = origin.strip_suffix(if origin.starts_with("https") { ":443" } else { ":80" }).unwrap_or(origin);
        let origin = match origin.split_once("://localhost") {
            Some((scheme, port)) if port.is_empty() || port.starts_with(':') => format!("{scheme}://127.0.0.1{port}"),
            _ => origin.to_owned(),
        };
        Self { text: text.to_owned(), origin, path: path.to_owned() }
    }

    /// As it was written, without a last slash.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The scheme, the host and the port, in the form in which they are compared.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// What follows the origin, in lower case.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The last part of the path, as it was written.
    pub fn last_part(&self) -> &str {
        self.text.rsplit('/').next().unwrap_or_default()
    }
}

impl PartialEq for Uri {
    fn eq(&self, other: &Self) -> bool {
        (&self.origin, &self.path) == (&other.origin, &other.path)
    }
}

impl Eq for Uri {}

impl Hash for Uri {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.origin, &self.path).hash(state);
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
