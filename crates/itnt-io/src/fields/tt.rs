//! The `.tt` format: a frame around a bincode payload. `docs/formats.md` specifies it.

use std::io::Write;

use serde::{Deserialize, Serialize};
use tt_core::limits::MAX_RANK;
use tt_core::{AnyField, Axis, C64, Core, Error, Field, Grid, Result, Scalar, Scaled, Train, ensure};

use crate::encoder::Format;
use crate::{Detection, Encoded, Kind};

const MAGIC: &[u8; 8] = b"\x89ITNT\r\n\x1a";
const VERSION: u32 = 1;
/// The magic, the version and the payload's length.
const HEADER: usize = 20;

crate::register_encoder!(Format {
    name: "tt",
    summary: "a stored train with its grid",
    kind: Kind::Field,
    extensions: &["tt"],
    settings: &[],
    example: None,
    detect: |input| Detection::Certain.when(input.bytes().starts_with(MAGIC)),
    encode: |input| read(input.bytes()).map(Encoded::Field),
});

/// The payload of version 1. It is frozen: a change needs a new version, and this one stays readable.
#[derive(Serialize, Deserialize)]
struct Payload<'a> {
    complex: bool,
    exponent: i64,
    error: Option<f64>,
    #[serde(borrow)]
    axes: Vec<StoredAxis<'a>>,
    sites: Vec<StoredSite>,
}

#[derive(Serialize, Deserialize)]
struct StoredAxis<'a> {
    points: u64,
    #[serde(borrow)]
    name: Option<&'a str>,
    spacing: Option<(f64, f64)>,
}

#[derive(Serialize, Deserialize)]
struct StoredSite {
    axis: u32,
    left: u32,
    dim: u32,
    right: u32,
    /// Row-major; a complex value is its real part, then its imaginary part.
    values: Vec<f64>,
}

fn config() -> impl bincode::config::Config {
    bincode::config::standard().with_little_endian().with_fixed_int_encoding()
}

pub(crate) fn write<T: Scalar>(out: &mut impl Write, field: &Field<T>) -> Result<()> {
    let (train, grid) = (field.train(), field.grid());
    ensure!(train.rank() <= MAX_RANK, "rank {} passes the limit of {MAX_RANK}", train.rank());
    ensure!(train.exponent().abs() < 1 << 60, "the scale 2^{} is too extreme to store", train.exponent());
    let site = |(core, site): (&Core<T>, &tt_core::Site)| StoredSite {
        axis: site.axis as u32,
        left: core.left() as u32,
        dim: core.dim() as u32,
        right: core.right() as u32,
        values: core
            .data()
            .iter()
            .flat_map(|x| [x.re(), x.im()].into_iter().take(1 + usize::from(T::COMPLEX)))
            .collect(),
    };
    let payload = Payload {
        complex: T::COMPLEX,
        exponent: train.exponent(),
        error: field.error(),
        axes: grid
            .axes()
            .iter()
            .map(|axis| StoredAxis { points: axis.points(), name: axis.name(), spacing: axis.spacing() })
            .collect(),
        sites: train.cores().iter().zip(grid.sites()).map(site).collect(),
    };
    let payload = bincode::serde::encode_to_vec(&payload, config())
        .map_err(|error| Error::invalid(error.to_string()))?;
    let mut checksum = crc32fast::Hasher::new();
    for part in [&MAGIC[..], &VERSION.to_le_bytes(), &(payload.len() as u64).to_le_bytes(), &payload] {
        checksum.update(part);
        out.write_all(part)?;
    }
    Ok(out.write_all(&checksum.finalize().to_le_bytes())?)
}

pub(crate) fn read(bytes: &[u8]) -> Result<AnyField> {
    ensure!(
        bytes.iter().zip(MAGIC).all(|(a, b)| a == b),
        "it is not a train, or its first bytes are damaged; make one with compress"
    );
    let Some((framed, stored)) = bytes.split_last_chunk::<4>().filter(|(framed, _)| framed.len() >= HEADER)
    else {
        return Err(Error::invalid(format!("the file is damaged: it ends after {} bytes", bytes.len())));
    };
    let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte));
    let (version, length) = (number(&framed[8..12]), number(&framed[12..HEADER]));
    let expected = u128::from(length) + HEADER as u128 + 4;
    ensure!(
        expected == bytes.len() as u128,
        "the file is damaged: it has {} bytes, and its header says {expected}",
        bytes.len()
    );
    ensure!(
        crc32fast::hash(framed) == u32::from_le_bytes(*stored),
        "the file is damaged: its checksum does not match"
    );
    ensure!(
        version == u64::from(VERSION),
        "it has format version {version}, and this itnt reads up to {VERSION}; use a newer itnt"
    );
    let decoded = bincode::serde::borrow_decode_from_slice::<Payload<'_>, _>(&framed[HEADER..], config());
    let field = decoded.map_err(|error| Error::invalid(error.to_string())).and_then(|(payload, used)| {
        ensure!(used as u64 == length, "bytes are left over");
        if payload.complex {
            field::<C64>(payload).map(AnyField::from)
        } else {
            field::<f64>(payload).map(AnyField::from)
        }
    });
    field.map_err(|error| error.within("its content is not a valid train"))
}

fn field<T: Scalar>(payload: Payload<'_>) -> Result<Field<T>> {
    ensure!(payload.exponent.unsigned_abs() < 1 << 60, "its scale 2^{} is too extreme", payload.exponent);
    ensure!(payload.error.is_none_or(|error| error >= 0.0), "its recorded error is negative or NaN");
    let axis = |stored: &StoredAxis<'_>| {
        let axis = stored.name.iter().fold(Axis::new(stored.points), |axis, name| axis.named(name));
        stored.spacing.iter().fold(axis, |axis, &(origin, step)| axis.spaced(origin, step))
    };
    let sites: Vec<_> = payload.sites.iter().map(|site| (site.axis as usize, site.dim as usize)).collect();
    let grid = Grid::from_sites(payload.axes.iter().map(axis).collect(), &sites)?;
    let core = |site: StoredSite| {
        let parts = 1 + usize::from(T::COMPLEX);
        ensure!(site.right as usize <= MAX_RANK, "rank {} passes the limit of {MAX_RANK}", site.right);
        ensure!(site.values.len().is_multiple_of(parts), "a complex core has an odd number of parts");
        let values =
            site.values.chunks_exact(parts).map(|value| T::from_parts(value[0], value[parts - 1])).collect();
        Core::new(site.left as usize, site.dim as usize, site.right as usize, values)
    };
    let train = Train::new(payload.sites.into_iter().map(core).collect::<Result<_>>()?)?;
    Ok(Field::new(train.scaled(Scaled::new(T::ONE, payload.exponent)), grid)?.with_error(payload.error))
}
