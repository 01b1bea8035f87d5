//! Which engine runs a model, and how. The papers leave that to each tool, so these elements are ours.

use std::collections::BTreeMap;

use devsbridge_proto::v1::Domain;

use crate::{
    Element, Fault, TimeStyle,
    options::{given, read_scheme, scheme_name},
};

pub(crate) const NAMES: [&str; 10] =
    ["Ports", "Engine", "Source", "Params", "Lookahead", "Preview", "Restarts", "Scheme", "Process", "Bind"];

/// A domain as its user wrote it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Definition {
    /// A CD++ model is still one domain, with its `partitions` or `grid` among the `params`.
    pub domain: Domain,
    /// For a CD++ model: the domain for each type or component that is not built in.
    pub bindings: BTreeMap<String, Domain>,
}

impl Definition {
    pub(crate) fn read(parent: &Element) -> Result<Self, Fault> {
        Ok(Self { domain: read_domain(parent)?, bindings: read_bindings(parent)? })
    }

    pub(crate) fn add_to(&self, parent: Element) -> Element {
        add_domain(parent, &self.domain).with(write_bindings(&self.bindings))
    }
}

fn read_domain(parent: &Element) -> Result<Domain, Fault> {
    let (inputs, outputs) = parent.ports()?;
    let mut params = BTreeMap::new();
    for param in parent.list("Params", "Param")? {
        let earlier = params.insert(param.required_attribute("Name")?.to_owned(), param.value()?);
        if earlier.is_some() {
            return Err(param.fault("this parameter is given twice"));
        }
    }
    Ok(Domain {
        engine: parent.read("Engine", Element::word)?.unwrap_or_default().to_owned(),
        model: parent.read("Source", Element::word)?.unwrap_or_default().to_owned(),
        params,
        inputs,
        outputs,
        lookahead: parent.read("Lookahead", Element::time)?,
        preview: parent.read("Preview", Element::flag)?,
        restarts: parent.read("Restarts", Element::number)?.unwrap_or_default(),
        scheme: parent.read("Scheme", read_scheme)?.unwrap_or_default().into(),
        process: parent.read("Process", Element::word)?.unwrap_or_default().to_owned(),
        ..Domain::default()
    })
}

fn add_domain(parent: Element, domain: &Domain) -> Element {
    let params = domain.params.iter().map(|(name, value)| Element::of_value("Param", value).set("Name", name));
    parent
        .with_ports(&domain.inputs, &domain.outputs)
        .with_leaf("Engine", given(domain.engine.as_str()))
        .with_leaf("Source", given(domain.model.as_str()))
        .with_list("Params", params)
        .with_leaf("Lookahead", domain.lookahead.map(|time| TimeStyle::Seconds.write(time)))
        .with_leaf("Preview", domain.preview)
        .with_leaf("Restarts", given(domain.restarts))
        .with_leaf("Scheme", given(domain.scheme()).map(scheme_name))
        .with_leaf("Process", given(domain.process.as_str()))
}

pub(crate) fn read_bindings(parent: &Element) -> Result<BTreeMap<String, Domain>, Fault> {
    let mut bindings = BTreeMap::new();
    for binding in parent.all("Bind") {
        let earlier = bindings.insert(binding.required_attribute("Type")?.to_owned(), read_domain(binding)?);
        if earlier.is_some() {
            return Err(binding.fault("this type is bound twice"));
        }
    }
    Ok(bindings)
}

pub(crate) fn write_bindings(bindings: &BTreeMap<String, Domain>) -> impl Iterator<Item = Element> {
    bindings.iter().map(|(name, domain)| add_domain(Element::new("Bind").set("Type", name), domain))
}
