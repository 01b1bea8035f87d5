//! The domain that is replayed: its process, which keeps the terminal, and its stream.

use std::{
    future::pending,
    io,
    path::{Path, PathBuf},
    process::{ExitStatus, Stdio},
    time::Duration,
};

use devsbridge_experiment::{LoadOptions, Plan, StartedBy, folder_of, is_at_a_peer};
use devsbridge_proto::v1::{End, SessionState, join_request::Message as Up, join_response::Message as Down};
use devsbridge_runner::{
    Error, Program, SITE_ENGINE, platform::describe_exit, process::JoinSettings, server::new_token,
};
use tempfile::TempDir;
use tokio::process::{Child, Command};

use super::{Message, Options, error_output::ErrorOutput, script::Script};
use crate::listener::{Call, Listener};

/// How long a process whose stream has closed is given to say how it ended.
const EXIT_NOTICE: Duration = Duration::from_secs(2);
/// Asks an SDK that has a debugger to open it where the model has failed.
const POST_MORTEM_VARIABLE: &str = "DEVSBRIDGE_POST_MORTEM";

pub(super) struct Subject {
    child: Option<Child>,
    /// Set where the replay will have to stop the domain before the end of a run.
    error_output: Option<ErrorOutput>,
    call: Option<Call>,
    listener: Listener,
    token: String,
    tell: fn(Message),
    /// For the settings of an external program, or the results of a site.
    _scratch: TempDir,
}

impl Subject {
    /// Returns once the domain has joined.
    pub(super) async fn start(options: &Options, script: &Script) -> Result<Self, Error> {
        let tell = options.tell;
        let listener = Listener::bind().map_err(Error::other)?;
        let scratch = TempDir::with_prefix("devsbridge-").map_err(Error::other)?;
        let broker = format!("http://{}", listener.address);
        let token = new_token();
        let settings =
            JoinSettings { broker: &broker, session: &script.setup.session_id, domain: &options.domain, token: &token };
        let mut child = match command(options, script, scratch.path())? {
            Some(mut command) => {
                settings.give_to(&mut command);
                if options.under.is_none() && options.is_at_a_terminal {
                    command.env(POST_MORTEM_VARIABLE, "1");
                }
                if !script.is_whole && !options.may_start_a_debugger() {
                    command.stderr(Stdio::piped());
                }
                let program = command.as_std().get_program().display().to_string();
                let unable = |error| Error::bad_input(format!("cannot start {program}: {error}"));
                Some(command.kill_on_drop(true).spawn().map_err(unable)?)
            }
            None => {
                let path = scratch.path().join("replay.env");
                settings.write_to(&path).map_err(Error::other)?;
                let instruction = format!("Start `{}`, with the settings from:  . {}", options.domain, path.display());
                tell(Message::Instruction(instruction));
                None
            }
        };
        let error_output =
            child.as_mut().and_then(|child| child.stderr.take()).map(|pipe| ErrorOutput::pass_on(pipe, tell));
        let mut subject = Self { child, error_output, call: None, listener, token, tell, _scratch: scratch };
        let never_joined = |exit| Error::other(format!("`{}` never joined: {}", options.domain, describe_exit(&exit)));
        subject.await_call().await.map_err(never_joined).map(|()| subject)
    }

    /// The error is the exit of a process that ended without calling.
    async fn await_call(&mut self) -> Result<(), io::Result<ExitStatus>> {
        loop {
            let exit = async { if let Some(child) = &mut self.child { child.wait().await } else { pending().await } };
            let call = tokio::select! {
                Some(call) = self.listener.calls.recv() => call,
                exit = exit => {
                    if let Some(output) = self.error_output.take() {
                        output.finish().await;
                    }
                    return Err(exit);
                }
            };
            if call.authorization.eq_ignore_ascii_case(&format!("Bearer {}", self.token)) {
                self.call = Some(call);
                return Ok(());
            }
            (self.tell)(Message::Warning("a program has called with another token, and was sent away".to_owned()));
        }
    }

    /// The domain's answer, or else what has become of the domain.
    pub(super) async fn ask(&mut self, message: Down) -> Result<Up, String> {
        if let Some(call) = &mut self.call {
            call.down.send(message);
            if let Some(answer) = call.up.message().await.ok().flatten().and_then(|request| request.message) {
                return Ok(answer);
            }
        }
        let closed = "it closed its connection".to_owned();
        let Some(child) = &mut self.child else { return Err(closed) };
        Err(tokio::time::timeout(EXIT_NOTICE, child.wait()).await.map_or(closed, |exit| describe_exit(&exit)))
    }

