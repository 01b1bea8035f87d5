//! How the Rust values on a port cross the broker.

use std::{any::type_name, str::FromStr};

use devsbridge_sdk::{ModelError, Port, Value, ValueType};
use serde::{Serialize, de::DeserializeOwned};

/// Turns a port's values into the broker's, and back.
#[derive(Debug)]
pub struct Codec<T> {
    value_type: ValueType,
    pub(crate) encode: fn(&T) -> Result<Value, ModelError>,
    pub(crate) decode: fn(&Value) -> Result<T, ModelError>,
}

impl<T> Codec<T> {
    /// A codec of your own, for values that cross as `value_type`.
    pub fn new(
        value_type: ValueType,
        encode: fn(&T) -> Result<Value, ModelError>,
        decode: fn(&Value) -> Result<T, ModelError>,
    ) -> Self {
        Self { value_type, encode, decode }
    }

    /// Values cross as JSON, by way of serde.
    pub fn json() -> Self
    where
        T: Serialize + DeserializeOwned,
    {
        Self::new(ValueType::Json, |value| Ok(Value::json(value)?), |value| Ok(value.decode()?))
    }

    /// Values cross as strings. xDEVS asks both traits of every port's type, so this codec is always at hand.
    pub fn text() -> Self
    where
        T: FromStr + ToString,
    {
        Self::new(
            ValueType::String,
            |value| Ok(value.to_string().into()),
            // xDEVS does not ask that a parse error can be shown, and its own cannot.
            |value| value.as_str().and_then(|text| text.parse().ok()).ok_or_else(not_a::<T>),
        )
    }

    pub(crate) fn port(&self, name: &str) -> Port {
        Port { type_name: type_name::<T>().to_owned(), ..Port::new(name, self.value_type) }
    }
}

/// A type that the broker has a kind of value for: `bool`, the integers, the floats and `String`.
pub trait Scalar: Sized {
    /// The codec to that kind of value.
    fn codec() -> Codec<Self>;
}

impl Scalar for bool {
    fn codec() -> Codec<Self> {
        Codec::new(ValueType::Bool, |value| Ok((*value).into()), |value| value.as_bool().ok_or_else(not_a::<Self>))
    }
}

impl Scalar for String {
    fn codec() -> Codec<Self> {
        Codec::text()
    }
}

impl Scalar for f64 {
    fn codec() -> Codec<Self> {
        Codec::new(ValueType::Double, |value| Ok((*value).into()), |value| value.as_double().ok_or_else(not_a::<Self>))
    }
}

impl Scalar for f32 {
    fn codec() -> Codec<Self> {
        // Rounding is what a model asks for by using f32; a number that turns into infinity is not.
        let decode = |value: &Value| {
            let fits = |wide: &f64| (*wide as Self).is_finite() == wide.is_finite();
            value.as_double().filter(fits).map(|wide| wide as Self).ok_or_else(not_a::<Self>)
        };
        Codec::new(ValueType::Double, |value| Ok((*value).into()), decode)
    }
}

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Scalar for $integer {
            fn codec() -> Codec<Self> {
                integer()
            }
        }
    )*};
}

integers!(i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize);

fn integer<T: Copy + ToString + TryFrom<i64> + TryInto<i64>>() -> Codec<T> {
    Codec::new(
        ValueType::Int,
        |value: &T| match (*value).try_into() {
            Ok(value) => Ok(Value::from(value)),
            Err(_) => Err(format!("{} does not fit a signed 64-bit integer", value.to_string()).into()),
        },
        |value| value.as_int().and_then(|value| value.try_into().ok()).ok_or_else(not_a::<T>),
    )
}

fn not_a<T>() -> ModelError {
    format!("it is not a valid `{}`", type_name::<T>()).into()
}
