//! A SOAP message is refused or can be passed on unchanged, and any bytes cross as files, inline or attached.

use devsbridge_xml::soap::{self, Content, Dialect, Envelope};

/// The input's first line is the content type, and the rest is the body. Returns whether that is an envelope.
pub(crate) fn check(input: &[u8]) -> bool {
    let content_type = input.split(|&byte| byte == b'\n').next().unwrap();
    let body = input.get(content_type.len() + 1..).unwrap_or_default();
    let dialect = Dialect { is_1_2: input.len() & 1 == 0, attaches: input.len() & 6 != 0, namespace: "urn:a".into() };
    crosses(&dialect, "op", vec![content_type.to_vec(), body.to_vec()]);
    match Envelope::read(&String::from_utf8_lossy(content_type), body) {
        Ok(envelope) => {
            _ = envelope.as_fault();
            let contents = || envelope.arguments.iter().map(|(_, content)| content.clone());
            contents().for_each(|content| _ = content.into_document());
            crosses(&envelope.dialect, &envelope.operation, contents().take(32).map(Content::into_bytes).collect());
            true
        }
        Err(fault) => {
            assert!((1..=body.len() + 1).contains(&fault.line), "{fault}");
            let (content_type, body) = soap::fault(&dialect, true, &fault.to_string());
            assert!(Envelope::read(&content_type, &body).unwrap().as_fault().unwrap().starts_with("line "));
            false
        }
    }
}

fn crosses(dialect: &Dialect, operation: &str, files: Vec<Vec<u8>>) {
    let sent = files.iter().fold(Envelope::new(dialect, operation), |sent, file| sent.with_file("f", file.clone()));
    let (content_type, body) = sent.write();
    let read = Envelope::read(&content_type, &body).unwrap();
    assert_eq!(read.dialect, Dialect { attaches: dialect.attaches && !files.is_empty(), ..dialect.clone() });
    assert_eq!(read.operation, operation);
    assert_eq!(read.arguments.into_iter().map(|(_, file)| file.into_bytes()).collect::<Vec<_>>(), files);
}
