//! A document is refused at one of its lines, or reads back as it is written, also by way of an experiment.

use devsbridge_xml::{Document, Element, Fault, Outline, Uri};

/// Returns whether the input is a document.
pub(crate) fn check(input: &[u8]) -> bool {
    let document = match read(input) {
        Ok(document) => document,
        Err(fault) => {
            let lines = 1 + input.iter().filter(|byte| b"\r\n".contains(byte)).count();
            assert!((1..=lines).contains(&fault.line), "{fault}");
            return false;
        }
    };
    reads_back(&document);
    match document {
        Document::Structure(structure) => experiment(&structure.outline()),
        Document::Framework(framework) => {
            experiment(&framework.outline("f.xml", None));
            for own in framework.federation.iter().flat_map(|federation| federation.domains()).take(3) {
                assert_eq!(Uri::new(&own.to_string()), *own);
                experiment(&framework.outline("f.xml", Some(own)));
            }
        }
        _ => {}
    }
    true
}

fn read(bytes: &[u8]) -> Result<Document, Fault> {
    Document::read(&Element::parse(bytes, None)?)
}

fn reads_back(document: &Document) {
    let written = document.to_element().to_string();
    let again = read(written.as_bytes()).unwrap_or_else(|fault| panic!("{fault}\n{written}"));
    assert_eq!(again.to_element().to_string(), written);
}

/// The broker checks an experiment later, so one from a document may be invalid, and then so is what it is written as.
fn experiment(outline: &Outline) {
    assert!(outline.line("model.components[0].domain").is_some());
    outline.expand(|_| Ok::<_, ()>(Default::default())).unwrap();
    let structure = Document::Structure(outline.to_structure("top").into());
    for document in [structure].into_iter().chain(outline.to_framework().map(|it| Document::Framework(it.into()))) {
        if let Ok(valid) = read(document.to_element().to_string().as_bytes()) {
            reads_back(&valid);
        }
    }
}
