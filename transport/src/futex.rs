//! Sleeping on a word of shared memory. Only Linux shares memory, so elsewhere these are never called.

use std::{sync::atomic::AtomicU32, time::Duration};

/// Sleeps if `word` is `expected`, until it is woken, a signal comes, or `limit` has passed.
#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
pub(crate) fn wait(word: &AtomicU32, expected: u32, limit: Duration) {
    #[cfg(target_os = "linux")]
    if let Ok(limit) = limit.try_into() {
        use rustix::thread::futex;
        // Whatever has ended the sleep, the caller looks at the memory again.
        let _ = futex::wait(word, futex::Flags::empty(), expected, Some(&limit));
    }
}

/// Wakes the process that sleeps on `word`.
#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
pub(crate) fn wake(word: &AtomicU32) {
    #[cfg(target_os = "linux")]
    {
        use rustix::thread::futex;
        let _ = futex::wake(word, futex::Flags::empty(), 1);
    }
}
