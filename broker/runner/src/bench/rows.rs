//! Holds the recorded rows of a workload to those that its models must give.

use std::fmt;

use devsbridge_proto::v1::Event;
use devsbridge_results::read_events;

use super::{Shape, Workload, speculative::TICKS_A_SECOND};
use crate::{Error, Outcome};

/// A row as the workloads write it: a whole number, from a numbered domain.
#[derive(Clone, Copy, PartialEq)]
struct Row {
    time: f64,
    domain: u32,
    number: i64,
}

/// Reads `events.csv`, and fails at the first row that is wrong, missing or extra.
pub fn check_rows(workload: Workload, outcome: &Outcome) -> Result<(), Error> {
    let counted = outcome.session.progress.as_ref().map_or(0, |progress| progress.events);
    // A journalled run has its results where a standing broker's data folder has them.
    let stored = outcome.folder().join("sessions").join(&outcome.session.id);
    let folder = if stored.is_dir() { &stored } else { outcome.folder() };
    let events = read_events(folder).map_err(|error| Error::other(format!("cannot read the results back: {error}")))?;
    let events = events.map(|event| event.map_err(|error| error.to_string()));
    check(workload, counted, events).map_err(|fault| Error::other(format!("the recorded results are wrong: {fault}")))
}

/// `counted` is how many rows the broker says that there are.
fn check(workload: Workload, counted: u64, events: impl Iterator<Item = Result<Event, String>>) -> Result<(), String> {
    let mut expectation = Expectation::of(workload);
    let mut count = 0;
    for event in events {
        count += 1;
        let event = event?;
        let row = Row::of(&event, workload).ok_or_else(|| format!("row {count} is no output of the workload"))?;
        match expectation.due_for(row) {
            Some(due) if due == row => {}
            Some(due) => return Err(format!("row {count} has {row}, where {due} was due")),
            None => return Err(format!("row {count} has {row}, where no more was due")),
        }
    }
    if let Some(due) = expectation.left_over() {
        return Err(format!("the rows end after {count}, where {due} was due"));
    }
    if count != counted {
        return Err(format!("there are {count} rows, and the broker counted {counted}"));
    }
    Ok(())
}

impl Row {
    fn of(event: &Event, workload: Workload) -> Option<Self> {
        // Two jobs of PHOLD may fall due at one time, and then leave one after the other.
        let tag = event.tag.filter(|tag| tag.microstep == 0 || matches!(workload.shape, Shape::Phold))?;
        let domain = event.model.strip_prefix('d')?.parse().ok().filter(|domain| *domain < workload.domains)?;
        let is_its_port = match (workload.shape, event.port.strip_prefix("out")?) {
            (Shape::Phold, other) => other.parse().is_ok_and(|other: u32| other < workload.domains - 1),
            (_, rest) => rest.is_empty(),
        };
        let number = event.value.as_ref()?.as_int()?;
        is_its_port.then_some(Self { time: tag.time, domain, number })
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} from d{} at {} s", self.number, self.domain, self.time)
    }
}

/// What is known of the rows to come. Where the times are random, only the numbers are.
enum Expectation {
    Exactly(Box<dyn Iterator<Item = Row>>),
    /// Each number is its own time, in ticks.
    Timestamps,
    /// Each number counts the earlier rows of the domain before. This holds each domain's rows so far.
    InputCounts(Vec<Sent>),
}

#[derive(Clone, Copy, Default)]
struct Sent {
    count: i64,
    last_time: f64,
}

impl Expectation {
    fn of(Workload { shape, domains, steps }: Workload) -> Self {
        let domains = u64::from(domains);
        let row = |time: u64, domain: u64, number: u64| Row {
            time: time as f64,
            domain: domain as u32,
            number: number as i64,
        };
        match shape {
            Shape::Ring => Self::Exactly(Box::new((1..=steps).map(move |hop| row(hop, (hop - 1) % domains, hop)))),
            Shape::Lockstep => {
                let rows_at = move |time| (0..domains).map(move |domain| row(time, domain, time));
                Self::Exactly(Box::new((1..=steps).flat_map(rows_at)))
            }
            Shape::Pipeline => {
                let stages_at = move |time: u64| time.saturating_sub(steps)..domains.min(time);
                let rows_at = move |time| stages_at(time).map(move |stage| row(time, stage, time - stage));
                Self::Exactly(Box::new((1..steps + domains).flat_map(rows_at)))
            }
            Shape::Phold => Self::Timestamps,
            Shape::Local => Self::InputCounts(vec![Sent::default(); domains as usize]),
        }
    }

