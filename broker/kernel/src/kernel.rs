//! The run itself: which domain to call next, and how far it may go.

use devsbridge_proto::{
    names,
    v1::{Failure, FailureKind, Grant, Tag},
};

use crate::{
    DomainId, Row, Settings, Wiring,
    domain::{Domain, Phase},
    horizon::{Horizon, Horizons},
    ledger::Ledger,
    min_tree::MinTree,
    routing::fault,
    waits::{Awaited, Waits},
};

/// Counts of what has happened so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// Grants given.
    pub round_trips: u64,
    /// Inputs handed to domains.
    pub deliveries: u64,
}

/// Where a domain stands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    /// It owes a report. Its work starts at this tag.
    Busy(Tag),
    /// It has work at this tag, which another domain may hold back.
    Waiting(Tag, Option<DomainId>),
    /// It has nothing to do unless an input comes.
    Passive,
}

/// One run. Every domain has been sent [`Wiring::start`], and owes its first report.
///
/// A failure at some tag does not end the run at once: it becomes the limit, and the other domains catch up with it.
/// So the partial results do not depend on who was ahead at the time.
#[derive(Debug)]
pub struct Kernel {
    pub(crate) wiring: Wiring,
    pub(crate) settings: Settings,
    pub(crate) domains: Vec<Domain>,
    pub(crate) ledger: Ledger,
    pub(crate) waits: Waits,
    /// Domains that owe a report.
    pub(crate) busy: usize,
    /// The latest transition of any domain.
    pub(crate) latest: Tag,
    horizons: Horizons,
    /// By domain: the tag of its next transition. The earliest of them is the floor, below which all is final.
    transitions: MinTree,
    totals: Totals,
    failure: Option<Failure>,
}

impl Kernel {
    /// A run at its start.
    pub fn new(wiring: Wiring, settings: Settings) -> Self {
        let count = wiring.wires.len();
        let mut kernel = Self {
            domains: DomainId::all(count).map(|id| Domain::new(wiring.topology.senders(id).len())).collect(),
            ledger: Ledger::new(count),
            waits: Waits::new(count),
            busy: count,
            latest: Tag::ZERO,
            horizons: Horizons::new(count, settings.resolution, settings.tuning.search_links),
            transitions: MinTree::new(count),
            totals: Totals::default(),
            failure: None,
            wiring,
            settings,
        };
        DomainId::all(count).for_each(|id| kernel.publish(id));
        kernel
    }

    /// The next domain that has something safe to do, and its grant.
    pub fn poll_grant(&mut self) -> Option<(DomainId, Grant)> {
        while let Some(id) = self.waits.next_due() {
            if let Some(grant) = self.horizon(id).and_then(|horizon| self.grant(id, horizon)) {
                return Some((id, grant));
            }
        }
        None
    }

