//! From an experiment file to a draft: the tree of components, and the location of every field.

use std::{collections::HashSet, path::Path, sync::Arc};

use devsbridge_proto::v1::{Component, CoupledModel, Domain, Link};
use toml::Spanned;

use super::{
    Draft,
    cdpp::{Binding, CANNOT_SHARE, PARTITIONS_RANGE, Request},
};
use crate::{
    InputError, Location, Source, StartedBy, Warn, read_text,
    toml_format::{self, CdppKeys, CdppParams, CoupledKeys, DomainKeys, Item, RunKeys, key_names},
};

/// A run needs about a kilobyte for each.
const MAX_PORTS_AND_LINKS: usize = 500_000;
/// To bound the memory, a later entry of `files` has the location of the whole list.
const MAX_LOCATED_FILES: usize = 10_000;

pub(super) fn read(path: &Path, draft: &mut Draft, warn: Warn) -> Result<(), InputError> {
    let source = read_text(path, warn)?;
    let document = toml_format::parse(&source)?;
    let mut top_keys = key_names::<RunKeys>();
    // Both declare `scheme`.
    top_keys.retain(|key| key != "scheme");
    top_keys.extend(key_names::<CoupledKeys>());
    let mut reader = Reader {
        draft,
        source: &source,
        room: MAX_PORTS_AND_LINKS,
        top_keys,
        run_keys: key_names::<RunKeys>(),
        coupled_keys: key_names::<CoupledKeys>(),
        domain_keys: key_names::<DomainKeys>(),
        cdpp_keys: key_names::<CdppKeys>(),
    };
    reader.top(Item::root(&source, &document))
}

/// Each method takes a table, and as `field` the path at which its message will stand in the experiment.
struct Reader<'a> {
    draft: &'a mut Draft,
    source: &'a Arc<Source>,
    /// How many more ports and links the file may list.
    room: usize,
    top_keys: Vec<String>,
    run_keys: Vec<String>,
    coupled_keys: Vec<String>,
    domain_keys: Vec<String>,
    cdpp_keys: Vec<String>,
}

