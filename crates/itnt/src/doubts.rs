//! Doubts as data, for the command's JSON and for Python.

use serde_json::{Map, Value};
use tt_core::Doubt;

/// The figures and names in a doubt's message, as a JSON object.
pub fn details(doubt: &Doubt) -> Value {
    let tagged = serde_json::to_value(doubt).unwrap_or_default();
    tagged.get(doubt.name()).cloned().unwrap_or(Value::Object(Map::new()))
}
