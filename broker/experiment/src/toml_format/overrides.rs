//! Single values that are given in place of a file's, and are read by the same rules.

use devsbridge_proto::v1::Value;
use serde::de::DeserializeOwned;
use toml::de::DeValue;

use super::{Item, parse, writer};
use crate::{InputError, Source};

/// Reads `NAME=VALUE`, for [`LoadOptions::overrides`](crate::LoadOptions::overrides). The value is written as in TOML,
/// except that text needs no quotes.
pub fn parse_override(text: &str) -> Result<(String, Value), String> {
    let (name, value) = text.split_once('=').ok_or("write NAME=VALUE, such as cpu.proc_t=5 or until=1h")?;
    let source = Source::new(String::new(), value.trim().to_owned());
    let value = match DeValue::parse(&source.text) {
        Ok(parsed) => Item::root(&source, &parsed).named(name.trim()).to_value().map_err(message)?,
        Err(error) if source.text.starts_with(['[', '{', '"', '\'']) => {
            return Err(format!("the value is not valid TOML: {}", error.message().trim_end()));
        }
        Err(_) => source.text.as_str().into(),
    };
    Ok((name.trim().to_owned(), value))
}

/// Reads one key into the struct that declares it.
pub(crate) fn read_key<T: DeserializeOwned>(key: &str, value: &Value) -> Result<T, String> {
    let value = writer::param(value).ok_or_else(|| format!("`{key}` cannot be {}", value.excerpt()))?;
    let source = Source::new(String::new(), format!("{key} = {value}"));
    let document = parse(&source).map_err(message)?;
    Item::root(&source, &document).read().map_err(message)
}

/// Without the location, which is in no file.
fn message(error: InputError) -> String {
    error.faults.into_iter().map(|fault| fault.message).collect()
}
