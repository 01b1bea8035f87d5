//! Flattening, and the faults that a structure is refused for.

use devsbridge_kernel::Structure;
use devsbridge_proto::v1::{Component, CoupledModel, Domain, Link, Port, ValueType};

fn domain(name: &str, value_type: ValueType) -> Component {
    let (inputs, outputs) = (vec![Port::new("in", value_type)], vec![Port::new("out", value_type)]);
    Component::domain(name, Domain { inputs, outputs, ..Default::default() })
}

fn coupled(components: Vec<Component>, links: &[(&str, &str)]) -> CoupledModel {
    let (inputs, outputs) =
        (vec![Port::new("in", ValueType::Unspecified)], vec![Port::new("out", ValueType::Unspecified)]);
    CoupledModel {
        inputs,
        outputs,
        components,
        links: links.iter().map(|(from, to)| Link::new(from, to)).collect(),
        scheme: 0,
    }
}

fn refusal(model: &CoupledModel) -> String {
    let violation = Structure::new(model, &[]).unwrap_err().remove(0);
    format!("{}: {}", violation.field, violation.description)
}

fn site(value_type: ValueType) -> Component {
    let links = [("in", "a.in"), ("in", "b.in"), ("b.out", "out")];
    Component::coupled("site", coupled(vec![domain("a", value_type), domain("b", value_type)], &links))
}

#[test]
fn links_are_followed_through_the_hierarchy() {
    let links = [("in", "source.in"), ("source.out", "site.in"), ("site.out", "out")];
    let model = coupled(vec![domain("source", ValueType::Int), site(ValueType::Int)], &links);
    let flat = Structure::new(&model, &[]).unwrap().to_message();
    let names: Vec<_> = flat.domains.iter().map(|domain| domain.name.as_str()).collect();
    assert_eq!(names, ["source", "site.a", "site.b"]);
    let text = |link: &Link| format!("{} -> {}", link.from.as_ref().unwrap(), link.to.as_ref().unwrap());
    let links: Vec<_> = flat.links.iter().map(text).collect();
    assert_eq!(links, ["source.out -> site.a.in", "source.out -> site.b.in", "in -> source.in", "site.b.out -> out"]);
}

#[test]
fn faulty_links_are_refused_with_their_place() {
    let cases = [
        (("cup.out", "text.in"), "model.links[0].from: there is no domain `cup`; did you mean `cpu`?"),
        (("cpu.otu", "text.in"), "model.links[0].from: `cpu` has no output port `otu`; did you mean `out`?"),
        (
            ("cpu.out", "text.out"),
            "model.links[0].to: `text.out` is an output, and this end of a link needs an input; choose from `in`",
        ),
        (("cpu.out", "cpu.in"), "model.links[0]: `cpu` cannot be linked to itself; make the loop inside its model"),
        (("cpu.out", "text.in"), "model.links[0]: `cpu.out` sends int but `text.in` takes string"),
        (("cpu.out", "site.in"), "model.links[0]: this link joins a port of type int to one of type bool"),
        (("in", "out"), "model.links[0]: the input `in` cannot be linked straight to the output `out`"),
    ];
    for (link, expected) in cases {
        let components = vec![domain("cpu", ValueType::Int), domain("text", ValueType::String), site(ValueType::Bool)];
        assert_eq!(refusal(&coupled(components, &[link])), expected);
    }
}

#[test]
fn names_must_be_unique_and_safe_as_files_and_cells() {
    let twins = coupled(vec![domain("a", ValueType::Int), domain("a", ValueType::Int)], &[]);
    assert_eq!(refusal(&twins), "model.components[1].name: two components are named `a`");
    for name in ["", "../up", "a.b", "=1+1", "-x"] {
        assert!(refusal(&coupled(vec![domain(name, ValueType::Int)], &[])).contains("cannot name a component"));
    }
    let long = "n".repeat(130);
    let nested = coupled(vec![Component::coupled(&long, coupled(vec![domain(&long, ValueType::Int)], &[]))], &[]);
    assert!(refusal(&nested).ends_with("may have at most 200 bytes"));
    let formula = CoupledModel { inputs: vec![Port::new("=A1", ValueType::Int)], ..twins };
    assert!(refusal(&formula).starts_with("model.inputs[0]: the name \"=A1\""));
}

#[test]
fn models_that_are_too_deep_or_flatten_too_wide_are_refused() {
    let nest = |levels, links: &[(&str, &str)]| {
        let first = coupled(vec![domain("c", ValueType::Int)], links);
        (0..levels).fold(first, |inner, _| coupled(vec![Component::coupled("c", inner)], links))
    };
    assert!(refusal(&nest(40, &[])).contains("nested at most 32 deep"));
    let wide = nest(1, &[[("in", "c.in"); 60], [("c.out", "out"); 60]].concat());
    let pair = vec![Component::coupled("a", wide.clone()), Component::coupled("b", wide)];
    assert!(refusal(&coupled(pair, &[("a.out", "b.in")])).contains("more than 5000000 links"));
}
