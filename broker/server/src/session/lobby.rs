//! Before the run: domains join and describe themselves, and the links are checked against their ports.

use std::time::Instant;

use devsbridge_kernel::{DomainId, InsertError, Kernel, Structure, Wiring};
use devsbridge_proto::{
    MAX_MESSAGE_BYTES, MAX_VALUE_BYTES,
    v1::{
        CoupledModel, Description, Failure, FailureKind, InputEvent, JoinResponse, SessionState, Setup, Tag, Violation,
        join_response::Message,
    },
};
use tokio::sync::mpsc;

use super::state::State;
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
        self.seats.iter_mut().for_each(|seat| seat.dismiss(SessionState::Aborted, "the session's model was replaced"));
        self.lay_seats(structure);
        self.experiment.model = Some(model);
        Ok(())
    }

    pub(super) fn start(&mut self, check_only: bool, now: Instant) -> Result<(), Error> {
        self.require_idle("be started")?;
        if self.experiment.model.is_none() {
            return Err(Error::WrongState("the session has no model; call SubmitModelStructure first".to_owned()));
        }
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
        let id = self.structure.find(name).map_err(|fault| Error::invalid("hello.domain", fault))?;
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

    /// Takes events for a run that has not begun.
    pub(super) fn insert_early(&mut self, events: Vec<InputEvent>) -> Result<Vec<Tag>, Error> {
        let check = |(index, event): (usize, &InputEvent)| {
            let unknown = |description| InsertError::Invalid { index, field: "port", description };
            self.structure.check_input(&event.port).map_err(unknown)?;
            Ok(self.settings.check_event(index, event)?.unwrap_or_default())
        };
        let tags = events.iter().enumerate().map(check).collect::<Result<_, InsertError>>()?;
        self.experiment.events.extend(events);
        Ok(tags)
    }

    fn begin_when_ready(&mut self, now: Instant) {
        if self.state != SessionState::Init || self.descriptions.iter().any(Option::is_none) {
            return;
        }
        match self.wire() {
            Ok(_) if self.check_only => self.end(now),
            Ok(kernel) => {
                for (seat, id) in self.seats.iter_mut().zip(DomainId::all(self.descriptions.len())) {
                    seat.ask(Message::Start(kernel.wiring().start(id)), now);
                }
                self.kernel = Some(kernel);
            }
            Err(violations) => {
                let message = violations.first().map(|first| first.description.clone()).unwrap_or_default();
                let kind = FailureKind::InvalidExperiment.into();
                self.stop(Some(Failure { kind, message, violations, ..Default::default() }), now);
            }
        }
    }

    fn wire(&mut self) -> Result<Kernel, Vec<Violation>> {
        let model = self.experiment.model.clone().unwrap_or_default();
        let wiring = Wiring::new(&model, &self.descriptions, self.settings.resolution)?;
        self.structure = wiring.structure().clone();
        let mut kernel = Kernel::new(wiring, self.settings);
        kernel.insert(&std::mem::take(&mut self.experiment.events)).map_err(|error| vec![error.into()])?;
        Ok(kernel)
    }
}
