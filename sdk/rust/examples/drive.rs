//! Creates a session at the broker in `DEVSBRIDGE_BROKER`, joins it as its one domain, feeds it and reads the results.

use devsbridge_sdk::{
    Atomic, AtomicEngine, Bag, Client, Connection, Error, Interface, Membership, ModelError, Outputs, ValueType,
    proto::{Component, CoupledModel, Domain, Experiment, InputEvent},
};

/// Sends the sum of all its inputs, a second after the last one.
#[derive(Default)]
struct Adder {
    sum: i64,
    due: bool,
}

impl Atomic for Adder {
    fn interface(&self) -> Interface {
        Interface::default().input("term", ValueType::Int).output("sum", ValueType::Int)
    }

    fn time_advance(&self) -> f64 {
        if self.due { 1.0 } else { f64::INFINITY }
    }

    fn output(&self, outputs: &mut Outputs) -> Result<(), ModelError> {
        outputs.send("sum", self.sum)
    }

    fn internal(&mut self) -> Result<(), ModelError> {
        self.due = false;
        Ok(())
    }

    fn external(&mut self, _elapsed: f64, inputs: &Bag) -> Result<(), ModelError> {
        self.sum += inputs.decode::<i64>("term")?.iter().sum::<i64>();
        self.due = true;
        Ok(())
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let connection = Connection::from_env()?;
    let client = Client::new(&connection);
    let model = CoupledModel { components: vec![Component::domain("adder", Domain::default())], ..Default::default() };
    let id = client.create(Experiment { model: Some(model), ..Default::default() }).await?.id;

    let term = |time, term: i64| InputEvent {
        time: Some(time),
        port: "adder.term".into(),
        value: Some(term.into()),
        microstep: 0,
    };
    client.insert(&id, vec![term(1.0, 20), term(5.0, 22)], true).await?;
    client.start(&id).await?;

    // A program that is not async calls `join` instead.
    let membership = Membership::new(connection, "adder").session(&id);
    let engine = membership.join_async(|setup, _| Ok(AtomicEngine::new(Adder::default(), setup))).await?;

    println!("{} with the sum {}", client.wait(&id).await?.state().name(), engine.model().sum);
    for event in client.events(&id).await? {
        println!("{}: {}", event.tag.unwrap_or_default(), event.value.unwrap_or_default());
    }
    client.close(&id).await
}
