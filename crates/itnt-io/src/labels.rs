//! Attributes of any type as labels, which are text.

use serde_json::{Map, Value};
use tt_core::Labels;

/// The label that lists the labels whose text is JSON.
const TYPED: &str = "json_attributes";
/// The label of an axis that has NumPy's name for the type of its coordinates, unless they are doubles.
pub(crate) const COORDINATE_DTYPE: &str = "coordinate_dtype";

pub(crate) fn of_json(attributes: &Map<String, Value>) -> Labels {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    let mut labels: Labels = attributes.iter().map(|(key, value)| (key.clone(), text(value))).collect();
    let typed: Vec<&str> =
        attributes.iter().filter(|own| !own.1.is_string()).map(|own| own.0.as_str()).collect();
    if !typed.is_empty() {
        labels.insert(TYPED.into(), Value::from(typed).to_string());
    }
    labels
}

pub(crate) fn to_json(labels: &Labels) -> Map<String, Value> {
    let typed: Option<Vec<String>> = labels.get(TYPED).and_then(|text| serde_json::from_str(text).ok());
    let value = |key: &String, text: &String| {
        let is_typed = typed.as_ref().is_some_and(|typed| typed.contains(key));
        serde_json::from_str(text).ok().filter(|_| is_typed).unwrap_or_else(|| text.as_str().into())
    };
    let kept = labels.iter().filter(|(key, _)| typed.is_none() || *key != TYPED);
    kept.map(|(key, text)| (key.clone(), value(key, text))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_lists_come_back_and_text_that_looks_like_them_stays_text() {
        let attributes = serde_json::json!({ "level": 850, "range": [1, 2], "version": "2" });
        assert_eq!(Value::from(to_json(&of_json(attributes.as_object().unwrap()))), attributes);
    }
}
