//! Before the run: domains join and describe themselves, and the links are checked against their ports.

use std::time::Instant;

use devsbridge_kernel::{DomainId, InsertError, Kernel, Structure, Wiring};
use devsbridge_proto::{
    MAX_MESSAGE_BYTES, MAX_VALUE_BYTES,
    v1::{
        CoupledModel, Description, Failure, FailureKind, InputEvent, JoinResponse, NestResponse, SessionState, Setup,
        Tag, Violation, join_response::Message,
    },
};
use tokio::sync::mpsc;

use super::{
    nest::Nest,
    state::{State, check_pace},
};
use crate::error::Error;

impl State {
    fn require_idle(&self, action: &str) -> Result<(), Error> {
        match self.state {
            SessionState::Idle => Ok(()),
            other => Err(Error::WrongState(format!("the session is {}; only an IDLE one can {action}", other.name()))),
        }
    }

    pub(super) fn submit(&mut self, model: CoupledModel) -> Result<(), Error> {
        self.require_idle("take a model")?;
        let structure = Structure::new(&model, &[]).map_err(Error::Invalid)?;
        check_pace(&self.experiment, &self.settings, &structure)?;
        self.seats.iter_mut().for_each(|seat| seat.dismiss(SessionState::Aborted, "the session's model was replaced"));
        self.lay_seats(structure);
        self.experiment.model = Some(model);
        Ok(())
    }

    fn require_startable(&self) -> Result<(), Error> {
        self.require_idle("be started")?;
        let no_model = || Error::WrongState("the session has no model; call SubmitModelStructure first".to_owned());
        self.experiment.model.as_ref().map(drop).ok_or_else(no_model)
    }

    pub(super) fn start_nested(
        &mut self,
        setup: Setup,
        keep_rows: bool,
        up: mpsc::UnboundedSender<NestResponse>,
        now: Instant,
    ) -> Result<(), Error> {
        self.require_startable()?;
        if setup.resolution != self.settings.resolution || !self.settings.limit.is_never() || self.pace.is_some() {
            let needs = "a nested session needs the outer one's resolution, and no stop time or real time of its own";
            return Err(Error::WrongState(needs.to_owned()));
        }
        (self.nest, self.open) = (Some(Nest::new(setup, keep_rows, up)), true);
        self.start(false, now)
    }

    pub(super) fn start(&mut self, check_only: bool, now: Instant) -> Result<(), Error> {
        self.require_startable()?;
        self.check_only = check_only;
        self.enter(SessionState::Init, now);
        self.begin_when_ready(now);
        Ok(())
    }

    pub(super) fn join(
        &mut self,
        name: &str,
        sender: mpsc::UnboundedSender<JoinResponse>,
        now: Instant,
    ) -> Result<(DomainId, u64), Error> {
        if self.state.is_final() {
            let cause = self.failure.as_ref().map(|failure| format!(": {failure}")).unwrap_or_default();
            return Err(Error::WrongState(format!("the session has ended as {}{cause}", self.state.name())));
        }
        if self.experiment.model.is_none() {
            return Err(Error::NotFound("the session has no model yet".to_owned()));
        }
        let id = self.structure.find(name).map_err(|fault| Error::invalid("domain", fault))?;
        let seat = &mut self.seats[id.index()];
        if seat.connection.is_some() || self.kernel.is_some() {
            return Err(Error::PlaceTaken(format!("another program has joined as `{name}` already")));
        }
        self.connections_made += 1;
        seat.connection = Some((self.connections_made, sender));
        let setup = Setup {
            session_id: self.id.clone(),
            name: name.to_owned(),
            domain: Some(self.structure.domains()[id.index()].spec.clone()),
            resolution: self.settings.resolution,
            seed: self.experiment.seed,
            trace: self.experiment.trace,
            max_value_bytes: MAX_VALUE_BYTES as u64,
            max_report_bytes: MAX_MESSAGE_BYTES as u64,
            place: id.place(),
            wants_snapshots: !self.check_only
                && self.settings.scheme_of(&self.structure.domains()[id.index()].spec).speculates(),
        };
        seat.ask(Message::Setup(setup), now);
        tracing::info!(session = %self.id, domain = name, "a domain joined");
        Ok((id, self.connections_made))
    }

    pub(super) fn is_seated(&self, id: DomainId, connection: u64) -> bool {
        let seated = self.seats.get(id.index()).and_then(|seat| seat.connection.as_ref());
        seated.is_some_and(|(number, _)| *number == connection)
    }

    pub(super) fn describe(&mut self, id: DomainId, description: Description, now: Instant) {
        self.descriptions[id.index()] = Some(description);
        self.begin_when_ready(now);
    }

    /// The tags of events for a run that has not begun.
    pub(super) fn early_tags(&self, events: &[InputEvent]) -> Result<Vec<Tag>, Error> {
        let check = |(index, event): (usize, &InputEvent)| {
            let unknown = |description| InsertError::Invalid { index, field: "port", description };
            self.structure.check_input(&event.port).map_err(unknown)?;
            Ok(self.settings.check_event(index, event)?.unwrap_or_default())
        };
        Ok(events.iter().enumerate().map(check).collect::<Result<_, InsertError>>()?)
    }

    fn begin_when_ready(&mut self, now: Instant) {
        if self.state != SessionState::Init || self.descriptions.iter().any(Option::is_none) {
            return;
        }
        match self.wire() {
            Ok(_) if self.check_only => self.end(now),
            Ok(kernel) => match (self.kernel.insert(kernel), &mut self.nest) {
                (kernel, Some(nest)) => nest.describe(kernel),
                (_, None) => self.start_domains(now),
            },
            Err(violations) => {
                let message = violations.first().map(|first| first.description.clone()).unwrap_or_default();
                self.stop(Some(Failure { violations, ..Failure::new(FailureKind::InvalidExperiment, message) }), now);
            }
        }
    }

    pub(super) fn start_domains(&mut self, now: Instant) {
        let Some(kernel) = &self.kernel else { return };
        for (id, seat) in DomainId::all(self.seats.len()).zip(&mut self.seats) {
            self.messages.iter_mut().for_each(|log| log.init(kernel, id));
            seat.ask(Message::Start(kernel.wiring().start(id)), now);
        }
    }

    fn wire(&mut self) -> Result<Kernel, Vec<Violation>> {
        let model = self.experiment.model.clone().unwrap_or_default();
        let wiring = Wiring::new(&model, &self.descriptions, &self.settings)?;
        self.structure = wiring.structure().clone();
        let mut kernel = Kernel::new(wiring, self.settings);
        kernel.insert(&self.experiment.events).map_err(|error| vec![error.into()])?;
        Ok(kernel)
    }
}
