//! Reads the files that place models and zones on machines: the grid file of distributed CD++, the `Servers` of a
//! DCD++ configuration, and CD++'s own partition file.

use std::collections::BTreeMap;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::{Item, Machine};
use crate::diagnostic::{Location, Result};
use crate::source::Text;

/// The machines in order of their number, and the place of the list as a whole.
pub(super) fn parse(text: &Text) -> Result<(Vec<Machine>, Location)> {
    let mut grid = Grid { machines: BTreeMap::new(), declared: Vec::new(), at: text.at(1) };
    if text.content.trim_start().starts_with('<') {
        grid.read_xml(text)?;
    } else {
        grid.read_partition_file(text)?;
    }
    let Grid { mut machines, declared, at } = grid;
    if machines.is_empty() {
        return Err(at.says("the file places nothing: expected `PARTITION` or `Server` elements"));
    }
    for (number, (machine, at)) in &mut machines {
        match declared.iter().find(|(rank, _)| rank == number) {
            Some((_, address)) => machine.address.clone_from(address),
            None if declared.is_empty() => {}
            None => return Err(at.says(format!("no `MACHINE` has the rank {number}"))),
        }
    }
    Ok((machines.into_values().map(|(machine, _)| machine).collect(), at))
}

struct Grid {
    /// By number, each with the place where it is first given work.
    machines: BTreeMap<usize, (Machine, Location)>,
    /// The rank and address of each `MACHINE`.
    declared: Vec<(usize, Option<String>)>,
    at: Location,
}

/// An element that has been opened and not yet closed. Files in use differ in case, so names are kept in lower case.
struct Element {
    name: String,
    text: String,
    /// Its own `MACHINE_RANK`, or the machine that it or an element around it gives work to.
    machine: Option<usize>,
    address: Option<String>,
    at: Location,
}

impl Grid {
    /// Lines of `machine : item item ...`.
    fn read_partition_file(&mut self, text: &Text) -> Result<()> {
        let mut machine = None;
        for (line, content) in text.lines() {
            let at = text.at(line);
            let mut items = content.split('%').next().unwrap_or_default();
            if let Some((number, rest)) = items.split_once(':') {
                (machine, items) = (Some(machine_number(number, &at)?), rest);
            }
            for item in items.split_whitespace() {
                let machine =
                    machine.ok_or_else(|| at.says("expected XML, or lines such as `0 : space(0,0)..(3,8)`"))?;
                self.machine(machine, &at).items.push(Item { text: item.to_owned(), at: at.clone() });
            }
        }
        Ok(())
    }

    fn read_xml(&mut self, text: &Text) -> Result<()> {
        let line_ends: Vec<_> = text.content.match_indices('\n').map(|(offset, _)| offset as u64).collect();
        let locate = |offset: u64| text.at(1 + line_ends.partition_point(|&end| end < offset));
        let mut reader = Reader::from_str(&text.content);
        reader.config_mut().expand_empty_elements = true;
        let mut open: Vec<Element> = Vec::new();
        loop {
            let at = locate(reader.buffer_position());
            let event = reader.read_event().map_err(|error| locate(reader.error_position()).says(error.to_string()))?;
            match (event, open.last_mut()) {
                (Event::Start(tag), parent) => {
                    let element = self.open(&tag, parent.and_then(|parent| parent.machine), at)?;
                    open.push(element);
                }
                (Event::End(_), _) => {
                    open.pop().map_or(Ok(()), |element| self.close(element, open.last_mut()))?;
                }
                (Event::Text(text), Some(element)) => element.text += &String::from_utf8_lossy(&text),
                (Event::CData(text), Some(element)) => element.text += &String::from_utf8_lossy(&text),
                (Event::GeneralRef(name), Some(element)) => {
                    let reference = format!("&{};", String::from_utf8_lossy(&name));
                    element.text +=
                        &quick_xml::escape::unescape(&reference).map_err(|error| at.says(error.to_string()))?;
                }
                (Event::Eof, Some(element)) => {
                    return Err(element.at.says(format!("`{}` is never closed", element.name)));
                }
                (Event::Eof, None) => return Ok(()),
                _ => {}
            }
        }
    }

    fn open(&mut self, tag: &BytesStart<'_>, mut machine: Option<usize>, at: Location) -> Result<Element> {
        let lower = |bytes: &[u8]| String::from_utf8_lossy(bytes).to_lowercase();
        let name = lower(tag.local_name().as_ref());
        let mut attributes = BTreeMap::new();
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(|error| at.says(error.to_string()))?;
            attributes.insert(lower(attribute.key.as_ref()), String::from_utf8_lossy(&attribute.value).into_owned());
        }
        match name.as_str() {
            "model_partitions" | "servers" => self.at = at.clone(),
            "partition" => {
                // The thesis says that the machine is an attribute, and not what the attribute is called.
                let only = attributes.values().next().filter(|_| attributes.len() == 1);
                let number = attributes.get("machine").or(only);
                machine =
                    Some(machine_number(number.ok_or_else(|| at.says("expected `<PARTITION machine=\"0\">`"))?, &at)?);
            }
            "server" => {
                let number = *machine.insert(self.machines.len());
                let port = attributes.get("port").map(|port| format!(":{port}")).unwrap_or_default();
                self.machine(number, &at).address = attributes.get("ip").map(|host| format!("{host}{port}"));
            }
            _ => {}
        }
        Ok(Element { name, text: String::new(), machine, address: None, at })
    }

    fn close(&mut self, element: Element, parent: Option<&mut Element>) -> Result<()> {
        let Element { name, text, machine, address, at } = element;
        match (name.as_str(), machine, parent) {
            ("machine_rank", _, Some(parent)) => parent.machine = Some(machine_number(&text, &at)?),
            ("machine_uri", _, Some(parent)) => parent.address = Some(text.trim().to_owned()),
            ("machine", None, _) => return Err(at.says("a `MACHINE` needs a `MACHINE_RANK`")),
            ("machine", Some(rank), _) if self.declared.iter().any(|&(known, _)| known == rank) => {
                return Err(at.says(format!("two machines have the rank {rank}")));
            }
            ("machine", Some(rank), _) => self.declared.push((rank, address)),
            ("model" | "zone", Some(number), _) => {
                self.machine(number, &at).items.push(Item { text: text.split_whitespace().collect(), at });
            }
            _ => {}
        }
        Ok(())
    }

    fn machine(&mut self, number: usize, at: &Location) -> &mut Machine {
        &mut self.machines.entry(number).or_insert_with(|| (Machine { address: None, items: Vec::new() }, at.clone())).0
    }
}

fn machine_number(text: &str, at: &Location) -> Result<usize> {
    text.trim().parse().map_err(|_| at.says(format!("expected the number of a machine, found `{}`", text.trim())))
}
