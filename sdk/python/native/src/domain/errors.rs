//! The package's exceptions for the SDK's errors, and the protocol's errors for a model's exceptions.

use devsbridge_proto::v1::{DomainError, Input};
use devsbridge_sdk::{Code, Error};
use pyo3::{call::PyCallArgs, prelude::*};

/// An exception of the class `name` in `devsbridge._errors`.
fn exception<'py>(py: Python<'py>, name: &str, arguments: impl PyCallArgs<'py>) -> PyErr {
    let made = py.import("devsbridge._errors").and_then(|errors| errors.call_method1(name, arguments));
    made.map_or_else(|error| error, PyErr::from_value)
}

pub(super) fn model_error(py: Python, message: &str) -> PyErr {
    exception(py, "ModelError", (message,))
}

/// The exception for an error on the way to the broker, or for a session that has ended early.
pub(super) fn to_exception(py: Python, error: Error) -> PyErr {
    match error {
        Error::Ended { state, reason } => exception(py, "session_error", (state as i32, reason)),
        Error::Broker(_) if error.is_transient() => {
            // `BrokerError` puts these words before every such message.
            let text = error.to_string();
            let cause = text.strip_prefix("no connection to the broker: ").unwrap_or(&text);
            exception(py, "BrokerError", ("UNAVAILABLE", cause))
        }
        // The Rust SDK has another code for a message that it does not know than this package has always had.
        Error::Broker(status) if status.message().ends_with("this SDK does not know") => {
            exception(py, "BrokerError", ("INTERNAL", status.message()))
        }
        Error::Broker(status) => exception(py, "BrokerError", (code_name(status.code()), status.message())),
        Error::Io(error) => error.into(),
        other => exception(py, "Error", (other.to_string(),)),
    }
}

/// The name that gRPC's specification gives to a code, such as `NOT_FOUND`.
fn code_name(code: Code) -> String {
    let mut name = String::new();
    for letter in format!("{code:?}").chars() {
        if letter.is_ascii_uppercase() && !name.is_empty() {
            name.push('_');
        }
        name.push(letter.to_ascii_uppercase());
    }
    name
}

/// What the broker is told of a model's exception. `undecodable` is the input that caused it, if one did.
pub(super) fn describe(py: Python, error: &PyErr, undecodable: Option<Input>) -> DomainError {
    let described = py.import("devsbridge._faults").and_then(|faults| {
        // Unlike `value`, this gives the exception its traceback.
        let exception = error.clone_ref(py).into_value(py);
        faults.call_method1("describe", (exception,))?.extract()
    });
    let (message, detail, invalid_field) =
        described.unwrap_or_else(|_| (error.to_string(), String::new(), String::new()));
    DomainError { message, detail, invalid_field, undecodable_input: undecodable, tag: None }
}
