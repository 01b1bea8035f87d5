//! The `devsbridge` command, in a process that Python has started.

use std::{
    ffi::OsString,
    fs::File,
    mem,
    os::fd::AsRawFd,
    panic::{self, AssertUnwindSafe},
    process::{self, ExitCode},
};

use devsbridge::CommandLine;
use pyo3::prelude::*;

use super::installation::Installation;

/// That of a Rust program.
const PANIC_STATUS: u8 = 101;

/// Does what the compiled program does with these arguments, and ends the process with its exit status.
#[pyfunction]
pub(super) fn run_command(py: Python, installation: Installation, mut arguments: Vec<OsString>) {
    restore_sigint();
    open_missing_standard_streams();
    arguments.insert(0, "devsbridge".into());
    let main = || CommandLine::hosted(installation.runner(), arguments).main();
    let code = py.detach(|| panic::catch_unwind(AssertUnwindSafe(main))).unwrap_or(ExitCode::from(PANIC_STATUS));
    // An `ExitCode` does not tell its number.
    let status = (0..=u8::MAX).find(|status| ExitCode::from(*status) == code);
    process::exit(status.unwrap_or(PANIC_STATUS).into())
}

/// As it starts, Python catches SIGINT unless that is ignored. It also ignores SIGXFSZ, which is left so: what that was
/// before is not known, and a file that is too large then fails the run with a message.
fn restore_sigint() {
    // SAFETY: no handler is installed, and no Python code that relies on Python's handler runs after this.
    unsafe {
        if libc::signal(libc::SIGINT, libc::SIG_IGN) != libc::SIG_IGN {
            libc::signal(libc::SIGINT, libc::SIG_DFL);
        }
    }
}

/// As a Rust program does at its start, so that no file that it opens later is taken for its standard output.
fn open_missing_standard_streams() {
    while let Ok(file) = File::options().read(true).write(true).open("/dev/null")
        && file.as_raw_fd() <= libc::STDERR_FILENO
    {
        mem::forget(file);
    }
}
