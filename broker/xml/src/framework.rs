//! `ConfigFramework`: the files, options and links of one RISE experiment.

use std::collections::{BTreeMap, HashSet};

use devsbridge_proto::v1::{Domain, Experiment};

use crate::{
    Definition, Element, Fault, Grid, definition,
    element::MOST_WARNINGS,
    options::{self, given},
    rise::Federation,
};

/// A file that a framework lists.
#[derive(Clone, Debug, PartialEq)]
pub struct ModelFile {
    /// In lower case: `ma`, `ev`, `sup`, `src`, `hdr` and so on.
    pub kind: String,
    /// Relative to the framework's folder.
    pub name: String,
    /// The C++ class that a header declares.
    pub class: Option<String>,
    /// Where it is listed.
    pub line: usize,
}

/// The whole document.
#[derive(Clone, Debug, Default)]
pub struct Framework {
    /// A description for people.
    pub doc: String,
    /// In the order listed.
    pub files: Vec<ModelFile>,
    /// The stop time and the other settings, without a model.
    pub settings: Experiment,
    /// `OnlyYMsgOP`: the log has only outputs.
    pub logs_only_outputs: bool,
    /// `ParsingOp`: the results include the rules as they were parsed.
    pub shows_parsing: bool,
    /// `DCDpp`: the servers that share the model.
    pub servers: Option<Grid>,
    /// Ours: a model in any engine, in place of the `.ma` file.
    pub domain: Option<Definition>,
    /// Ours: the domain for each CD++ type that is not built in.
    pub bindings: BTreeMap<String, Domain>,
    /// The links to other domains.
    pub federation: Option<Federation>,
    /// The elements that are some other tool's.
    pub extras: Vec<Element>,
    /// What was passed over.
    pub warnings: Vec<Fault>,
}

impl Framework {
    /// Reads the document.
    pub fn read(root: &Element) -> Result<Self, Fault> {
        root.expect("ConfigFramework")?;
        let mut warnings = Vec::new();
        let extras = root.others(&["Doc", "Files", "Options", "DCDpp", "Domain", "Bind", "RISE"], &mut warnings);
        let none = Element::default();
        let options = root.optional("Options")?.unwrap_or(&none);
        options.others(&[&options::NAMES[..], &["OnlyYMsgOP", "ParsingOp"]].concat(), &mut warnings);
        root.optional("Domain")?.unwrap_or(&none).others(&definition::NAMES, &mut warnings);
        let mut framework = Self {
            doc: root.optional("Doc")?.map_or("", Element::text).to_owned(),
            files: root.list("Files", "File")?.iter().map(ModelFile::read).collect::<Result<_, _>>()?,
            settings: options::read(options)?,
            logs_only_outputs: options.read("OnlyYMsgOP", Element::flag)?.unwrap_or(false),
            shows_parsing: options.read("ParsingOp", Element::flag)?.unwrap_or(false),
            servers: root.read("DCDpp", Grid::read_servers)?,
            domain: root.read("Domain", Definition::read)?,
            bindings: definition::read_bindings(root)?,
            federation: root.read("RISE", Federation::read)?,
            extras,
            warnings,
        };
        framework.check_files()?;
        Ok(framework)
    }

    fn check_files(&mut self) -> Result<(), Fault> {
        for kind in ["ma", "ev"] {
            if let Some(second) = self.files.iter().filter(|file| file.kind == kind).nth(1) {
                return Err(Fault::new(second.line, format!("a framework has one file of the type `{kind}`")));
            }
        }
        let bound: HashSet<String> = self.bindings.keys().map(|key| key.to_ascii_lowercase()).collect();
        for (class, line) in self.files.iter().filter_map(|file| Some((file.class.as_ref()?, file.line))) {
            if self.warnings.len() < MOST_WARNINGS && !bound.contains(&class.to_ascii_lowercase()) {
                let message =
                    format!("C++ is not compiled, so `{class}` is the built-in model of that name or needs a `Bind`");
                self.warnings.push(Fault::new(line, message));
            }
        }
        Ok(())
    }

    /// The file of the type `ma` or `ev`.
    pub fn file(&self, kind: &str) -> Option<&ModelFile> {
        self.files.iter().find(|file| file.kind == kind)
    }

    /// Whether it has nothing but its links to other domains.
    pub fn has_only_links(&self) -> bool {
        self.federation.is_some() && self.to_element().children.len() == 1
    }

    /// Writes the document.
    pub fn to_element(&self) -> Element {
        let files = self.files.iter().map(|file| {
            Element::leaf("File", &file.name).set("ftype", &file.kind).set_some("class", file.class.as_ref())
        });
        let options = options::write(&self.settings)
            .with_leaf("OnlyYMsgOP", given(self.logs_only_outputs))
            .with_leaf("ParsingOp", given(self.shows_parsing));
        // Real files have it after their options.
        let is_draw_log = |extra: &&Element| extra.is("DrawLog");
        Element::new("ConfigFramework")
            .with_leaf("Doc", given(self.doc.as_str()))
            .with_list("Files", files)
            .with_list("Options", options.children)
            .with(self.extras.iter().filter(is_draw_log).cloned())
            .with(self.servers.as_ref().map(Grid::to_servers))
            .with(self.domain.as_ref().map(|domain| domain.add_to(Element::new("Domain"))))
            .with(definition::write_bindings(&self.bindings))
            .with(self.federation.as_ref().map(Federation::to_element))
            .with(self.extras.iter().filter(|extra| !is_draw_log(extra)).cloned())
    }
}

impl ModelFile {
    /// A file that no document has listed yet.
    pub fn new(kind: &str, name: &str) -> Self {
        Self { kind: kind.to_owned(), name: name.to_owned(), class: None, line: 1 }
    }

    fn read(file: &Element) -> Result<Self, Fault> {
        let name = file.word()?.replace('\\', "/");
        let kind = file.attribute("ftype").unwrap_or(name.rsplit('.').next().unwrap_or_default()).trim().to_lowercase();
        Ok(Self { kind, name, class: file.attribute("class").map(str::to_owned), line: file.line })
    }
}
