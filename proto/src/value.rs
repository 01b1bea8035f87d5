//! Values to and from Rust's own types, and between the types of ports.

use serde::de::{DeserializeOwned, IntoDeserializer};

use crate::v1::{Value, ValueType, value::Kind};

impl ValueType {
    /// Every type, with the untyped one first.
    pub const ALL: [Self; 7] =
        [Self::Unspecified, Self::Bool, Self::Int, Self::Double, Self::String, Self::Bytes, Self::Json];

    /// The name that experiment files and messages use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unspecified => "any",
            Self::Bool => "bool",
            Self::Int => "int",
            Self::Double => "double",
            Self::String => "string",
            Self::Bytes => "bytes",
            Self::Json => "json",
        }
    }
}

impl Value {
    /// The value that every port accepts.
    pub const UNDEFINED: Self = Self { kind: None };

    /// Anything that serde can write, as a JSON value.
    pub fn json(value: &impl serde::Serialize) -> serde_json::Result<Self> {
        Ok(Kind::JsonValue(serde_json::to_string(value)?).into())
    }

    /// Reads the value as any type that serde can read from its JSON text.
    pub fn decode<T: DeserializeOwned>(&self) -> serde_json::Result<T> {
        match self.kind {
            // JSON text has no infinity.
            Some(Kind::DoubleValue(value)) if !value.is_finite() => T::deserialize(value.into_deserializer()),
            // By way of a tree, so that an error does not point at a line of text that the user never saw.
            _ => T::deserialize(serde_json::from_str::<serde_json::Value>(&self.to_string())?),
        }
    }

    /// The type, or `None` for undefined.
    pub fn value_type(&self) -> Option<ValueType> {
        self.kind.as_ref().map(|kind| match kind {
            Kind::BoolValue(_) => ValueType::Bool,
            Kind::IntValue(_) => ValueType::Int,
            Kind::DoubleValue(_) => ValueType::Double,
            Kind::StringValue(_) => ValueType::String,
            Kind::BytesValue(_) => ValueType::Bytes,
            Kind::JsonValue(_) => ValueType::Json,
        })
    }

    /// The bool, if it is one.
    pub fn as_bool(&self) -> Option<bool> {
        if let Some(Kind::BoolValue(value)) = self.kind { Some(value) } else { None }
    }

    /// The number, if it is an int or a double that holds one exactly.
    pub fn as_int(&self) -> Option<i64> {
        match self.kind {
            Some(Kind::IntValue(value)) => Some(value),
            Some(Kind::DoubleValue(value)) if value.fract() == 0.0 => i64::try_from(value as i128).ok(),
            _ => None,
        }
    }

    /// The number, if it is a double or an int that a double holds exactly.
    pub fn as_double(&self) -> Option<f64> {
        match self.kind {
            Some(Kind::DoubleValue(value)) => Some(value),
            Some(Kind::IntValue(value)) if value as f64 as i128 == i128::from(value) => Some(value as f64),
            _ => None,
        }
    }

    /// The string, if it is one.
    pub fn as_str(&self) -> Option<&str> {
        if let Some(Kind::StringValue(value)) = &self.kind { Some(value) } else { None }
    }

    /// The bytes, if it is bytes.
    pub fn as_bytes(&self) -> Option<&[u8]> {
        if let Some(Kind::BytesValue(value)) = &self.kind { Some(value) } else { None }
    }

    /// The length in bytes of a string, bytes or JSON value; otherwise 0.
    pub fn size(&self) -> usize {
        match &self.kind {
            Some(Kind::StringValue(text) | Kind::JsonValue(text)) => text.len(),
            Some(Kind::BytesValue(bytes)) => bytes.len(),
            _ => 0,
        }
    }

    /// Whether a port of type `wanted` takes the value as it is.
    pub fn is_of(&self, wanted: ValueType) -> bool {
        wanted == ValueType::Unspecified || self.value_type().is_none_or(|actual| actual == wanted)
    }

    /// The same value for a port of type `wanted`, where nothing is lost on the way.
    pub fn converted(&self, wanted: ValueType) -> Option<Self> {
        match (wanted, &self.kind) {
            _ if self.is_of(wanted) => Some(self.clone()),
            (ValueType::Int, _) => self.as_int().map(Self::from),
            (ValueType::Double, _) => self.as_double().map(Self::from),
            (ValueType::Json, Some(Kind::BytesValue(_))) => None,
            (ValueType::Json, Some(Kind::DoubleValue(value))) if !value.is_finite() => None,
            (ValueType::Json, _) => Some(Kind::JsonValue(self.to_string()).into()),
            _ => None,
        }
    }
}

impl From<Kind> for Value {
    fn from(kind: Kind) -> Self {
        Self { kind: Some(kind) }
    }
}

macro_rules! value_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Kind::$variant(value.into()).into()
            }
        }
    )*};
}

value_from!(
    bool => BoolValue, i32 => IntValue, u32 => IntValue, i64 => IntValue, f32 => DoubleValue, f64 => DoubleValue,
    &str => StringValue, String => StringValue, &[u8] => BytesValue, Vec<u8> => BytesValue
);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn converts_only_where_nothing_is_lost() {
        assert_eq!(Value::from(3).converted(ValueType::Double), Some(3.0.into()));
        assert_eq!(Value::from(3.0).converted(ValueType::Int), Some(3.into()));
        assert_eq!(Value::from("a").converted(ValueType::Json), Some(Kind::JsonValue("\"a\"".into()).into()));
        assert_eq!(Value::UNDEFINED.converted(ValueType::Int), Some(Value::UNDEFINED));
        assert_eq!(Value::from(3.5).converted(ValueType::Int), None);
        assert_eq!(Value::from(9.3e18).converted(ValueType::Int), None);
        assert_eq!(Value::from(i64::MAX).converted(ValueType::Double), None);
        assert_eq!(Value::from(f64::NAN).converted(ValueType::Json), None);
        assert_eq!(Value::from("3").converted(ValueType::Int), None);
    }
}
