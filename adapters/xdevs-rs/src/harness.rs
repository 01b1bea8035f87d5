//! A way in to an xDEVS model's ports.
//!
//! xDEVS lets nothing but a coupling fill an input port or read an output port. So the model goes into a coupled model
//! of our own, beside one terminal for each port, and we keep the terminals' handles. All the unsafe code is here.

#![allow(unsafe_code)]

use std::panic::{self, AssertUnwindSafe};

use xdevs::{
    modeling::{Component, Coupled, InPort, OutPort, port::PortVal},
    simulation::Simulator,
};

/// Earlier than every event: a collection at this time moves values along couplings, and calls no output function.
const BEFORE_ALL: f64 = f64::NEG_INFINITY;

/// The last double in the total order by which xDEVS picks the next event. A terminal that said infinity would win
/// against a model whose time advance is NaN, and hide the fault.
const AFTER_ALL: f64 = f64::from_bits(i64::MAX as u64);

/// Why a terminal could not be coupled to the model.
pub(crate) enum Mismatch {
    Name,
    Type,
}

/// Writes to one of the model's input ports.
pub(crate) struct Inlet<T>(OutPort<T>);

/// Reads one of the model's output ports.
pub(crate) struct Outlet<T>(InPort<T>);

/// A model and its terminals. The inlets and outlets that it gives out are for use with it alone.
pub(crate) struct Harness {
    root: Coupled,
    model: String,
}

impl Harness {
    pub(crate) fn new(model: impl Simulator) -> Self {
        let name = model.get_name().to_owned();
        let mut root = Coupled::new("harness");
        root.add_component(Box::new(model));
        Self { root, model: name }
    }

    pub(crate) fn model_name(&self) -> &str {
        &self.model
    }

    pub(crate) fn inlet<T: PortVal>(&mut self, port: &str) -> Result<Inlet<T>, Mismatch> {
        let (terminal, handle) = self.add_terminal(|terminal| terminal.add_out_port(port));
        try_coupling(|| self.root.add_ic(&terminal, port, &self.model, port)).map(|()| Inlet(handle))
    }

    pub(crate) fn outlet<T: PortVal>(&mut self, port: &str) -> Result<Outlet<T>, Mismatch> {
        let (terminal, handle) = self.add_terminal(|terminal| terminal.add_in_port(port));
        try_coupling(|| self.root.add_ic(&self.model, port, &terminal, port)).map(|()| Outlet(handle))
    }

    pub(crate) fn start(&mut self) {
        self.root.start(0.0);
    }

    pub(crate) fn next_time(&self) -> f64 {
        self.root.get_t_next()
    }

    /// Calls the output functions of the next event, for [`read`](Self::read) to find.
    pub(crate) fn collect(&mut self) {
        self.root.collection(self.next_time());
    }

    pub(crate) fn read<'a, T>(&'a self, outlet: &'a Outlet<T>) -> &'a [T] {
        // SAFETY: only this harness's collections and transitions write to the bag. They take `&mut self`, so none can
        // run while the slice lives.
        unsafe { outlet.0.get_values() }
    }

    /// Adds a value to the bag of the next transition.
    pub(crate) fn write<T>(&mut self, inlet: &Inlet<T>, value: T) {
        // SAFETY: only this harness's collections and transitions touch the bag otherwise, and they keep no reference
        // to it. `&mut self` shows that none is running.
        unsafe { inlet.0.add_value(value) }
    }

    /// Moves what has been written to the model's input ports.
    pub(crate) fn deliver(&mut self) {
        // The root now counts as imminent, so it also passes on a transition that comes before the model's next event.
        self.root.set_sim_t(self.root.get_t_last(), BEFORE_ALL);
        self.root.collection(BEFORE_ALL);
    }

    pub(crate) fn transition(&mut self, time: f64) {
        self.root.transition(time);
    }

    pub(crate) fn stop(&mut self) {
        self.root.stop(self.root.get_t_last());
    }

    fn add_terminal<H>(&mut self, add_port: impl FnOnce(&mut Component) -> H) -> (String, H) {
        // Longer than the model's name, and so never the same.
        let name = format!("{} {}", self.model, self.root.n_components());
        let mut component = Component::new(&name);
        let handle = add_port(&mut component);
        self.root.add_component(Box::new(Terminal(component)));
        (name, handle)
    }
}

/// xDEVS cannot list a model's ports. The panic of a failed coupling is the only test that there is.
fn try_coupling(couple: impl FnOnce()) -> Result<(), Mismatch> {
    panic::catch_unwind(AssertUnwindSafe(couple)).map_err(|panic| match panic.downcast_ref::<&str>() {
        Some(&"ports are not compatible") => Mismatch::Type,
        _ => Mismatch::Name,
    })
}

/// A component that has one port and no behaviour.
struct Terminal(Component);

impl Simulator for Terminal {
    fn get_component(&self) -> &Component {
        &self.0
    }

    fn get_component_mut(&mut self) -> &mut Component {
        &mut self.0
    }

    fn start(&mut self, _time: f64) -> f64 {
        AFTER_ALL
    }

    fn stop(&mut self, _time: f64) {}

    fn collection(&mut self, _time: f64) {
        // Couplings run after this, so an outlet holds the values of the latest collection only.
        self.clear_input();
    }

    fn transition(&mut self, _time: f64) -> f64 {
        self.clear();
        AFTER_ALL
    }
}
