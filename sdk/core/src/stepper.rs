//! A domain's side of the horizon rule: the broker's messages go in, and actions for the SDK come out.

use std::{
    ops::ControlFlow,
    time::{Duration, Instant},
};

use devsbridge_proto::{
    held::HeldInputs,
    time::{Seconds, leaves_grid, snap},
    v1::{
        Description, DomainError, Grant, Grid, Input, Report, Setup, Snapshot, Start, Tag,
        join_response::Message as Down,
    },
};

use crate::{
    Action, Bag, Ending, Interface, ModelError, Outcome, Outputs, Step, batch::Batch, history::History,
    overlap::Overlap, position::Position, window::Window,
};

/// Decides each call of a model, as far as each grant allows. `C` is the SDK's own form of a checkpoint.
///
/// The SDK sends the [`description`](Self::description), and then loops over [`next_action`](Self::next_action). It
/// answers [`Action::Receive`] with [`handle`](Self::handle), and each call of the model with
/// [`complete`](Self::complete). The model never runs inside a method of the stepper.
#[derive(Debug)]
pub struct Stepper<C> {
    interface: Interface,
    resolution: Option<Grid>,
    /// By output port: the least delay on a path back to this domain, where there is such a path.
    feedback: Vec<Option<f64>>,
    pending: Pending,
    /// What an earlier incarnation wrote, until the model has been restored from it.
    inherited: Option<Snapshot>,
    position: Position,
    held: HeldInputs,
    /// The inputs of the pending transition.
    bag: Vec<Input>,
    window: Window,
    batch: Batch,
    overlap: Overlap,
    history: History<C>,
    replay: Option<Replay>,
    error: Option<DomainError>,
    has_started: bool,
    is_broken: bool,
    /// The first time that the engine has scheduled off the grid.
    off_grid_time: Option<f64>,
    /// For the costs of steps and checkpoints.
    step_began: Instant,
}

/// The action that the SDK has to do.
#[derive(Clone, Copy, Debug)]
enum Pending {
    Start,
    Restore,
    Output,
    Preview,
    Transition(Tag),
    Checkpoint,
    RollBack,
    Snapshot,
    Send,
    Receive,
}

/// The steps from a checkpoint to just before the transition at `until` are being taken again.
#[derive(Clone, Copy, Debug)]
struct Replay {
    until: Tag,
    /// The output at `until` has gone to the broker, so the model must have made it.
    output_stands: bool,
}

impl<C> Stepper<C> {
    /// For a model that has been loaded from `setup`.
    pub fn new(mut interface: Interface, setup: &Setup, now: Instant) -> Self {
        if let Some(domain) = &setup.domain {
            interface.lookahead = domain.lookahead.unwrap_or(interface.lookahead);
            interface.preview = domain.preview.or(interface.preview);
        }
        Self {
            resolution: setup.resolution,
            feedback: vec![None; interface.outputs.len()],
            interface,
            pending: Pending::Receive,
            inherited: None,
            position: Position { next: Tag::NEVER, ..Position::default() },
            held: HeldInputs::default(),
            bag: Vec::new(),
            window: Window::default(),
            batch: Batch::new(setup),
            overlap: Overlap::default(),
            history: History::new(),
            replay: None,
            error: None,
            has_started: false,
            is_broken: false,
            off_grid_time: None,
            step_began: now,
        }
    }

    /// Asks for no previews, whatever the experiment says: for an engine whose output function executes its events.
    pub fn forbid_previews(&mut self) {
        self.interface.preview = Some(false);
    }

    /// Answers a grant after about this many rows or this much time, where the default is 4,096 rows or 5 ms.
    pub fn set_batch(&mut self, rows: usize, time: Duration) {
        self.batch.max_rows = rows;
        self.batch.max_time = time;
    }

    /// Takes a checkpoint every so many speculative steps. By default that depends on what a checkpoint costs.
    pub fn set_checkpoint_interval(&mut self, steps: u32) {
        self.history.fixed_interval = Some(steps);
    }

    /// The answer to `Setup`.
    pub fn description(&self) -> Description {
        self.interface.clone().into()
    }

    /// How many checkpoints the stepper holds.
    pub fn checkpoints(&self) -> usize {
        self.history.checkpoints.len()
    }

    /// Whether the broker has started the model. A session that only checks the experiment is done before that.
    pub fn has_started(&self) -> bool {
        self.has_started
    }

    /// Whether a step has failed and has not been rolled back, so that the model may be in any state.
    pub fn is_broken(&self) -> bool {
        self.is_broken
    }

