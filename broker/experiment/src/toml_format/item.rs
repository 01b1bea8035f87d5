//! A value in a TOML document, with the locations of the value and of its key.

use std::{fmt::Display, ops::Range, sync::Arc};

use devsbridge_proto::{
    names,
    v1::{Value, value::Kind},
};
use serde::de::{DeserializeOwned, IntoDeserializer};
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::size;
use crate::{InputError, Location, Source};

/// The keys whose tables are read entry by entry. They may be large, so [`Item::read`] does not copy them.
const NESTED_KEYS: [&str; 3] = ["domains", "params", "bind"];

pub(crate) fn parse(source: &Arc<Source>) -> Result<Spanned<DeValue<'_>>, InputError> {
    size::check(source)?;
    let table = DeTable::parse(&source.text).map_err(|error| {
        let location = source.location(error.span().unwrap_or_default());
        let line = location.excerpt().concat();
        let mut message = error.message().trim_end().to_owned();
        if line.contains(['“', '”', '‘', '’']) {
            message += "; use straight quotes, not typographic ones";
        } else if line.contains('\u{a0}') {
            message += "; the line has a no-break space, which TOML does not take as a space";
        }
        InputError::at(location, message)
    })?;
    Ok(Spanned::new(0..0, DeValue::Table(table.into_inner())))
}

#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    /// For an element of a list, the list's key.
    pub key: &'a str,
    key_start: usize,
    key_end: usize,
    value: &'a Spanned<DeValue<'a>>,
    source: &'a Arc<Source>,
}

impl<'a> Item<'a> {
    pub(crate) fn root(source: &'a Arc<Source>, value: &'a Spanned<DeValue<'a>>) -> Self {
        Self { key: "", key_start: 0, key_end: 0, value, source }
    }

    pub(super) fn named(self, key: &'a str) -> Self {
        Self { key, ..self }
    }

    pub(crate) fn location(&self) -> Location {
        self.source.location(self.value.span())
    }

    pub(crate) fn key_location(&self) -> Location {
        self.source.location(self.key_start..self.key_end)
    }

    pub(crate) fn refuse(&self, message: impl Display) -> InputError {
        InputError::at(self.location(), message)
    }

    pub(crate) fn refuse_key(&self, message: impl Display) -> InputError {
        InputError::at(self.key_location(), message)
    }

    fn mismatch(&self, wanted: &str) -> InputError {
        self.refuse(format!("`{}` needs {wanted} here, not this {}", self.key, self.value.get_ref().type_str()))
    }

