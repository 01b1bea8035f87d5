//! Takes the place of an external domain during `check`, so that the other domains' links can be checked without it.

use devsbridge_kernel::Structure;
use devsbridge_proto::v1::{Endpoint, InputEvent, Port, ValueType};
use devsbridge_sdk::{Engine, Interface, Membership, ModelError, Outputs, Params, Setup, Step};

/// Has the ports that the experiment lists or uses, and no behaviour.
pub(super) struct StandIn(Interface);

impl StandIn {
    pub(super) fn new(name: &str, structure: &Structure, events: &[InputEvent]) -> Self {
        let mut interface = Interface::default();
        if let Ok(id) = structure.find(name) {
            let spec = &structure.domains()[id.index()].spec;
            (interface.inputs, interface.outputs) = (spec.inputs.clone(), spec.outputs.clone());
        }
        let add = |ports: &mut Vec<Port>, port: &str| {
            if ports.iter().all(|known| known.name != port) {
                ports.push(Port::new(port, ValueType::Unspecified));
            }
        };
        let own = |end: Option<Endpoint>| end.filter(|end| end.component == name);
        for link in structure.to_message().links {
            own(link.from).inspect(|end| add(&mut interface.outputs, &end.port));
            own(link.to).inspect(|end| add(&mut interface.inputs, &end.port));
        }
        for port in events.iter().filter_map(|event| event.port.strip_prefix(name)?.strip_prefix('.')) {
            add(&mut interface.inputs, port);
        }
        Self(interface)
    }

    /// How the session ends is for its watcher to report.
    pub(super) async fn join(self, membership: Membership) {
        let load = |_: &Setup, params: &mut Params| {
            params.take_all();
            Ok(self)
        };
        let _ = membership.join_async(load).await;
    }
}

impl Engine for StandIn {
    fn interface(&self) -> Interface {
        self.0.clone()
    }

    fn next_time(&self) -> f64 {
        f64::INFINITY
    }

    fn output(&mut self, _time: f64, _outputs: &mut Outputs) -> Result<(), ModelError> {
        Ok(())
    }

    fn transition(&mut self, _step: &mut Step) -> Result<(), ModelError> {
        Ok(())
    }
}