    /// The next row of the results that is final.
    pub fn poll_row(&mut self) -> Option<Row<'_>> {
        // A failure leaves transitions at the limit undone, and the outputs there still count.
        let floor = if self.is_idle() && self.floor() >= self.settings.limit { Tag::NEVER } else { self.floor() };
        self.ledger.pop(floor, self.settings.limit, &self.wiring)
    }

    /// Whether no domain owes a report.
    pub fn is_quiet(&self) -> bool {
        self.busy == 0
    }

    /// Whether the run has nothing left to do, unless an event is inserted.
    pub fn is_idle(&self) -> bool {
        self.is_quiet() && !self.waits.any_due()
    }

    /// The earliest failure so far.
    pub fn failure(&self) -> Option<&Failure> {
        self.failure.as_ref()
    }

    /// How an [idle](Self::is_idle) run ends: with its failure, if it has one.
    pub fn outcome(&self) -> Option<Failure> {
        // The domain with the earliest work can always go on, so this would be a fault in the kernel.
        let stuck = || {
            let id = DomainId::all(self.domains.len()).find(|id| self.has_work(*id))?;
            let message = "the broker found no safe step for it; please report this fault in devsbridge".to_owned();
            let failure = fault(FailureKind::Broker, self.domains[id.index()].earliest(), message);
            Some(Failure { domain: self.wiring.name(id).to_owned(), ..*failure })
        };
        self.failure.clone().or_else(stuck)
    }

    /// The time of the latest transition behind which the whole model has caught up.
    pub fn time(&self) -> f64 {
        self.latest.min(self.floor()).min(self.settings.limit).time
    }

    /// Counts of what has happened so far.
    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// The model that is being run.
    pub fn wiring(&self) -> &Wiring {
        &self.wiring
    }

    /// Where a domain stands.
    pub fn standing(&self, id: DomainId) -> Standing {
        let domain = &self.domains[id.index()];
        match domain.phase {
            Phase::Starting | Phase::Busy(_) => Standing::Busy(domain.earliest()),
            Phase::Idle if self.has_work(id) => {
                let holder = self.waits.awaited_by(id).map(|awaited| match awaited {
                    Awaited::OutputOf(other) => other,
                    Awaited::AnyOutput => self.horizons.earliest_domain(&self.wiring),
                    Awaited::Floor => DomainId(self.transitions.argmin() as u32),
                });
                Standing::Waiting(domain.earliest(), holder)
            }
            Phase::Idle | Phase::Failed => Standing::Passive,
        }
    }

    /// Takes a domain out of the run because its connection ended or it did not answer.
    pub fn handle_loss(&mut self, id: DomainId, kind: FailureKind, message: String) {
        let domain = &self.domains[id.index()];
        if domain.phase == Phase::Failed {
            return;
        }
        // It has answered for everything before its next transition, and before any input that could still come.
        let tag = match domain.phase {
            Phase::Idle => domain.earliest().min(self.floor()).min(self.latest.successor()),
            _ => domain.earliest(),
        };
        self.fail_domain(id, *fault(kind, tag, message));
    }

    pub(crate) fn floor(&self) -> Tag {
        self.transitions.min()
    }

    fn has_work(&self, id: DomainId) -> bool {
        let required = self.domains[id.index()].required();
        required <= self.settings.limit && !required.is_never()
    }

    /// The horizon of a domain that can take a step. One that cannot is filed under what it waits for.
    fn horizon(&mut self, id: DomainId) -> Option<Tag> {
        if self.domains[id.index()].phase != Phase::Idle || !self.has_work(id) {
            return None;
        }
        let floor = self.floor();
        let domain = &mut self.domains[id.index()];
        if let Some(resume) = domain.held_back_until(floor, self.settings.tuning.backlog_bytes) {
            self.waits.wait(id, Awaited::Floor, resume);
            return None;
        }
        match self.horizons.find(&self.wiring, id, domain.required(), self.settings.limit) {
            Horizon::Open(horizon) => Some(horizon),
            Horizon::Blocked { by, until } => {
                self.waits.wait(id, by.map_or(Awaited::AnyOutput, Awaited::OutputOf), until);
                None
            }
        }
    }

    /// Returns no grant where the domain's preview does the step instead.
    fn grant(&mut self, id: DomainId, horizon: Tag) -> Option<Grant> {
        let domain = &mut self.domains[id.index()];
        let lookahead = self.wiring.wires[id.index()].lookahead;
        domain.quiet_until = domain.earliest_output(lookahead, self.settings.resolution);
        // With time to spare the domain can output and go on in one call, which a preview would split in two.
        if let Some(outputs) = domain.take_preview().filter(|_| horizon.time == domain.position.next.time) {
            (domain.position.output_sent, domain.preview_taken) = (true, true);
            let next = domain.position.next;
            if let Err(failure) = self.send(id, outputs, next) {
                self.fail_domain(id, *failure);
            }
            self.publish(id);
            return None;
        }
        let inputs = domain.take_inputs(horizon, self.settings.tuning.grant_bytes);
        let horizon = horizon.min(domain.first_waiting());
        if let Some(first) = inputs.first() {
            domain.position.first_held = domain.position.first_held.min(first.tag.unwrap_or_default());
        }
        domain.phase = Phase::Busy(horizon);
        self.busy += 1;
        self.totals.round_trips += 1;
        self.totals.deliveries += inputs.len() as u64;
        Some(Grant { horizon: Some(horizon), inputs, preview_taken: std::mem::take(&mut domain.preview_taken) })
    }

    /// Makes a change in a domain known to the horizons, and wakes whoever waited for it.
    pub(crate) fn publish(&mut self, id: DomainId) {
        let domain = &self.domains[id.index()];
        let output = domain.earliest_output(self.wiring.wires[id.index()].lookahead, self.settings.resolution);
        self.horizons.set(&self.wiring, id, output);
        self.transitions.set(id.index(), domain.earliest());
        if domain.phase == Phase::Idle {
            self.waits.wake(id);
        }
        self.waits.reached(Awaited::OutputOf(id), output);
        self.waits.reached(Awaited::AnyOutput, self.horizons.earliest());
        self.waits.reached(Awaited::Floor, self.transitions.min());
    }

    pub(crate) fn fail_domain(&mut self, id: DomainId, failure: Failure) {
        let phase = std::mem::replace(&mut self.domains[id.index()].phase, Phase::Failed);
        self.busy -= usize::from(matches!(phase, Phase::Starting | Phase::Busy(_)));
        self.fail(Failure { domain: self.wiring.name(id).to_owned(), ..failure });
        self.publish(id);
    }

    fn fail(&mut self, failure: Failure) {
        let tag = failure.tag.unwrap_or_default();
        if self.failure.as_ref().is_none_or(|known| tag < known.tag.unwrap_or_default()) {
            self.settings.limit = self.settings.limit.min(tag);
            self.failure = Some(failure);
        }
    }

    /// Fails the run if `reached` is too many rounds into one time, and names the domains that keep it going.
    pub(crate) fn check_for_endless_loop(&mut self, id: DomainId, reached: Tag) {
        let most = self.settings.max_microsteps;
        let tag = Tag { microstep: most, ..reached };
        if reached < tag || tag >= self.settings.limit {
            return;
        }
        let topology = &self.wiring.topology;
        let spinning = |other: &DomainId| {
            let last = self.domains[other.index()].position.last;
            *other == id || last.is_some_and(|last| last.time == tag.time && last.microstep >= most / 2)
        };
        // Domains downstream of the loop only follow it.
        let spinning: Vec<_> = DomainId::all(self.domains.len()).filter(spinning).collect();
        let first = spinning.iter().copied().min_by_key(|other| topology.position(*other)).unwrap_or(id);
        let members = spinning.iter().filter(|other| topology.in_one_loop(**other, first));
        let members: Vec<&str> = members.map(|member| self.wiring.name(*member)).collect();
        let message = format!(
            "time does not advance: a zero-delay loop in {} has gone {most} rounds; if it does end, raise `max_microsteps`",
            names::list(members.iter().copied())
        );
        let (kind, domain) = (FailureKind::EndlessLoop.into(), members[0].to_owned());
        self.fail(Failure { kind, domain, tag: Some(tag), message, ..Default::default() });
    }
}
