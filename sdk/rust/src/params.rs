//! The arguments that the experiment gives a model.

use std::collections::BTreeMap;

use devsbridge_proto::names;
use serde::de::DeserializeOwned;

use crate::{ModelError, Setup, Value};

/// A domain's `params`. One that the model never asks for is taken for a typing mistake, and refused.
#[derive(Debug)]
pub struct Params {
    unread: BTreeMap<String, Value>,
    known: Vec<String>,
}

impl Params {
    /// The parameters in `setup`.
    pub fn new(setup: &Setup) -> Self {
        Self {
            unread: setup.domain.as_ref().map(|domain| domain.params.clone()).unwrap_or_default(),
            known: Vec::new(),
        }
    }

    /// Takes a parameter as it is.
    pub fn value(&mut self, name: &str) -> Option<Value> {
        self.known.push(name.to_owned());
        self.unread.remove(name)
    }

    /// Takes a parameter that may be left out.
    pub fn optional<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>, ModelError> {
        let Some(value) = self.value(name) else { return Ok(None) };
        let invalid = |error| ModelError::invalid(format!("params.{name}"), format!("parameter `{name}`: {error}"));
        value.decode().map(Some).map_err(invalid)
    }

    /// Takes a parameter that must be there.
    pub fn required<T: DeserializeOwned>(&mut self, name: &str) -> Result<T, ModelError> {
        self.optional(name)?.ok_or_else(|| {
            let near = names::nearest(name, self.unread.keys().map(String::as_str));
            let hint = near.map(|near| format!("; is `{near}` meant for it?")).unwrap_or_default();
            ModelError::invalid("params", format!("the model needs the parameter `{name}`{hint}"))
        })
    }

    /// Takes every parameter that is left, for an engine that hands them on without knowing their names.
    pub fn take_all(&mut self) -> BTreeMap<String, Value> {
        std::mem::take(&mut self.unread)
    }

    /// Fails if a parameter has not been taken.
    pub fn finish(self) -> Result<(), ModelError> {
        let Some(name) = self.unread.keys().next() else { return Ok(()) };
        let hint = names::suggestion(name, self.known.iter().map(String::as_str));
        Err(ModelError::invalid(format!("params.{name}"), format!("the model has no parameter `{name}`; {hint}")))
    }
}
