//! The `.tt` format: a frame around a payload of version 1 or 2. `docs/formats.md` specifies it.

pub(crate) mod coded;
mod version1;
mod version2;

use coded::Coded;
use tt_core::{AnyField, Error, Field, Labels, Options, Result, Scalar, ensure};

use crate::encoder::Format;
use crate::{Detection, Encoded, Kind};

pub(crate) const MAGIC: &[u8; 8] = b"\x89ITNT\r\n\x1a";
const LATEST: u32 = 2;
/// The magic, the version and the payload's length.
const HEADER: usize = 20;
/// A larger power of two would overflow when scales are added.
const MAX_EXPONENT: u64 = 1 << 60;

crate::register_encoder!(Format {
    name: "tt",
    summary: "a stored train with its grid",
    kind: Kind::Field,
    extensions: &["tt"],
    settings: &[],
    example: None,
    detect: |input| Detection::Certain.when(input.head().starts_with(MAGIC)),
    encode: |input| read(input.bytes.whole()?, input.options()).map(Encoded::Field),
    variables: None,
});

fn framed(version: u32, payload: &[u8]) -> Vec<u8> {
    let mut bytes =
        [&MAGIC[..], &version.to_le_bytes(), &(payload.len() as u64).to_le_bytes(), payload].concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

fn check_storable<T: Scalar>(field: &Field<T>) -> Result<()> {
    let train = field.train();
    let limit = tt_core::limits::MAX_RANK;
    ensure!(train.rank() <= limit, "rank {} passes the limit of {limit}", train.rank());
    ensure!(
        train.exponent().unsigned_abs() < MAX_EXPONENT,
        "the scale 2^{} is too extreme to store",
        train.exponent()
    );
    Ok(())
}

/// The file of a field with its cores at full precision. It has version 1 if that can hold the field, so that the
/// first release opens it too.
pub(crate) fn exact<T: Scalar>(field: &Field<T>) -> Result<Vec<u8>> {
    check_storable(field)?;
    let is_plain = version1::can_hold(field) && version2::shape_labels(field).is_empty();
    if is_plain { Ok(framed(1, &version1::write(field)?)) } else { latest(field, None, None) }
}

/// The file of version 2, with the field's own cores or with their `coded` form.
pub(crate) fn latest<T: Scalar>(
    field: &Field<T>,
    coded: Option<Coded>,
    max_error: Option<f64>,
) -> Result<Vec<u8>> {
    check_storable(field)?;
    Ok(framed(LATEST, &version2::write(field, coded, max_error)?))
}

/// The payload of a sound file of the latest version.
fn latest_payload(file: &[u8]) -> Option<&[u8]> {
    let payload = file.get(HEADER..file.len().checked_sub(size_of::<u32>())?)?;
    (framed(LATEST, payload) == file).then_some(payload)
}

/// Whether a file holds quantised cores.
pub(crate) fn is_coded(file: &[u8]) -> bool {
    latest_payload(file).is_some_and(version2::is_coded)
}

/// The file of a [`Packed`](crate::Packed) with another recorded error, such as one that was measured against data
/// that lies elsewhere. Its cores stay as they are.
pub fn with_recorded_error(file: &[u8], error: f64) -> Result<Vec<u8>> {
    Ok(framed(LATEST, &version2::with_error(sound_payload(file)?, error)?))
}

fn sound_payload(file: &[u8]) -> Result<&[u8]> {
    latest_payload(file).ok_or_else(|| Error::invalid(format!("it is not a whole train of format {LATEST}")))
}

/// The same with another recorded largest error at one point.
pub fn with_recorded_max_error(file: &[u8], max_error: f64) -> Result<Vec<u8>> {
    Ok(framed(LATEST, &version2::with_max_error(sound_payload(file)?, max_error)?))
}

/// The same with other labels.
pub fn with_recorded_labels(file: &[u8], labels: &Labels) -> Result<Vec<u8>> {
    Ok(framed(LATEST, &version2::with_labels(sound_payload(file)?, labels)?))
}

/// The largest difference at one point between a `.tt` file and the array that it was compressed from, if it says.
pub fn recorded_max_error(file: &[u8]) -> Option<f64> {
    version2::max_error(latest_payload(file)?)
}

pub(crate) fn read(bytes: &[u8], options: &Options) -> Result<AnyField> {
    ensure!(
        bytes.iter().zip(MAGIC).all(|(a, b)| a == b),
        "it is not a train, or its first bytes are damaged; make one with compress"
    );
    let Some((framed, stored)) = bytes.split_last_chunk::<4>().filter(|(framed, _)| framed.len() >= HEADER)
    else {
        return Err(Error::invalid(format!("the file is damaged: it ends after {} bytes", bytes.len())));
    };
    let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte));
    let version = number(&framed[8..12]);
    let expected = u128::from(number(&framed[12..HEADER])) + HEADER as u128 + 4;
    ensure!(
        expected == bytes.len() as u128,
        "the file is damaged: it has {} bytes, and its header says {expected}",
        bytes.len()
    );
    ensure!(
        crc32fast::hash(framed) == u32::from_le_bytes(*stored),
        "the file is damaged: its checksum does not match"
    );
    let field = match version {
        1 => version1::read(&framed[HEADER..]),
        2 => version2::read(&framed[HEADER..], options),
        _ => {
            let message = format!(
                "it has format version {version}, and this itnt reads up to {LATEST}; use a newer itnt"
            );
            return Err(Error::invalid(message));
        }
    };
    field.map_err(|error| match error.kind() {
        tt_core::ErrorKind::Limit => error,
        _ => error.within("its content is not a valid train"),
    })
}

fn check_figures(exponent: i64, error: Option<f64>) -> Result<()> {
    ensure!(exponent.unsigned_abs() < MAX_EXPONENT, "its scale 2^{exponent} is too extreme");
    ensure!(error.is_none_or(|error| error >= 0.0), "its recorded error is negative or NaN");
    Ok(())
}

/// Values as numbers: a complex one is its real part, then its imaginary part.
fn to_parts<T: Scalar>(values: &[T]) -> Vec<f64> {
    values.iter().flat_map(|x| [x.re(), x.im()].into_iter().take(1 + usize::from(T::COMPLEX))).collect()
}

fn from_parts<T: Scalar>(numbers: &[f64]) -> Result<Vec<T>> {
    let parts = 1 + usize::from(T::COMPLEX);
    ensure!(numbers.len().is_multiple_of(parts), "a complex core has an odd number of parts");
    Ok(numbers.chunks_exact(parts).map(|value| T::from_parts(value[0], value[parts - 1])).collect())
}

fn encoding_error(error: impl std::fmt::Display) -> Error {
    Error::invalid(error.to_string())
}
