//! Prints rules as they were understood: macros expanded, and brackets wherever precedence could surprise.

use std::fmt::{self, Display, Formatter};

use super::syntax::{Condition, Name, Outcome, Rule, Value};
use crate::source::literals::show_position;

impl Display for Rule {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("rule : ")?;
        match &self.outcome {
            Outcome::Main(value) => braced(value, f)?,
            Outcome::Ports(statements) => {
                f.write_str("{")?;
                statements.iter().try_for_each(|(port, value)| match port {
                    Some(port) => write!(f, " ~{port} := {value};"),
                    None => write!(f, " {value};"),
                })?;
                f.write_str(" }")?;
            }
        }
        if !self.assignments.is_empty() {
            f.write_str(" {")?;
            self.assignments.iter().try_for_each(|(name, value)| write!(f, " ${name} := {value};"))?;
            f.write_str(" }")?;
        }
        f.write_str(" ")?;
        braced(&self.delay, f)?;
        write!(f, " {{ {} }}", self.condition)
    }
}

fn braced(value: &Value, f: &mut Formatter<'_>) -> fmt::Result {
    match value {
        Value::Number(_) | Value::Constant(..) => value.fmt(f),
        _ => write!(f, "{{ {value} }}"),
    }
}

impl Display for Name {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) if number.is_infinite() => f.write_str("inf"),
            Self::Number(number) => write!(f, "{number}"),
            Self::Constant(name, _) => f.write_str(name),
            Self::Neighbor { offset, port: None, .. } => f.write_str(&show_position(offset)),
            Self::Neighbor { offset, port: Some(port), .. } => write!(f, "{}~{port}", show_position(offset)),
            Self::Variable(name) => write!(f, "${name}"),
            Self::Negated(value) => write!(f, "-{}", value.operand()),
            Self::Chain(first, rest) => {
                first.operand().fmt(f)?;
                rest.iter().try_for_each(|(operator, value)| write!(f, " {} {}", operator.symbol(), value.operand()))
            }
            Self::Call { name, arguments, .. } if arguments.is_empty() => f.write_str(name),
            Self::Call { name, arguments, .. } => write!(f, "{name}({})", List(arguments)),
            Self::If(condition, branches) => {
                write!(f, "{}({condition}, {})", if branches.len() == 2 { "if" } else { "ifu" }, List(branches))
            }
            Self::StateCount(state, None) => write!(f, "statecount({state})"),
            Self::StateCount(state, Some(port)) => write!(f, "statecount({state}, ~{port})"),
            Self::Received(port) => write!(f, "portvalue({port})"),
            Self::Send(port, value) => write!(f, "send({port}, {value})"),
            Self::Tuple(elements) => write!(f, "[{}]", List(elements)),
            Self::Element(tuple, index, _) => match **tuple {
                Self::Negated(_) | Self::Element(..) => write!(f, "({tuple})!{index}"),
                _ => write!(f, "{}!{index}", tuple.operand()),
            },
        }
    }
}

impl Display for Condition {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::True => f.write_str("t"),
            Self::Not(condition) => write!(f, "not {}", condition.operand()),
            Self::Chain(first, rest) => {
                // `and` binds no tighter than `or`, so each change of connective closes a bracket.
                let groups = || rest.chunk_by(|a, b| a.0 == b.0);
                write!(f, "{}{}", "(".repeat(groups().skip(1).count()), first.operand())?;
                groups().enumerate().try_for_each(|(index, group)| {
                    f.write_str(if index == 0 { "" } else { ")" })?;
                    group
                        .iter()
                        .try_for_each(|(connective, next)| write!(f, " {} {}", connective.symbol(), next.operand()))
                })
            }
            Self::Compare(parts) => write!(f, "{} {} {}", parts.0, parts.1.symbol(), parts.2),
            Self::Test { name, argument, .. } => write!(f, "{name}({argument})"),
        }
    }
}

/// Beside an operator, a chain needs brackets.
struct Operand<'a> {
    inner: &'a dyn Display,
    is_chain: bool,
}

impl Value {
    fn operand(&self) -> Operand<'_> {
        Operand { inner: self, is_chain: matches!(self, Self::Chain(..)) }
    }
}

impl Condition {
    fn operand(&self) -> Operand<'_> {
        Operand { inner: self, is_chain: matches!(self, Self::Chain(..)) }
    }
}

impl Display for Operand<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.is_chain { write!(f, "({})", self.inner) } else { self.inner.fmt(f) }
    }
}

struct List<'a>(&'a [Value]);

impl Display for List<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .enumerate()
            .try_for_each(|(index, value)| write!(f, "{}{value}", if index == 0 { "" } else { ", " }))
    }
}
