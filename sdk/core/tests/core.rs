//! The core under a host and a broker that are both played by the test, with a virtual clock.

use std::{
    ops::ControlFlow,
    time::{Duration, Instant},
};

use devsbridge_proto::v1::{
    Domain, End, Feedback, Grant, Hello, Input, Report, Resume, SessionState, Setup, Speculation, Start, Tag, Value,
    ValueType, join_request::Message as Up, join_response::Message as Down,
};
use devsbridge_sdk_core::{Action, Ending, Interface, ModelError, Outcome, Patience, Resumption, Stepper};

/// Sends its sum once a second, and adds its inputs to that sum.
#[derive(Clone, Copy, Debug, Default)]
struct Adder {
    sum: i64,
    next_time: f64,
}

/// The input that makes the transition fail, and the one that makes it end the run.
const FAIL: i64 = -1;
const END: i64 = -2;

struct Host {
    stepper: Stepper<Adder>,
    model: Adder,
    now: Instant,
    transition_takes: Duration,
    /// The calls of the model since the last message. Those of a replay are in brackets.
    calls: Vec<String>,
}

impl Host {
    fn new(setup: &Setup) -> Self {
        let interface = Interface::default().input("in", ValueType::Int).output("out", ValueType::Int);
        let now = Instant::now();
        let stepper = Stepper::new(interface, setup, now);
        Self { stepper, model: Adder::default(), now, transition_takes: Duration::ZERO, calls: Vec::new() }
    }

    fn started(setup: &Setup) -> Self {
        let mut host = Self::new(setup);
        host.answer(Down::Start(Start::default()));
        host
    }

    fn run(&mut self, grant: Grant) -> Report {
        self.answer(Down::Grant(grant))
    }

    fn answer(&mut self, message: Down) -> Report {
        self.calls.clear();
        assert_eq!(self.stepper.handle(message, self.now), ControlFlow::Continue(()));
        loop {
            let is_replaying = self.stepper.is_replaying();
            let action = match self.stepper.next_action() {
                Action::Send(report) => return report,
                action => action,
            };
            let call = name(&action);
            if matches!(action, Action::Transition(_)) {
                self.now += self.transition_takes;
            }
            let outcome = self.model.perform(action);
            self.calls.push(if is_replaying { format!("[{call}]") } else { call });
            self.stepper.complete(outcome, self.now);
        }
    }

    fn calls(&self) -> String {
        self.calls.join(", ")
    }
}

fn name(action: &Action<Adder>) -> String {
    match action {
        Action::Output(time, _) => format!("output {time}"),
        Action::Transition(step) => format!("transition {}", step.time),
        other => format!("{other:?}").to_lowercase().chars().take_while(char::is_ascii_alphabetic).collect(),
    }
}

impl Adder {
    fn perform(&mut self, action: Action<Self>) -> Result<Outcome<Self>, ModelError> {
        Ok(match action {
            Action::Start => {
                self.next_time = 1.0;
                Outcome::Start { next_time: self.next_time }
            }
            Action::Output(_, mut outputs) => {
                outputs.send("out", self.sum)?;
                Outcome::Output { ends_run: false }
            }
            Action::Transition(mut step) => {
                let inputs: Vec<i64> = step.inputs.decode("in")?;
                self.sum += inputs.iter().sum::<i64>();
                step.observe("adder", "sum", self.sum, 1);
                if inputs == [FAIL] {
                    return Err("cannot add that".into());
                }
                if step.imminent {
                    self.next_time += 1.0;
                }
                Outcome::Transition { next_time: self.next_time, ends_run: inputs == [END] }
            }
            Action::Checkpoint => Outcome::Checkpoint(*self),
            Action::RollBack(checkpoint) => {
                *self = *checkpoint;
                Outcome::RollBack
            }
            Action::Snapshot { .. } => Outcome::Snapshot(postcard::to_stdvec(&(self.sum, self.next_time))?),
            Action::Restore(state) => {
                (self.sum, self.next_time) = postcard::from_bytes(state)?;
                Outcome::Restore { next_time: self.next_time }
            }
            Action::Send(_) | Action::Receive => panic!("not a call of the model"),
        })
    }
}

fn grant(horizon: f64, inputs: &[(f64, i64)]) -> Grant {
    let input =
        |&(time, value): &(f64, i64)| Input { tag: Some(Tag::at(time)), value: Some(value.into()), port: 0, source: 1 };
    Grant { horizon: Some(Tag::at(horizon)), inputs: inputs.iter().map(input).collect(), ..Default::default() }
}

/// Nothing is safe, and the domain may speculate up to `until`.
fn speculative(until: f64, inputs: &[(f64, i64)]) -> Grant {
    let speculation = Speculation { until: Some(Tag::at(until)), steps: 100, ..Default::default() };
    Grant { speculation: Some(speculation), ..grant(0.0, inputs) }
}

