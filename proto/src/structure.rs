//! Short ways to build and show the parts of a model structure and a session.

use std::fmt;

use crate::v1::{
    Component, CoupledModel, Domain, Endpoint, Failure, FailureKind, Link, Port, Scheme, SessionState, ValueType,
    component,
};

impl Port {
    /// A port that carries one type of value, or any value for [`ValueType::Unspecified`].
    pub fn new(name: impl Into<String>, value_type: ValueType) -> Self {
        Self { name: name.into(), r#type: value_type.into(), type_name: String::new() }
    }

    /// The type as a message shows it: `int`, or `json (Job)`.
    pub fn type_label(&self) -> String {
        let name = self.r#type().name();
        if self.type_name.is_empty() || self.type_name == name {
            name.to_owned()
        } else {
            format!("{name} ({})", self.type_name)
        }
    }
}

impl Component {
    /// A component that is a domain.
    pub fn domain(name: impl Into<String>, domain: Domain) -> Self {
        Self { name: name.into(), kind: Some(component::Kind::Domain(domain)) }
    }

    /// A component that is a coupled model.
    pub fn coupled(name: impl Into<String>, coupled: CoupledModel) -> Self {
        Self { name: name.into(), kind: Some(component::Kind::Coupled(coupled)) }
    }
}

impl Link {
    /// A link between two ends, each written `component.port`, or `port` for the coupled model's own.
    pub fn new(from: &str, to: &str) -> Self {
        Self { from: Some(from.into()), to: Some(to.into()) }
    }
}

impl From<&str> for Endpoint {
    fn from(text: &str) -> Self {
        let (component, port) = text.split_once('.').unwrap_or(("", text));
        Self { component: component.to_owned(), port: port.to_owned() }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.component.is_empty() { f.write_str(&self.port) } else { write!(f, "{}.{}", self.component, self.port) }
    }
}

impl Scheme {
    /// Every scheme.
    pub const ALL: [Self; 4] = [Self::Conservative, Self::Lockstep, Self::RiskFree, Self::Optimistic];

    /// The name that experiment files and the command line use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unspecified | Self::Conservative => "conservative",
            Self::Lockstep => "lockstep",
            Self::RiskFree => "risk-free",
            Self::Optimistic => "optimistic",
        }
    }

    /// Whether a domain under this scheme runs past its horizon.
    pub fn speculates(self) -> bool {
        matches!(self, Self::RiskFree | Self::Optimistic)
    }
}

impl SessionState {
    /// Whether the session has ended.
    pub fn is_final(self) -> bool {
        matches!(self, Self::Done | Self::Aborted | Self::Error)
    }

    /// The name without its prefix, such as `DONE`.
    pub fn name(self) -> &'static str {
        self.as_str_name().trim_start_matches("SESSION_STATE_")
    }
}

impl Failure {
    /// A failure that names no domain or tag yet.
    pub fn new(kind: FailureKind, message: impl Into<String>) -> Self {
        Self { kind: kind.into(), message: message.into(), ..Default::default() }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Such a domain may have gone further than it had said.
        let at =
            if matches!(self.kind(), FailureKind::DomainLost | FailureKind::Timeout) { "at or after" } else { "at" };
        match (self.domain.as_str(), self.tag) {
            ("", None) => {}
            ("", Some(tag)) => write!(f, "{at} {tag}: ")?,
            (domain, None) => write!(f, "domain `{domain}`: ")?,
            (domain, Some(tag)) => write!(f, "domain `{domain}` {at} {tag}: ")?,
        }
        f.write_str(&self.message)
    }
}
