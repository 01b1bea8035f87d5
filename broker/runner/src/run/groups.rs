//! Domains that share a process, because they give the same name for it.
//!
//! The process is the program of the first domain's engine. A private file tells it of all the domains, and the program
//! removes that file to show that it has understood.

use std::{
    collections::HashMap,
    io::{self, Write},
    path::PathBuf,
};

use devsbridge_experiment::{InputError, Plan, StartedBy};
use devsbridge_kernel::{FlatDomain, Structure, check_name};
use devsbridge_proto::v1::{DomainState, Failure, FailureKind, Session, Violation};
use serde::Serialize;
use tempfile::{NamedTempFile, TempPath};

use crate::Runner;

/// Refuses a `process` for a domain that is known not to be able to share one.
pub(super) fn check(runner: &Runner, plan: &Plan, structure: &Structure) -> Result<(), InputError> {
    let mut violations = Vec::new();
    for domain in structure.domains().iter().filter(|domain| !domain.spec.process.is_empty()) {
        let FlatDomain { name, spec, .. } = domain;
        let cause = match plan.starter_of(name) {
            _ if check_name(&spec.process).is_err() => {
                format!("{:?} cannot name a process: use letters, digits, `_` and `-`", spec.process)
            }
            StartedBy::Engine if !runner.is_outside_python(&spec.engine) => continue,
            StartedBy::Engine => not_a_python_engine(&spec.engine),
            _ => format!("only domains of the Python engines can share a process, and `{name}` names no engine"),
        };
        violations.push(violation(domain, cause));
    }
    if violations.is_empty() { Ok(()) } else { Err(plan.refusal(violations)) }
}

fn not_a_python_engine(engine: &str) -> String {
    format!("only domains of the Python engines can share a process, and `{engine}` is not one")
}

fn violation(domain: &FlatDomain, description: String) -> Violation {
    Violation { field: format!("{}.process", domain.field), description }
}

/// The domains of each process, by rank.
pub(super) fn by_process<'a>(domains: impl Iterator<Item = &'a FlatDomain>) -> Vec<Vec<&'a FlatDomain>> {
    let mut processes: Vec<Vec<&FlatDomain>> = Vec::new();
    let mut named = HashMap::new();
    for domain in domains {
        let mut index = processes.len();
        if !domain.spec.process.is_empty() {
            index = *named.entry(&domain.spec.process).or_insert(index);
        }
        match processes.get_mut(index) {
            Some(process) => process.push(domain),
            None => processes.push(vec![domain]),
        }
    }
    processes
}

/// What the file of a group says.
#[derive(Serialize)]
pub(super) struct Group<'a> {
    pub domains: Vec<Member<'a>>,
    pub max_log_bytes: u64,
}

#[derive(Serialize)]
pub(super) struct Member<'a> {
    pub name: &'a str,
    pub token: &'a str,
    pub engine: &'a str,
    pub log: PathBuf,
}

/// Dropping it removes the file.
pub(super) struct GroupFile<'a> {
    pub path: TempPath,
    first: &'a FlatDomain,
}

impl<'a> GroupFile<'a> {
    pub(super) fn write(group: &Group, first: &'a FlatDomain) -> io::Result<Self> {
        // Only its owner can read a temporary file, and this one holds tokens.
        let mut file = NamedTempFile::with_prefix("devsbridge-group-")?;
        file.write_all(&serde_json::to_vec(group)?)?;
        Ok(Self { path: file.into_temp_path(), first })
    }

    /// Fails if the program has joined as the first domain without reading the file, since the others would never join.
    pub(super) fn check_is_read(&self, session: &Session) -> Result<(), Box<Failure>> {
        let status = session.domains.iter().find(|status| status.name == self.first.name && status.launch == 1);
        if status.is_none_or(|status| status.state() == DomainState::Absent) || !self.path.exists() {
            return Ok(());
        }
        let engine = &self.first.spec.engine;
        let cause = format!("{}, or is built on an earlier release of the Python SDK", not_a_python_engine(engine));
        let violations = vec![violation(self.first, cause.clone())];
        Err(Box::new(Failure { violations, ..Failure::new(FailureKind::InvalidExperiment, cause) }))
    }
}
