//! Writes an experiment in another form. The file is read as it was written, with no model loaded.

use std::{collections::BTreeMap, path::Path};

use devsbridge_proto::v1::{Endpoint, Link, Port, ValueType, component::Kind};
use devsbridge_xml::{CDPP, Framework, ModelFile, Outline, TOP};

use super::{Draft, ExperimentFile, cdpp, xml_file::find_engines};
use crate::{InputError, Plan, StartedBy, Warn, events, folder_of, read_text, toml_format};

/// A form in which an experiment can be written.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Form {
    /// An experiment file.
    Toml,
    /// The same XML document as its schema has it, or for any other file the structure.
    Xml,
    /// The DEVS protocol's `MODEL_STRUCTURE`.
    Structure,
    /// RISE's `ConfigFramework`.
    Framework,
}

impl ExperimentFile {
    /// The text in another form, which by default is TOML for XML, and XML for the rest. Paths stay as they are.
    pub fn convert(&self, form: Option<Form>, warn: Warn) -> Result<String, InputError> {
        let form = form.unwrap_or(if self.xml.is_some() { Form::Toml } else { Form::Xml });
        let unable = |cause: String| InputError::new(format!("cannot convert {}: {cause}", self.path.display()));
        Ok(match (form, &self.xml) {
            (Form::Toml, _) => toml_format::write(&self.outline(warn)?).map_err(unable)?,
            (Form::Xml, Some(xml)) => xml.document.to_element().to_string(),
            (Form::Xml | Form::Structure, _) => self.outline(warn)?.to_structure(&self.stem()).to_element().to_string(),
            (Form::Framework, _) => self.outline(warn)?.to_framework().map_err(unable)?.to_element().to_string(),
        })
    }

    fn outline(&self, warn: Warn) -> Result<Outline, InputError> {
        if let Some(xml) = &self.xml {
            return spell_out(xml.outline().ok_or_else(|| xml.no_experiment())?, folder_of(&self.path), warn);
        }
        if cdpp::is_ma(&self.path) {
            read_text(&self.path, warn)?;
            let files = vec![ModelFile::new("ma", &self.file_name())];
            return Ok(Framework { files, ..Default::default() }.outline("", None));
        }
        let Draft { plan, events_file, bindings: bound, .. } = self.draft(warn)?;
        let bound_starters = bound.values().flatten().map(|(key, binding)| (key, &binding.started_by));
        let mut starters = plan.started_by.iter().chain(bound_starters);
        if let Some((name, _)) = starters.find(|(_, starter)| matches!(starter, StartedBy::Command(_))) {
            let advice = "a document never names a command; give it an engine, or make it external";
            return Err(InputError::new(format!("cannot convert `{name}`: {advice}")));
        }
        if plan.files.is_some() {
            warn("`files` is left out, so --broker would upload the whole folder".to_owned());
        }
        let mut bindings = BTreeMap::new();
        for (name, bound) in bound {
            bindings.insert(name, bound.into_iter().map(|(key, binding)| (key, binding.domain)).collect());
        }
        Ok(Outline { experiment: plan.experiment, events_file, bindings, ..Default::default() })
    }
}

/// Writes out what a document leaves to be found: its `.ma` files, and the inputs that its events name.
fn spell_out(mut outline: Outline, folder: &Path, warn: Warn) -> Result<Outline, InputError> {
    let mut plan = Plan::new("", folder, Default::default());
    let model = outline.experiment.model.get_or_insert_default();
    find_engines(model, "", &mut plan);
    let top = model.components.iter_mut().find(|component| component.name == TOP);
    let top = match top.and_then(|component| component.kind.as_mut()) {
        Some(Kind::Domain(top)) if top.engine == CDPP => top,
        _ => return Ok(outline),
    };
    if top.model.is_empty() {
        top.model = cdpp::only_model_in(&plan.folder)?;
    }
    let Some(name) = &outline.events_file else { return Ok(outline) };
    let Ok(source) = read_text(&plan.folder.join(name), warn) else {
        warn(format!("{name} is not there; list the ports that it names under `inputs`, and link them"));
        return Ok(outline);
    };
    for event in events::parse(&source, warn)? {
        if model.inputs.iter().all(|port| port.name != event.port) {
            let end = |component: &str| Some(Endpoint { component: component.to_owned(), port: event.port.clone() });
            model.links.push(Link { from: end(""), to: end(TOP) });
            model.inputs.push(Port::new(event.port, ValueType::Unspecified));
        }
    }
    Ok(outline)
}
