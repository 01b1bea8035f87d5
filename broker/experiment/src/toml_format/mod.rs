//! The experiment file, as docs/experiments.md describes it.
//!
//! Each key is declared once, in `keys.rs`. The reader, the writer, the JSON Schema and the suggestions for an unknown
//! key all come from that declaration.

mod item;
mod keys;
mod overrides;
mod size;
mod values;
mod writer;

use schemars::{JsonSchema, Schema, generate::SchemaSettings, transform::RecursiveTransform};
use serde_json::Value;

pub(crate) use item::{Item, parse};
pub(crate) use keys::{CdppKeys, CdppParams, CoupledKeys, DomainKeys, RunKeys};
pub use overrides::parse_override;
pub(crate) use overrides::read_key;
pub(crate) use writer::write;

/// The JSON Schema of the experiment file, for editors.
pub fn schema() -> String {
    let settings = SchemaSettings::draft07().with_transform(RecursiveTransform(leave_out_null));
    format!("{:#}\n", settings.into_generator().into_root_schema_for::<keys::TopKeys>().as_value())
}

/// schemars lets an optional key be null, and makes that its default, but TOML has no null.
fn leave_out_null(schema: &mut Schema) {
    schema.remove("default");
    for keyword in ["type", "anyOf"] {
        if let Some(Value::Array(choices)) = schema.get_mut(keyword) {
            choices.retain(|choice| choice != "null" && choice["type"] != "null");
        }
    }
}

/// The names of the keys that `T` declares.
pub(crate) fn key_names<T: JsonSchema>() -> Vec<String> {
    let schema = T::json_schema(&mut Default::default());
    let properties = schema.get("properties").and_then(Value::as_object);
    properties.map(|properties| properties.keys().cloned().collect()).unwrap_or_default()
}
