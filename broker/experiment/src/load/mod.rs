//! From a file of any kind to a plan.

mod cdpp;
mod changes;
mod convert;
mod draft;
mod toml_file;
mod xml_file;

use std::path::{self, Path, PathBuf};

use devsbridge_proto::v1::{Component, CoupledModel, Domain, Experiment, Value};
use devsbridge_xml::{CDPP, TOP};

use crate::{InputError, Plan, Warn, folder_of};
pub use cdpp::{Binding, CdppOptions};
pub use convert::Form;
pub use draft::Draft;
use draft::Origin;
use xml_file::XmlFile;
pub use xml_file::is_xml;

/// The options that change how a file is loaded. Any other, such as the seed, is set in [`Plan::experiment`] afterwards.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LoadOptions {
    /// A file of input events, in place of the one that the experiment names.
    pub events: Option<PathBuf>,
    /// Records the outputs of the models inside each domain, even if the file does not ask for that.
    pub trace: bool,
    /// For every CD++ model in the experiment.
    pub cdpp: CdppOptions,
    /// Values in place of the file's, each for a `DOMAIN.PARAMETER` or a key at the top such as `until`.
    pub overrides: Vec<(String, Value)>,
}

impl Plan {
    /// Reads an experiment, and the CD++ models and the events that it names.
    pub fn load(path: impl AsRef<Path>, options: &LoadOptions, warn: Warn) -> Result<Self, InputError> {
        ExperimentFile::open(path.as_ref(), warn)?.load(options, warn)
    }
}

/// A file whose kind is known, for a caller that does more than [`Plan::load`] it.
pub struct ExperimentFile {
    path: PathBuf,
    xml: Option<XmlFile>,
}

impl ExperimentFile {
    /// An XML document is parsed at once. Any other file is read later, and only once, since it may be a pipe.
    pub fn open(path: &Path, warn: Warn) -> Result<Self, InputError> {
        let xml = if is_xml(path) { Some(XmlFile::read(path, warn)?) } else { None };
        Ok(Self { path: path.to_owned(), xml })
    }

    /// The root element of an XML document that describes no experiment.
    pub fn other_document(&self) -> Option<String> {
        let xml = self.xml.as_ref().filter(|xml| xml.outline().is_none())?;
        Some(xml.document.to_element().name)
    }

    /// A sentence for each entry in the routing tables of a RISE federation.
    pub fn routes(&self) -> Vec<String> {
        self.xml.as_ref().map(XmlFile::routes).unwrap_or_default()
    }

    /// As [`Plan::load`].
    pub fn load(&self, options: &LoadOptions, warn: Warn) -> Result<Plan, InputError> {
        self.draft(warn)?.into_plan(options, warn)
    }

    /// The experiment as it was written. None of the files that it names is read.
    #[doc(hidden)]
    pub fn draft(&self, warn: Warn) -> Result<Draft, InputError> {
        let plan = Plan::new(self.stem(), folder_of(&self.path), Experiment::default());
        let mut draft = Draft { plan, ..Default::default() };
        draft.plan.file = path::absolute(&self.path).ok();
        if let Some(xml) = &self.xml {
            xml.read_into(&mut draft)?;
        } else if cdpp::is_ma(&self.path) {
            let domain = Domain { engine: CDPP.to_owned(), model: self.file_name(), ..Default::default() };
            let components = vec![Component::domain(TOP, domain)];
            draft.plan.experiment.model = Some(CoupledModel { components, ..Default::default() });
            draft.origin = Origin::Ma;
        } else {
            toml_file::read(&self.path, &mut draft, warn)?;
        }
        Ok(draft)
    }

    fn stem(&self) -> String {
        self.path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    fn file_name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }
}

/// A plan while its CD++ models are being loaded.
struct Loader<'a> {
    plan: Plan,
    cdpp_options: &'a CdppOptions,
    warn: Warn<'a>,
    /// No file outside the plan's folder is read.
    is_confined: bool,
    /// For each partition of the last CD++ model, the address that a grid gives its machine.
    machines: Vec<String>,
}

impl<'a> Loader<'a> {
    fn new(plan: Plan, cdpp_options: &'a CdppOptions, warn: Warn<'a>) -> Self {
        Self { plan, cdpp_options, warn, is_confined: false, machines: Vec::new() }
    }
}
