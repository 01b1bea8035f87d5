//! One test for each way in which a model or an adapter can fail a run.

use devsbridge_kernel::DomainId;
use devsbridge_proto::v1::{Experiment, Failure, FailureKind, Port, Report, Tag, Value, ValueType, value::Kind};

use crate::{
    federation::Federation,
    script::{Script, chain, experiment, load, ring},
};

fn failure(experiment: &Experiment, script: impl Fn(usize) -> Script) -> (FailureKind, String) {
    let failure = Federation::new(experiment, load(script)).run().unwrap();
    (failure.kind(), failure.to_string())
}

fn behind_a_clock(second: Script) -> (FailureKind, String) {
    failure(&chain(2, 10.0), |at| if at == 0 { Script::clock(2.0) } else { second.clone() })
}

#[test]
fn negative_or_nan_time_advance() {
    for (advance, text) in [(-1.0, "-1"), (f64::NAN, "NaN")] {
        let expected = format!("domain `d1` at time 2, microstep 0: the time advance is {text}; it must be 0 or more");
        assert_eq!(behind_a_clock(Script::relay(advance)), (FailureKind::Model, expected));
    }
}

#[test]
fn lookahead_breach() {
    let expected = "domain `d1` at time 3, microstep 0: this output breaks the lookahead of 1.5 s, which promised none \
                    before time 3.5, microstep 0";
    assert_eq!(behind_a_clock(Script::relay(1.0).with(|interface| interface.lookahead(1.5))).1, expected);
}

#[test]
fn lookahead_breach_that_the_adapter_does_not_notice() {
    let script = |at| if at == 0 { Script::clock(4.0) } else { Script::relay(2.0).with(|i| i.lookahead(2.0)) };
    let mut federation = Federation::new(&chain(2, 7.0), load(script));
    federation.tamper = |report| {
        report
            .outputs
            .iter_mut()
            .filter(|sent| sent.tag == Some(Tag::at(6.0)))
            .for_each(|sent| sent.tag = Some(Tag::at(5.0)));
    };
    let failure = federation.run().unwrap().to_string();
    assert!(
        failure.starts_with("domain `d1` at time 5, microstep 0: this output breaks the lookahead of 2 s"),
        "{failure}"
    );
}

#[test]
fn endless_loop_names_its_domains_and_not_their_followers() {
    let experiment = Experiment { max_microsteps: 100, ..experiment(4, [(3, 1), (1, 2), (2, 1), (2, 0)], 10.0) };
    let script = |at| if at == 3 { Script::clock(5.0) } else { Script::relay(0.0) };
    let expected = "domain `d1` at time 5, microstep 100: time does not advance: a zero-delay loop in `d1`, `d2` has gone \
                    100 rounds; if it does end, raise `max_microsteps`";
    assert_eq!(failure(&experiment, script), (FailureKind::EndlessLoop, expected.to_owned()));
}

#[test]
fn endless_loop_inside_one_domain() {
    let experiment = Experiment { max_microsteps: 100, ..chain(1, 10.0) };
    let mut federation = Federation::new(&experiment, load(|_| Script::clock(0.0).first_at(3.0)));
    assert_eq!(federation.run().unwrap().tag, Some(Tag { time: 3.0, microstep: 100 }));
    assert_eq!(federation.trace.len(), 101);
}

#[test]
fn value_that_does_not_suit_a_typed_port() {
    let script = |at| match at {
        0 => Script { value: "seven".into(), ..Script::clock(1.0) },
        _ => Script::relay(1.0).with(|mut interface| {
            interface.inputs = vec![Port::new("in", ValueType::Int)];
            interface
        }),
    };
    let expected = "domain `d0` at time 1, microstep 0: on the link `d0.out` (any) -> `d1.in` (int): the string value \
                    \"seven\" cannot be taken as int";
    assert_eq!(failure(&chain(2, 5.0), script).1, expected);
}

#[test]
fn value_that_the_receiver_cannot_decode() {
    let script = |at| if at == 0 { Script { value: true.into(), ..Script::clock(1.0) } } else { Script::relay(1.0) };
    let text = failure(&chain(2, 5.0), script).1;
    let expected =
        "domain `d1` at time 1, microstep 0: on the link `d0.out` (any) -> `d1.in` (any): cannot decode true";
    assert!(text.starts_with(expected), "{text}");
}

#[test]
fn json_that_is_not_json() {
    let value = Value::from(Kind::JsonValue("{oops".to_owned()));
    let text = failure(&chain(1, 5.0), |_| Script { value: value.clone(), ..Script::clock(1.0) }).1;
    assert!(text.contains("on the output port `out`: a JSON value is not valid JSON"), "{text}");
}

#[test]
fn lost_domain() {
    let mut federation = Federation::new(&ring(2, 100.0), load(|_| Script::clock(1.0)));
    while federation.kernel.time() < 5.0 {
        federation.step();
    }
    federation.kernel.handle_loss(DomainId(1), Failure::new(FailureKind::DomainLost, "gone"));
    let failure = federation.run().unwrap();
    assert_eq!((failure.kind(), failure.domain.as_str()), (FailureKind::DomainLost, "d1"));
    assert!((5.0..=6.0).contains(&federation.trace.last().unwrap().0.time));
}

#[test]
fn adapters_that_break_the_protocol() {
    type Tamper = fn(&mut Report);
    let cases: [(Tamper, &str); 7] = [
        (|report| report.outputs.iter_mut().for_each(|output| output.port = 9), "output port 9"),
        (|report| report.outputs.iter_mut().for_each(|output| output.tag = Some(Tag::at(50.0))), "past its horizon"),
        (|report| report.outputs.iter_mut().for_each(|output| output.tag = Some(Tag::at(f64::NAN))), "out of order"),
        (|report| report.output_sent = false, "without taking a step"),
        (|report| *report = Report { next: Some(Tag::at(1.0)), ..Default::default() }, "without taking a step"),
        (|report| report.next = Some(Tag { time: 1.0, microstep: 7 }), "skips a microstep"),
        (|report| report.first_held = Some(Tag::ZERO), "which it was never sent"),
    ];
    for (tamper, expected) in cases {
        let script = |_| Script::clock(1.0).with(|interface| interface.preview(false));
        let mut federation = Federation::new(&ring(2, 100.0), load(script));
        federation.tamper = tamper;
        let failure = federation.run().unwrap();
        assert_eq!(failure.kind(), FailureKind::Protocol, "{failure}");
        assert!(failure.message.contains(expected), "{failure}");
    }
}
