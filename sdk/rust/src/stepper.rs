//! A domain's side of the horizon rule: grants go in, reports come out. No I/O.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use devsbridge_proto::time::{Seconds, snap};

use crate::{
    Engine, Grid, Interface, ModelError, Outputs, Setup, Step, Tag, Value,
    proto::{Description, DomainError, Grant, Input, Output, Preview, Report, Start},
};

/// A report goes back after this many rows, bytes or so much time, which gives back-pressure and a prompt stop.
const BATCH_ROWS: usize = 4096;
const BATCH_BYTES: usize = 1 << 20;
const BATCH_TIME: Duration = Duration::from_millis(5);

/// More than the encoding of a row takes, beyond its value and names.
const ROW_OVERHEAD: usize = 64;

/// Steps an [`Engine`] as far as each grant allows. [`Membership::join`](crate::Membership::join) runs one over a
/// stream; it is public for those who bring their own transport.
#[derive(Debug)]
pub struct Stepper<E> {
    engine: E,
    interface: Interface,
    resolution: Option<Grid>,
    max_value_bytes: usize,
    max_report_bytes: usize,
    batch_rows: usize,
    batch_time: Duration,
    /// By output port: the least delay on a path back to this domain, where there is such a path.
    feedback: Vec<Option<f64>>,
    held: VecDeque<Input>,
    bag: Vec<Input>,
    clock: f64,
    last: Option<Tag>,
    next: Tag,
    output_sent: bool,
    /// The lookahead has promised that no output comes before this tag.
    quiet_until: Tag,
}

/// A report in the making.
#[derive(Default)]
struct Batch {
    report: Report,
    bytes: usize,
    /// The tag being worked on, for an error.
    tag: Option<Tag>,
}

impl<E: Engine> Stepper<E> {
    /// Takes an engine that has been loaded from `setup`.
    pub fn new(engine: E, setup: &Setup) -> Self {
        let mut interface = engine.interface();
        if let Some(domain) = &setup.domain {
            interface.lookahead = domain.lookahead.unwrap_or(interface.lookahead);
            interface.preview = domain.preview.or(interface.preview);
        }
        let limit = |bytes: u64| if bytes == 0 { usize::MAX } else { bytes as usize };
        Self {
            engine,
            resolution: setup.resolution,
            max_value_bytes: limit(setup.max_value_bytes),
            max_report_bytes: limit(setup.max_report_bytes),
            batch_rows: BATCH_ROWS,
            batch_time: BATCH_TIME,
            feedback: vec![None; interface.outputs.len()],
            interface,
            held: VecDeque::new(),
            bag: Vec::new(),
            clock: 0.0,
            last: None,
            next: Tag::NEVER,
            output_sent: false,
            quiet_until: Tag::ZERO,
        }
    }

    /// Answers a grant after about this many rows or this much time, where the default is 4,096 rows or 5 ms.
    #[must_use]
    pub fn with_batch(self, rows: usize, time: Duration) -> Self {
        Self { batch_rows: rows, batch_time: time, ..self }
    }

    /// The answer to `Setup`.
    pub fn description(&self) -> Description {
        let Interface { inputs, outputs, lookahead, tick, .. } = self.interface.clone();
        Description { inputs, outputs, lookahead, tick }
    }

    /// Initialises the model.
    pub fn start(&mut self, start: &Start) -> Report {
        for path in &start.feedback {
            if let Some(delay) = self.feedback.get_mut(path.port as usize) {
                *delay = Some(path.delay);
            }
        }
        self.report(|stepper, batch| {
            stepper.engine.start()?;
            stepper.schedule()?;
            batch.report.preview = stepper.preview();
            Ok(())
        })
    }

    /// Runs as far as the grant allows, or until the batch is full.
    pub fn run(&mut self, grant: Grant) -> Report {
        self.output_sent |= grant.preview_taken;
        self.hold(grant.inputs);
        self.report(|stepper, batch| stepper.advance(grant.horizon.unwrap_or_default(), batch))
    }

    /// Gives the engine back.
    pub fn into_engine(self) -> E {
        self.engine
    }

    fn advance(&mut self, mut horizon: Tag, batch: &mut Batch) -> Result<(), ModelError> {
        let started = Instant::now();
        loop {
            let tag = self.next.min(self.first_held());
            if tag > horizon || tag.is_never() {
                break;
            }
            batch.tag = Some(tag);
            if tag == self.next && !self.output_sent {
                horizon = horizon.min(self.output(batch)?);
            }
            if tag == horizon {
                break;
            }
            self.transition(tag, batch)?;
            let rows = batch.report.outputs.len() + batch.report.observations.len();
            let full = rows >= self.batch_rows || batch.bytes >= BATCH_BYTES || started.elapsed() >= self.batch_time;
            // With no transition left before the horizon, one more output or a preview saves a round trip.
            if full && (self.next.min(self.first_held()) < horizon || batch.bytes > self.max_report_bytes / 8) {
                return Ok(());
            }
        }
        batch.report.preview = self.preview().filter(|_| batch.bytes < self.max_report_bytes / 2);
        Ok(())
    }

