//! Takes in a domain's report. Nothing in it is trusted: an adapter can be written by anyone.

use devsbridge_proto::{
    time::snap,
    v1::{DomainError, Failure, FailureKind, Observation, Report, Tag, Violation},
};

use crate::{
    DomainId, Kernel, check_label,
    domain::{Phase, Position, weight},
    routing::{check_value, fault},
};

impl Kernel {
    /// Takes the answer to `Start` or to a grant.
    pub fn handle_report(&mut self, id: DomainId, report: Report) {
        let domain = &self.domains[id.index()];
        let outcome = match domain.phase {
            Phase::Failed => return,
            Phase::Idle => return self.handle_loss(id, FailureKind::Protocol, "it sent a report unasked".to_owned()),
            Phase::Starting => self.accept(id, report, None),
            Phase::Busy(horizon) => self.accept(id, report, Some(horizon)),
        };
        match outcome {
            Ok(()) => self.publish(id),
            Err(failure) => self.fail_domain(id, *failure),
        }
    }

    fn accept(&mut self, id: DomainId, report: Report, granted: Option<Tag>) -> Result<(), Box<Failure>> {
        let from = self.domains[id.index()].earliest();
        let breach = |message: String| fault(FailureKind::Protocol, from, message);
        let Report { outputs, next, output_sent, first_held, last, preview, observations, error } = report;
        if granted.is_none() && (!outputs.is_empty() || !observations.is_empty() || output_sent || last.is_some()) {
            return Err(breach("it took a step before the first grant".to_owned()));
        }
        let last_output = outputs.last().map(|output| output.tag.unwrap_or_default());
        let horizon = self.send(id, outputs, granted.unwrap_or_default())?;
        self.observe(id, observations, horizon)?;
        if let Some(error) = error {
            return Err(self.model_failure(id, error, granted.map(|_| from..=horizon.max(from))).into());
        }
        let never_if_unset = |tag: Option<Tag>| tag.filter(|tag| !tag.is_never()).unwrap_or(Tag::NEVER);
        let position =
            Position { next: never_if_unset(next), output_sent, first_held: never_if_unset(first_held), last };
        if position.next.time.is_nan() || position.next.time < last.unwrap_or_default().time {
            let advance = position.next.time - last.unwrap_or_default().time;
            let tag = last.filter(|last| !last.time.is_nan()).unwrap_or(from).clamp(from, horizon.max(from));
            return Err(fault(FailureKind::Model, tag, format!("the time advance is {advance}; it must be 0 or more")));
        }
        self.check_position(id, &position, granted.map(|_| horizon), last_output).map_err(breach)?;

        let domain = &mut self.domains[id.index()];
        (domain.position, domain.phase) = (position, Phase::Idle);
        domain.preview = preview.filter(|_| !output_sent).map(|preview| preview.outputs);
        self.busy -= 1;
        self.latest = self.latest.max(last.unwrap_or_default());
        self.check_for_endless_loop(id, position.next);
        self.check_for_endless_loop(id, last.unwrap_or_default());
        Ok(())
    }

    /// `horizon` is that of the grant as the outputs shrank it, and `None` for the answer to `Start`.
    fn check_position(
        &self,
        id: DomainId,
        now: &Position,
        horizon: Option<Tag>,
        last_output: Option<Tag>,
    ) -> Result<(), String> {
        let before = &self.domains[id.index()].position;
        let Position { next, first_held, last, output_sent } = *now;
        if first_held.time.is_nan() || last.is_some_and(|last| last.time.is_nan()) {
            return Err("it reported a tag whose time is NaN".to_owned());
        }
        if snap(next.time, self.settings.resolution) != next.time {
            return Err(format!("its next event, at {next}, is not on the grid of the experiment's resolution"));
        }
        if next.microstep > 0 && Some(next) != last.map(Tag::successor) {
            return Err(format!("its next event, at {next}, skips a microstep"));
        }
        if first_held < before.first_held {
            return Err(format!("it claims to hold an input at {first_held}, which it was never sent"));
        }
        let Some(horizon) = horizon else { return Ok(()) };
        if let Some(last) = last.filter(|last| Some(*last) > before.last && *last >= horizon) {
            return Err(format!("it made a transition at {last}, which is not before its horizon, {horizon}"));
        }
        if last < before.last || last.is_some_and(|last| next.min(first_held) <= last) {
            return Err(format!("its next step, at {}, is not after its last one", next.min(first_held)));
        }
        if output_sent && next > horizon.min(first_held) {
            return Err(format!("it ran the output function for {next} too early"));
        }
        if last_output.is_some_and(|tag| if output_sent { tag > next } else { Some(tag) > last }) {
            return Err("its last output is later than its last step; is `output_sent` or `last` missing?".to_owned());
        }
        if last == before.last && (!output_sent || before.output_sent) {
            return Err("it answered a grant without taking a step".to_owned());
        }
        Ok(())
    }

    fn observe(&mut self, id: DomainId, rows: Vec<Observation>, horizon: Tag) -> Result<(), Box<Failure>> {
        let from = self.domains[id.index()].earliest();
        let (mut bytes, mut latest) = (0, from);
        for row in &rows {
            let tag = row.tag.unwrap_or_default();
            if tag.time.is_nan() || tag < from || tag >= horizon {
                return Err(fault(
                    FailureKind::Protocol,
                    from,
                    format!("it made an observation at {tag}, outside its grant"),
                ));
            }
            let checked =
                check_label(&row.model).and_then(|()| check_label(&row.port)).and_then(|()| check_value(&row.value));
            checked.map_err(|cause| {
                fault(FailureKind::Model, from, format!("an observation at {tag} is unusable: {cause}"))
            })?;
            (bytes, latest) = (bytes + weight(&row.value), latest.max(tag));
        }
        if bytes > 0 {
            self.domains[id.index()].add_backlog(latest, bytes);
            self.ledger.add_observations(id, rows);
        }
        Ok(())
    }

    /// `granted` spans the tags that the domain was working on, unless it was only starting.
    fn model_failure(
        &self,
        id: DomainId,
        error: DomainError,
        granted: Option<std::ops::RangeInclusive<Tag>>,
    ) -> Failure {
        let Some(granted) = granted else { return self.wiring.structure.load_failure(id, error) };
        let tag = error.tag.filter(|tag| !tag.time.is_nan() && granted.contains(tag)).unwrap_or(*granted.start());
        let link = error.undecodable_input.and_then(|input| self.wiring.describe_links(input.source, id, input.port));
        let message = link.map_or(error.message.clone(), |link| format!("on {link}: {}", error.message));
        Failure { detail: error.detail, ..*fault(FailureKind::Model, tag, message) }
    }
}

impl crate::Structure {
    /// The failure of a domain that could not load or initialise its model.
    pub fn load_failure(&self, id: DomainId, error: DomainError) -> Failure {
        let domain = &self.domains[id.index()];
        let DomainError { message, detail, invalid_field, .. } = error;
        let mut failure = Failure { domain: domain.name.clone(), message, detail, ..Default::default() };
        if invalid_field.is_empty() {
            failure.set_kind(FailureKind::Model);
        } else {
            failure.set_kind(FailureKind::InvalidExperiment);
            let field = format!("{}.{invalid_field}", domain.field);
            failure.violations.push(Violation { field, description: failure.message.clone() });
        }
        failure
    }
}
