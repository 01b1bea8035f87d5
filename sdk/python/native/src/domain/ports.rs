//! Values to and from Python. A scalar that is of its port's type crosses here, and any other through `_ports.Port`.

use devsbridge_proto::v1::{self as proto, Value, ValueType, value::Kind};
use pyo3::{
    IntoPyObjectExt, intern,
    prelude::*,
    types::{PyBool, PyBytes, PyFloat, PyInt, PyString},
};

/// Converts between the protocol's values and the `Encoded` of `_encoding.py`.
pub(super) struct Values {
    /// The subclass of `str` that marks the text of a JSON value.
    json_text: Py<PyAny>,
}

impl Values {
    pub(super) fn new(py: Python) -> PyResult<Self> {
        Ok(Self { json_text: py.import("devsbridge._encoding")?.getattr("JsonText")?.unbind() })
    }

    pub(super) fn to_python<'py>(&self, py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
        match &value.kind {
            None => Ok(py.None().into_bound(py)),
            Some(Kind::BoolValue(flag)) => flag.into_bound_py_any(py),
            Some(Kind::IntValue(number)) => number.into_bound_py_any(py),
            Some(Kind::DoubleValue(number)) => number.into_bound_py_any(py),
            Some(Kind::StringValue(text)) => text.into_bound_py_any(py),
            Some(Kind::BytesValue(bytes)) => Ok(PyBytes::new(py, bytes).into_any()),
            Some(Kind::JsonValue(text)) => self.json_text.bind(py).call1((text,)),
        }
    }

    pub(super) fn to_protocol(&self, encoded: &Bound<PyAny>) -> PyResult<Value> {
        match scalar(encoded) {
            Some(value) => Ok(value),
            None => Ok(Kind::JsonValue(encoded.extract()?).into()),
        }
    }
}

/// `None` for a subclass, and for a number or a text that the protocol cannot hold.
fn scalar(value: &Bound<PyAny>) -> Option<Value> {
    let kind = if value.is_exact_instance_of::<PyInt>() {
        Kind::IntValue(value.extract().ok()?)
    } else if value.is_exact_instance_of::<PyFloat>() {
        Kind::DoubleValue(value.extract().ok()?)
    } else if value.is_exact_instance_of::<PyString>() {
        Kind::StringValue(value.extract().ok()?)
    } else if value.is_exact_instance_of::<PyBool>() {
        Kind::BoolValue(value.extract().ok()?)
    } else if let Ok(bytes) = value.cast_exact::<PyBytes>() {
        Kind::BytesValue(bytes.as_bytes().to_vec())
    } else {
        return value.is_none().then_some(Value::UNDEFINED);
    };
    Some(kind.into())
}

/// One `_ports.Port`.
pub(super) struct Port {
    pub name: Py<PyAny>,
    pub description: proto::Port,
    converter: Py<PyAny>,
    /// The port has no codec, and its declared type is the scalar of its description, or any value.
    is_plain: bool,
}

impl Port {
    pub(super) fn new(port: Bound<PyAny>) -> PyResult<Self> {
        let name = port.getattr("name")?;
        let description = proto::Port {
            name: name.extract()?,
            r#type: port.getattr("wire_type")?.extract()?,
            type_name: port.getattr("type_name")?.extract()?,
        };
        let is_plain = port.getattr("is_plain")?.extract()?;
        Ok(Self { name: name.unbind(), description, converter: port.unbind(), is_plain })
    }

    pub(super) fn read<'py>(&self, py: Python<'py>, value: &Value, values: &Values) -> PyResult<Bound<'py, PyAny>> {
        let encoded = values.to_python(py, value)?;
        if self.takes_as_is(value) {
            return Ok(encoded);
        }
        self.converter.bind(py).call_method1(intern!(py, "read"), (encoded,))
    }

    pub(super) fn write(&self, value: &Bound<PyAny>, values: &Values) -> PyResult<Value> {
        if let Some(value) = scalar(value).filter(|value| self.takes_as_is(value)) {
            return Ok(value);
        }
        let py = value.py();
        values.to_protocol(&self.converter.bind(py).call_method1(intern!(py, "write"), (value,))?)
    }

    fn takes_as_is(&self, value: &Value) -> bool {
        let declared = self.description.r#type();
        match value.value_type() {
            None => true,
            Some(ValueType::Json) => false,
            Some(actual) => self.is_plain && (declared == actual || declared == ValueType::Unspecified),
        }
    }
}
