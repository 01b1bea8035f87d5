//! A program that owns its main loop: it doubles every number that it is sent, a second later.

use std::collections::VecDeque;

use devsbridge_sdk::{Error, Interface, Membership, ValueType};

fn main() -> Result<(), Error> {
    let ports = Interface::default().input("in", ValueType::Int).output("out", ValueType::Int);
    let mut cycles = Membership::from_env()?.attach(ports)?;
    let mut due = VecDeque::<(f64, i64)>::new();
    while let Some(cycle) = cycles.start(due.front().map_or(f64::INFINITY, |(time, _)| *time))? {
        if cycle.imminent {
            cycles.generate(due.pop_front().map(|(_, number)| ("out", number)))?;
        }
        for (_, value) in cycles.receive()? {
            due.extend(value.as_int().map(|number| (cycle.tag.time + 1.0, 2 * number)));
        }
        cycles.end()?;
    }
    Ok(())
}
