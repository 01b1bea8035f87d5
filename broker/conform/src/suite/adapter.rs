//! One process of the adapter, and its stream. Every wait ends at a deadline.

use std::{cell::Cell, fs::File, io, process::ExitStatus, rc::Rc, time::Duration};

use devsbridge_proto::v1::{End, Hello, SessionState, join_request::Message as Up, join_response::Message as Down};
use tokio::{
    process::Child,
    time::{Instant, timeout, timeout_at},
};

use devsbridge_runner::{
    platform::{ProcessGroup, describe_exit},
    process::{JoinSettings, last_lines},
    server::new_token,
};

use super::{Options, verdict::Fault};
use crate::listener::{Call, Listener};

pub(super) const SESSION: &str = "3f0c8a52-6b1e-4d7a-9c44-0e5d2b7f19a6";
pub(super) const DOMAIN: &str = "subject";
/// How long a process gets to leave by itself where no rule is at stake.
pub(super) const GRACE: Duration = Duration::from_secs(2);

/// How to start the adapter, and the options of the test.
pub(super) struct Launcher {
    pub options: Options,
    /// Whether any process has dialled, once that is known.
    dials: Cell<Option<bool>>,
}

impl Launcher {
    pub(super) fn new(options: Options) -> Self {
        Self { options, dials: Cell::new(None) }
    }

    /// A program that never dials would only use up the time limit again for each rule.
    pub(super) fn is_hopeless(&self) -> bool {
        self.dials.get() == Some(false)
    }
}

pub(super) struct Adapter {
    pub launcher: Rc<Launcher>,
    /// How many messages it has been sent.
    pub sent: u64,
    token: String,
    listener: Listener,
    call: Option<Call>,
    child: Child,
    group: ProcessGroup,
    log: File,
    deadline: Instant,
}

impl Adapter {
    pub(super) fn launch(launcher: &Rc<Launcher>) -> Result<Self, Fault> {
        Self::spawn(launcher.clone()).map_err(|error| {
            launcher.dials.set(launcher.dials.get().or(Some(false)));
            Fault::breach(format!("cannot start {}: {error}", launcher.options.program.path.display()))
        })
    }

    fn spawn(launcher: Rc<Launcher>) -> io::Result<Self> {
        let listener = Listener::bind()?;
        let group = ProcessGroup::new(&launcher.options.runner)?;
        let log = tempfile::tempfile()?;
        let token = new_token();
        let mut command = launcher.options.program.command();
        let broker = format!("http://{}", listener.address);
        JoinSettings { broker: &broker, session: SESSION, domain: DOMAIN, token: &token }.give_to(&mut command);
        let child = group.spawn(&mut command, &log)?;
        let deadline = Instant::now() + launcher.options.limit;
        Ok(Self { launcher, sent: 0, token, listener, call: None, child, group, log, deadline })
    }

    pub(super) fn renew_deadline(&mut self) {
        self.deadline = Instant::now() + self.launcher.options.limit;
    }

    pub(super) fn last_lines(&self) -> String {
        last_lines(&self.log)
    }

    /// Waits for the first call.
    pub(super) async fn greet(&mut self) -> Result<(), Fault> {
        let call = self.next_call("it to call Join and send Hello").await;
        let dials = &self.launcher.dials;
        dials.set(Some(matches!(call, Ok(Some(_))) || dials.get() == Some(true)));
        let Some(call) = call? else {
            return Err(Fault::breach(format!("it never called Join: {}", describe_exit(&self.child.wait().await))));
        };
        match self.accept(call)?.resume {
            None => Ok(()),
            Some(_) => Err(Fault::breach("its first Hello asks to resume")),
        }
    }

    /// Breaks the connection, and gives the next greeting, or `None` if the process ends instead.
    pub(super) async fn cut(&mut self) -> Result<Option<Hello>, Fault> {
        self.listener.cut();
        // The old call is kept until now, so that nothing that looks like a goodbye is sent on it.
        let call = self.next_call("it to dial again or to exit, after its connection was cut").await?;
        self.call = None;
        call.map(|call| self.accept(call)).transpose()
    }

    async fn next_call(&mut self, awaited: &str) -> Result<Option<Call>, Fault> {
        let call = async {
            tokio::select! {
                biased;
                call = self.listener.calls.recv() => call,
                _ = self.child.wait() => None,
            }
        };
        timeout_at(self.deadline, call).await.map_err(|_| self.late(awaited))
    }

    fn accept(&mut self, mut call: Call) -> Result<Hello, Fault> {
        if !call.authorization.eq_ignore_ascii_case(&format!("Bearer {}", self.token)) {
            return Err(Fault::breach("its call lacks the header `authorization: Bearer` with DEVSBRIDGE_TOKEN"));
        }
        let Some(Up::Hello(hello)) = call.first.take().and_then(|first| first.message) else {
            return Err(Fault::breach("its first message is not a Hello"));
        };
        if !["", SESSION].contains(&hello.session_id.as_str()) || !["", DOMAIN].contains(&hello.domain.as_str()) {
            let expected = format!("{DOMAIN} of {SESSION}");
            let got = format!("{} of {}", hello.domain, hello.session_id);
            return Err(Fault::mismatch("its Hello names another domain than its environment does", expected, got));
        }
        self.call = Some(call);
        Ok(hello)
    }

    pub(super) fn is_connected(&self) -> bool {
        self.call.is_some()
    }

    /// If the stream has closed, the next [`receive`](Self::receive) says why.
    pub(super) fn send(&mut self, message: Down) {
        self.sent += 1;
        if let Some(call) = &self.call {
            call.down.send(message);
        }
    }

    pub(super) async fn receive(&mut self, awaited: &str) -> Result<Up, Fault> {
        let Some(call) = &mut self.call else { return Err(Fault::breach("its stream has closed")) };
        let closed = match timeout_at(self.deadline, call.up.message()).await.map_err(|_| self.late(awaited))? {
            Ok(Some(request)) => return request.message.ok_or_else(|| Fault::breach("it sent an empty message")),
            Ok(None) => format!("it closed its stream in place of {awaited}"),
            Err(status) => format!("its stream broke in place of {awaited}: {}", status.message()),
        };
        self.call = None;
        Err(Fault::breach(match timeout(GRACE, self.child.wait()).await {
            Ok(exit) => format!("{closed}; {}", describe_exit(&exit)),
            Err(_) => closed,
        }))
    }

    /// Sends `End`, and waits for the process to exit.
    pub(super) async fn end(&mut self, state: SessionState) -> Result<io::Result<ExitStatus>, Fault> {
        let reason = if state == SessionState::Done { "" } else { "the conformance suite ends the session here" };
        self.send(Down::End(End { state: state.into(), reason: reason.to_owned() }));
        // The adapter's side stays open, for an answer that it may have begun.
        let _up = self.call.take().map(|call| call.up);
        let exit = timeout_at(self.deadline, self.child.wait()).await;
        exit.map_err(|_| self.late("it to close its stream and exit after End"))
    }

    /// Ends whatever is left of the process and of those that it started.
    pub(super) async fn kill(self) {
        self.group.end().await;
    }

    fn late(&self, awaited: &str) -> Fault {
        Fault::breach(format!(
            "the time limit of {} s ran out while waiting for {awaited}",
            self.launcher.options.limit.as_secs_f64()
        ))
    }
}