fn sent(report: &Report) -> Vec<(f64, i64)> {
    report.outputs.iter().map(|it| (it.tag.unwrap().time, it.value.as_ref().unwrap().decode().unwrap())).collect()
}

fn previewing() -> Setup {
    Setup { domain: Some(Domain { preview: Some(true), ..Default::default() }), ..Default::default() }
}

#[test]
fn a_domain_outputs_at_its_horizon_and_makes_transitions_only_before_it() {
    let mut host = Host::started(&Setup::default());
    let report = host.run(grant(2.0, &[(1.5, 5), (2.0, 7)]));
    assert_eq!(host.calls(), "output 1, transition 1, transition 1.5, output 2");
    assert_eq!(sent(&report), [(1.0, 0), (2.0, 5)]);
    assert_eq!((report.next, report.output_sent, report.first_held), (Some(Tag::at(2.0)), true, Some(Tag::at(2.0))));
    assert!(matches!(host.stepper.next_action(), Action::Receive));

    host.run(Grant { exclusive: true, ..grant(3.0, &[]) });
    assert_eq!(host.calls(), "transition 2");
}

#[test]
fn an_output_that_could_come_back_shrinks_the_horizon() {
    let mut host = Host::new(&Setup::default());
    host.answer(Down::Start(Start { feedback: vec![Feedback { port: 0, delay: 1.0 }], snapshot: None }));
    host.run(grant(100.0, &[]));
    assert_eq!(host.calls(), "output 1, transition 1, output 2");
}

#[test]
fn a_preview_that_was_taken_is_not_output_again() {
    let mut host = Host::new(&previewing());
    assert_eq!(host.answer(Down::Start(Start::default())).preview.unwrap().outputs.len(), 1);
    let report = host.run(Grant { preview_taken: true, ..grant(1.5, &[]) });
    assert_eq!(host.calls(), "transition 1, output 2");
    assert!(report.outputs.is_empty() && report.preview.is_some());
}

#[test]
fn the_host_can_overrule_the_experiments_preview() {
    let mut host = Host::new(&previewing());
    host.stepper.forbid_previews();
    host.answer(Down::Start(Start::default()));
    assert_eq!(host.calls(), "start");
}

#[test]
fn an_error_in_a_preview_is_dropped() {
    let setup = Setup { max_report_bytes: 10, ..previewing() };
    let mut host = Host::new(&setup);
    let report = host.answer(Down::Start(Start::default()));
    assert_eq!((report.preview, report.error), (None, None));
    let error = host.run(grant(1.0, &[])).error.unwrap();
    assert!(error.message.contains("a report may hold at most 10 bytes"), "{error:?}");
}

#[test]
fn a_batch_ends_by_the_time_that_the_host_passes_in() {
    let mut host = Host::started(&Setup::default());
    host.transition_takes = Duration::from_millis(2);
    assert_eq!(host.run(grant(100.0, &[])).last, Some(Tag::at(3.0)));
    host.transition_takes = Duration::ZERO;
    assert_eq!(host.run(grant(100.0, &[])).last, Some(Tag::at(99.0)));
}

#[test]
fn an_endless_output_can_be_stopped_at_the_limit() {
    let mut host = Host::started(&Setup { max_report_bytes: 1000, ..Default::default() });
    host.stepper.handle_grant(grant(1.0, &[]), host.now);
    let error = (0..100).find_map(|_| {
        let Action::Output(_, mut outputs) = host.stepper.next_action() else { panic!("the output is not complete") };
        outputs.send(0, Value::UNDEFINED).unwrap();
        host.stepper.check_outputs().err()
    });
    host.stepper.complete(Err(error.unwrap()), host.now);
    let Action::Send(report) = host.stepper.next_action() else { panic!("an error ends the batch") };
    assert_eq!((report.outputs.len(), report.output_sent), (0, false));
    assert_eq!(report.error.unwrap().tag, Some(Tag::at(1.0)));
}

#[test]
fn a_failed_step_leaves_the_rows_of_earlier_steps_only() {
    let mut host = Host::started(&Setup::default());
    let report = host.run(grant(5.0, &[(1.5, FAIL)]));
    assert_eq!((sent(&report), report.observations.len()), (vec![(1.0, 0)], 1));
    assert_eq!(report.error.unwrap().tag, Some(Tag::at(1.5)));
    assert!(host.stepper.is_broken());
}

#[test]
fn no_step_follows_one_that_ends_the_run() {
    let mut host = Host::started(&Setup::default());
    let report = host.run(grant(5.0, &[(0.5, END), (0.7, 1)]));
    assert_eq!((report.ends_run, report.last, report.next), (true, Some(Tag::at(0.5)), None));
    host.run(grant(9.0, &[]));
    assert_eq!(host.calls(), "");
}