    /// Whether the pending action repeats an earlier one after a rollback. The SDK may hide what the model prints.
    pub fn is_replaying(&self) -> bool {
        self.replay.is_some()
    }

    /// Takes the broker's next message. Breaks if the domain's part is over.
    pub fn handle(&mut self, message: Down, now: Instant) -> ControlFlow<Ending> {
        match (message, self.pending) {
            (Down::Start(start), Pending::Receive) => self.handle_start(start),
            (Down::Grant(grant), Pending::Receive) => self.handle_grant(grant, now),
            (other, _) => return ControlFlow::Break(other.into()),
        }
        ControlFlow::Continue(())
    }

    /// [`handle`](Self::handle) for a `Start`.
    pub fn handle_start(&mut self, start: Start) {
        for path in &start.feedback {
            if let Some(delay) = self.feedback.get_mut(path.port as usize) {
                *delay = Some(path.delay);
            }
        }
        self.has_started = true;
        self.inherited = start.snapshot;
        self.pending = Pending::Start;
    }

    /// [`handle`](Self::handle) for a `Grant`.
    pub fn handle_grant(&mut self, grant: Grant, now: Instant) {
        self.batch.begin(now);
        self.step_began = now;
        self.window = Window::new(&grant);
        self.position.output_sent |= grant.preview_taken;
        let rewound = grant.rollback.map_or(Ok(()), |tag| self.rewind(tag));
        self.held.extend(grant.inputs);
        if let Some(committed) = grant.speculation.and_then(|speculation| speculation.committed) {
            self.history.forget_before(committed);
        }
        self.pending = match rewound {
            Err(error) => self.fail(error, None),
            Ok(()) if self.is_replaying() => Pending::RollBack,
            Ok(()) => self.plan(),
        };
    }

