//! The tree that every document is read from and written as. Names are compared without case or namespace.

use std::{fmt, str::FromStr};

use devsbridge_proto::names;

use crate::{Fault, Uri, fault::quoted};

pub(crate) const MOST_WARNINGS: usize = 20;
/// A name or a URI is copied to every model and link that it bears on.
const MAX_WORD_BYTES: usize = 2048;

/// An XML element. It prints as a whole document.
#[derive(Clone, Debug, Default)]
pub struct Element {
    /// Without a prefix, where it was read.
    pub name: String,
    /// Where it starts, or 0 if it was not read.
    pub line: usize,
    pub(crate) namespace: String,
    pub(crate) attributes: Vec<(String, String)>,
    pub(crate) text: String,
    pub(crate) children: Vec<Element>,
}

impl Element {
    /// An empty element.
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), ..Default::default() }
    }

    /// An element that holds text.
    pub fn leaf(name: &str, text: impl ToString) -> Self {
        Self { text: text.to_string(), ..Self::new(name) }
    }

    /// Adds an attribute.
    #[must_use]
    pub fn set(mut self, name: &str, value: impl ToString) -> Self {
        self.attributes.push((name.to_owned(), value.to_string()));
        self
    }

    pub(crate) fn set_some(self, name: &str, value: Option<impl ToString>) -> Self {
        value.into_iter().fold(self, |element, value| element.set(name, value))
    }

    /// Adds children.
    #[must_use]
    pub fn with(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    /// Adds a child that holds text, if there is a text.
    #[must_use]
    pub fn with_leaf(self, name: &str, text: Option<impl ToString>) -> Self {
        self.with(text.map(|text| Self::leaf(name, text)))
    }

    /// Adds a child that holds these elements, if there are any.
    pub(crate) fn with_list(self, name: &str, items: impl IntoIterator<Item = Self>) -> Self {
        self.with(Some(Self::new(name).with(items)).filter(|list| !list.children.is_empty()))
    }

    pub(crate) fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    pub(crate) fn is_among(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.is(name))
    }

    pub(crate) fn fault(&self, message: impl Into<String>) -> Fault {
        Fault::new(self.line, message)
    }

    pub(crate) fn expect(&self, name: &str) -> Result<(), Fault> {
        if self.is(name) {
            Ok(())
        } else {
            Err(self.fault(format!("expected `{name}`, and found {}", quoted(&self.name))))
        }
    }

    pub(crate) fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
    }

    pub(crate) fn required_attribute(&self, name: &str) -> Result<&str, Fault> {
        self.attribute(name).ok_or_else(|| self.fault(format!("`{}` needs the attribute `{name}`", self.name)))
    }

    /// Without its padding.
    pub(crate) fn text(&self) -> &str {
        if self.attribute("space") == Some("preserve") { &self.text } else { self.text.trim() }
    }

    /// The text as a name, a path or a URI.
    pub(crate) fn word(&self) -> Result<&str, Fault> {
        match self.text() {
            text if text.trim().is_empty() => Err(self.fault(format!("`{}` is empty", self.name))),
            text if text.len() > MAX_WORD_BYTES => {
                Err(self.fault(format!("`{}` may have at most {MAX_WORD_BYTES} bytes", self.name)))
            }
            text => check_writable(text).map(|()| text.trim()).map_err(|cause| self.fault(cause)),
        }
    }

    pub(crate) fn uri(&self) -> Result<Uri, Fault> {
        let uri = Uri::new(self.word()?);
        if uri.as_str().is_empty() { Err(self.fault(format!("{} is not a URI", quoted(self.text())))) } else { Ok(uri) }
    }

    pub(crate) fn number<T: FromStr>(&self) -> Result<T, Fault> {
        self.whole(self.text())
    }

    /// Reads the element's text or one of its attributes.
    pub(crate) fn whole<T: FromStr>(&self, text: &str) -> Result<T, Fault> {
        text.parse().map_err(|_| self.fault(format!("`{}` needs a whole number, and has {}", self.name, quoted(text))))
    }

    pub(crate) fn flag(&self) -> Result<bool, Fault> {
        match self.text().to_ascii_lowercase().as_str() {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            other => Err(self.fault(format!("`{}` is true or false, and not {}", self.name, quoted(other)))),
        }
    }

    pub(crate) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.is(name))
    }

    /// The one child that has any of these names.
    pub(crate) fn any_of(&self, names: &[&str]) -> Result<Option<&Self>, Fault> {
        let mut found = self.children.iter().filter(|child| child.is_among(names));
        match (found.next(), found.next()) {
            (Some(first), Some(second)) => {
                Err(second.fault(format!("`{}` is given already, at line {}", second.name, first.line)))
            }
            (first, _) => Ok(first),
        }
    }

    pub(crate) fn optional(&self, name: &str) -> Result<Option<&Self>, Fault> {
        self.any_of(&[name])
    }

    pub(crate) fn required(&self, name: &str) -> Result<&Self, Fault> {
        self.optional(name)?.ok_or_else(|| {
            let near = names::nearest(name, self.children.iter().map(|child| child.name.as_str()));
            let hint = near.map(|near| format!("; is `{near}` meant for it?")).unwrap_or_default();
            self.fault(format!("`{}` needs `{name}`{hint}", self.name))
        })
    }

    /// Reads a child, if it is there.
    pub(crate) fn read<'a, T>(
        &'a self,
        name: &str,
        read: impl FnOnce(&'a Self) -> Result<T, Fault>,
    ) -> Result<Option<T>, Fault> {
        self.optional(name)?.map(read).transpose()
    }

    /// The children of a child that is a list. Anything else in a list would be a lost item, so it is refused.
    pub(crate) fn list(&self, name: &str, item: &str) -> Result<&[Self], Fault> {
        let items = self.optional(name)?.map_or(&[][..], |list| &list.children);
        items.iter().try_for_each(|child| child.expect(item)).map(|()| items)
    }

    /// The children that have none of these names. Tools add elements of their own, so one is no more than a warning.
    pub(crate) fn others(&self, known: &[&str], warnings: &mut Vec<Fault>) -> Vec<Self> {
        let others: Vec<Self> = self.children.iter().filter(|child| !child.is_among(known)).cloned().collect();
        for other in others.iter().take(MOST_WARNINGS.saturating_sub(warnings.len())) {
            let near = names::nearest(&other.name, known.iter().copied());
            let hint = near.map(|near| format!("; did you mean `{near}`?")).unwrap_or_default();
            warnings.push(other.fault(format!("devsbridge does not use `{}`{hint}", other.name)));
        }
        others
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, depth: usize, outer: &str) -> fmt::Result {
        write!(f, "{:1$}<{2}", "", 2 * depth, self.name)?;
        if self.namespace != outer {
            write!(f, " xmlns=\"{}\"", Escaped(&self.namespace, true))?;
        }
        for (name, value) in &self.attributes {
            let prefix = if name == "space" { "xml:" } else { "" };
            write!(f, " {prefix}{name}=\"{}\"", Escaped(value, true))?;
        }
        if self.children.is_empty() {
            return if self.text.is_empty() {
                writeln!(f, "/>")
            } else {
                writeln!(f, ">{}</{}>", Escaped(&self.text, false), self.name)
            };
        }
        writeln!(f, ">{}", Escaped(self.text.trim(), false))?;
        self.children.iter().try_for_each(|child| child.write(f, depth + 1, &self.namespace))?;
        writeln!(f, "{:1$}</{2}>", "", 2 * depth, self.name)
    }
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        self.write(f, 0, "")
    }
}

/// Whether XML 1.0 has a way to write the character.
pub(crate) fn is_writable(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

pub(crate) fn check_writable(text: &str) -> Result<(), String> {
    match text.chars().find(|c| !is_writable(*c)) {
        Some(c) => Err(format!("the character U+{:04X} is not allowed in XML; remove it", u32::from(c))),
        None => Ok(()),
    }
}

/// A text, and whether it is an attribute's.
struct Escaped<'a>(&'a str, bool);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(mut rest, in_attribute) = *self;
        let is_special = |c: char| {
            matches!(c, '<' | '>' | '&' | '\r')
                || !is_writable(c)
                || (in_attribute && !matches!(c, ' ' | '!' | '#'..='~'))
        };
        while let Some((at, c)) = rest.char_indices().find(|(_, c)| is_special(*c)) {
            f.write_str(&rest[..at])?;
            match c {
                '<' => f.write_str("&lt;"),
                '>' => f.write_str("&gt;"),
                '&' => f.write_str("&amp;"),
                _ if is_writable(c) => write!(f, "&#{};", u32::from(c)),
                _ => f.write_str("\u{fffd}"),
            }?;
            rest = &rest[at + c.len_utf8()..];
        }
        f.write_str(rest)
    }
}
