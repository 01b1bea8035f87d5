//! What the user sees during a run: a bar on a terminal, and word of a run that is held up.

use std::time::{Duration, Instant};

use devsbridge_proto::{
    time::Seconds,
    v1::{Experiment, Session},
};
use devsbridge_runner::{RunOptions, Started, Update, platform::is_terminal_taken};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::console;
use crate::{
    output::{note, tell, warn},
    wording,
};

const STEPS: u64 = 1000;
/// Every run is queued for a moment, which is not worth a word.
const QUEUE_NOTICE: Duration = Duration::from_millis(500);
const REMINDER: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Progress {
    takes_events: bool,
    may_pause: bool,
    /// Is there from the first status to the last. Draws nothing unless standard error is a terminal.
    bar: Option<ProgressBar>,
    /// What names the run to other commands.
    handle: Option<String>,
    /// The last pause that the user was told of.
    pause: Option<String>,
    has_been_late: bool,
    /// When to say that the run is queued, unless that has been said.
    queue_notice: Option<Instant>,
    last_stall_notice: Option<Instant>,
}

impl Progress {
    /// A function that prints a run's updates.
    pub(crate) fn printer(experiment: &Experiment, options: &RunOptions) -> impl FnMut(Update) + use<> {
        let takes_events = experiment.keep_open || experiment.real_time.is_some();
        let may_pause = options.paused || options.pause_at.is_some() || !options.breakpoints.is_empty();
        let mut progress = Self { takes_events, may_pause, ..Default::default() };
        move |update| progress.print(update)
    }

    /// The same for a run that the user does not steer.
    pub(crate) fn plain_printer() -> impl FnMut(Update) {
        Self::printer(&Experiment::default(), &RunOptions::default())
    }

    fn print(&mut self, update: Update) {
        match update {
            Update::Console(links) => console::open(links),
            Update::Started(started) => self.introduce(&started),
            Update::Status(session) if session.state().is_final() => self.bar = None,
            Update::Status(session) if !is_terminal_taken() => self.show(&session),
            Update::Note(text) => self.above_the_bar(|| note(text)),
            Update::Warning(text) => self.above_the_bar(|| warn(text)),
            _ => {}
        }
    }

    fn above_the_bar(&self, print: impl FnOnce()) {
        match &self.bar {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }

    fn introduce(&mut self, started: &Started) {
        self.queue_notice = Some(Instant::now() + QUEUE_NOTICE);
        if started.token.is_none() {
            tell(format!("Session {} at {}", started.session_id, started.broker_url));
            self.handle = Some(format!("{} --broker {}", started.session_id, started.broker_url));
        }
        for (name, settings) in &started.external_domains {
            tell(format!("Start the external domain `{name}`, with the settings from:  . {}", settings.display()));
        }
        if let Some(settings) = &started.client_settings {
            self.handle = Some(started.folder.display().to_string());
            if self.takes_events {
                tell(format!("You can insert events, with the settings from:  . {}", settings.display()));
            }
        }
        if let Some(handle) = self.handle.as_ref().filter(|_| self.may_pause) {
            tell(format!("Control the run with:  devsbridge sessions step|resume|pause|break {handle}"));
        }
    }

    fn show(&mut self, session: &Session) {
        let progress = session.progress.unwrap_or_default();
        let time = Seconds(progress.time);
        let pause = wording::pause(session);
        if let Some(text) = pause.as_ref().filter(|_| pause != self.pause) {
            self.above_the_bar(|| tell(text));
            self.pause.clone_from(&pause);
        }
        let bar = self.bar.get_or_insert_with(|| new_bar(session.until));
        bar.set_position((progress.time / session.until.unwrap_or(f64::INFINITY) * STEPS as f64) as u64);
        bar.set_message(wording::standing(session));
        bar.tick();
        if progress.lag.is_some_and(|lag| lag.late_steps > 0) && !self.has_been_late {
            self.has_been_late = true;
            self.above_the_bar(|| warn(format!("the run has fallen behind the clock by time {time}")));
        }
        if session.queued && self.queue_notice.is_some_and(|due| due <= Instant::now()) {
            self.queue_notice = None;
            self.above_the_bar(|| note("the run is queued until workers have room for all its domains"));
        }
        if session.stall.is_empty() {
            self.last_stall_notice = None;
        } else if self.last_stall_notice.is_none_or(|at| at.elapsed() >= REMINDER) {
            self.above_the_bar(|| note(&session.stall));
            if let Some(handle) = self.handle.as_ref().filter(|_| self.last_stall_notice.is_none()) {
                self.above_the_bar(|| note(format!("`devsbridge why {handle}` says where each domain stands")));
            }
            self.last_stall_notice = Some(Instant::now());
        }
    }
}

fn new_bar(until: Option<f64>) -> ProgressBar {
    let template = if until.is_some_and(f64::is_finite) {
        "{elapsed_precise} {bar:30} {percent:>3}% {wide_msg}"
    } else {
        "{elapsed_precise} {spinner} {wide_msg}"
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(STEPS).with_style(style).with_finish(ProgressFinish::AndClear)
}
