//! Reads `events.csv` back. A position in the results is a byte offset in it.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    path::Path,
};

use csv::StringRecord;
use devsbridge_proto::v1::{Event, Tag};

use super::{EVENTS_FILE, HEADER};

/// Well under the 4 MiB that gRPC clients take by default.
const PAGE_BYTES: u64 = 1 << 20;

pub(crate) struct Page {
    pub events: Vec<Event>,
    /// The position after them.
    pub end: u64,
}

/// Reads up to `count` rows from `start`, in a file that has whole rows up to `length`. Position 0 is the first row.
/// Returns `None` if no row starts there.
pub(crate) fn read_page(folder: &Path, start: u64, length: u64, count: usize) -> io::Result<Option<Page>> {
    let start = if start == 0 { HEADER.len() as u64 } else { start };
    if start > length {
        return Ok(None);
    }
    let (mut file, mut before) = (File::open(folder.join(EVENTS_FILE))?, [0]);
    file.seek(SeekFrom::Start(start - 1))?;
    file.read_exact(&mut before)?;
    if before != *b"\n" {
        return Ok(None);
    }
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(file.take(length - start));
    let (mut events, mut record) = (Vec::new(), StringRecord::new());
    while events.len() < count && reader.position().byte() < PAGE_BYTES && reader.read_record(&mut record)? {
        events.push(parse(&record)?);
    }
    Ok(Some(Page { events, end: start + reader.position().byte() }))
}

/// Every event in a results folder, in order.
pub fn read_events(folder: &Path) -> io::Result<impl Iterator<Item = io::Result<Event>> + use<>> {
    Ok(csv::Reader::from_path(folder.join(EVENTS_FILE))?.into_records().map(|record| parse(&record?)))
}

fn parse(record: &StringRecord) -> io::Result<Event> {
    let event = || {
        let tag = Tag { time: record.get(0)?.parse().ok()?, microstep: record.get(1)?.parse().ok()? };
        let (model, port) = (record.get(2)?.to_owned(), record.get(3)?.to_owned());
        Some(Event { tag: Some(tag), model, port, value: Some(record.get(4)?.parse().ok()?) })
    };
    event().ok_or_else(|| io::Error::new(io::ErrorKind::InvalidData, format!("{EVENTS_FILE} has a damaged row")))
}