    /// Every SDK reports being stopped as an error, which after a good replay it is not.
    pub(super) async fn drop_error_output(&mut self) {
        if let Some(output) = &mut self.error_output {
            output.mute().await;
        }
    }

    /// Tells the domain that the replay is over, and waits for what it does then.
    pub(super) async fn end(&mut self, state: SessionState) -> Afterwards {
        let Some(Call { mut up, down, .. }) = self.call.take() else { return Afterwards::Gone(None) };
        let reason = if state == SessionState::Done { "" } else { "the replay ends here" };
        down.send(Down::End(End { state: state.into(), reason: reason.into() }));
        drop(down);
        if self.child.is_none() {
            // The last message is on its way until the other side has closed.
            let _ = tokio::time::timeout(EXIT_NOTICE, up.message()).await;
            return Afterwards::Gone(None);
        }
        match self.await_call().await {
            Ok(()) => Afterwards::JoinedAgain,
            Err(Ok(status)) if status.success() => Afterwards::Gone(None),
            Err(exit) => Afterwards::Gone(Some(describe_exit(&exit))),
        }
    }
}

pub(super) enum Afterwards {
    /// With how its process ended, unless that was well.
    Gone(Option<String>),
    /// A debugger has started the program anew.
    JoinedAgain,
}

/// `None` where the user starts the program.
fn command(options: &Options, script: &Script, scratch: &Path) -> Result<Option<Command>, Error> {
    if options.external {
        return Ok(None);
    }
    let source = options.experiment.as_ref().or(script.manifest.source.as_ref());
    let source = match source.filter(|file| !file.is_file()) {
        Some(file) if options.experiment.is_some() => {
            return Err(Error::bad_input(format!("there is no file {}", file.display())));
        }
        Some(file) => {
            let note = "is not here, so the models are looked for in this folder; see --experiment";
            (options.tell)(Message::Note(format!("{} {note}", file.display())));
            None
        }
        None => source,
    };
    let Some(program) = program(options, script, source, scratch)? else { return Ok(None) };
    let under: Vec<String> =
        options.under.as_deref().unwrap_or_default().split_whitespace().map(str::to_owned).collect();
    let mut command = program.command();
    if !under.is_empty() {
        command = Program::find(&under, Path::new(".")).map_err(Error::bad_input)?.command();
        command.arg(program.path).args(program.arguments);
    }
    command.current_dir(source.map_or(Path::new("."), |file| folder_of(file)));
    Ok(Some(command))
}

fn program(
    options: &Options,
    script: &Script,
    source: Option<&PathBuf>,
    scratch: &Path,
) -> Result<Option<Program>, Error> {
    let Options { runner, domain: name, command, .. } = options;
    let domain = script.setup.domain.clone().unwrap_or_default();
    Ok(Some(match domain.engine.as_str() {
        _ if !command.is_empty() => Program::find(command, Path::new(".")).map_err(Error::bad_input)?,
        _ if is_at_a_peer(&domain) => {
            return Err(Error::bad_input(format!("`{name}` ran at a peer, {}, and has no program here", domain.model)));
        }
        devsbridge_cdpp::ENGINE => runner.helper(&["cdpp-domain"]),
        SITE_ENGINE => runner.helper(&["join", "--out", &scratch.join("site").to_string_lossy(), "--", &domain.model]),
        // The broker was not told how the domain is started, and a results folder is not trusted to name a command.
        "" => {
            let Some(file) = source else {
                let advice = "name the experiment with --experiment, give the command after --, or use --external";
                return Err(Error::bad_input(format!("the results do not say how `{name}` is started; {advice}")));
            };
            let plan = Plan::load(file, &LoadOptions::default(), &mut |text| options.warn(text))?;
            if *plan.starter_of(name) == StartedBy::External {
                return Ok(None);
            }
            let absent = || Error::bad_input(format!("{} has no domain `{name}`", file.display()));
            runner.programs(&plan, &plan.check()?)?.remove(name).ok_or_else(absent)?
        }
        engine => runner.worker_program(engine)?,
    }))
}
