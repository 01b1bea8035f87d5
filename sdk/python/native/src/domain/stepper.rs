//! Does to a Python model what the core's stepper asks for.

use std::{ops::ControlFlow, time::Instant};

use devsbridge_proto::v1::{Description, Report, Setup, Start, Tag, join_response::Message as Down};
use devsbridge_sdk_core::{self as sdk_core, Action, Ending, ModelError, Outcome, snapshot_state};
use pyo3::{prelude::*, types::PyBytes};

use super::{
    ending::watch_step,
    errors::{describe, model_error},
    model::Model,
};

/// What the model's part of a snapshot begins with. Release 0.1.0 wrote one pickle, with the position inside it.
const SNAPSHOT_MARK: &[u8] = b"devsbridge-python 2\n";

/// Says whether an exception is for whoever runs the domain, and not a fault of the model.
pub(super) type IsInterrupt<'a> = &'a dyn Fn(&PyErr) -> bool;

pub(super) struct Stepper {
    core: sdk_core::Stepper<Py<PyAny>>,
    model: Model,
    /// What the model raised in the step that failed, unless a rollback has undone that step.
    pub failure: Option<PyErr>,
    /// Whether what the model prints is being dropped.
    is_silent: bool,
}

impl Stepper {
    /// For a `_hosting.Hosted` that has been loaded from `setup`.
    pub(super) fn new(hosted: Bound<PyAny>, setup: &Setup) -> PyResult<Self> {
        let py = hosted.py();
        let forbids_previews = hosted.getattr("forbids_previews")?.is_truthy()?;
        let model = Model::new(hosted)?;
        let mut core = sdk_core::Stepper::new(model.interface(py)?, setup, Instant::now());
        if forbids_previews {
            core.forbid_previews();
        }
        Ok(Self { core, model, failure: None, is_silent: false })
    }

    pub(super) fn description(&self) -> Description {
        self.core.description()
    }

    /// The answer to any message of the broker, unless the domain's part is over. Fails only on an interrupt.
    pub(super) fn answer(
        &mut self,
        py: Python,
        mut message: Down,
        is_interrupt: IsInterrupt,
    ) -> PyResult<ControlFlow<Ending, Report>> {
        if let Down::Start(start) = &mut message {
            self.convert_old_snapshot(py, start)?;
        }
        let is_grant = matches!(message, Down::Grant(_));
        let began = Instant::now();
        if let ControlFlow::Break(ending) = self.core.handle(message, began) {
            return Ok(ControlFlow::Break(ending));
        }
        let worked = self.work(py, began, is_interrupt);
        self.set_silent(py, false)?;
        let mut report = worked?;
        if is_grant {
            report.computing_seconds = began.elapsed().as_secs_f64();
        }
        Ok(ControlFlow::Continue(report))
    }

    /// Tells the model that the run is done, and gives it back.
    pub(super) fn finish(&self, py: Python) -> PyResult<Py<PyAny>> {
        // A step can have failed in a run that is done, if another model ended the run at an earlier tag.
        if self.core.has_started() && !self.core.is_broken() {
            self.model.hosted.call_method0(py, "finish")?;
        }
        self.model.hosted.getattr(py, "model")
    }

    fn work(&mut self, py: Python, mut now: Instant, is_interrupt: IsInterrupt) -> PyResult<Report> {
        let mut raised = None;
        loop {
            self.set_silent(py, self.core.is_replaying())?;
            let outcome = match self.perform(py) {
                Ok(ControlFlow::Continue(outcome)) => Ok(outcome),
                Ok(ControlFlow::Break(report)) => {
                    if let Some(error) = &report.error {
                        self.failure = raised.or_else(|| Some(model_error(py, &error.message)));
                    }
                    return Ok(report);
                }
                Err(error) if is_interrupt(&error) => return Err(error),
                Err(error) => Err(error),
            };
            // Reading the clock is a good part of a small model's step, and the core needs no time after an output.
            if !matches!(outcome, Ok(Outcome::Output { .. })) {
                now = Instant::now();
            }
            raised = None;
            let outcome = outcome.map_err(|error| {
                let described = describe(py, &error, self.model.undecodable.take());
                raised = Some(error);
                ModelError::described(described)
            });
            self.core.complete(outcome, now);
        }
    }

