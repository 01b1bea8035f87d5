//! The horizon of a domain: the earliest tag at which an input could still reach it.
//!
//! The search goes upstream from the domain and never through it, which leaves out what its own future outputs would
//! cause. Two things keep its cost apart from the size of the model. It stops wherever even the earliest ancestor could
//! not lower the result; and after a set number of links it takes that ancestor's tag, which is always a safe bound.

use std::collections::VecDeque;

use devsbridge_proto::v1::{Grid, Tag};

use crate::{DomainId, Wiring, min_tree::MinTree, waits::Awaited};

/// What lies between an output and the domain: nothing, or other domains with this longest lookahead.
///
/// The longest is used, and not the sum, because (t + a) + b can round to less than t + (a + b).
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Delay {
    Direct,
    Through(f64),
}

impl Delay {
    fn behind(self, lookahead: f64) -> Self {
        match self {
            Self::Direct => Self::Through(lookahead),
            Self::Through(longest) => Self::Through(longest.max(lookahead)),
        }
    }

    /// The earliest arrival of what an output at `tag` causes.
    fn arrival(self, tag: Tag, resolution: Option<Grid>) -> Tag {
        match self {
            Self::Direct => tag,
            Self::Through(lookahead) => tag.after(lookahead, resolution),
        }
    }

    /// A tag no later than the first output whose arrival is at `tag` or after.
    fn departure(self, tag: Tag, resolution: Option<Grid>) -> Tag {
        match self {
            Self::Direct => tag,
            Self::Through(0.0) => Tag { microstep: tag.microstep.saturating_sub(1), ..tag },
            Self::Through(lookahead) => {
                Tag::at(tag.time * (1.0 - 1e-15) - lookahead - resolution.map_or(0.0, Grid::step))
            }
        }
    }
}

#[derive(Debug)]
pub(crate) enum Horizon {
    /// The domain can take a step under this horizon.
    Open(Tag),
    /// It cannot, at least until `awaited` has reached `until`.
    Blocked { awaited: Awaited, until: Tag },
}

/// The earliest output of every domain if no further input came, and the search over them.
#[derive(Debug)]
pub(crate) struct Horizons {
    /// By position in the topology.
    outputs: MinTree,
    resolution: Option<Grid>,
    search_links: usize,
    /// The least delay from each domain that the search in hand has met, and which those are.
    delays: Vec<Option<Delay>>,
    met: Vec<DomainId>,
    frontier: VecDeque<(DomainId, Delay)>,
}

impl Horizons {
    pub(crate) fn new(count: usize, resolution: Option<Grid>, search_links: usize) -> Self {
        let (met, frontier) = (Vec::new(), VecDeque::new());
        Self { outputs: MinTree::new(count), resolution, search_links, delays: vec![None; count], met, frontier }
    }

    pub(crate) fn set(&mut self, wiring: &Wiring, domain: DomainId, earliest_output: Tag) {
        self.outputs.set(wiring.topology.position(domain), earliest_output);
    }

    /// The earliest output of any domain.
    pub(crate) fn earliest(&self) -> Tag {
        self.outputs.min()
    }

    pub(crate) fn earliest_domain(&self, wiring: &Wiring) -> DomainId {
        wiring.topology.at(self.outputs.argmin())
    }

    /// The horizon of `domain`, which needs one of at least `required`. It is never beyond `limit`.
    pub(crate) fn find(&mut self, wiring: &Wiring, domain: DomainId, required: Tag, limit: Tag) -> Horizon {
        for met in self.met.drain(..) {
            self.delays[met.index()] = None;
        }
        self.frontier.clear();
        self.frontier.push_back((domain, Delay::Direct));
        let (resolution, mut horizon, mut links_left) = (self.resolution, limit, self.search_links);
        let blocked = |awaited, tag: Tag, delay: Delay| Horizon::Blocked {
            awaited,
            until: delay.departure(required, resolution).max(tag.successor()),
        };
        while let Some((receiver, delay)) = self.frontier.pop_front() {
            let earliest = self.earliest_ancestor(wiring, receiver, domain);
            let bound = delay.arrival(earliest, resolution);
            if bound >= horizon {
                continue;
            }
            let senders = wiring.topology.senders(receiver);
            if senders.len() > links_left {
                if bound < required {
                    return blocked(Awaited::AnyOutput, earliest, delay);
                }
                horizon = bound;
                continue;
            }
            links_left -= senders.len();
            for &sender in senders.iter().filter(|sender| **sender != domain) {
                let output = self.outputs.get(wiring.topology.position(sender));
                horizon = horizon.min(delay.arrival(output, resolution));
                if horizon < required {
                    return blocked(Awaited::OutputOf(sender), output, delay);
                }
                let further = delay.behind(wiring.wires[sender.index()].lookahead);
                if self.delays[sender.index()].is_none_or(|known| further < known) {
                    self.delays[sender.index()] = Some(further);
                    self.met.push(sender);
                    self.frontier.push_back((sender, further));
                }
            }
        }
        Horizon::Open(horizon)
    }

    /// No later than the earliest output of any domain with a path to `receiver`, leaving out `except`.
    fn earliest_ancestor(&self, wiring: &Wiring, receiver: DomainId, except: DomainId) -> Tag {
        let (range, hole) = (wiring.topology.ancestors(receiver), wiring.topology.position(except));
        self.outputs.min_in(range.start..hole.min(range.end)).min(self.outputs.min_in(hole + 1..range.end))
    }
}
