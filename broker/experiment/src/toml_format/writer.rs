//! Writes an experiment file.

use devsbridge_proto::v1::{CoupledModel, Domain, Endpoint, Link, Value, component::Kind, value};
use devsbridge_xml::{CDPP, Outline};
use serde::Serialize;
use toml::{Spanned, Table, Value as Toml};

use super::{
    keys::{CoupledKeys, DomainKeys, RunKeys, TopKeys},
    values::{Ports, SchemeName, given},
};

/// The file's text, or what it cannot express.
pub(crate) fn write(outline: &Outline) -> Result<String, String> {
    let experiment = &outline.experiment;
    i64::try_from(experiment.seed).map_err(|_| "the seed has more than 63 bits")?;
    let run = RunKeys::of(experiment, outline.events_file.clone());
    let model = coupled(experiment.model.as_ref().unwrap_or(&CoupledModel::default()), "", outline)?;
    Ok(table_of(TopKeys { run, model })?.to_string())
}

fn table_of(keys: impl Serialize) -> Result<Table, String> {
    Table::try_from(keys).map_err(|error| error.to_string())
}

fn coupled(model: &CoupledModel, prefix: &str, outline: &Outline) -> Result<CoupledKeys, String> {
    let mut domains = Table::new();
    let mut cdpp_models = Vec::new();
    for component in &model.components {
        let name = format!("{prefix}{}", component.name);
        let mut table = match &component.kind {
            Some(Kind::Coupled(inner)) => table_of(coupled(inner, &format!("{name}."), outline)?)?,
            Some(Kind::Domain(it)) => domain(it).map_err(|cause| format!("`{name}`: {cause}"))?,
            None => Table::new(),
        };
        if table.get("engine").and_then(Toml::as_str) == Some(CDPP) {
            cdpp_models.push(&component.name);
        }
        if let Some(bindings) = outline.bindings.get(&name).filter(|bindings| !bindings.is_empty()) {
            let bound = bindings.iter().map(|(key, it)| Ok((key.clone(), domain(it)?.into())));
            table.insert("bind".to_owned(), bound.collect::<Result<Table, String>>()?.into());
        }
        domains.insert(component.name.clone(), table.into());
    }
    let end = |end: &Option<Endpoint>| {
        let mut end = end.clone().unwrap_or_default();
        if cdpp_models.contains(&&end.component) {
            // CD++ has its ports in lower case.
            end.port = end.port.to_lowercase();
        }
        end
    };
    let link = |link: &Link| Spanned::new(0..0, format!("{} -> {}", end(&link.from), end(&link.to)));
    Ok(CoupledKeys {
        scheme: given(model.scheme()).map(SchemeName),
        inputs: given(model.inputs.clone()).map(Ports),
        outputs: given(model.outputs.clone()).map(Ports),
        links: given(model.links.iter().map(link).collect()),
        domains: Some(domains),
    })
}

fn domain(domain: &Domain) -> Result<Table, String> {
    let mut params = Table::new();
    for (name, value) in &domain.params {
        let unwritable = || format!("TOML has no way to write the parameter `{name}`, {}", value.excerpt());
        params.insert(name.clone(), param(value).ok_or_else(unwritable)?);
    }
    if domain.engine != CDPP {
        return table_of(DomainKeys::of(domain, params));
    }
    // A CD++ model has the ports of its `top`, and the way that it is split has keys of its own.
    let split: Table = ["partitions", "grid"].into_iter().filter_map(|key| params.remove_entry(key)).collect();
    let without_ports = Domain { inputs: Vec::new(), outputs: Vec::new(), ..domain.clone() };
    let mut table = table_of(DomainKeys::of(&without_ports, params))?;
    table.extend(split);
    Ok(table)
}

pub(super) fn param(value: &Value) -> Option<Toml> {
    match value.kind.as_ref()? {
        value::Kind::BoolValue(flag) => Some((*flag).into()),
        value::Kind::IntValue(whole) => Some((*whole).into()),
        value::Kind::DoubleValue(real) => Some((*real).into()),
        value::Kind::StringValue(text) => Some(text.as_str().into()),
        value::Kind::JsonValue(text) => serde_json::from_str(text).ok(),
        value::Kind::BytesValue(_) => None,
    }
}
