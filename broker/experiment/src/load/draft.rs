//! An experiment as its user wrote it, while it can still be changed.

use std::{collections::BTreeMap, mem, path::Path};

use devsbridge_proto::v1::{CoupledModel, component::Kind};
use devsbridge_xml::{CDPP, CdppModel, Definition, Outline, TOP};

use super::{
    CdppOptions, LoadOptions, Loader,
    cdpp::{Binding, Request},
};
use crate::{CdppFiles, InputError, Plan, Warn, events, read_text};

/// An experiment in which each CD++ model is still one domain. A model is loaded and split only by
/// [`into_plan`](Self::into_plan), so that a change to `trace` or `partitions` counts.
#[derive(Clone, Default)]
pub struct Draft {
    /// Not yet one that can be run.
    pub plan: Plan,
    /// By the full name of a CD++ model, and then by type or component: the domain that runs what is not built in.
    pub bindings: BTreeMap<String, BTreeMap<String, Binding>>,
    /// The file of input events that the experiment names, until that has been read.
    pub(super) events_file: Option<String>,
    pub(super) origin: Origin,
}

/// The kind of file that a draft was read from.
#[derive(Clone, Copy, Default)]
pub(super) enum Origin {
    /// Or none.
    #[default]
    Toml,
    Ma,
    Structure,
    /// Or a grid file.
    Framework(CdppFiles),
}

impl Draft {
    /// Reads the file of input events that the experiment names, or another instead.
    pub fn read_events(&mut self, instead: Option<&Path>, warn: Warn) -> Result<(), InputError> {
        let plan = &mut self.plan;
        let source = match (instead, self.events_file.take()) {
            (Some(path), _) => read_text(path, warn)?,
            (None, Some(name)) => {
                read_text(&plan.folder.join(name), warn).map_err(|error| error.or_at(plan.location_of("events")))?
            }
            (None, None) => return Ok(()),
        };
        (plan.experiment.events, plan.event_locations) = events::parse_located(&source, events::MAX_EVENTS, warn)?;
        Ok(())
    }

    /// Applies the options, and loads the CD++ models and the events.
    pub fn into_plan(mut self, options: &LoadOptions, warn: Warn) -> Result<Plan, InputError> {
        for (name, value) in &options.overrides {
            self.set(name, value.clone())?;
        }
        self.plan.experiment.trace |= options.trace;
        self.load_cdpp_models(&options.cdpp, warn)?;
        if self.plan.cdpp_models.is_empty() && options.cdpp != CdppOptions::default() {
            return Err(InputError::new(
                "--partitions, --grid, --bind and the like are for CD++ models, and this experiment has none",
            ));
        }
        self.read_events(options.events.as_deref(), warn)?;
        if self.plan.cdpp_files.is_some() {
            // CD++ has its ports in lower case.
            for event in &mut self.plan.experiment.events {
                event.port = event.port.to_lowercase();
            }
        }
        Ok(self.plan)
    }

    fn load_cdpp_models(&mut self, options: &CdppOptions, warn: Warn) -> Result<(), InputError> {
        let mut loader = Loader::new(mem::take(&mut self.plan), options, warn);
        let mut model = loader.plan.experiment.model.take().unwrap_or_default();
        match (self.origin, only_top(&model)) {
            (Origin::Toml, _) => {
                self.expand_in(&mut model, "", "model", &mut loader)?;
                loader.plan.experiment.model = Some(model);
            }
            (Origin::Ma, Some(top)) => {
                // Its partitions stand at the top of the experiment, with no name before theirs.
                let mut request = self.request(top, &mut loader)?;
                request.name.clear();
                loader.plan.experiment.model = Some(request.expand("model", &mut loader)?);
            }
            _ => {
                let mut outline = Outline { experiment: loader.plan.experiment.clone(), ..Default::default() };
                outline.experiment.model = Some(model);
                loader.plan.experiment = outline.expand(|model| self.expand(model, &mut loader))?;
            }
        }
        self.plan = loader.plan;
        Ok(())
    }

    /// Unlike a document, an experiment file has its links and ports left as they were written.
    fn expand_in(
        &self,
        model: &mut CoupledModel,
        prefix: &str,
        field: &str,
        loader: &mut Loader,
    ) -> Result<(), InputError> {
        for (at, component) in model.components.iter_mut().enumerate() {
            let name = format!("{prefix}{}", component.name);
            let field = format!("{field}.components[{at}]");
            match &mut component.kind {
                Some(Kind::Coupled(inner)) => {
                    self.expand_in(inner, &format!("{name}."), &format!("{field}.coupled"), loader)?;
                }
                Some(Kind::Domain(domain)) if domain.engine == CDPP => {
                    let definition = Definition { domain: mem::take(domain), ..Default::default() };
                    component.kind = Some(Kind::Coupled(self.expand(CdppModel { name, field, definition }, loader)?));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn expand(&self, model: CdppModel, loader: &mut Loader) -> Result<CoupledModel, InputError> {
        let field = format!("{}.coupled", model.field);
        self.request(model, loader)?.expand(&field, loader)
    }

    /// Also notes the files that the run is to write, if the model is the whole experiment.
    fn request(&self, model: CdppModel, loader: &mut Loader) -> Result<Request, InputError> {
        let CdppModel { name, field, definition } = model;
        let plan = &mut loader.plan;
        let request = Request::of(name, definition, &plan.folder);
        let mut request = request.map_err(|error| error.or_at(plan.location_of(&field)))?;
        request.bindings = self.bindings.get(&request.name).cloned().unwrap_or_default();
        match self.origin {
            Origin::Ma if request.name == TOP => plan.cdpp_files = Some(CdppFiles::default()),
            Origin::Framework(files) if request.name == TOP => {
                plan.name = request.stem();
                plan.cdpp_files = Some(files);
            }
            _ => {}
        }
        Ok(request)
    }
}

/// The CD++ model of a `.ma` file, unless something has been added beside it.
fn only_top(model: &CoupledModel) -> Option<CdppModel> {
    let [component] = &model.components[..] else { return None };
    let Some(Kind::Domain(domain)) = &component.kind else { return None };
    let is_alone = model.links.is_empty() && model.inputs.is_empty() && model.outputs.is_empty();
    (is_alone && component.name == TOP && domain.engine == CDPP).then(|| CdppModel {
        name: TOP.to_owned(),
        field: "model".to_owned(),
        definition: Definition { domain: domain.clone(), ..Default::default() },
    })
}
