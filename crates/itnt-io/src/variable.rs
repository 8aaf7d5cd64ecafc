//! What a data file says of one of its arrays.

use crate::Array;

/// An array in a data file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Variable {
    /// The name by which the setting `variable` chooses it. It is empty in a file of one unnamed array.
    pub name: String,
    /// The length of each axis.
    pub shape: Vec<u64>,
    /// The name of each axis that has one.
    pub dimensions: Vec<Option<String>>,
    /// Its number type in the file, such as `f32`, or a word for values that are not numbers.
    pub dtype: String,
    /// Its units.
    pub units: Option<String>,
    /// Whether it is no field of its own: coordinates, their bounds, a single number, or text.
    pub is_auxiliary: bool,
    /// The auxiliary arrays that it or its coordinates name, such as a latitude for each point.
    pub companions: Vec<String>,
}

impl Variable {
    pub(crate) fn of(name: &str, array: &Array) -> Self {
        Self {
            name: name.into(),
            shape: array.shape(),
            dimensions: array.axes().iter().map(|axis| axis.name().map(String::from)).collect(),
            dtype: array.dtype().to_string(),
            units: array.labels().get("units").cloned(),
            ..Self::default()
        }
    }
}

/// Names for a message, with a long list cut short.
pub(crate) fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    const MOST: usize = 20;
    let names: Vec<String> = names.map(|name| name.escape_debug().to_string()).collect();
    let rest = if names.len() > MOST { format!(" and {} more", names.len() - MOST) } else { String::new() };
    names[..names.len().min(MOST)].join(", ") + &rest
}

/// The error for a file of several arrays of which none was named.
pub(crate) fn ambiguous<'a>(encoder: &str, names: impl Iterator<Item = &'a str>) -> tt_core::Error {
    let error = tt_core::Error::invalid(format!("it has several variables; name one of {}", listed(names)));
    error.remedied_by(tt_core::Remedy::setting(encoder, "variable", "NAME"))
}