impl Reader<'_> {
    fn note(&mut self, field: String, location: Location) {
        self.draft.plan.locations.insert(field, location);
    }

    fn top(&mut self, table: Item) -> Result<(), InputError> {
        table.allow_only(&self.top_keys, &[])?;
        self.note_ports_and_links(table, "model")?;
        let keys: RunKeys = table.read()?;
        for item in table.entries()? {
            self.note(item.key.to_owned(), item.location());
        }
        let files = table.get("files").map(|files| files.children()).unwrap_or_default();
        for (at, path) in files.into_iter().take(MAX_LOCATED_FILES).enumerate() {
            self.note(format!("files[{at}]"), path.location());
        }
        let plan = &mut self.draft.plan;
        keys.apply_to(&mut plan.experiment);
        plan.files = keys.files;
        self.draft.events_file = keys.events;
        // At the top the scheme is the experiment's, which the caller can overrule.
        let model = CoupledModel { scheme: 0, ..self.coupled(table, "", "model")? };
        self.draft.plan.experiment.model = Some(model);
        Ok(())
    }

    /// `prefix` comes before the names of its components.
    fn coupled(&mut self, table: Item, prefix: &str, field: &str) -> Result<CoupledModel, InputError> {
        self.note(field.to_owned(), table.key_location());
        let keys: CoupledKeys = table.read()?;
        let mut model = CoupledModel {
            scheme: keys.scheme.unwrap_or_default().0.into(),
            inputs: keys.inputs.unwrap_or_default().0,
            outputs: keys.outputs.unwrap_or_default().0,
            links: self.links(&keys.links.unwrap_or_default(), field)?,
            ..Default::default()
        };
        for (at, entry) in entries_under(table, "domains")?.into_iter().enumerate() {
            model.components.push(self.component(entry, prefix, &format!("{field}.components[{at}]"))?);
        }
        if model.components.is_empty() {
            return Err(table.refuse_key("there are no domains; add a table such as [domains.cpu]"));
        }
        Ok(model)
    }

    fn component(&mut self, table: Item, prefix: &str, field: &str) -> Result<Component, InputError> {
        self.note(field.to_owned(), table.key_location());
        let name = format!("{prefix}{}", table.key);
        let coupled_field = format!("{field}.coupled");
        if table.get("domains").is_some() {
            table.allow_only(&self.coupled_keys, &self.run_keys)?;
            self.note_ports_and_links(table, &coupled_field)?;
            return Ok(Component::coupled(table.key, self.coupled(table, &format!("{name}."), &coupled_field)?));
        }
        if table.get("engine").and_then(|engine| engine.as_str()) != Some(devsbridge_cdpp::ENGINE) {
            let (domain, started_by) = self.domain(table, &format!("{field}.domain"))?;
            self.draft.plan.started_by.insert(name, started_by);
            return Ok(Component::domain(table.key, domain));
        }
        let request = self.cdpp_request(table, name.clone(), field)?;
        let (domain, bindings) = request.into_parts(&self.draft.plan.folder);
        self.draft.bindings.insert(name, bindings);
        Ok(Component::domain(table.key, domain))
    }

    fn cdpp_request(&mut self, table: Item, name: String, field: &str) -> Result<Request, InputError> {
        if let Some(item) = table.get("process") {
            return Err(item.refuse_key(CANNOT_SHARE));
        }
        table.allow_only(&self.cdpp_keys, &self.run_keys)?;
        let keys: CdppKeys = table.read()?;
        if let Some(second) = table.entries()?.iter().filter(|item| ["partitions", "grid"].contains(&item.key)).nth(1) {
            return Err(second.refuse_key("give `partitions` or `grid`, not both"));
        }
        if let Some(item) = table.get("partitions").filter(|_| !matches!(keys.partitions, Some(1..=1024))) {
            return Err(item.refuse(PARTITIONS_RANGE));
        }
        let no_model = || table.refuse_key(format!("`{}` needs `model`: the path of its .ma file", table.key));
        let mut request = Request {
            name,
            path: keys.model.filter(|path| !path.is_empty()).ok_or_else(no_model)?,
            partitions: keys.partitions,
            grid: keys.grid.map(|grid| self.draft.plan.folder.join(grid)),
            scheme: keys.scheme.unwrap_or_default().0,
            restarts: keys.restarts.unwrap_or_default(),
            ..Default::default()
        };
        if let Some(params) = table.get("params") {
            params.allow_only(&key_names::<CdppParams>(), &[])?;
            request.options = params.read::<CdppParams>()?.or(request.options);
        }
        for entry in entries_under(table, "bind")? {
            let field = format!("{field}.bind.{}", entry.key);
            let (domain, started_by) = self.domain(entry, &field)?;
            request.bindings.insert(entry.key.to_owned(), Binding { domain, started_by, field: Some(field) });
        }
        Ok(request)
    }

    fn domain(&mut self, table: Item, field: &str) -> Result<(Domain, StartedBy), InputError> {
        let entries = table.entries()?;
        if let Some(odd) = entries.iter().find(|it| it.is_among(&self.cdpp_keys) && !it.is_among(&self.domain_keys)) {
            return Err(odd.refuse_key(format!("`{}` is for a domain with `engine = \"cdpp\"`", odd.key)));
        }
        table.allow_only(&self.domain_keys, &self.top_keys)?;
        self.note_ports_and_links(table, field)?;
        let keys: DomainKeys = table.read()?;
        let mut starters = Vec::new();
        for item in entries {
            self.note(format!("{field}.{}", item.key), item.location());
            match (item.key, &keys.command, keys.external) {
                ("engine", ..) if item.as_str() == Some("") => {
                    return Err(item.refuse_key("`engine` is empty; name one, or write `external = true` instead"));
                }
                ("engine", ..) => starters.push((item, StartedBy::Engine)),
                ("command", Some(words), _) => starters.push((item, StartedBy::Command(words.clone()))),
                ("external", _, Some(true)) => starters.push((item, StartedBy::External)),
                _ => {}
            }
        }
        let mut domain = keys.into_domain();
        for param in entries_under(table, "params")? {
            self.note(format!("{field}.params.{}", param.key), param.key_location());
            domain.params.insert(param.key.to_owned(), param.to_value()?);
        }
        let name = table.key;
        match &starters[..] {
            [] => Err(table.refuse_key(format!("`{name}` needs `engine`, `command` or `external = true`"))),
            [(_, started_by)] => Ok((domain, started_by.clone())),
            [(first, _), (second, _), ..] => {
                Err(second.refuse_key(format!("`{name}` has both `{}` and `{}`; keep one", first.key, second.key)))
            }
        }
    }

    /// Counts them before they are read, since reading copies them.
    fn note_ports_and_links(&mut self, table: Item, field: &str) -> Result<(), InputError> {
        for list in table.entries()?.into_iter().filter(|item| ["inputs", "outputs", "links"].contains(&item.key)) {
            let listed = list.children();
            if let Some(extra) = listed.get(self.room) {
                return Err(
                    extra.refuse(format!("the file is over the limit of {MAX_PORTS_AND_LINKS} ports and links"))
                );
            }
            self.room -= listed.len();
            for (at, item) in listed.iter().enumerate() {
                self.note(format!("{field}.{}[{at}]", list.key), item.location());
            }
        }
        Ok(())
    }

    fn links(&mut self, listed: &[Spanned<String>], field: &str) -> Result<Vec<Link>, InputError> {
        let source = self.source;
        let mut links = Vec::new();
        let mut seen = HashSet::new();
        for (at, link) in listed.iter().enumerate() {
            let refuse = |message| InputError::at(source.location(link.span()), message);
            let ends: Vec<&str> = link.get_ref().splitn(3, "->").map(str::trim).collect();
            let [from, to] = ends[..] else { return Err(refuse("a link is written \"domain.port -> domain.port\"")) };
            if !seen.insert((from, to)) {
                return Err(refuse("this link is given twice, so every value would arrive twice; remove one"));
            }
            // An end that escapes hide has the location of the whole link.
            let written = &source.text[link.span()];
            for (side, end, offset) in [("from", from, written.find(from)), ("to", to, written.rfind(to))] {
                if let Some(start) = offset.map(|offset| link.span().start + offset) {
                    self.note(format!("{field}.links[{at}].{side}"), source.location(start..start + end.len()));
                }
            }
            links.push(Link::new(from, to));
        }
        Ok(links)
    }
}

fn entries_under<'a>(table: Item<'a>, key: &str) -> Result<Vec<Item<'a>>, InputError> {
    table.get(key).map_or(Ok(Vec::new()), |item| item.entries())
}