#[test]
fn a_rollback_replays_from_a_checkpoint_and_sends_nothing_twice() {
    let mut host = Host::started(&Setup::default());
    host.stepper.set_checkpoint_interval(100);
    assert!(host.run(speculative(9.0, &[(1.5, 5), (3.5, FAIL)])).error.is_some());

    let report = host.run(Grant { rollback: Some(Tag::at(2.0)), ..speculative(3.0, &[(2.0, 1)]) });
    let replay = "[rollback], [output 1], [transition 1], [transition 1.5], [output 2]";
    assert_eq!(host.calls(), format!("{replay}, transition 2, output 3"));
    assert_eq!((sent(&report), report.observations.len(), report.error), (vec![(3.0, 6)], 1, None));
    assert!(!host.stepper.is_broken());
}

#[test]
fn a_rollback_with_no_checkpoint_is_an_error() {
    let mut host = Host::started(&Setup::default());
    host.run(grant(3.0, &[]));
    let error = host.run(Grant { rollback: Some(Tag::at(1.0)), ..grant(3.0, &[]) }).error.unwrap();
    assert_eq!((error.message.as_str(), error.tag), ("no snapshot goes back to time 1, microstep 0", None));
}

#[test]
fn a_later_incarnation_goes_on_from_a_snapshot() {
    let mut first = Host::started(&Setup::default());
    let snapshot = first.run(Grant { wants_snapshot: true, ..grant(1.5, &[(0.5, 5)]) }).snapshot;
    assert_eq!(first.calls(), "transition 0.5, snapshot, output 1, transition 1");

    let mut second = Host::new(&Setup::default());
    assert_eq!(second.answer(Down::Start(Start { snapshot, feedback: Vec::new() })).last, Some(Tag::at(0.5)));
    assert_eq!(second.calls(), "start, restore");
    assert_eq!(sent(&second.run(grant(1.0, &[]))), [(1.0, 5)]);
}

#[test]
fn the_end_and_a_message_out_of_turn_break_the_loop() {
    let mut host = Host::new(&Setup::default());
    let end = |state: SessionState| End { state: state.into(), reason: String::new() };
    for (message, ending) in [
        (Down::End(end(SessionState::Done)), Ending::Done),
        (Down::End(end(SessionState::Aborted)), Ending::Early(end(SessionState::Aborted))),
        (Down::Setup(Setup::default()), Ending::OutOfTurn),
    ] {
        assert_eq!(host.stepper.handle(message, host.now), ControlFlow::Break(ending));
    }
    assert!(!host.stepper.has_started());
}

#[test]
fn a_new_call_repeats_the_answer_that_may_have_been_lost() {
    let opening = |resumption: &Resumption| -> Option<Vec<Up>> {
        Some(resumption.opening_messages()?.iter().map(|it| it.decode().unwrap().message.unwrap()).collect())
    };
    let hello = |received| {
        let resume = Some(Resume { incarnation: "first".into(), received });
        Up::Hello(Hello { session_id: "id".into(), domain: "cpu".into(), resume })
    };
    let setup =
        Setup { session_id: "id".into(), name: "cpu".into(), incarnation: "first".into(), ..Default::default() };
    let mut resumption = Resumption::new(&setup);
    let answer = Up::Description(Default::default());
    resumption.note_sent(answer.clone().into());
    assert_eq!(opening(&resumption), Some(vec![hello(1), answer]));
    resumption.note_received(&Down::Start(Start::default()));
    assert_eq!(opening(&resumption), Some(vec![hello(2)]));
    resumption.note_received(&Down::End(End::default()));
    assert_eq!(opening(&resumption), None);
    assert_eq!(opening(&Resumption::new(&Setup::default())), None);
}

#[test]
fn each_outage_gets_the_whole_patience() {
    let start = Instant::now();
    let at = |seconds| start + Duration::from_secs(seconds);
    let mut patience = Patience::new(Duration::from_secs(60));
    assert!(patience.note_failure(at(0)) && patience.note_failure(at(59)));
    patience.note_success();
    assert!(patience.note_failure(at(100)) && patience.note_failure(at(159)));
    assert!(!patience.note_failure(at(160)));
}

#[test]
fn a_domain_with_long_steps_now_and_then_reports_before_the_transition_that_follows_its_output() {
    let early_reports = |transition_takes| {
        let mut host = Host::new(&Setup::default());
        host.answer(Down::Start(Start { feedback: vec![Feedback { port: 0, delay: 0.0 }], ..Default::default() }));
        host.transition_takes = transition_takes;
        let reports = (0..100).map(|_| host.run(grant(1000.0, &[])));
        let early = reports.filter(|report| report.output_sent);
        early.map(|report| sent(&report)).collect::<Vec<_>>()
    };
    assert_eq!(early_reports(Duration::from_millis(1)), [[(2.0, 0)], [(66.0, 0)]]);
    assert!(early_reports(Duration::from_micros(100)).is_empty());
}
