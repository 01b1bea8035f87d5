//! The layout of the memory that a broker shares with one domain: a slot for one message each way.
//!
//! The other process can change any word at any time. So every access is atomic, a message is copied out before it is
//! read, and no value from there is used as an index before it has been checked.

use std::{
    io,
    os::fd::OwnedFd,
    sync::atomic::{AtomicU32, AtomicU64, Ordering},
    time::Duration,
};

use memmap2::{MmapOptions, MmapRaw};

use crate::futex;

const WORD_BYTES: usize = size_of::<u64>();
/// Linux gives a page only when it is first touched, so small messages take one page each way.
const SLOT_BYTES: usize = 512 << 10;
pub(crate) const MEMORY_BYTES: usize = 2 * SLOT_BYTES;

// The words of a slot. The first has a cache line to itself, because it is the only one that the reader writes.
const READER_STATE: usize = 0;
const NUMBER: usize = 16;
const LENGTH: usize = 17;
const MAY_SPIN: usize = 18;
const CONTENTS: usize = 19;

/// The longest message that a slot holds.
pub(crate) const CAPACITY: usize = SLOT_BYTES - CONTENTS * WORD_BYTES;

/// How the reader of a slot waits, and so what the writer must do to wake it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(u32)]
pub(crate) enum Reader {
    /// On its doorbell. Any unknown state counts as this one, so that a stray write cannot cost a wake-up.
    Asleep = 0,
    Spinning = u32::from_le_bytes(*b"spin"),
    /// On this word, as a futex.
    Blocked = u32::from_le_bytes(*b"wait"),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Side {
    Broker,
    Domain,
}

#[derive(Debug)]
pub(crate) struct Memory {
    map: MmapRaw,
    pub side: Side,
}

impl Memory {
    /// `file` must hold [`MEMORY_BYTES`], and be sealed against shrinking: an access past its end kills the process.
    pub(crate) fn map(file: &OwnedFd, side: Side) -> io::Result<Self> {
        Ok(Self { map: MmapOptions::new().len(MEMORY_BYTES).map_raw(file)?, side })
    }

    /// The slot that this side reads.
    pub(crate) fn incoming(&self) -> Slot<'_> {
        self.slot(self.side == Side::Broker)
    }

    /// The slot that this side writes.
    pub(crate) fn outgoing(&self) -> Slot<'_> {
        self.slot(self.side == Side::Domain)
    }

    fn slot(&self, is_to_broker: bool) -> Slot<'_> {
        // SAFETY: The map is writable, is aligned to a page, has this length, and lives as long as `self`. Any bits are
        // a valid atomic, and atomics may be changed by others while they are borrowed.
        let words: &[AtomicU64] =
            unsafe { std::slice::from_raw_parts(self.map.as_mut_ptr().cast(), MEMORY_BYTES / WORD_BYTES) };
        let (to_broker, to_domain) = words.split_at(SLOT_BYTES / WORD_BYTES);
        Slot(if is_to_broker { to_broker } else { to_domain })
    }
}

/// The writer stores the number and then takes the reader's state; the reader changes its state and then loads the
/// number. With sequential consistency at least one of them sees the other's store, so no wake-up is lost.
pub(crate) struct Slot<'a>(&'a [AtomicU64]);

impl Slot<'_> {
    /// The number of the message in the slot, or 0 before the first.
    pub(crate) fn number(&self) -> u64 {
        self.0[NUMBER].load(Ordering::SeqCst)
    }

    /// Whether the writer of the last message has said that the reader's next turn will come soon enough for a spin.
    pub(crate) fn may_spin(&self) -> bool {
        self.0[MAY_SPIN].load(Ordering::Relaxed) != 0
    }

    /// `message` must be within [`CAPACITY`].
    pub(crate) fn write(&self, number: u64, message: &[u8], may_spin: bool) {
        let contents = &self.0[CONTENTS..];
        let (whole_words, rest) = message.as_chunks::<WORD_BYTES>();
        for (word, bytes) in contents.iter().zip(whole_words) {
            word.store(u64::from_ne_bytes(*bytes), Ordering::Relaxed);
        }
        if !rest.is_empty() {
            let mut padded = [0; WORD_BYTES];
            padded[..rest.len()].copy_from_slice(rest);
            contents[whole_words.len()].store(u64::from_ne_bytes(padded), Ordering::Relaxed);
        }
        self.0[LENGTH].store(message.len() as u64, Ordering::Relaxed);
        self.0[MAY_SPIN].store(may_spin.into(), Ordering::Relaxed);
        self.0[NUMBER].store(number, Ordering::SeqCst);
    }

    /// A copy of the message. The error is a length that no message can have.
    pub(crate) fn read(&self) -> Result<Vec<u8>, u64> {
        let claimed = self.0[LENGTH].load(Ordering::Relaxed);
        let length = usize::try_from(claimed).ok().filter(|length| *length <= CAPACITY).ok_or(claimed)?;
        let words = &self.0[CONTENTS..][..length.div_ceil(WORD_BYTES)];
        let copied: Vec<_> = words.iter().map(|word| word.load(Ordering::Relaxed).to_ne_bytes()).collect();
        let mut message = copied.into_flattened();
        message.truncate(length);
        Ok(message)
    }

    pub(crate) fn reader_is(&self, state: Reader) -> bool {
        self.reader_word().load(Ordering::SeqCst) == state as u32
    }

    /// Gives the state before.
    pub(crate) fn set_reader(&self, state: Reader) -> Reader {
        let before = self.reader_word().swap(state as u32, Ordering::SeqCst);
        [Reader::Spinning, Reader::Blocked].into_iter().find(|known| *known as u32 == before).unwrap_or(Reader::Asleep)
    }

    /// Blocks a spinning reader until the writer wakes it, a signal comes, or `limit` has passed.
    pub(crate) fn block(&self, limit: Duration) {
        let word = self.reader_word();
        let exchanged =
            word.compare_exchange(Reader::Spinning as u32, Reader::Blocked as u32, Ordering::SeqCst, Ordering::SeqCst);
        if exchanged.is_ok() {
            futex::wait(word, Reader::Blocked as u32, limit);
        }
    }

    pub(crate) fn unblock(&self) {
        futex::wake(self.reader_word());
    }

    /// A futex has 32 bits.
    fn reader_word(&self) -> &AtomicU32 {
        // SAFETY: The word is aligned and outlives `self`, and this process never accesses it at another size.
        unsafe { AtomicU32::from_ptr(self.0[READER_STATE].as_ptr().cast()) }
    }
}
