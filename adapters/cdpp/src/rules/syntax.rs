//! Rules as they are written, before they are tied to a cell space.
//!
//! A run of operators on one level is a list, not a tree, so the depth of these types is that of the brackets.

use super::functions::{Function, Predicate};
use crate::diagnostic::Location;

pub(crate) struct Rule {
    pub(super) outcome: Outcome,
    pub(super) assignments: Vec<(Name, Value)>,
    pub(super) delay: Value,
    pub(super) condition: Condition,
    pub(super) at: Location,
}

pub(super) enum Outcome {
    Main(Value),
    /// A statement without a port is a bare `send(...);`.
    Ports(Vec<(Option<Name>, Value)>),
}

pub(super) struct Name {
    pub(super) text: String,
    pub(super) at: Location,
}

pub(super) enum Value {
    /// CD++ rounds every literal to 32 bits.
    Number(f32),
    Constant(&'static str, f64),
    Neighbor {
        offset: Vec<i64>,
        port: Option<Name>,
        at: Location,
    },
    Variable(Name),
    Negated(Box<Value>),
    Chain(Box<Value>, Vec<(Operator, Value)>),
    Call {
        name: &'static str,
        function: Function,
        arguments: Vec<Value>,
        at: Location,
    },
    /// `if` has two branches and `ifu` three.
    If(Box<Condition>, Vec<Value>),
    StateCount(Box<Value>, Option<Name>),
    /// `portValue`.
    Received(Name),
    Send(Name, Box<Value>),
    Tuple(Vec<Value>),
    Element(Box<Value>, usize, Location),
}

pub(super) enum Condition {
    True,
    Not(Box<Condition>),
    Chain(Box<Condition>, Vec<(Connective, Condition)>),
    Compare(Box<(Value, Comparison, Value)>),
    Test { name: &'static str, predicate: Predicate, argument: Box<Value>, at: Location },
}

/// Declares operators together with how each is written.
macro_rules! operators {
    ($name:ident { $($variant:ident = $symbol:literal),+ }) => {
        #[derive(Clone, Copy, PartialEq)]
        pub(super) enum $name { $($variant),+ }

        impl $name {
            pub(super) fn from_symbol(symbol: &str) -> Option<Self> {
                match symbol { $($symbol => Some(Self::$variant),)+ _ => None }
            }

            pub(super) fn symbol(self) -> &'static str {
                match self { $(Self::$variant => $symbol),+ }
            }
        }
    };
}

operators!(Operator { Add = "+", Subtract = "-", Multiply = "*", Divide = "/" });
operators!(Comparison { Equal = "=", Unequal = "!=", Less = "<", Greater = ">", AtMost = "<=", AtLeast = ">=" });
operators!(Connective { And = "and", Or = "or", Xor = "xor", Implies = "imp", Equivalent = "eqv" });
