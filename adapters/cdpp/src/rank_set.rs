//! Sets of cells and atomic models, one bit to a rank.

const BITS: u32 = u64::BITS;

pub(crate) struct RankSet(Vec<u64>);

impl RankSet {
    /// Empty, with room for the ranks up to and including `last`.
    pub(crate) fn new(last: u32) -> Self {
        Self(vec![0; (last / BITS) as usize + 1])
    }

    pub(crate) fn insert(&mut self, rank: u32) {
        self.0[(rank / BITS) as usize] |= 1 << (rank % BITS);
    }

    #[inline]
    pub(crate) fn contains(&self, rank: u32) -> bool {
        self.0[(rank / BITS) as usize] & (1 << (rank % BITS)) != 0
    }
}

/// The ranks that have received something in this step. Emptying it costs what was put in, not the model's size.
pub(crate) struct Receivers {
    set: RankSet,
    /// The words of `set` that are not zero.
    words: Vec<u32>,
}

impl Receivers {
    pub(crate) fn new(last: u32) -> Self {
        Self { set: RankSet::new(last), words: Vec::new() }
    }

    #[inline]
    pub(crate) fn insert(&mut self, rank: u32) {
        let word = &mut self.set.0[(rank / BITS) as usize];
        if *word == 0 {
            self.words.push(rank / BITS);
        }
        *word |= 1 << (rank % BITS);
    }

    /// Empties the set, and sets `ranks` to those of its members that are in `kept`, in order.
    pub(crate) fn drain(&mut self, kept: &RankSet, ranks: &mut Vec<u32>) {
        ranks.clear();
        self.words.sort_unstable();
        for word in self.words.drain(..) {
            let mut bits = std::mem::take(&mut self.set.0[word as usize]) & kept.0[word as usize];
            while bits != 0 {
                ranks.push(word * BITS + bits.trailing_zeros());
                bits &= bits - 1;
            }
        }
    }
}