    /// What the SDK is to do. A call of the model stays the next action until it is [completed](Self::complete).
    #[inline]
    pub fn next_action(&mut self) -> Action<'_, C> {
        match self.pending {
            Pending::Start => Action::Start,
            Pending::Restore => Action::Restore(self.inherited.as_ref().map_or(&[], |snapshot| &snapshot.state)),
            Pending::Output | Pending::Preview => {
                let outputs = Outputs::new(self.position.next, &self.interface.outputs, &mut self.batch.new_outputs);
                Action::Output(self.position.next_time, outputs)
            }
            Pending::Transition(tag) => Action::Transition(Step {
                time: self.position.clock,
                imminent: tag == self.position.next,
                inputs: Bag::new(&self.interface.inputs, &self.bag),
                tag,
                observations: &mut self.batch.new_observations,
            }),
            Pending::Checkpoint => Action::Checkpoint,
            Pending::RollBack => Action::RollBack(&self.history.checkpoints.back().expect("`rewind` has left one").1),
            Pending::Snapshot => Action::Snapshot { max_bytes: self.batch.room_for_snapshot() },
            Pending::Send => Action::Send(self.take_report()),
            Pending::Receive => Action::Receive,
        }
    }

    /// Checks the outputs that the pending action has sent so far against the broker's limits. Completing the action
    /// does so too; an SDK that draws outputs from a generator calls this after each, in order to stop an endless one.
    pub fn check_outputs(&mut self) -> Result<(), ModelError> {
        self.batch.check_new_outputs(&self.interface.outputs)
    }

    /// Takes the result of the pending call of the model. `now` is not read after an output, so it may be old then.
    #[inline]
    pub fn complete(&mut self, outcome: Result<Outcome<C>, ModelError>, now: Instant) {
        let next = outcome.and_then(|outcome| self.take_outcome(outcome, now));
        self.batch.drop_new_rows();
        self.pending = next.unwrap_or_else(|error| self.take_error(error, now));
    }

    #[inline]
    fn take_outcome(&mut self, outcome: Outcome<C>, now: Instant) -> Result<Pending, ModelError> {
        match (self.pending, outcome) {
            (Pending::Start, Outcome::Start { .. }) if self.inherited.is_some() => {
                if let Some(snapshot) = &mut self.inherited {
                    snapshot.state = self.position.read_snapshot(snapshot)?;
                }
                Ok(Pending::Restore)
            }
            (Pending::Start, Outcome::Start { next_time }) | (Pending::Restore, Outcome::Restore { next_time }) => {
                self.inherited = None;
                self.schedule(next_time)?;
                Ok(self.plan_report())
            }
            (Pending::Output, Outcome::Output { ends_run }) => self.end_output(ends_run),
            (Pending::Preview, Outcome::Output { ends_run }) => {
                self.accept_outputs(ends_run)?;
                self.batch.add_preview();
                Ok(Pending::Send)
            }
            (Pending::Transition(tag), Outcome::Transition { next_time, ends_run }) => {
                self.end_transition(tag, next_time, ends_run)?;
                Ok(self.plan_after_transition(now))
            }
            (Pending::Checkpoint, Outcome::Checkpoint(model)) => {
                self.history.add_checkpoint(self.position, model, now - self.step_began);
                self.step_began = now;
                Ok(self.plan())
            }
            (Pending::RollBack, Outcome::RollBack) => {
                self.is_broken = false;
                self.step_began = now;
                Ok(self.plan_replay(now))
            }
            (Pending::Snapshot, Outcome::Snapshot(model)) => {
                if model.len() <= self.batch.room_for_snapshot() {
                    self.batch.add_snapshot(self.position.write_snapshot(&model)?);
                }
                Ok(self.plan_after_transition(now))
            }
            _ => Err("the SDK has completed an action that was not due".into()),
        }
    }

    fn take_error(&mut self, error: ModelError, now: Instant) -> Pending {
        match self.pending {
            // The event may never happen, and if it does the error comes again.
            Pending::Preview => Pending::Send,
            // Without a snapshot a later incarnation is caught up from the start, which costs only time.
            Pending::Snapshot => self.plan_after_transition(now),
            Pending::Output if !self.is_replaying() => self.fail(error, Some(self.position.next)),
            Pending::Transition(tag) if !self.is_replaying() => self.fail(error, Some(tag)),
            // An error without a tag is not one that a rollback could undo.
            _ => self.fail(error, None),
        }
    }

    fn fail(&mut self, error: ModelError, tag: Option<Tag>) -> Pending {
        self.is_broken = true;
        self.replay = None;
        self.error = Some(DomainError { tag, ..error.into() });
        Pending::Send
    }

    /// The horizon rule: chooses the next action within the grant.
    fn plan(&mut self) -> Pending {
        let tag = self.next_step();
        if !self.window.allows_output(tag) {
            return self.plan_report();
        }
        if self.window.speculates() && !self.position.output_sent && self.history.checkpoint_is_due() {
            if tag >= self.window.horizon {
                return Pending::Checkpoint;
            }
            // Before a step that is safe, all that went before is final too, and no checkpoint is needed.
            self.history.clear();
        }
        if self.owes_output(tag) {
            return Pending::Output;
        }
        if !self.window.allows_transition(tag) {
            return self.plan_report();
        }
        self.window.count_transition(tag);
        self.begin_transition(tag)
    }

    #[inline]
    fn plan_after_transition(&mut self, now: Instant) -> Pending {
        self.overlap.last_step = now - self.step_began;
        self.step_began = now;
        if self.window.speculates() {
            self.history.add_work(self.overlap.last_step);
        }
        if self.is_replaying() {
            return self.plan_replay(now);
        }
        if self.position.ends_run {
            return Pending::Send;
        }
        if self.window.wants_snapshot {
            self.window.wants_snapshot = false;
            return Pending::Snapshot;
        }
        if self.batch.is_full(now) && !self.is_nearly_through() {
            return Pending::Send;
        }
        self.plan()
    }

    /// With no transition left before the horizon, one more output or a preview saves a round trip.
    fn is_nearly_through(&self) -> bool {
        !self.window.speculates() && self.next_step() >= self.window.horizon && self.batch.has_room_to_spare()
    }

    /// The grant allows no more: the report goes, with a preview if there can be one.
    fn plan_report(&self) -> Pending {
        let next = self.position.next;
        let may_preview = self.interface.preview == Some(true) && !self.window.speculates();
        let is_first = !next.is_never() && next <= self.held.first_tag();
        if may_preview && is_first && !self.position.output_sent { Pending::Preview } else { Pending::Send }
    }

    fn plan_replay(&mut self, now: Instant) -> Pending {
        if let Some(Replay { until, output_stands }) = self.replay {
            let tag = self.next_step();
            if self.owes_output(tag) && (tag < until || (tag == until && output_stands)) {
                return Pending::Output;
            }
            if tag < until {
                return self.begin_transition(tag);
            }
        }
        self.replay = None;
        self.batch.begin(now);
        self.plan()
    }

    /// Undoes all from the transition at `tag` on. If the model has gone that far, prepares a replay from a checkpoint.
    fn rewind(&mut self, tag: Tag) -> Result<(), ModelError> {
        self.held.cancel_from(tag);
        let Position { last, next, output_sent, .. } = self.position;
        let has_transitioned = last >= Some(tag);
        if !(has_transitioned || self.is_broken || (output_sent && next > tag)) {
            return Ok(());
        }
        let (position, inputs) = self.history.rewind(tag).ok_or_else(|| format!("no snapshot goes back to {tag}"))?;
        self.position = position;
        self.held = HeldInputs::default();
        self.held.extend(inputs);
        self.replay = Some(Replay { until: tag, output_stands: has_transitioned || (output_sent && next >= tag) });
        Ok(())
    }

    #[inline]
    fn accept_outputs(&mut self, ends_run: bool) -> Result<(), ModelError> {
        self.position.next_ends_run |= ends_run;
        let promised = self.position.quiet_until;
        if !self.batch.new_outputs.is_empty() && self.position.next < promised {
            let lookahead = Seconds(self.interface.lookahead);
            let problem =
                format!("this output breaks the lookahead of {lookahead} s, which promised none before {promised}");
            return Err(problem.into());
        }
        self.check_outputs()
    }

    #[inline]
    fn end_output(&mut self, ends_run: bool) -> Result<Pending, ModelError> {
        self.accept_outputs(ends_run)?;
        self.position.output_sent = true;
        if self.is_replaying() {
            return Ok(self.plan_replay(self.step_began));
        }
        let tag = self.position.next;
        let mut must_answer = !self.batch.new_outputs.is_empty() && self.window.stops_at_output(tag);
        // The horizon shrinks to the earliest tag at which an output could come back as an input.
        let mut comes_back_at_once = false;
        for delay in self.batch.new_outputs.iter().filter_map(|output| self.feedback[output.port as usize]) {
            self.window.horizon = self.window.horizon.min(tag.after(delay, self.resolution));
            comes_back_at_once |= delay == 0.0;
        }
        if comes_back_at_once && !self.window.speculates() && self.window.allows_transition(tag) {
            must_answer |= self.overlap.reports_early(self.batch.max_time);
        }
        self.batch.add_outputs();
        Ok(if must_answer { Pending::Send } else { self.plan() })
    }

    #[inline]
    fn begin_transition(&mut self, tag: Tag) -> Pending {
        self.bag.clear();
        if self.held.first_tag() == tag {
            self.bag.extend(self.held.take_bag(tag));
        }
        self.history.add_step(&self.bag);
        let position = &mut self.position;
        if tag == position.next {
            position.clock = position.next_time;
        } else {
            position.clock = position.clock.max(snap(tag.time, self.interface.tick));
            position.next_ends_run = false;
            let promise = position.next.min(tag.after(self.interface.lookahead, self.resolution));
            position.quiet_until = position.quiet_until.max(promise);
        }
        Pending::Transition(tag)
    }

    #[inline]
    fn end_transition(&mut self, tag: Tag, next_time: f64, ends_run: bool) -> Result<(), ModelError> {
        let bytes = self.batch.check_new_observations()?;
        self.position.last = Some(tag);
        self.position.ends_run = ends_run || self.position.next_ends_run;
        self.position.next_ends_run = false;
        self.schedule(if self.position.ends_run { f64::INFINITY } else { next_time })?;
        if bytes > 0 && !self.is_replaying() {
            self.batch.add_observations(bytes);
        }
        Ok(())
    }

    #[inline]
    fn schedule(&mut self, time: f64) -> Result<(), ModelError> {
        self.position.schedule(time, self.resolution)?;
        if self.off_grid_time.is_none() && leaves_grid(self.position.clock, time, self.resolution) {
            self.off_grid_time = Some(time);
        }
        Ok(())
    }

    fn next_step(&self) -> Tag {
        if self.position.ends_run { Tag::NEVER } else { self.position.next.min(self.held.first_tag()) }
    }

    fn owes_output(&self, tag: Tag) -> bool {
        tag == self.position.next && !self.position.output_sent
    }

    #[inline]
    fn take_report(&mut self) -> Report {
        self.pending = Pending::Receive;
        let mut report = self.batch.take_report();
        report.next = self.position.next.finite();
        report.output_sent = self.position.output_sent;
        report.first_held = self.held.first_tag().finite();
        report.last = self.position.last;
        report.ends_run = self.position.ends_run;
        report.off_grid_time = self.off_grid_time;
        report.error = self.error.take();
        report
    }
}
