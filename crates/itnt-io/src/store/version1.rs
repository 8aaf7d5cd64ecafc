//! The payload of version 1.

use serde::{Deserialize, Serialize};
use tt_core::limits::MAX_RANK;
use tt_core::{AnyField, Axis, C64, Core, Field, Grid, Result, Scalar, Scaled, Train, ensure};

use super::{check_figures, encoding_error, from_parts, to_parts};

/// It is frozen: a change needs a new version, and this one stays readable.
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

/// Whether a field has nothing that came with version 2.
pub(super) fn can_hold<T: Scalar>(field: &Field<T>) -> bool {
    let is_plain = |axis: &Axis| axis.listed().is_none() && axis.labels().is_empty() && axis.step() > 0.0;
    let is_bare = field.labels().is_empty() && !field.kind().is_whole();
    is_bare && field.grid().missing().is_none() && field.grid().axes().iter().all(is_plain)
}

pub(super) fn write<T: Scalar>(field: &Field<T>) -> Result<Vec<u8>> {
    let train = field.train();
    let grid = field.grid();
    let site = |(core, site): (&Core<T>, &tt_core::Site)| StoredSite {
        axis: site.axis as u32,
        left: core.left() as u32,
        dim: core.dim() as u32,
        right: core.right() as u32,
        values: to_parts(core.data()),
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
    bincode::serde::encode_to_vec(&payload, config()).map_err(encoding_error)
}

pub(super) fn read(bytes: &[u8]) -> Result<AnyField> {
    let (payload, used) = bincode::serde::borrow_decode_from_slice::<Payload<'_>, _>(bytes, config())
        .map_err(encoding_error)?;
    ensure!(used == bytes.len(), "bytes are left over");
    if payload.complex {
        field::<C64>(payload).map(AnyField::from)
    } else {
        field::<f64>(payload).map(AnyField::from)
    }
}

fn field<T: Scalar>(payload: Payload<'_>) -> Result<Field<T>> {
    check_figures(payload.exponent, payload.error)?;
    let axis = |stored: &StoredAxis<'_>| {
        let axis = stored.name.iter().fold(Axis::new(stored.points), |axis, name| axis.named(name));
        stored.spacing.iter().fold(axis, |axis, &(origin, step)| axis.spaced(origin, step))
    };
    let sites: Vec<_> = payload.sites.iter().map(|site| (site.axis as usize, site.dim as usize)).collect();
    let grid = Grid::from_sites(payload.axes.iter().map(axis).collect(), &sites)?;
    let core = |site: StoredSite| {
        ensure!(site.right as usize <= MAX_RANK, "rank {} passes the limit of {MAX_RANK}", site.right);
        Core::new(site.left as usize, site.dim as usize, site.right as usize, from_parts(&site.values)?)
    };
    let train = Train::new(payload.sites.into_iter().map(core).collect::<Result<_>>()?)?;
    Ok(Field::new(train.scaled(Scaled::new(T::ONE, payload.exponent)), grid)?.with_error(payload.error))
}
