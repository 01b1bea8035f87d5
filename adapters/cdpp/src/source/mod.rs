//! From bytes on disk to sections of keys and words, each word knowing the line that it came from.

mod files;
pub(crate) mod literals;
mod preprocess;
mod sections;

pub use files::without_dots;
pub(crate) use files::{Files, Text};
pub(crate) use preprocess::{Word, preprocess};
pub(crate) use sections::{Section, Sections};
