//! Many domains on one thread, each with its own share of the interpreter's state. `_group.py` says what that is.

use std::{path::PathBuf, time::Duration};

use devsbridge_proto::v1::{Setup, join_response::Message as Down};
use devsbridge_runner::quantities::Size;
use devsbridge_sdk::{Error, internal::Exchange};
use pyo3::{prelude::*, types::PyDict};

use super::{
    private_state::PrivateState,
    scheduler::{self, Domains},
    turns::{Ended, Next, Turns},
};

type ShowProgress<'a> = &'a mut dyn FnMut(Python) -> PyResult<()>;

/// One domain of a group.
pub(crate) struct Member<F> {
    pub name: String,
    /// Joins the session, and gives the stream with its `Setup`. It is polled on the group's own runtime without the
    /// GIL, so neither it nor the stream may hold a Python object.
    pub opening: F,
    /// The `load(setup)` of the domain's engine, as given to `devsbridge.serve`, or the name of an installed engine.
    pub load: Py<PyAny>,
    /// The file to which what the model prints is appended.
    pub log: PathBuf,
}

/// What the domains of a group have in common.
pub(crate) struct GroupOptions<'a> {
    pub max_log_bytes: u64,
    /// The working folder for the length of the run, where that is not the present one.
    pub folder: Option<PathBuf>,
    /// False in the caller's process, where a warning is a Python warning too, and the descriptors are left alone.
    pub owns_process: bool,
    /// That of the connections, if they lead to another machine.
    pub ping_interval: Option<Duration>,
    /// Is called about 20 times a second, between two steps, with the caller's own state in place. An error from it
    /// ends the run as an interrupt does.
    pub progress: Option<ShowProgress<'a>>,
}

/// Runs the members on the calling thread until all have ended. Gives, in their order, each one's model or exception.
///
/// A domain whose model has failed gives a `SessionError` whose `__cause__` is the model's own exception. The call
/// itself fails only on an interrupt, such as Ctrl-C. The streams have been dropped when it returns.
pub(crate) fn run_group<S, F>(py: Python, members: Vec<Member<F>>, options: GroupOptions) -> PyResult<Vec<Ended>>
where
    S: Exchange + 'static,
    F: Future<Output = Result<(S, Setup), Error>> + 'static,
{
    let GroupOptions { max_log_bytes, folder, owns_process, ping_interval, progress } = options;
    let arguments = (max_log_bytes, Size(max_log_bytes).to_string(), folder, owns_process);
    let python_group = py.import("devsbridge._group")?.call_method1("Group", arguments)?;
    let modules = py.import("sys")?.getattr("modules")?.cast_into::<PyDict>()?.unbind();
    let mut group = Group {
        python: python_group.clone().unbind(),
        domains: Vec::new(),
        active: None,
        modules,
        module_count: 0,
        progress,
    };
    let result = python_group.call_method0("open").and_then(|_| {
        let mut openings = Vec::new();
        for Member { name, opening, load, log } in members {
            group.domains.push(Domain::new(python_group.call_method1("add", (name, load, log))?)?);
            openings.push(opening);
        }
        scheduler::run(py, &mut group, openings, ping_interval)
    });
    let deactivated = group.deactivate(py);
    let closed = python_group.call_method0("close");
    result.and(deactivated).and(closed)?;
    Ok(group.domains.into_iter().filter_map(|domain| domain.ended).collect())
}

struct Domain {
    /// The `_group.Member`.
    member: Py<PyAny>,
    state: Py<PrivateState>,
    /// The `run` method of the domain's `contextvars.Context`.
    run_in_context: Py<PyAny>,
    turns: Py<Turns>,
    ended: Option<Ended>,
}

impl Domain {
    fn new(member: Bound<PyAny>) -> PyResult<Self> {
        Ok(Self {
            state: member.getattr("state")?.extract()?,
            run_in_context: member.getattr("context")?.getattr("run")?.unbind(),
            turns: Py::new(member.py(), Turns::new(member.getattr("host")?.unbind()))?,
            member: member.unbind(),
            ended: None,
        })
    }
}

struct Group<'a> {
    /// The `_group.Group`.
    python: Py<PyAny>,
    domains: Vec<Domain>,
    /// The domain whose private state is in place. It stays there until another's is needed.
    active: Option<usize>,
    /// `sys.modules`, and its length after the last swap. A change of that tells of an import at almost no cost.
    modules: Py<PyDict>,
    module_count: usize,
    progress: Option<ShowProgress<'a>>,
}

impl Group<'_> {
    fn activate(&mut self, py: Python, index: usize) -> PyResult<()> {
        if self.active != Some(index) {
            self.deactivate(py)?;
            if self.modules.bind(py).len() != self.module_count {
                self.python.call_method0(py, "notice_imports")?;
            }
            self.active = Some(index);
            self.domains[index].state.try_borrow_mut(py)?.swap(py)?;
            self.module_count = self.modules.bind(py).len();
        }
        Ok(())
    }

    fn deactivate(&mut self, py: Python) -> PyResult<()> {
        let Some(index) = self.active.take() else { return Ok(()) };
        let domain = &self.domains[index];
        let has_imported = self.modules.bind(py).len() != self.module_count;
        let claimed = has_imported.then(|| domain.member.call_method0(py, "claim_imports")).transpose();
        domain.state.try_borrow_mut(py)?.swap(py)?;
        self.module_count = self.modules.bind(py).len();
        claimed.map(drop)
    }
}

impl Domains for Group<'_> {
    fn answer(&mut self, py: Python, index: usize, message: Down) -> PyResult<Next> {
        self.activate(py, index)?;
        let domain = &self.domains[index];
        Turns::answer_within(domain.turns.bind(py), &domain.run_in_context, message)
    }

    fn end(&mut self, py: Python, index: usize, ended: Ended) -> PyResult<()> {
        self.activate(py, index)?;
        let domain = &mut self.domains[index];
        let error = ended.as_ref().err().map(|error| error.clone_ref(py).into_value(py));
        domain.ended = Some(ended);
        domain.member.call_method1(py, "end", (error,)).map(drop)
    }

    fn tick(&mut self, py: Python) -> PyResult<bool> {
        self.deactivate(py)?;
        match &mut self.progress {
            Some(progress) => progress(py).map(|()| true),
            None => Ok(false),
        }
    }
}