    /// Does the core's next action. Breaks with the report once that is due.
    fn perform(&mut self, py: Python) -> PyResult<ControlFlow<Report, Outcome<Py<PyAny>>>> {
        let model = &mut self.model;
        let outcome = match self.core.next_action() {
            Action::Start => {
                model.hosted.call_method0(py, "start")?;
                Outcome::Start { next_time: model.next_time(py)? }
            }
            Action::Output(time, _) => Outcome::Output { ends_run: watch_step(|| self.output(py, time))? },
            Action::Transition(mut step) => {
                let ends_run = watch_step(|| model.transition(py, &mut step))?;
                let next_time = if ends_run { f64::INFINITY } else { model.next_time(py)? };
                Outcome::Transition { next_time, ends_run }
            }
            Action::Checkpoint => Outcome::Checkpoint(model.hosted.call_method0(py, "checkpoint")?),
            Action::RollBack(checkpoint) => {
                model.hosted.call_method1(py, "roll_back", (checkpoint,))?;
                self.failure = None;
                Outcome::RollBack
            }
            Action::Snapshot { max_bytes } => {
                let room = max_bytes.saturating_sub(SNAPSHOT_MARK.len());
                let state = model.hosted.bind(py).call_method1("write_snapshot", (room,))?;
                Outcome::Snapshot([SNAPSHOT_MARK, state.extract::<&[u8]>()?].concat())
            }
            Action::Restore(state) => {
                let state = PyBytes::new(py, state.strip_prefix(SNAPSHOT_MARK).unwrap_or(state));
                model.hosted.call_method1(py, "restore_snapshot", (state,))?;
                Outcome::Restore { next_time: model.next_time(py)? }
            }
            Action::Send(report) => return Ok(ControlFlow::Break(report)),
            Action::Receive => unreachable!("the core answers every message with a report"),
        };
        Ok(ControlFlow::Continue(outcome))
    }

    /// Each output is checked against the broker's limits as it comes, which stops a generator that never ends.
    fn output(&mut self, py: Python, time: f64) -> PyResult<()> {
        let core = &mut self.core;
        self.model.output(py, time, |port, value| {
            let Action::Output(_, mut outputs) = core.next_action() else {
                unreachable!("an action stays the next until it is completed")
            };
            let sent = outputs.send(port, value).and_then(|()| core.check_outputs());
            sent.map_err(|error| model_error(py, &error.to_string()))
        })
    }

    /// Puts the position before a snapshot of release 0.1.0, where the core looks for it.
    fn convert_old_snapshot(&self, py: Python, start: &mut Start) -> PyResult<()> {
        let Some(snapshot) = &mut start.snapshot else { return Ok(()) };
        if snapshot_state::model_part(&snapshot.state).is_some_and(|model| model.starts_with(SNAPSHOT_MARK)) {
            return Ok(());
        }
        let pickle = PyBytes::new(py, &snapshot.state);
        let position = self.model.hosted.bind(py).call_method1("position_in_old_snapshot", (pickle,))?;
        let (clock, (time, microstep)) = position.extract()?;
        let joined = snapshot_state::join(clock, Tag { time, microstep }, &snapshot.state);
        snapshot.state = joined.map_err(|error| model_error(py, &error.to_string()))?;
        Ok(())
    }

    /// A step that is replayed has printed already.
    fn set_silent(&mut self, py: Python, is_silent: bool) -> PyResult<()> {
        if self.is_silent != is_silent {
            self.is_silent = is_silent;
            self.model.hosted.call_method1(py, "set_silent", (is_silent,))?;
        }
        Ok(())
    }
}
