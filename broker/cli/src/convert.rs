//! `devsbridge convert`: between an experiment file and the XML documents of the published protocols.

use std::{
    ffi::OsStr,
    fs::File,
    io::{ErrorKind, Write},
    path::Path,
};

use crate::{
    args::{ConvertArgs, Form},
    experiment::{Plan, XmlFile, folder_of, is_xml, toml_text},
    problem::{Problem, say, tell},
};

pub(crate) fn convert(args: &ConvertArgs) -> Result<(), Problem> {
    let xml = is_xml(&args.file).then(|| XmlFile::read(&args.file)).transpose()?;
    let ending = args.out.as_deref().and_then(Path::extension).map(OsStr::to_ascii_lowercase);
    let form = args.to.unwrap_or(match ending.as_deref().and_then(OsStr::to_str) {
        Some("toml") => Form::Toml,
        Some("xml") => Form::Xml,
        _ if xml.is_some() => Form::Toml,
        _ => Form::Xml,
    });
    let outline = || Plan::outline(&args.file, xml.as_ref());
    let unable = |cause: String| Problem::bad_input(format!("cannot convert {}: {cause}", args.file.display()));
    let name = args.file.file_stem().unwrap_or_default().to_string_lossy();
    let text = match (form, &xml) {
        (Form::Toml, _) => toml_text::write(&outline()?).map_err(unable)?,
        (Form::Xml, Some(xml)) => xml.document.to_element().to_string(),
        (Form::Xml | Form::Structure, _) => outline()?.to_structure(&name).to_element().to_string(),
        (Form::Framework, _) => outline()?.to_framework().map_err(unable)?.to_element().to_string(),
    };
    let Some(out) = &args.out else {
        say(text.trim_end());
        return Ok(());
    };
    let written = File::create_new(out).and_then(|mut file| file.write_all(text.as_bytes()));
    written.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            Problem::bad_input(format!("{} exists already; delete it, or name another file", out.display()))
        }
        _ => Problem::bad_input(format!("cannot write {}: {error}", out.display())),
    })?;
    let real = |path: &Path| folder_of(path).canonicalize().ok();
    if real(out) != real(&args.file) {
        tell(format!(
            "warning: the paths in {} are still relative to {}",
            out.display(),
            folder_of(&args.file).display()
        ));
    }
    Ok(())
}