    /// What the next row should be, given that it is this one.
    fn due_for(&mut self, row: Row) -> Option<Row> {
        match self {
            Self::Exactly(rows) => rows.next(),
            Self::Timestamps => Some(Row { number: (row.time * TICKS_A_SECOND) as i64, ..row }),
            Self::InputCounts(sent) => {
                let domain = row.domain as usize;
                sent[domain] = Sent { count: sent[domain].count + 1, last_time: row.time };
                let sender = sent[(domain + sent.len() - 1) % sent.len()];
                // An output comes before the transition that takes an input of the same time.
                let not_yet_taken = i64::from(sender.last_time == row.time);
                Some(Row { number: sender.count - not_yet_taken, ..row })
            }
        }
    }

    fn left_over(self) -> Option<Row> {
        match self {
            Self::Exactly(mut rows) => rows.next(),
            Self::Timestamps | Self::InputCounts(_) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use devsbridge_proto::v1::Tag;

    use super::*;

    /// Checks rows of two domains and two steps, each written as `TIME DOMAIN.PORT NUMBER`.
    fn verdict(shape: Shape, rows: &[&str]) -> Result<(), String> {
        let events = rows.iter().map(|row| {
            let [time, model, port, value] = row.split([' ', '.']).collect::<Vec<_>>()[..] else { panic!("{row}") };
            let tag = Tag { time: time.parse().unwrap(), microstep: 0 };
            Ok(Event { tag: Some(tag), model: model.into(), port: port.into(), value: value.parse().ok() })
        });
        check(Workload { shape, domains: 2, steps: 2 }, rows.len() as u64, events)
    }

    #[test]
    fn a_row_that_is_wrong_missing_or_extra_is_refused() {
        let ring = |rows: &[&str]| verdict(Shape::Ring, rows).unwrap_err();
        let first = "1 d0.out 1";
        assert_eq!(verdict(Shape::Ring, &[first, "2 d1.out 2"]), Ok(()));
        assert_eq!(ring(&[first, "2 d1.out 7"]), "row 2 has 7 from d1 at 2 s, where 2 from d1 at 2 s was due");
        assert_eq!(ring(&[first, "3 d1.out 2"]), "row 2 has 2 from d1 at 3 s, where 2 from d1 at 2 s was due");
        assert_eq!(ring(&[first, "2 d0.out 2"]), "row 2 has 2 from d0 at 2 s, where 2 from d1 at 2 s was due");
        assert_eq!(ring(&[first, "2 d1.in 2"]), "row 2 is no output of the workload");
        assert_eq!(ring(&[first]), "the rows end after 1, where 2 from d1 at 2 s was due");
        assert_eq!(ring(&[first, "2 d1.out 2", "3 d0.out 3"]), "row 3 has 3 from d0 at 3 s, where no more was due");
    }

    #[test]
    fn at_random_times_a_wrong_number_is_refused() {
        assert_eq!(verdict(Shape::Phold, &["1 d1.out0 1048576"]), Ok(()));
        assert!(verdict(Shape::Phold, &["2 d1.out0 1048576"]).is_err());
        assert_eq!(verdict(Shape::Local, &["1 d0.out 0", "1 d1.out 0", "2 d1.out 1", "3 d0.out 2"]), Ok(()));
        assert!(verdict(Shape::Local, &["1 d0.out 0", "2 d1.out 0"]).is_err());
    }

    #[test]
    fn rows_that_the_broker_counted_must_be_in_the_file() {
        let workload = Workload { shape: Shape::Phold, domains: 2, steps: 2 };
        assert_eq!(check(workload, 3, std::iter::empty()).unwrap_err(), "there are 0 rows, and the broker counted 3");
    }
}
