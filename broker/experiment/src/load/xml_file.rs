//! The XML documents of the published protocols, as experiments.

use std::{path::Path, sync::Arc};

use devsbridge_proto::v1::{CoupledModel, component::Kind};
use devsbridge_xml::{CDPP, Document, Element, Fault, Framework, Grid, Outline};

use super::{Binding, Draft, Origin};
use crate::{
    CdppFiles, InputError, Location, Plan, Source, StartedBy, Warn,
    text_file::{read_bytes, read_start},
};

/// A document, with the text in which its lines are counted.
pub(super) struct XmlFile {
    pub document: Document,
    source: Arc<Source>,
    /// Its own name, without the folder.
    name: String,
}

/// Whether a file is named `.xml` or starts with `<`, which no other kind of experiment does in any encoding.
pub fn is_xml(path: &Path) -> bool {
    // A pipe can be read only once.
    let start = if path.is_file() { read_start(path, 256).unwrap_or_default() } else { Vec::new() };
    let first = start.iter().find(|byte| byte.is_ascii_graphic());
    first == Some(&b'<') || path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("xml"))
}

impl XmlFile {
    pub(super) fn read(path: &Path, warn: Warn) -> Result<Self, InputError> {
        let name = path.display().to_string();
        let text = Element::decode(&read_bytes(path)?, None);
        let text = text.map_err(|fault| InputError::at(Location::quoting(path, fault.line, ""), fault.message))?;
        let source = Source::new(name, text);
        let document = Element::parse_text(&source.text).and_then(|root| Document::read(&root));
        let document = document.map_err(|Fault { line, message }| InputError::at(source.line(line), message))?;
        for Fault { line, message } in document.warnings() {
            warn(format!("{}: {message}", source.line(*line)));
        }
        Ok(Self { document, source, name: path.file_name().unwrap_or_default().to_string_lossy().into_owned() })
    }

    /// The machines of a grid file or a framework.
    pub(super) fn into_grid(self) -> Result<Grid, InputError> {
        match self.document {
            Document::Grid(grid) => Some(grid),
            Document::Framework(framework) => framework.servers,
            _ => None,
        }
        .ok_or_else(|| {
            InputError::at(self.source.line(1), "the file places nothing: expected `MODEL_PARTITIONS` or `Servers`")
        })
    }

    /// The experiment that it describes, if it describes one. A grid file's is the one `.ma` file beside it.
    pub(super) fn outline(&self) -> Option<Outline> {
        match &self.document {
            Document::Structure(structure) => Some(structure.outline()),
            Document::Framework(framework) => Some(framework.outline(&self.name, None)),
            Document::Grid(grid) => {
                Some(Framework { servers: Some(grid.clone()), ..Default::default() }.outline(&self.name, None))
            }
            _ => None,
        }
    }

    pub(super) fn no_experiment(&self) -> InputError {
        let kind = self.document.to_element().name;
        let name = &self.source.name;
        InputError::new(format!(
            "{name} is a {kind} document; only MODEL_STRUCTURE, ConfigFramework and a grid describe an experiment"
        ))
    }

    pub(super) fn routes(&self) -> Vec<String> {
        let Document::Framework(framework) = &self.document else { return Vec::new() };
        let Some(federation) = &framework.federation else { return Vec::new() };
        let mut routes = Vec::new();
        for domain in federation.domains() {
            for route in federation.routing_table(domain) {
                routes.push(format!("{domain} routes {} to {} at {}", route.from.port, route.to.port, route.to.uri));
            }
        }
        routes
    }

    pub(super) fn read_into(&self, draft: &mut Draft) -> Result<(), InputError> {
        let Outline { mut experiment, events_file, bindings, lines } =
            self.outline().ok_or_else(|| self.no_experiment())?;
        let plan = &mut draft.plan;
        plan.locations.extend(lines.into_iter().map(|(field, line)| (field, self.source.line(line))));
        plan.locations.entry("events".to_owned()).or_insert_with(|| self.source.line(1));
        find_engines(experiment.model.get_or_insert_default(), "", plan);
        plan.experiment = experiment;
        for (name, bound) in bindings {
            draft.bindings.insert(name, bound.into_iter().map(|(key, domain)| (key, Binding::of(domain))).collect());
        }
        draft.events_file = events_file;
        draft.origin = match &self.document {
            Document::Structure(_) => Origin::Structure,
            Document::Framework(framework) => {
                let Framework { shows_parsing, logs_only_outputs, .. } = **framework;
                Origin::Framework(CdppFiles { shows_parsing, logs_only_outputs })
            }
            _ => Origin::Framework(CdppFiles::default()),
        };
        Ok(())
    }
}

/// A model for which the document names no engine is the `.ma` file of its name, or else joins by itself.
pub(super) fn find_engines(model: &mut CoupledModel, prefix: &str, plan: &mut Plan) {
    for component in &mut model.components {
        let name = format!("{prefix}{}", component.name);
        let file = format!("{}.ma", component.name);
        match &mut component.kind {
            Some(Kind::Coupled(inner)) => find_engines(inner, &format!("{name}."), plan),
            Some(Kind::Domain(domain)) if domain.engine.is_empty() => {
                if domain.model.is_empty() && read_start(&plan.folder.join(&file), 0).is_ok() {
                    domain.engine = CDPP.to_owned();
                    domain.model = file;
                } else {
                    plan.started_by.insert(name, StartedBy::External);
                }
            }
            _ => {}
        }
    }
}
