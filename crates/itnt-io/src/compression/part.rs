//! Storing a part of a field as compactly as the whole was.

use tt_core::{AnyField, Options, Result, with_field};

use super::Compression;
use crate::{Encoded, store};

/// A part is quantised again to this share of the error of the whole. That adds 12% to its true error, and
/// half to the recorded one, which allows for the worst.
const ADDED_SHARE: f64 = 0.5;

/// The `.tt` file of a slice of a field, or of the field with its axes turned. `file` is that of the `whole`.
///
/// Cores at full precision can be a hundred times as large as the quantised ones that they were cut from. Such a part
/// is quantised again, and the file records what that adds to its error. Any other part is stored exactly.
pub fn part_to_bytes(part: &AnyField, whole: &AnyField, file: &[u8], options: &Options) -> Result<Vec<u8>> {
    let plain = with_field!(part, field => store::exact(field))?;
    let error = whole.error().unwrap_or(0.0);
    if plain.len() <= file.len() || error == 0.0 || !store::is_coded(file) {
        return Ok(plain);
    }
    // A part of large values has the noise of the whole, which is a smaller share of it.
    let size = |field: &AnyField| with_field!(field, field => field.typical_size());
    let share = ADDED_SHARE * (size(whole) / size(part)).value().min(1.0);
    let options = options.clone().with_tol(share * error.min(1.0)).with_max_rank(None);
    Ok(Compression::new(options).run(Encoded::Field(part.clone()))?.value.bytes)
}
