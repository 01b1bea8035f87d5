//! The promise: the trace of one sequential simulator, whatever the order of answers and the sizes of batches.

use devsbridge_kernel::{InsertError, Tuning};
use devsbridge_proto::v1::{Experiment, FailureKind, InputEvent, Tag};

use crate::{federation::Federation, random_model, sequential};

/// `DEVSBRIDGE_TEST_SEEDS` asks for a longer search.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("DEVSBRIDGE_TEST_SEEDS").map_or(400, |count| count.parse().unwrap())
}

/// Sizes small enough that batches are cut, senders are held back and horizon searches give up.
fn shuffled(experiment: &Experiment, seed: u64) -> Federation {
    let mut rng = fastrand::Rng::with_seed(!seed);
    let mut pick = |sizes: [usize; 3]| sizes[rng.usize(..3)];
    let tuning = Tuning {
        grant_bytes: pick([1, 500, 1 << 20]),
        backlog_bytes: pick([1, 1000, 1 << 20]),
        search_links: pick([0, 4, 1000]),
    };
    Federation::tuned(experiment, seed, tuning, pick([0, 3, 4096]), random_model::load)
}

fn tagged(events: &[InputEvent], tags: impl IntoIterator<Item = Tag>) -> Vec<(Tag, String, i64)> {
    let value = |event: &InputEvent| event.value.as_ref().unwrap().as_int().unwrap();
    events.iter().zip(tags).map(|(event, tag)| (tag, event.port.clone(), value(event))).collect()
}

fn own_events(experiment: &Experiment) -> Vec<(Tag, String, i64)> {
    tagged(&experiment.events, experiment.events.iter().map(|event| Tag::at(event.time.unwrap())))
}

#[test]
fn random_hierarchies_give_the_sequential_trace() {
    let (mut rows, mut late_microsteps, mut previews) = (0, 0, 0);
    for seed in seeds() {
        let experiment = random_model::experiment(seed, false);
        let (expected, _) = sequential::simulate(&experiment, &own_events(&experiment));
        for order in 0..3 {
            let mut federation = shuffled(&experiment, 3 * seed + order);
            assert_eq!(federation.run(), None, "seed {seed}, order {order}");
            assert_eq!(federation.trace, expected, "seed {seed}, order {order}");
            previews += federation.previews_taken;
        }
        rows += expected.len();
        late_microsteps += expected.iter().filter(|(tag, ..)| tag.microstep > 1).count();
    }
    assert!(rows > 20_000 && late_microsteps > 500 && previews > 5_000, "{rows} {late_microsteps} {previews}");
}

#[test]
fn a_failed_run_keeps_exactly_the_rows_up_to_the_first_error() {
    let mut failures = 0;
    for seed in seeds() {
        let experiment = random_model::experiment(seed, true);
        let (expected, thrown_at) = sequential::simulate(&experiment, &own_events(&experiment));
        let mut federation = shuffled(&experiment, seed);
        let failure = federation.run();
        assert_eq!(failure.as_ref().and_then(|failure| failure.tag), thrown_at, "seed {seed}");
        assert_eq!(federation.trace, expected, "seed {seed}");
        if let Some(failure) = failure {
            assert_eq!((failure.kind(), failure.message.as_str()), (FailureKind::Model, "the fuse blew"));
            failures += 1;
        }
    }
    assert!(failures > 100, "{failures}");
}

#[test]
fn inserted_events_act_as_if_they_had_been_there_from_the_start() {
    let (mut accepted, mut refused) = (0, 0);
    for seed in seeds() {
        let experiment = random_model::experiment(seed, false);
        let mut events = own_events(&experiment);
        let (mut federation, mut rng) = (shuffled(&experiment, seed), fastrand::Rng::with_seed(seed));
        for _ in 0..4 {
            for _ in 0..rng.usize(..20) {
                federation.step();
            }
            while federation.answer_one() {}
            let time = rng.bool().then(|| f64::from(rng.u32(..48)) / 4.0);
            let event = [InputEvent { time, port: "i0".to_owned(), value: Some(rng.i64(..).into()) }];
            match federation.kernel.insert(&event) {
                Ok(tags) => {
                    events.extend(tagged(&event, tags));
                    accepted += 1;
                }
                Err(InsertError::Late { open_from, .. }) => {
                    assert!(Tag::at(time.unwrap()) < open_from);
                    refused += 1;
                }
                Err(error) => panic!("seed {seed}: {error}"),
            }
        }
        assert_eq!(federation.run(), None, "seed {seed}");
        assert_eq!(federation.trace, sequential::simulate(&experiment, &events).0, "seed {seed}");
    }
    assert!(accepted > 500 && refused > 100, "{accepted} {refused}");
}
