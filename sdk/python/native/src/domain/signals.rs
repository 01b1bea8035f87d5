//! Wakes a waiting main thread when Python has a signal to handle, such as Ctrl-C.

use std::{future::pending, io::Read, os::fd::AsRawFd};

use pyo3::{exceptions::PyValueError, prelude::*, types::PyBytes};
use tokio::net::UnixStream;

/// The descriptor to which Python's low-level handler writes, for the length of one wait.
///
/// It is `None` on the other threads, which handle no signals.
pub(super) struct SignalPipe(Option<Installed>);

struct Installed {
    reader: UnixStream,
    _writer: UnixStream,
    /// The descriptor that was there before, such as that of an asyncio loop, or -1.
    earlier: i32,
}

impl SignalPipe {
    /// Needs the context of a runtime.
    pub(super) fn install(py: Python) -> PyResult<Self> {
        let (reader, writer) = UnixStream::pair()?;
        match set_wakeup_fd(py, writer.as_raw_fd()) {
            Ok(earlier) => Ok(Self(Some(Installed { reader, _writer: writer, earlier }))),
            Err(error) if error.is_instance_of::<PyValueError>(py) => Ok(Self(None)),
            Err(error) => Err(error),
        }
    }

    pub(super) async fn wait(&self) {
        match &self.0 {
            Some(installed) => drop(installed.reader.readable().await),
            None => pending().await,
        }
    }

    /// Puts the earlier descriptor back, and passes on to it the numbers of the signals that have come.
    pub(super) fn remove(self, py: Python) -> PyResult<()> {
        let Some(Installed { reader, _writer, earlier }) = self.0 else { return Ok(()) };
        // The earlier descriptor may have been closed since.
        set_wakeup_fd(py, earlier).or_else(|_| set_wakeup_fd(py, -1))?;
        let mut numbers = [0; 256];
        let count = reader.into_std()?.read(&mut numbers).unwrap_or(0);
        if earlier >= 0 && count > 0 {
            // Python itself drops a number for which there is no room.
            let _ = py.import("os")?.call_method1("write", (earlier, PyBytes::new(py, &numbers[..count])));
        }
        Ok(())
    }
}

/// The built-in module is used since importing `signal` runs Python code, in which a handler could raise.
fn set_wakeup_fd(py: Python, descriptor: i32) -> PyResult<i32> {
    py.import("_signal")?.call_method1("set_wakeup_fd", (descriptor,))?.extract()
}
