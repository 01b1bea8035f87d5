//! What can go wrong in a model.

use std::fmt;

use devsbridge_proto::v1::{DomainError, Input, Value};

/// Why a model cannot go on. Any error or string converts to one, so `?` works in a model's methods.
#[derive(Clone, Debug)]
pub struct ModelError(Box<DomainError>);

impl ModelError {
    /// A fault in the experiment, not in the model. `field` is what to change: `model`, `params` or `params.NAME`.
    pub fn invalid(field: impl Into<String>, message: impl fmt::Display) -> Self {
        Self(Box::new(DomainError { message: message.to_string(), invalid_field: field.into(), ..Default::default() }))
    }

    /// An input that the model cannot read. The broker adds the link that it came by.
    pub fn undecodable(input: &Input, cause: impl fmt::Display) -> Self {
        let value = input.value.as_ref().unwrap_or(&Value::UNDEFINED).excerpt();
        Self(Box::new(DomainError {
            message: format!("cannot decode {value}: {cause}"),
            undecodable_input: Some(Input { value: None, ..*input }),
            ..Default::default()
        }))
    }

    /// For an SDK that has put the error into words itself.
    #[doc(hidden)]
    pub fn described(error: DomainError) -> Self {
        Self(Box::new(error))
    }

    /// Adds a longer text, such as a traceback.
    #[must_use]
    pub fn with_detail(mut self, detail: impl Into<String>) -> Self {
        self.0.detail = detail.into();
        self
    }
}

impl<E: Into<Box<dyn std::error::Error>>> From<E> for ModelError {
    fn from(error: E) -> Self {
        Self(Box::new(DomainError { message: with_causes(&*error.into()), ..Default::default() }))
    }
}

impl From<ModelError> for DomainError {
    fn from(error: ModelError) -> Self {
        *error.0
    }
}

impl fmt::Display for ModelError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

/// An error's message, followed by those of its causes that it does not hold already.
pub fn with_causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()).map(ToString::to_string) {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}
