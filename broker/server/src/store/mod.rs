//! The SQLite database in a broker's data folder: users, tokens, and a row for each session.

mod sessions;
mod users;

use std::{
    fs::{self, File, TryLockError},
    io,
    os::unix::fs::OpenOptionsExt,
    path::Path,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime},
};

use rusqlite::Connection;

pub(crate) use sessions::Record;

/// Step N takes the store from format version N to N + 1, in one transaction. A step that has been released is never
/// changed: a new format is a new step.
const MIGRATIONS: [&str; 1] = ["
    CREATE TABLE users (name TEXT PRIMARY KEY, role INTEGER NOT NULL, workspaces TEXT NOT NULL, password_hash TEXT);
    CREATE TABLE tokens (
        id TEXT PRIMARY KEY,
        user TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
        label TEXT NOT NULL,
        hash BLOB NOT NULL UNIQUE,
        created INTEGER NOT NULL
    );
    CREATE TABLE sessions (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        workspace TEXT NOT NULL,
        name TEXT NOT NULL,
        created INTEGER NOT NULL,
        key TEXT NOT NULL,
        experiment BLOB NOT NULL,
        final_status BLOB
    );
    INSERT INTO users VALUES ('admin', 1, 'admin', NULL);
"];

pub(crate) struct Store {
    connection: Mutex<Connection>,
    /// Held so that no second broker uses the folder.
    _lock: Option<File>,
}

impl Store {
    pub(crate) fn open(folder: &Path) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let lock = File::create(folder.join("lock"))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::other("another broker is using it"),
            TryLockError::Error(error) => error,
        })?;
        // It holds the keys that domains' tokens are made from. SQLite gives its side files the same mode.
        let path = folder.join("store.sqlite");
        File::options().append(true).create(true).mode(0o600).open(&path)?;
        Self::new(Connection::open(path).map_err(io::Error::other)?, Some(lock))
    }

    pub(crate) fn in_memory() -> io::Result<Self> {
        Self::new(Connection::open_in_memory().map_err(io::Error::other)?, None)
    }

    fn new(mut connection: Connection, lock: Option<File>) -> io::Result<Self> {
        migrate(&mut connection, &MIGRATIONS)?;
        let settings = "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA foreign_keys = ON;";
        connection.execute_batch(settings).map_err(io::Error::other)?;
        Ok(Self { connection: Mutex::new(connection), _lock: lock })
    }

    fn with<T>(&self, query: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> io::Result<T> {
        let connection: MutexGuard<_> = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        query(&connection).map_err(io::Error::other)
    }
}

fn migrate(connection: &mut Connection, steps: &[&str]) -> io::Result<()> {
    let version: usize =
        connection.pragma_query_value(None, "user_version", |row| row.get(0)).map_err(io::Error::other)?;
    if version > steps.len() {
        let known = steps.len();
        return Err(io::Error::other(format!(
            "its format is version {version}, and this devsbridge knows only up to {known}"
        )));
    }
    let apply = |(done, step): (usize, &&str)| {
        let transaction = connection.transaction()?;
        transaction.execute_batch(step)?;
        transaction.pragma_update(None, "user_version", done + 1)?;
        transaction.commit()
    };
    steps.iter().enumerate().skip(version).try_for_each(apply).map_err(io::Error::other)
}

fn nanoseconds(time: SystemTime) -> i64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_nanos() as i64
}

fn from_nanoseconds(count: i64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_nanos(count.max(0) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(connection: &Connection) -> String {
        connection.query_row("SELECT group_concat(name) FROM users", [], |row| row.get(0)).unwrap()
    }

    #[test]
    fn an_older_store_is_brought_up_to_date_once_and_a_newer_one_is_left_alone() {
        let mut connection = Connection::open_in_memory().unwrap();
        migrate(&mut connection, &MIGRATIONS).unwrap();
        let later = [&MIGRATIONS[..], &["UPDATE users SET name = name || '!'"]].concat();
        for _ in 0..2 {
            migrate(&mut connection, &later).unwrap();
        }
        assert_eq!(names(&connection), "admin!");
        assert!(migrate(&mut connection, &MIGRATIONS).unwrap_err().to_string().starts_with("its format is version 2"));
    }

    #[test]
    fn a_migration_that_fails_changes_nothing() {
        let mut connection = Connection::open_in_memory().unwrap();
        let faulty = [&MIGRATIONS[..], &["DELETE FROM users; nonsense"]].concat();
        assert!(migrate(&mut connection, &faulty).is_err());
        migrate(&mut connection, &MIGRATIONS).unwrap();
        assert_eq!(names(&connection), "admin");
    }

    #[test]
    fn two_brokers_cannot_share_a_folder() {
        let folder = tempfile::tempdir().unwrap();
        let _first = Store::open(folder.path()).unwrap();
        assert_eq!(Store::open(folder.path()).err().unwrap().to_string(), "another broker is using it");
    }
}