    pub(crate) fn as_str(&self) -> Option<&'a str> {
        self.value.get_ref().as_str()
    }

    /// The entries of a table, in the order of the file.
    pub(crate) fn entries(&self) -> Result<Vec<Self>, InputError> {
        let table = self.value.get_ref().as_table().ok_or_else(|| self.mismatch("a table"))?;
        let mut entries = Vec::new();
        for (key, value) in table {
            let Range { start, end } = key.span();
            entries.push(Self { key: key.get_ref(), key_start: start, key_end: end, value, ..*self });
        }
        entries.sort_by_key(|entry| entry.key_start);
        Ok(entries)
    }

    /// The elements of a list or the entries of a table. A scalar has none.
    pub(crate) fn children(&self) -> Vec<Self> {
        match self.value.get_ref().as_array() {
            Some(array) => array.iter().map(|value| Self { value, ..*self }).collect(),
            None => self.entries().unwrap_or_default(),
        }
    }

    pub(crate) fn get(&self, key: &str) -> Option<Self> {
        self.entries().ok()?.into_iter().find(|entry| entry.key == key)
    }

    /// Refuses any other key. `top_keys` are those that belong at the top of the file.
    pub(crate) fn allow_only(&self, known: &[String], top_keys: &[String]) -> Result<(), InputError> {
        let Some(odd) = self.entries()?.into_iter().find(|entry| !entry.is_among(known)) else { return Ok(()) };
        let hint = if odd.is_among(top_keys) {
            "move it to the top of the file, above the first [table]".to_owned()
        } else {
            names::suggestion(odd.key, known.iter().map(String::as_str))
        };
        Err(odd.refuse_key(format!("unknown key `{}`; {hint}", odd.key)))
    }

    pub(crate) fn is_among(&self, keys: &[String]) -> bool {
        keys.iter().any(|key| key == self.key)
    }

    /// Reads a table into the struct that declares its keys. Other keys are passed over.
    pub(crate) fn read<T: DeserializeOwned>(&self) -> Result<T, InputError> {
        let table = self.value.get_ref().as_table().ok_or_else(|| self.mismatch("a table"))?;
        let flat = table.iter().filter(|(key, _)| !NESTED_KEYS.contains(&key.get_ref().as_ref()));
        let copy = DeValue::Table(flat.map(|(key, value)| (key.clone(), value.clone())).collect());
        T::deserialize(Spanned::new(self.value.span(), copy).into_deserializer()).map_err(|error| self.explain(&error))
    }

    /// Puts serde's complaint about a type into the words of TOML, with the key that it is about.
    fn explain(&self, error: &toml::de::Error) -> InputError {
        let culprit = error.span().and_then(|span| self.find(&span)).unwrap_or(*self);
        let about_a_type = Some(error.message()).filter(|message| message.starts_with("invalid "));
        let Some((_, expected)) = about_a_type.and_then(|message| message.rsplit_once(", expected ")) else {
            return culprit.refuse(error.message());
        };
        match (expected, culprit.value.get_ref()) {
            ("u32" | "u64" | "usize", DeValue::Integer(number)) => culprit.out_of_range(number),
            (_, DeValue::Integer(number)) if expected.starts_with("seconds") => culprit.out_of_range(number),
            ("u32" | "u64" | "usize", _) => culprit.mismatch("a whole number"),
            ("f64", _) => culprit.mismatch("a number"),
            ("a boolean", _) => culprit.mismatch("true or false"),
            ("a string", _) => culprit.mismatch("a string in quotes"),
            ("a sequence", _) => culprit.mismatch("a list in [brackets]"),
            _ => culprit.mismatch(expected),
        }
    }

    fn find(&self, span: &Range<usize>) -> Option<Self> {
        let search = |child: Self| if child.value.span() == *span { Some(child) } else { child.find(span) };
        self.children().into_iter().find_map(search)
    }

    fn out_of_range(&self, number: impl Display) -> InputError {
        self.refuse(format!("{number} is out of range for `{}`", self.key))
    }

    /// A model's parameter: a scalar as itself, and a list or table as JSON.
    pub(crate) fn to_value(self) -> Result<Value, InputError> {
        Ok(match self.value.get_ref() {
            DeValue::String(text) => text.as_ref().into(),
            DeValue::Integer(number) => {
                i64::from_str_radix(number.as_str(), number.radix()).map_err(|_| self.out_of_range(number))?.into()
            }
            DeValue::Float(number) => number.as_str().parse::<f64>().map_err(|error| self.refuse(error))?.into(),
            DeValue::Boolean(flag) => (*flag).into(),
            DeValue::Datetime(moment) => moment.to_string().into(),
            DeValue::Array(_) => {
                let elements = self.children().into_iter().map(Self::to_json).collect::<Result<Vec<_>, _>>()?;
                Kind::JsonValue(format!("[{}]", elements.join(","))).into()
            }
            DeValue::Table(_) => {
                let member = |entry: Self| Ok(format!("{}:{}", Value::from(entry.key), entry.to_json()?));
                let members = self.children().into_iter().map(member).collect::<Result<Vec<_>, InputError>>()?;
                Kind::JsonValue(format!("{{{}}}", members.join(","))).into()
            }
        })
    }

    fn to_json(self) -> Result<String, InputError> {
        let value = self.to_value()?;
        if value.as_double().is_some_and(|number| !number.is_finite()) {
            return Err(self.refuse("a list or table goes to the model as JSON, which has no inf or nan"));
        }
        Ok(value.to_string())
    }
}
