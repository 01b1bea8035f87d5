//! One domain's turns: it loads the model, and then answers each message of the broker until the end.

use std::{ops::ControlFlow, process};

use devsbridge_proto::v1::{Report, Setup, join_request::Message as Up, join_response::Message as Down};
use devsbridge_sdk::internal::{too_early, unexpected};
use devsbridge_sdk_core::Ending;
use pyo3::{exceptions::PyKeyboardInterrupt, prelude::*};

use super::{
    errors::{describe, to_exception},
    setup,
    stepper::Stepper,
};

/// How a domain has ended: with its model once the session is done, or with the exception that says why not.
pub(super) type Ended = PyResult<Py<PyAny>>;

/// What follows a message of the broker.
pub(super) type Next = ControlFlow<Ended, Up>;

enum Phase {
    /// Holds the function that makes a `_hosting.Hosted` from the `Terms`.
    Unloaded(Py<PyAny>),
    Loaded(Box<Stepper>),
    NotLoadable(PyErr),
}

/// A domain, with the message that it is to answer. It is callable, so that `contextvars.Context.run` can call it.
#[pyclass(module = "devsbridge._native")]
pub(super) struct Turns {
    phase: Phase,
    process_id: u32,
    message: Option<Down>,
    next: Option<Next>,
}

#[pymethods]
impl Turns {
    fn __call__(&mut self, py: Python) -> PyResult<()> {
        self.next = self.message.take().map(|message| self.answer(py, message)).transpose()?;
        Ok(())
    }
}

impl Turns {
    pub(super) fn new(host: Py<PyAny>) -> Self {
        Self { phase: Phase::Unloaded(host), process_id: process::id(), message: None, next: None }
    }

    /// [`answer`](Self::answer), inside the `run` method of a `contextvars.Context`.
    pub(super) fn answer_within(this: &Bound<Self>, run: &Py<PyAny>, message: Down) -> PyResult<Next> {
        this.borrow_mut().message = Some(message);
        run.call1(this.py(), (this,))?;
        Ok(this.borrow_mut().next.take().expect("the call has answered the message"))
    }

    /// Fails only on an interrupt, which is not the domain's own fault and ends all that runs on this thread.
    pub(super) fn answer(&mut self, py: Python, message: Down) -> PyResult<Next> {
        // What a model's forked child raises must end the child, and not go up the parent's stream.
        let parent = self.process_id;
        let is_interrupt = |error: &PyErr| error.is_instance_of::<PyKeyboardInterrupt>(py) || process::id() != parent;
        let (error, cause) = match (&mut self.phase, message) {
            (Phase::Unloaded(host), Down::Setup(setup)) => {
                return match load(host.bind(py), &setup) {
                    Err(error) if is_interrupt(&error) => Err(error),
                    loaded => Ok(ControlFlow::Continue(self.take_loaded(py, loaded))),
                };
            }
            (Phase::Unloaded(_), other) => (unexpected(other), None),
            (Phase::NotLoadable(cause), other) => (unexpected(other), Some(cause.clone_ref(py))),
            (Phase::Loaded(stepper), message) => match stepper.answer(py, message, &is_interrupt)? {
                ControlFlow::Continue(report) => return Ok(ControlFlow::Continue(Up::Report(report))),
                ControlFlow::Break(Ending::Done) => {
                    return match stepper.finish(py) {
                        Err(error) if is_interrupt(&error) => Err(error),
                        finished => Ok(ControlFlow::Break(finished)),
                    };
                }
                ControlFlow::Break(ending) => (too_early(ending), stepper.failure.take()),
            },
        };
        let exception = to_exception(py, error);
        exception.set_cause(py, cause);
        Ok(ControlFlow::Break(Err(exception)))
    }

    /// The answer to `Setup`.
    fn take_loaded(&mut self, py: Python, loaded: PyResult<Stepper>) -> Up {
        match loaded {
            Ok(stepper) => {
                let description = stepper.description();
                self.phase = Phase::Loaded(Box::new(stepper));
                Up::Description(description)
            }
            Err(error) => {
                let report = Report { error: Some(describe(py, &error, None)), ..Report::default() };
                self.phase = Phase::NotLoadable(error);
                Up::Report(report)
            }
        }
    }
}

fn load(host: &Bound<PyAny>, setup: &Setup) -> PyResult<Stepper> {
    Stepper::new(host.call1((setup::terms(host.py(), setup)?,))?, setup)
}
