//! What is written as one array of patches.

use std::sync::Arc;

use itnt_codec::Number;
use tt_core::{Labels, Span, Tiled, ValueKind};

use crate::{Array, Fill};

/// Values to store as patches, with the number type that a reader is to get.
#[derive(Clone)]
pub struct PatchSource {
    pub(super) data: Arc<dyn Tiled>,
    pub(super) number: Number,
    /// Whether it is stored with no error, whatever is allowed.
    pub(super) is_kept_exactly: bool,
    pub(super) fill: Fill,
    pub(super) input_bytes: u64,
    /// The attributes of the file that it comes from.
    pub(super) file_labels: Labels,
}

impl PatchSource {
    /// The result of a computation. It is stored as doubles, or exactly if it is a condition or a count.
    pub fn of_result(data: Arc<dyn Tiled>) -> Self {
        let outline = data.outline();
        let number = match outline.kind {
            ValueKind::Complex => Number::C128,
            ValueKind::Truth if !outline.may_be_missing => Number::Bool,
            ValueKind::Whole if !outline.may_be_missing => Number::I64,
            _ => Number::F64,
        };
        Self { is_kept_exactly: outline.kind.is_whole(), ..Self::of_data(data, number) }
    }

    /// Data in a number type that holds all its values.
    pub fn of_data(data: Arc<dyn Tiled>, number: Number) -> Self {
        Self {
            input_bytes: Span::points(&data.outline().spans()) as u64 * number.size() as u64,
            is_kept_exactly: number == Number::Bool,
            fill: Fill::None,
            file_labels: Labels::new(),
            data,
            number,
        }
    }

    /// An array, in its own number type. Whole numbers become floats if one of them marks missing data.
    pub fn of_array(array: Array, fill: Fill) -> Self {
        let dtype = array.origin().dtype;
        let has_marker = matches!(fill, Fill::Value(_)) && dtype.is_integer();
        let number = Number::named(&if has_marker { dtype.widened() } else { dtype }.numpy_name())
            .unwrap_or(Number::F64);
        Self {
            input_bytes: array.input_bytes(),
            file_labels: array.origin().file_labels.clone(),
            fill,
            ..Self::of_data(array.into_tiled(), number)
        }
    }

    /// Stores it with no error, whatever is allowed.
    #[must_use]
    pub fn kept_exactly(self) -> Self {
        Self { is_kept_exactly: true, ..self }
    }

    /// Its values.
    pub fn data(&self) -> &Arc<dyn Tiled> {
        &self.data
    }
}
