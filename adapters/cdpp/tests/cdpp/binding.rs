//! Components that another engine runs.

use devsbridge_cdpp::{Deployment, ENGINE, Partition, Split, plan};
use devsbridge_sdk::proto::Domain;
use devsbridge_sdk::{Engine, Interface, ModelError, Outputs, Params, Setup, Step, Value, ValueType};

use crate::fixture::{Case, assert_starts, show};
use crate::lockstep::{self, Outcome};

const MODEL: &str = "[top]
components : gen@Generator twice@Doubler queue@Queue
out : out note
link : out@gen In@twice  Out@twice in@queue  Out@twice out  out@queue out  Note@twice note
[gen] distribution : constant value : 100 initial : 4
[queue] preparation : 0:0:0:500
";

/// Sends twice its input a second later.
struct Doubler {
    next: f64,
    value: i64,
}

impl Engine for Doubler {
    fn interface(&self) -> Interface {
        Interface::default().input("In", ValueType::Int).output("Out", ValueType::Int).output("Note", ValueType::String)
    }

    fn next_time(&self) -> f64 {
        self.next
    }

    fn output(&mut self, _time: f64, outputs: &mut Outputs) -> Result<(), ModelError> {
        outputs.send("Out", self.value * 2)?;
        outputs.send("Note", "done")
    }

    fn transition(&mut self, step: &mut Step) -> Result<(), ModelError> {
        let input = step.inputs.on("In")?.find_map(Value::as_int);
        (self.next, self.value) = input.map_or((f64::INFINITY, 0), |value| (step.time + 1.0, value));
        Ok(())
    }
}

fn run(case: &Case, name: &str, keys: &[&str], partitions: usize) -> Result<Outcome, String> {
    let bindings = keys.iter().map(|&key| (key.to_owned(), Domain::default())).collect();
    let deployment = Deployment { name: name.to_owned(), bindings, ..case.deployment() };
    let model = case.load().unwrap();
    let (planned, _) =
        plan(&model, &Split::bands(&model, partitions), &deployment).map_err(|error| case.relative(error))?;
    lockstep::run(&planned, &case.setup, &[], case.until, &|setup, params| match &setup.domain {
        Some(domain) if domain.engine == ENGINE => Ok(Box::new(Partition::load(setup, params, None)?)),
        _ => Ok(Box::new(Doubler { next: f64::INFINITY, value: 0 })),
    })
}

#[test]
fn a_bound_component_takes_part_and_its_outputs_become_rows_of_top() {
    for (key, partitions) in [("DOUBLER", 1), ("twice", 2)] {
        let Outcome { rows, outputs, .. } = run(&Case::new(MODEL), "top", &[key], partitions).unwrap();
        assert_eq!(show(&outputs), "8@1000 \"done\"@1000 8@1500");
        assert_eq!(rows.into_iter().filter(|row| row.model == "top").collect::<Vec<_>>(), outputs);
    }
}

#[test]
fn rows_carry_the_name_of_the_deployment() {
    let rows = run(&Case::new(MODEL), "plant", &["twice"], 1).unwrap().rows;
    let models: Vec<_> = rows.iter().map(|row| row.model.as_str()).collect();
    assert_eq!(models, ["plant.gen", "plant", "plant", "plant.queue", "plant"]);
}

#[test]
fn an_unbound_type_says_how_to_bind_it() {
    let error = Case::new(MODEL).error();
    assert_starts(&error, "m.ma:2: `twice` has the type `Doubler`");
    assert!(error.contains("`--bind Doubler=ENGINE:MODEL`") && error.contains("`[domains.NAME.bind.Doubler]`"));
}

#[test]
fn a_binding_that_nothing_uses_is_refused() {
    assert_starts(&run(&Case::new(MODEL), "top", &["twice", "Dubler"], 1).unwrap_err(), "`Dubler` is bound, but");
}

#[test]
fn a_domain_without_parameters_runs_the_whole_model_under_its_root() {
    let case = Case::cell("", "rule : 1 1 { t }");
    let setup = Setup { domain: Some(Domain { model: "m.ma".into(), ..Domain::default() }), ..Setup::default() };
    let interface = Partition::load(&setup, &mut Params::new(&setup), Some(&case.path(""))).unwrap().interface();
    assert_eq!((&*interface.inputs[0].name, interface.inputs[0].r#type()), ("in", ValueType::Unspecified));
    assert_eq!((&*interface.outputs[0].name, interface.outputs.len()), ("out", 1));
}
