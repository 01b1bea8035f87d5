//! Where the programs are that a run starts.

use std::{env, path::PathBuf};

use devsbridge_runner::{Program, Runner};
use pyo3::prelude::*;

/// The interpreter, the file `_helper.py`, and the folders with the engines' programs, joined as in PATH.
#[derive(FromPyObject)]
pub(super) struct Installation(PathBuf, String, String);

impl Installation {
    pub(super) fn runner(self) -> Runner {
        let Self(python, script, folders) = self;
        let engine_folders = env::split_paths(&folders).collect();
        // With -I and -S Python starts quickly, and imports nothing from a model's folder.
        let arguments = vec!["-I".to_owned(), "-S".to_owned(), script, folders];
        Runner::with_helper(Program { path: python, arguments }, engine_folders)
    }
}
