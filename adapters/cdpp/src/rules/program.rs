//! Rules compiled for one cell space: names have become indices, and constants are folded.

use super::functions::Predicate;
use super::syntax::{Comparison, Connective, Operator};
use crate::diagnostic::{Diagnostic, Location};
use crate::random::Distribution;
use crate::time::Time;
use crate::value::{UNDEFINED, normalized};

/// How many counts of a constant state an evaluation remembers.
pub(super) const REMEMBERED_COUNTS: usize = 32;

/// The rules of one section.
pub(crate) struct Program {
    pub(crate) name: String,
    pub(crate) at: Location,
    pub(super) rules: Vec<Rule>,
    pub(crate) draws: bool,
    pub(super) draws_in_conditions: bool,
    /// No evaluation causes an output sooner than this.
    pub(crate) least_delay: Time,
}

pub(super) struct Rule {
    pub(super) condition: Test,
    pub(super) delay: Node,
    pub(super) assignments: Vec<(usize, Node)>,
    /// By output port.
    pub(super) results: Vec<(u32, Node)>,
    pub(super) at: Location,
}

/// An explicit tag is cheaper to dispatch on than one folded into a field's spare values.
#[repr(u8)]
pub(super) enum Node {
    Constant(f64),
    /// `plane` is where the values of one port start in the space's array.
    Neighbor {
        plane: usize,
        neighbor: usize,
    },
    /// The count of a constant state, which is worked out once in an evaluation and kept in `slot`.
    RememberedCount {
        plane: usize,
        state: f64,
        slot: usize,
    },
    Count {
        plane: usize,
        state: Box<Node>,
    },
    Variable(usize),
    Chain(Box<Node>, Vec<(Operator, Node)>),
    Negated(Box<Node>),
    Unary(fn(f64) -> f64, Box<Node>),
    Binary(fn(f64, f64) -> f64, Box<[Node; 2]>),
    Random(Distribution, Vec<Node>),
    /// `eager` where a branch has an effect, since CD++ evaluates them all.
    If {
        condition: Box<Test>,
        branches: Vec<Node>,
        eager: bool,
    },
    CellPos(Box<Node>, Location),
    Time,
    /// By input port; the one that set off the evaluation where there is none.
    PortValue(Option<u32>),
    Send(u32, Box<Node>, Location),
    Tuple(Vec<Node>),
    Element(Box<Node>, usize, Location),
    /// What CD++ refuses only when it is evaluated.
    Fault(Box<Diagnostic>),
}

#[repr(u8)]
pub(super) enum Test {
    Constant(Truth),
    /// A comparison with a number. The answers are for a value outside the bounds, inside them, and undefined.
    Within {
        value: Node,
        low: f64,
        high: f64,
        answers: [Truth; 3],
    },
    Compare(Comparison, Box<[Node; 2]>),
    Predicate(Predicate, Node),
    Not(Box<Test>),
    /// `and` over operands without effects, which can stop at the first that settles it.
    All(Vec<Test>),
    /// `or`, likewise.
    Any(Vec<Test>),
    /// Evaluates every operand.
    Chain(Box<Test>, Vec<(Connective, Test)>),
}

/// In this order, `and` is the lesser of two and `or` the greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Truth {
    False,
    Undefined,
    True,
}

impl From<bool> for Truth {
    fn from(holds: bool) -> Self {
        if holds { Self::True } else { Self::False }
    }
}

impl Truth {
    pub(super) fn not(self) -> Self {
        match self {
            Self::False => Self::True,
            Self::Undefined => Self::Undefined,
            Self::True => Self::False,
        }
    }
}

impl Connective {
    pub(super) fn apply(self, a: Truth, b: Truth) -> Truth {
        match self {
            Self::And => a.min(b),
            Self::Or => a.max(b),
            Self::Xor => a.max(b).min(a.min(b).not()),
            Self::Implies => a.not().max(b),
            Self::Equivalent => (a == b).into(),
        }
    }
}

impl Operator {
    #[inline]
    pub(super) fn apply(self, a: f64, b: f64, tolerance: f64) -> f64 {
        normalized(match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide if b.abs() <= tolerance => UNDEFINED,
            Self::Divide => a / b,
        })
    }
}

pub(super) fn apply_unary(function: fn(f64) -> f64, x: f64) -> f64 {
    if x.is_nan() { UNDEFINED } else { normalized(function(x)) }
}

pub(super) fn apply_binary(function: fn(f64, f64) -> f64, a: f64, b: f64) -> f64 {
    if a.is_nan() || b.is_nan() { UNDEFINED } else { normalized(function(a, b)) }
}
