//! NumPy's `.npz` archives: the cores of a train, or a dense array.

use std::io::{Cursor, Write};

use tt_core::limits::{MAX_RANK, MAX_SITES};
use tt_core::{AnyField, C64, Core, Error, ErrorKind, Field, Remedy, Result, Scalar, Train, ensure};
use zip::write::SimpleFileOptions;

use super::npy;
use crate::array::describe;
use crate::encoder::Format;
use crate::input::{Bytes, read_limited, too_large};
use crate::{Array, Detection, Encoded, Input, Kind};

pub(crate) const MAGIC: &[u8] = b"PK\x03\x04";

crate::register_encoder!(Format {
    name: "npz",
    summary: "a NumPy archive: one array, or the cores of a train",
    kind: Kind::Field,
    extensions: &["npz"],
    settings: &["variable", "cores", "shape", "dtype"],
    example: None,
    detect: |input| Detection::Certain.when(input.bytes().starts_with(MAGIC)),
    encode,
});

fn encode(input: &Input) -> Result<Encoded> {
    let mut arrays = arrays(input)?;
    let names = arrays.iter().take(20).map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ");
    if let Some(wanted) = input.params().get::<String>("variable")? {
        arrays.retain(|(name, _)| *name == wanted);
        ensure!(arrays.len() == 1, "it has no array '{wanted}'; it has {names}");
    }
    if arrays.len() == 1 {
        return super::raw::confirmed(input, arrays.remove(0).1);
    }
    let field = from_cores(input, &arrays);
    field.map(Encoded::Field).map_err(|error| {
        let told = Error::invalid(format!("{error}; to compress one of {names}, name it"));
        error
            .remedies()
            .iter()
            .cloned()
            .fold(told, Error::remedied_by)
            .remedied_by(Remedy::setting("npz", "variable", "NAME"))
    })
}

pub(crate) fn read_cores(input: &Input) -> Result<AnyField> {
    from_cores(input, &arrays(input)?)
}

/// The arrays, in the order of the numbers that end their names, or else as stored.
fn arrays(input: &Input) -> Result<Vec<(String, Array)>> {
    let damaged =
        |error: zip::result::ZipError| Error::invalid(format!("it is not a sound .npz archive: {error}"));
    let mut archive = zip::ZipArchive::new(Cursor::new(input.bytes())).map_err(damaged)?;
    ensure!(
        (1..=MAX_SITES).contains(&archive.len()),
        "it holds {} arrays; from 1 to {MAX_SITES} are allowed",
        archive.len()
    );
    let (mut arrays, mut room) = (Vec::new(), input.limit);
    for index in 0..archive.len() {
        let entry = archive.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(entry.name_raw()).trim_end_matches(".npy").to_owned();
        room = room.checked_sub(entry.size()).ok_or_else(|| too_large(input.limit))?;
        let size = entry.size();
        let array = read_limited(entry, size).and_then(|bytes| npy::parse(Bytes::new(bytes)));
        arrays.push((name.clone(), array.map_err(|error| error.within(format!("array '{name}'")))?));
    }
    let number =
        |name: &str| name[name.trim_end_matches(|c: char| c.is_ascii_digit()).len()..].parse::<u64>().ok();
    if arrays.iter().all(|(name, _)| number(name).is_some()) {
        arrays.sort_by_key(|(name, _)| number(name));
    }
    Ok(arrays)
}

/// Each core's (left, site, right), if the arrays chain up when read in that order, or with the site last.
/// The two end cores may lack their outer bond.
fn shapes(arrays: &[(String, Array)], site_last: bool) -> Result<Vec<[usize; 3]>> {
    let (mut shapes, mut bond) = (Vec::new(), 1);
    for (index, (name, array)) in arrays.iter().enumerate() {
        let (shape, last) = (array.shape(), index + 1 == arrays.len());
        let [left, site, right] = match shape[..] {
            [left, right, site] if site_last => [left, site, right],
            [left, site, right] => [left, site, right],
            [right, site] if index == 0 && site_last => [1, site, right],
            [site, right] if index == 0 => [1, site, right],
            [left, site] if last => [left, site, 1],
            _ => {
                return Err(Error::invalid(format!(
                    "array '{name}' has the shape {}, but a core is (left, site, right)",
                    describe(&shape)
                )));
            }
        };
        ensure!(left == bond, "core '{name}' has left rank {left}, but the bond before it has rank {bond}");
        ensure!(!last || right == 1, "the last core '{name}' has right rank {right}, not 1");
        ensure!(right <= MAX_RANK as u64, "core '{name}' has rank {right}, over the limit of {MAX_RANK}");
        bond = right;
        shapes.push([left, site, right].map(|len| len as usize));
    }
    Ok(shapes)
}

fn from_cores(input: &Input, arrays: &[(String, Array)]) -> Result<AnyField> {
    let (standard, quimb) = (shapes(arrays, false), shapes(arrays, true));
    let site_last = match input.params().get::<String>("cores")?.as_deref() {
        Some("lpr") => false,
        Some("lrp") => true,
        Some(other) => return Err(Error::invalid(format!("the setting cores is lpr or lrp, not '{other}'"))),
        None => {
            let ambiguous = standard.is_ok() && quimb.is_ok() && arrays[0].1.shape().len() == 2;
            if ambiguous {
                let message = "its cores fit both (left, site, right) and (left, right, site); compress them with their order given";
                let orders = ["lpr", "lrp"].map(|order| Remedy::setting("npz", "cores", order));
                return Err(orders.into_iter().fold(Error::invalid(message), Error::remedied_by));
            }
            standard.is_err() && quimb.is_ok()
        }
    };
    if site_last {
        input.warn("read the cores as (left, right, site), which is quimb's order");
    }
    let shapes = if site_last { quimb } else { standard }?;
    if arrays.iter().any(|(_, array)| array.dtype().is_complex()) {
        return train::<C64>(arrays, &shapes, site_last).map(AnyField::from);
    }
    train::<f64>(arrays, &shapes, site_last).map(AnyField::from)
}

fn train<T: Scalar>(arrays: &[(String, Array)], shapes: &[[usize; 3]], site_last: bool) -> Result<Field<T>> {
    let core = |((name, array), &[left, dim, right]): (&(String, Array), &[usize; 3])| {
        let values = array.values::<T>();
        let core = if site_last {
            Core::from_fn(left, dim, right, |l, s, r| values[(l * right + r) * dim + s])
        } else {
            Core::new(left, dim, right, values)
        };
        core.map_err(|error| error.within(format!("array '{name}'")))
    };
    Field::bare(Train::new(arrays.iter().zip(shapes).map(core).collect::<Result<_>>()?)?)
}

pub(crate) fn write<T: Scalar>(out: &mut impl Write, train: &Train<T>) -> Result<()> {
    let failed = |error: zip::result::ZipError| Error::new(ErrorKind::Io, error.to_string());
    // The archive is built in memory: the zip writer would print to standard error if a write failed.
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (index, core) in train.plain_cores()?.iter().enumerate() {
        let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        archive
            .start_file(format!("arr_{index}.npy"), options.large_file(size_of_val(core.data()) > 1 << 31))
            .map_err(failed)?;
        npy::write_header::<T>(&mut archive, &[core.left(), core.dim(), core.right()].map(|len| len as u64))?;
        archive.write_all(&npy::to_bytes(core.data()))?;
    }
    Ok(out.write_all(archive.finish().map_err(failed)?.get_ref())?)
}
