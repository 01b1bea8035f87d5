//! The rows of sessions. What happens between a session's creation and its end is in its journal.

use std::{io, time::SystemTime};

use devsbridge_proto::v1::{Experiment, Session};
use prost::Message;
use rusqlite::{Row, params};

use super::{Store, from_nanoseconds, nanoseconds};

/// What never changes about a session.
#[derive(Clone)]
pub(crate) struct Record {
    pub id: String,
    pub workspace: String,
    pub name: String,
    pub created: SystemTime,
    /// The secret that its domains' tokens are made from.
    pub key: String,
}

/// A session's number in order of creation, its record, its experiment and, if it has ended, its final status.
type Stored = (u64, Record, Experiment, Option<Session>);

impl Store {
    /// Returns the session's number.
    pub(crate) fn add_session(&self, record: &Record, experiment: &Experiment) -> io::Result<u64> {
        let Record { id, workspace, name, created, key } = record;
        let values = params![id, workspace, name, nanoseconds(*created), key, experiment.encode_to_vec()];
        self.with(|db| {
            db.query_row("INSERT INTO sessions VALUES (NULL, ?, ?, ?, ?, ?, ?, NULL) RETURNING number", values, |row| {
                row.get(0)
            })
        })
    }

    /// The experiment is stored again, as its model may have been replaced and events inserted.
    pub(crate) fn finish_session(&self, experiment: &Experiment, status: &Session) -> io::Result<()> {
        let values = params![experiment.encode_to_vec(), status.encode_to_vec(), status.id];
        self.with(|db| db.execute("UPDATE sessions SET experiment = ?, final_status = ? WHERE id = ?", values))
            .map(drop)
    }

    pub(crate) fn delete_session(&self, id: &str) -> io::Result<()> {
        self.with(|db| db.execute("DELETE FROM sessions WHERE id = ?", [id])).map(drop)
    }

    /// The first session after number `after`. One at a time, since an experiment can be large.
    pub(crate) fn next_session(&self, after: u64) -> io::Result<Option<Stored>> {
        let read = |row: &Row| {
            let created = from_nanoseconds(row.get(4)?);
            let record =
                Record { id: row.get(1)?, workspace: row.get(2)?, name: row.get(3)?, created, key: row.get(5)? };
            Ok((row.get(0)?, record, row.get::<_, Vec<u8>>(6)?, row.get::<_, Option<Vec<u8>>>(7)?))
        };
        let query = "SELECT * FROM sessions WHERE number > ? ORDER BY number LIMIT 1";
        let found = self.with(|db| db.prepare_cached(query)?.query_map([after], read)?.next().transpose())?;
        let Some((number, record, experiment, status)) = found else { return Ok(None) };
        let status = status.map(|bytes| Session::decode(&bytes[..])).transpose()?;
        Ok(Some((number, record, Experiment::decode(&experiment[..])?, status)))
    }
}
