//! Changes to a draft. An error in a field that has been changed is not blamed on the file.

use std::collections::HashSet;

use devsbridge_proto::{
    names,
    v1::{CoupledModel, Domain, Experiment, Value, component::Kind},
};
use devsbridge_xml::CDPP;

use super::{Draft, cdpp::PARTITIONS_RANGE};
use crate::{
    InputError,
    toml_format::{RunKeys, key_names, read_key},
};

impl Draft {
    /// `name` is `DOMAIN.PARAMETER`, or a key at the top of an experiment file.
    pub(super) fn set(&mut self, name: &str, value: Value) -> Result<(), InputError> {
        let outcome = if name.contains('.') { self.set_parameter(name, value) } else { self.set_key(name, &value) };
        let field = outcome.map_err(|cause| InputError::new(format!("cannot set `{name}`: {cause}")))?;
        self.plan.changed_fields.insert(field);
        Ok(())
    }

    /// Gives the field that has been set.
    fn set_key(&mut self, key: &str, value: &Value) -> Result<String, String> {
        let known = key_names::<RunKeys>();
        if !known.iter().any(|known| known == key) {
            let hint = names::suggestion(key, known.iter().map(String::as_str));
            return Err(format!("it is neither DOMAIN.PARAMETER nor a key of the run; {hint}"));
        }
        let keys: RunKeys = read_key(key, value)?;
        keys.apply_to(&mut self.plan.experiment);
        self.events_file = keys.events.or(self.events_file.take());
        self.plan.files = keys.files.or(self.plan.files.take());
        Ok(key.to_owned())
    }

    /// Gives the field that has been set. Only its engine knows whether the model has such a parameter.
    fn set_parameter(&mut self, name: &str, value: Value) -> Result<String, String> {
        let model = self.plan.experiment.model.get_or_insert_default();
        let (mut domain, mut field, mut parameter) = find_domain(model, "model", name)?;
        let domain_name = &name[..name.len() - parameter.len() - 1];
        if let Some((key, rest)) = parameter.split_once('.')
            && let Some(binding) = self.bindings.get_mut(domain_name).and_then(|bindings| bindings.get_mut(key))
        {
            field = format!("{}.bind.{key}", field.trim_end_matches(".domain"));
            binding.field = None;
            domain = &mut binding.domain;
            parameter = rest;
        }
        if parameter.is_empty() {
            return Err("write DOMAIN.PARAMETER".to_owned());
        }
        if domain.engine == CDPP && parameter == "partitions" && !matches!(value.as_int(), Some(1..=1024)) {
            return Err(PARTITIONS_RANGE.to_owned());
        }
        if domain.engine == CDPP && ["partitions", "grid"].contains(&parameter) {
            // Either says how the model is split.
            domain.params.remove("partitions");
            domain.params.remove("grid");
        }
        domain.params.insert(parameter.to_owned(), value);
        Ok(format!("{field}.params.{parameter}"))
    }

    /// Takes a changed copy of the experiment. What is as it was keeps its location in the file.
    pub fn replace_experiment(&mut self, mut new: Experiment) {
        let old = &self.plan.experiment;
        let changed = &mut self.plan.changed_fields;
        changed.extend(RunKeys::differences(old, &new));
        note_items("events", &old.events, &new.events, changed);
        let no_model = CoupledModel::default();
        let old_model = old.model.as_ref().unwrap_or(&no_model);
        note_model("model", old_model, new.model.get_or_insert_default(), changed);
        self.plan.experiment = new;
    }
}

/// The domain with whose full name `name` starts, its field, and the rest of `name`.
fn find_domain<'m, 'n>(
    model: &'m mut CoupledModel,
    field: &str,
    name: &'n str,
) -> Result<(&'m mut Domain, String, &'n str), String> {
    let Some((first, rest)) = name.split_once('.') else {
        let inside = names::list(model.components.iter().map(|component| component.name.as_str()));
        return Err(format!("a coupled model has no parameters; name one of its domains, which are {inside}"));
    };
    let Some(at) = model.components.iter().position(|component| component.name == first) else {
        let hint = names::suggestion(first, model.components.iter().map(|component| component.name.as_str()));
        return Err(format!("there is no domain `{first}`; {hint}"));
    };
    match model.components[at].kind.get_or_insert_with(|| Kind::Domain(Domain::default())) {
        Kind::Domain(domain) => Ok((domain, format!("{field}.components[{at}].domain"), rest)),
        Kind::Coupled(inner) => find_domain(inner, &format!("{field}.components[{at}].coupled"), rest),
    }
}

fn note_items<T: PartialEq>(field: &str, old: &[T], new: &[T], changed: &mut HashSet<String>) {
    let differing = (0..new.len()).filter(|at| old.get(*at) != new.get(*at));
    changed.extend(differing.map(|at| format!("{field}[{at}]")));
}

fn note_model(field: &str, old: &CoupledModel, new: &CoupledModel, changed: &mut HashSet<String>) {
    note_items(&format!("{field}.inputs"), &old.inputs, &new.inputs, changed);
    note_items(&format!("{field}.outputs"), &old.outputs, &new.outputs, changed);
    note_items(&format!("{field}.links"), &old.links, &new.links, changed);
    for (at, component) in new.components.iter().enumerate() {
        let field = format!("{field}.components[{at}]");
        let before = old.components.get(at).filter(|before| before.name == component.name);
        match (before.and_then(|before| before.kind.as_ref()), &component.kind) {
            (Some(Kind::Coupled(old)), Some(Kind::Coupled(new))) => {
                note_model(&format!("{field}.coupled"), old, new, changed);
            }
            (Some(Kind::Domain(old)), Some(Kind::Domain(new))) if without_params(old) == without_params(new) => {
                for (name, value) in &new.params {
                    if !old.params.get(name).is_some_and(|before| before.is_equivalent(value)) {
                        changed.insert(format!("{field}.domain.params.{name}"));
                    }
                }
            }
            _ => {
                changed.insert(field);
            }
        }
    }
}

fn without_params(domain: &Domain) -> Domain {
    Domain { params: Default::default(), ..domain.clone() }
}