    /// Sends the output of the next event, and returns the earliest tag at which it could come back as an input.
    fn output(&mut self, batch: &mut Batch) -> Result<Tag, ModelError> {
        let before = batch.report.outputs.len();
        // The outputs of a tag go whole or not at all.
        let bytes = ModelError::catch(|| self.collect(&mut batch.report.outputs));
        bytes.and_then(|bytes| self.count(bytes, batch)).inspect_err(|_| batch.report.outputs.truncate(before))?;
        self.output_sent = true;
        let delays = batch.report.outputs[before..].iter().filter_map(|output| self.feedback[output.port as usize]);
        Ok(delays.map(|delay| self.next.after(delay, self.resolution)).min().unwrap_or(Tag::NEVER))
    }

    /// Calls the output function, checks what it gives and returns its size.
    fn collect(&mut self, outputs: &mut Vec<Output>) -> Result<usize, ModelError> {
        let before = outputs.len();
        let time = self.engine.next_time();
        self.engine.output(time, &mut Outputs::new(self.next, &self.interface.outputs, outputs))?;
        if outputs.len() > before && self.next < self.quiet_until {
            let (lookahead, promised) = (Seconds(self.interface.lookahead), self.quiet_until);
            return Err(format!(
                "this output breaks the lookahead of {lookahead} s, which promised none before {promised}"
            )
            .into());
        }
        let size =
            |output: &Output| self.checked_size(&self.interface.outputs[output.port as usize].name, &output.value);
        outputs[before..].iter().map(size).sum()
    }

    fn transition(&mut self, tag: Tag, batch: &mut Batch) -> Result<(), ModelError> {
        let imminent = tag == self.next;
        self.bag.clear();
        while self.first_held() == tag {
            self.bag.extend(self.held.pop_front());
        }
        if imminent {
            self.clock = self.engine.next_time();
        } else {
            self.clock = self.clock.max(snap(tag.time, self.interface.tick));
            let promise = self.next.min(tag.after(self.interface.lookahead, self.resolution));
            self.quiet_until = self.quiet_until.max(promise);
        }
        let observations = &mut batch.report.observations;
        let before = observations.len();
        let inputs = (self.interface.inputs.as_slice(), self.bag.as_slice());
        self.engine.transition(&mut Step::new(tag, self.clock, imminent, inputs, observations))?;
        let sizes = observations[before..].iter();
        let bytes = sizes.map(|row| Ok(self.checked_size(&row.port, &row.value)? + row.model.len() + row.port.len()));
        self.count(bytes.sum::<Result<_, ModelError>>()?, batch)?;
        self.last = Some(tag);
        self.schedule()
    }

    fn schedule(&mut self) -> Result<(), ModelError> {
        let time = self.engine.next_time();
        if time.is_nan() || time < self.clock {
            return Err(format!("the time advance is {}; it must be 0 or more", time - self.clock).into());
        }
        self.next = match self.last {
            Some(last) => last.then(time, self.resolution),
            None => Tag::at(snap(time, self.resolution)),
        };
        self.output_sent = false;
        Ok(())
    }

    /// An error here is dropped: the event may never happen, and if it does the error comes again.
    fn preview(&mut self) -> Option<Preview> {
        let pending = !self.output_sent && !self.next.is_never() && self.next <= self.first_held();
        if !pending || self.interface.preview != Some(true) {
            return None;
        }
        let mut outputs = Vec::new();
        let bytes = ModelError::catch(|| self.collect(&mut outputs)).ok()?;
        (bytes < self.max_report_bytes / 2).then_some(Preview { outputs })
    }

    fn hold(&mut self, inputs: Vec<Input>) {
        let order = |input: &Input| (input.tag.unwrap_or_default(), input.source);
        for input in inputs {
            if self.held.back().is_none_or(|last| order(last) <= order(&input)) {
                self.held.push_back(input);
            } else {
                self.held.insert(self.held.partition_point(|held| order(held) <= order(&input)), input);
            }
        }
    }

    fn first_held(&self) -> Tag {
        self.held.front().map_or(Tag::NEVER, |input| input.tag.unwrap_or_default())
    }

    fn checked_size(&self, port: &str, value: &Option<Value>) -> Result<usize, ModelError> {
        let (size, limit) = (value.as_ref().map_or(0, Value::size), self.max_value_bytes);
        if size > limit {
            return Err(format!("a value of {size} bytes on port `{port}` is over the limit of {limit} bytes").into());
        }
        Ok(size + ROW_OVERHEAD)
    }

    fn count(&self, bytes: usize, batch: &mut Batch) -> Result<(), ModelError> {
        let limit = self.max_report_bytes;
        if batch.bytes + bytes > limit {
            return Err(format!("one step gives {bytes} bytes, and a report may hold at most {limit} bytes").into());
        }
        batch.bytes += bytes;
        Ok(())
    }

    fn report(&mut self, work: impl FnOnce(&mut Self, &mut Batch) -> Result<(), ModelError>) -> Report {
        let mut batch = Batch::default();
        let outcome = ModelError::catch(|| work(self, &mut batch));
        let Batch { mut report, tag, .. } = batch;
        if let Err(error) = outcome {
            report.observations.retain(|row| row.tag < tag);
            report.error = Some(DomainError { tag, ..error.into() });
        }
        Report {
            next: self.next.finite(),
            output_sent: self.output_sent,
            first_held: self.first_held().finite(),
            last: self.last,
            ..report
        }
    }
}
