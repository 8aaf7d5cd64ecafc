//! The sign changes of a field with one axis.

use itnt_ops::linear::{Boundary, shift_left};
use itnt_ops::{Algebra, SignDiagram};
use tt_core::{Axis, Error, ErrorKind, Field, Grid, Options, Primitives, Result, Scaled};

use crate::fixation::Fixation;

const MAX_ROOTS: usize = 1_000_000;

/// Where a field changes sign. Touching zero is no change of sign.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Roots {
    /// The coordinates, ascending, interpolated between the grid points on both sides.
    pub coordinates: Vec<f64>,
    /// What the user should know.
    pub warnings: Vec<String>,
}

/// The field on its one axis, with values near 1 in size. Bare cores are read along their flat index.
fn as_curve(field: &Field) -> Result<Field> {
    let (grid, dims) = (field.grid(), field.grid().dims());
    let mut long = grid.axes().iter().filter(|axis| axis.points() > 1);
    let axis = match (long.next(), long.next()) {
        (only, None) => only.unwrap_or(&grid.axes()[0]).clone(),
        _ if *grid == Grid::of_sites(&dims)? && field.error().is_none() => {
            Axis::new(grid.shape().iter().fold(1, |count, &len| len.saturating_mul(count)))
        }
        _ => {
            return Err(Error::invalid(format!(
                "roots needs a field with one axis, and this one is {grid}; take a slice"
            )));
        }
    };
    let train = field.train().clone().scaled(Scaled::new(1.0, -field.train().rms().exponent()));
    Field::new(train, Grid::from_sites(vec![axis], &dims.iter().map(|&dim| (0, dim)).collect::<Vec<_>>())?)
}

/// Every sign change, from the exact sign transform. None is missed, however close two of them lie.
pub fn roots(field: &Field, options: &Options) -> Result<Roots> {
    // Values below the field's own noise count as zero, so that the noise at a root gives no further roots.
    let margin = (8.0 * field.error().unwrap_or(0.0)).clamp(1e-13, 1e-7);
    let curve = as_curve(field)?;
    let runs =
        SignDiagram::new(&curve, 0.0, margin, options)?.and_then(|diagram| diagram.runs(4 * MAX_ROOTS));
    let too_many =
        || Error::new(ErrorKind::Limit, "the field changes sign too often to list; take a part of the axis");
    between(
        &curve,
        &runs.ok_or_else(too_many)?.into_iter().map(|(start, sign)| (start as u64, sign)).collect::<Vec<_>>(),
    )
}

/// The same by the paper's route: the sign iteration, a difference that turns each jump into a peak, and
/// deflation of the peaks. The difference is one-sided, as the paper's central one marks each root twice.
pub fn roots_by_deflation(field: &Field, primitives: &dyn Primitives, options: &Options) -> Result<Roots> {
    let curve = as_curve(field)?;
    let (grid, tight) =
        (curve.grid(), options.clone().with_tol(1e-14).with_max_rank(options.max_rank().unwrap_or(512)));
    let algebra = Algebra::new(primitives, grid, tight.clone());
    let sign = Field::new(algebra.call("sign", &[curve.train()])?, grid.clone())?;
    let jumps = algebra.sum(&[
        (1.0, shift_left(&sign, 0, Boundary::Nearest, &tight)?.value.train()),
        (-1.0, sign.train()),
    ])?;
    let peaks = algebra.mul(&jumps, &jumps)?;
    let (mut fixation, order, mut starts) =
        (Fixation::new(&peaks), (0..peaks.sites()).collect::<Vec<_>>(), vec![0]);
    loop {
        options.check()?;
        let point = fixation.peak(&order);
        let start = grid.index(&point)[0] + 1;
        if starts.contains(&start) || fixation.exclude(point)?.value() < 0.25 {
            break;
        }
        starts.push(start);
    }
    starts.retain(|&start| start < grid.shape()[0]);
    starts.sort_unstable();
    let runs = starts
        .iter()
        .map(|&start| Ok((start, sign.value(&[start])?.round() as i8)))
        .collect::<Result<Vec<_>>>()?;
    let mut roots = between(&curve, &runs)?;
    roots.warnings.extend(algebra.tally().warnings);
    if algebra.formula("a*(1 - a*a)", &[sign.train()])?.norm().value() > 0.1 {
        roots.warnings.push(
            "the sign iteration left points undecided, so roots may be missing or spurious; raise the rank"
                .into(),
        );
    }
    Ok(roots)
}

/// The roots between runs of opposite sign, each run given by its first index.
fn between(curve: &Field, runs: &[(u64, i8)]) -> Result<Roots> {
    let axis = &curve.grid().axes()[0];
    let runs = &runs[..runs.partition_point(|run| run.0 < axis.points())];
    // The last point of the latest run that is not zero, with its sign, and the points in runs of zeros.
    let (mut latest, mut brackets, mut zeros) = (None::<(u64, i8)>, Vec::new(), 0);
    for (k, &(start, sign)) in runs.iter().enumerate() {
        let end = runs.get(k + 1).map_or(axis.points(), |next| next.0);
        if sign == 0 {
            zeros += end - start - 1;
            continue;
        }
        brackets.extend(latest.filter(|latest| latest.1 != sign).map(|latest| [latest.0, start]));
        latest = Some((end - 1, sign));
    }
    let values = curve
        .train()
        .values(&brackets.as_flattened().iter().map(|&i| curve.grid().digits(&[i])).collect::<Vec<_>>())?;
    let root = |(&[before, after], values): (&[u64; 2], &[f64])| {
        let share = values[0].abs() / (values[0].abs() + values[1].abs()).max(f64::MIN_POSITIVE);
        axis.coordinate(before as f64 + share * (after - before) as f64)
    };
    let share = zeros as f64 / axis.points() as f64;
    let warning = format!(
        "on {:.1}% of the axis the field is zero to within its noise, so no sign change can be told there",
        100.0 * share
    );
    Ok(Roots {
        coordinates: brackets.iter().zip(values.chunks(2)).map(root).collect(),
        warnings: (share > 1e-3).then_some(warning).into_iter().collect(),
    })
}
