//! The folder that a run's results go to. Earlier results are never replaced unasked.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use devsbridge_server::FILES;
use tempfile::TempDir;

use super::Run;
use crate::problem::Problem;

const DEFAULT_PARENT: &str = "results";
const LOGS: &str = "logs";
/// Names the settings of a client. No domain can have this name.
pub(super) const CLIENT_SETTINGS: &str = "client@broker";

pub(crate) struct Folder {
    path: PathBuf,
    /// The folder did not exist before this run.
    made: bool,
    temporary: Option<TempDir>,
}

impl Folder {
    /// The folder that the user named.
    pub(crate) fn at(path: &Path, run: &Run, overwrite: bool) -> Result<Self, Problem> {
        let folder = Self { path: path.to_owned(), made: !path.exists(), temporary: None };
        let earlier: Vec<PathBuf> = folder.files(run).filter(|file| file.symlink_metadata().is_ok()).collect();
        if let Some(file) = earlier.first().filter(|_| !overwrite) {
            let file = file.display();
            return Err(Problem::bad_input(format!("{file} exists already; choose another --out, or add --overwrite")));
        }
        earlier.iter().try_for_each(fs::remove_file).and_then(|()| fs::create_dir_all(path)).map_err(unusable(path))?;
        Ok(folder)
    }

    /// `results/NAME`, or `results/NAME-2` and so on where that is taken.
    pub(crate) fn fresh(name: &str) -> Result<Self, Problem> {
        let parent = Path::new(DEFAULT_PARENT);
        fs::create_dir_all(parent).map_err(unusable(parent))?;
        let (mut path, mut number) = (parent.join(name), 1);
        while let Err(error) = fs::create_dir(&path) {
            if error.kind() != io::ErrorKind::AlreadyExists {
                return Err(unusable(&path)(error));
            }
            number += 1;
            path = parent.join(format!("{name}-{number}"));
        }
        Ok(Self { path, made: true, temporary: None })
    }

    /// A folder that is deleted when it is dropped.
    pub(crate) fn temporary() -> Result<Self, Problem> {
        let folder = TempDir::with_prefix("devsbridge-").map_err(Problem::failed)?;
        Ok(Self { path: folder.path().to_owned(), made: true, temporary: Some(folder) })
    }

    pub(crate) fn is_temporary(&self) -> bool {
        self.temporary.is_some()
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn log(&self, domain: &str) -> PathBuf {
        self.path.join(LOGS).join(format!("{domain}.log"))
    }

    /// Where a site that this run starts keeps its own results.
    pub(crate) fn site(&self, domain: &str) -> io::Result<PathBuf> {
        std::path::absolute(self.path.join(LOGS).join(format!("{domain}.site")))
    }

    /// The file that tells an outside program how to connect. It holds a token, so it lasts only as long as the run.
    pub(crate) fn settings(&self, name: &str) -> PathBuf {
        self.path.join(format!("{name}.env"))
    }

    pub(crate) fn create_log(&self, domain: &str) -> io::Result<File> {
        fs::create_dir_all(self.path.join(LOGS))?;
        File::options().append(true).create(true).open(self.log(domain))
    }

    /// All that `run` may write here.
    fn files(&self, run: &Run) -> impl Iterator<Item = PathBuf> {
        let names = FILES.map(str::to_owned).into_iter().chain(run.plan.own_files());
        let of_domains = run.domains().flat_map(|domain| [self.log(domain), self.settings(domain)]);
        names.map(|name| self.path.join(name)).chain(of_domains).chain([self.settings(CLIENT_SETTINGS)])
    }

    /// Takes away what a run wrote that never began, so that the corrected one can use the same folder.
    pub(crate) fn discard(&self, run: &Run) {
        self.files(run).for_each(|file| drop(fs::remove_file(file)));
        let _ = fs::remove_dir(self.path.join(LOGS));
        self.discard_if_empty();
    }

    /// Takes the folder away if this run made it and left it empty.
    pub(crate) fn discard_if_empty(&self) {
        if self.made {
            let _ = fs::remove_dir(&self.path);
        }
    }
}

fn unusable(path: &Path) -> impl Fn(io::Error) -> Problem {
    move |error| Problem::bad_input(format!("cannot use {} for the results: {error}", path.display()))
}
