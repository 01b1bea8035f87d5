//! A small document cannot ask for much time or memory, and what is read can be written.

use devsbridge_xml::{Document, Element, Framework, Uri, soap::Envelope};

fn refusal(text: &str) -> Option<String> {
    Element::parse_text(text).and_then(|root| Document::read(&root)).err().map(|fault| fault.to_string())
}

fn federation(main: &str, links: &str) -> String {
    format!("<RISE><Domains><Main>\n<URI>{main}</URI></Main><Links>{links}</Links></Domains></RISE>")
}

#[test]
fn no_element_is_in_a_reserved_namespace() {
    for call in ["<xml:op/>", "<xmlns:op/>", "<op xmlns='http://www.w3.org/XML/1998/namespac&#101;'/>"] {
        let body = format!("<Envelope><Body xml:lang='en'>\n{call}</Body></Envelope>");
        let fault = Envelope::read("text/xml", body.as_bytes()).unwrap_err().to_string();
        assert!(fault.starts_with("line 2: `op` is in the namespace") && fault.ends_with("XML reserves"), "{fault}");
    }
}

#[test]
fn what_is_copied_or_searched_for_every_element_has_a_limit() {
    let many = |count: usize, name: &str| (0..count).map(|n| format!(" {name}{n}='u'")).collect::<String>();
    type Maker<'a> = &'a dyn Fn(usize) -> String;
    let cases: [(Maker, usize, &str); 4] = [
        (
            &|n| format!("<Simulation xmlns='{}'/>", "&quot;".repeat(n)),
            256,
            "line 1: a namespace may have at most 256 bytes",
        ),
        (&|n| format!("<Simulation{}/>", many(n, "a")), 64, "line 1: an element may have at most 64 attributes"),
        (
            &|n| {
                format!(
                    "<Simulation{}><a{1}/>\n<a{2}/></Simulation>",
                    many(200, "xmlns:a"),
                    many(56, "xmlns:b"),
                    many(n, "xmlns:b")
                )
            },
            56,
            "line 2: at most 256 namespace declarations may be in force at once",
        ),
        (&|n| federation(&"u".repeat(n), ""), 2048, "line 2: `URI` may have at most 2048 bytes"),
    ];
    for (document, most, expected) in cases {
        assert_eq!(refusal(&document(most)), None);
        assert_eq!(refusal(&document(most + 1)).as_deref(), Some(expected));
    }
}

#[test]
fn what_could_not_be_written_back_is_refused() {
    let control = "the character U+0011 is not allowed in XML; remove it";
    assert_eq!(refusal("<Simulation a='&#17;'/>"), Some(format!("line 1: {control}")));
    assert_eq!(refusal(&federation("a\u{11}", "")), Some(format!("line 2: {control}")));
    assert_eq!(refusal(&federation("/", "")).as_deref(), Some("line 2: `/` is not a URI"));
    assert_eq!(Uri::new("http://a/b / ").as_str(), "http://a/b");
}

#[test]
fn arguments_share_a_short_text_and_nothing_larger() {
    let read = |shared: &str| {
        let body =
            format!("<Envelope><Body><op><a href='#r'/>\n<b href='#r'/></op><r id='r'>{shared}</r></Body></Envelope>");
        Envelope::read("text/xml", body.as_bytes()).map_err(|fault| fault.to_string())
    };
    assert_eq!(read("7").unwrap().arguments[1].1.text(), Some("7"));
    for large in ["<d/>", &"7".repeat((1 << 20) + 1)] {
        assert_eq!(read(large).unwrap_err(), "line 2: arguments may share only a text of at most 1 MiB");
    }
}

#[test]
fn a_line_that_only_starts_like_a_boundary_is_content() {
    let body = "--b\n\n<Envelope><Body><op/></Body></Envelope>\n--b\n\nx\n--b --\ny\n--b--";
    let mut envelope = Envelope::read("multipart/related; boundary=b", body.as_bytes()).unwrap();
    assert_eq!(envelope.arguments.remove(0).1.into_bytes(), b"x\n--b --\ny");
}

#[test]
fn peers_whose_addresses_end_alike_are_numbered_in_order() {
    let link =
        |uri| format!("<Link><From><Port>p</Port><URI>{uri}</URI></From><To><Port>q</Port><URI>m</URI></To></Link>");
    let links = ["a/x", "b/x-3", "c/x", "d/x", "e/top"].map(link).concat();
    let root = Element::parse_text(&format!("<ConfigFramework>{}</ConfigFramework>", federation("m", &links))).unwrap();
    let model = Framework::read(&root).unwrap().outline("f.xml", None).experiment.model.unwrap();
    let names: Vec<&str> = model.components.iter().map(|component| &*component.name).collect();
    assert_eq!(names, ["top", "x", "x-3", "x-2", "x-4", "top-2"]);
}

#[test]
fn warnings_of_classes_are_few() {
    let files = "<File class='C'>c.h</File>".repeat(100);
    let root = Element::parse_text(&format!("<ConfigFramework><Files>{files}</Files></ConfigFramework>")).unwrap();
    assert_eq!(Framework::read(&root).unwrap().warnings.len(), 20);
}
