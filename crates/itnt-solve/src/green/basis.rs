//! A few functions of one axis in which its second difference is diagonal.
//!
//! They are given by their slopes and found by summing those. So the eigenvalues come from the singular values of a
//! bounded map, and the lowest, which matter most, are the most precise.

use tt_core::linalg::{Cut, Matrix, dominant, eigenpairs, product};
use tt_core::{Error, ErrorKind, Result, Scalar};

use super::family::Family;
use super::filter::{Decay, Kernel, convolved};
use super::line::{LAST_FLUX, Line, Wall};

/// The squared norm below which a unit function counts as gone, once it has been made to fit the ends.
const GONE: f64 = 1e-6;
/// A function whose norm is this share of the largest, at equal slope, is roundoff.
const ROUNDOFF: f64 = 1e-15;
/// The width, in steps, that the first point of a free low end stands for, and the last point of a free high end.
const END_WIDTHS: [f64; 2] = [0.5, 1.5];

pub(super) struct Basis<T: Scalar> {
    /// Those of minus the second difference.
    pub eigenvalues: Vec<f64>,
    /// The functions, on orthonormal channels.
    pub values: Family<T>,
    /// The functions times the widths of the points, which test a source.
    pub value_tests: Family<T>,
    /// Their slopes over the roots of their eigenvalues, on orthonormal channels.
    pub slopes: Family<T>,
    /// Their slopes, which test a flux.
    pub slope_tests: Family<T>,
}

fn diagonal<T: Scalar>(rows: usize, entries: &[f64]) -> Matrix<T> {
    Matrix::from_fn(rows, entries.len(), |i, j| T::from(if i == j { entries[j] } else { 0.0 }))
}

/// The index of each point at a free end, and by how much it is wider than a step.
fn wider_points(line: Line) -> impl Iterator<Item = (u64, f64)> {
    let ends = [0, line.points() - 1].into_iter().zip(END_WIDTHS).zip(line.walls);
    ends.filter(|(_, wall)| *wall == Wall::Free).map(|((index, width), _)| (index, width - 1.0))
}

impl<T: Scalar> Basis<T> {
    /// The basis of an axis along which the equation has no derivative.
    pub fn of_values(values: Family<T>) -> Self {
        let zeros = values.mixed(&Matrix::zeros(values.count(), values.count()));
        let eigenvalues = vec![0.0; values.count()];
        Self { eigenvalues, value_tests: values.clone(), values, slopes: zeros.clone(), slope_tests: zeros }
    }

    /// The basis of the functions whose slopes are combinations of these orthonormal ones, and which meet the ends.
    pub fn of_slopes(slopes: &Family<T>, line: Line) -> Result<Self> {
        let last = line.points() - 1;
        let slopes = fitting_the_ends(slopes, line)?;
        let values = summed(&slopes, line)?.on_orthonormal_channels()?;
        let weighted = product(values.lead.view(), root_of_widths(&values.channels(), line)?.view());
        let spectrum = dominant(weighted.view(), Cut::new(usize::MAX, -1.0));
        let norms: Vec<f64> = spectrum.weights.iter().map(|weight| weight.sqrt()).collect();
        let roots: Vec<f64> =
            norms.iter().filter(|&&norm| norm > ROUNDOFF * norms[0]).map(|norm| norm.recip()).collect();
        let has_constant = !line.walls.contains(&Wall::Fixed);
        let count = roots.len() + usize::from(has_constant);
        let turn = spectrum.basis.view().cols(0..roots.len()).h();
        let unit_values = product(diagonal(count, &roots).view(), turn);
        let mut values = values.mixed(&unit_values);
        let mut eigenvalues: Vec<f64> = roots.iter().map(|root| root * root).collect();
        if has_constant {
            let height = (line.points() as f64).sqrt().recip();
            let constants =
                Matrix::from_fn(count, 1, |row, _| T::from(if row + 1 == count { height } else { 0.0 }));
            values = values.plus_constants(&constants)?.on_orthonormal_channels()?;
            eigenvalues.push(0.0);
        }
        let mut value_tests = values.clone();
        for (index, excess) in wider_points(line) {
            value_tests = value_tests.plus_at(index, &values.at(index).scaled(excess.into()))?;
        }
        let mut unit_slopes = slopes.mixed(&product(diagonal(count, &vec![1.0; roots.len()]).view(), turn));
        if line.walls[1] == Wall::Free {
            let past_the_end = unit_slopes.at(last - 1).scaled(LAST_FLUX.into());
            unit_slopes = unit_slopes.plus_at(last, &past_the_end)?.on_orthonormal_channels()?;
        }
        Ok(Self {
            eigenvalues,
            values,
            value_tests,
            slopes: unit_slopes,
            slope_tests: slopes.mixed(&unit_values),
        })
    }
}

/// Orthonormal slopes that lead back to their start where they must, and are zero on the edge past a free end.
fn fitting_the_ends<T: Scalar>(slopes: &Family<T>, line: Line) -> Result<Family<T>> {
    let last = line.points() - 1;
    match line.walls {
        [_, Wall::Free] => slopes.plus_at(last, &slopes.at(last).scaled(-T::ONE))?.orthonormal(GONE),
        [Wall::Free, _] => Ok(slopes.clone()),
        _ => slopes
            .plus_constants(&slopes.sums().scaled(T::from(-1.0 / line.points() as f64)))?
            .orthonormal(GONE),
    }
}

/// The functions with these slopes that are zero at a fixed end, or else have the mean zero.
fn summed<T: Scalar>(slopes: &Family<T>, line: Line) -> Result<Family<T>> {
    let values = convolved(slopes, Kernel { up: line.step.into(), ..Kernel::default() }, Decay::default())?;
    match line.walls {
        [Wall::Fixed, _] => Ok(values),
        [_, Wall::Fixed] => values.plus_constants(&slopes.sums().scaled(T::from(-line.step))),
        _ => {
            let mut sums = values.sums();
            wider_points(line).for_each(|(index, excess)| sums.add_scaled(excess.into(), &values.at(index)));
            values.plus_constants(&sums.scaled(T::from(-1.0 / line.points() as f64)))
        }
    }
}

/// A root of the matrix of inner products of orthonormal functions, where each point counts by its width.
fn root_of_widths<T: Scalar>(channels: &Family<T>, line: Line) -> Result<Matrix<T>> {
    let mut overlaps = Matrix::identity(channels.count());
    if !line.walls.contains(&Wall::Free) {
        return Ok(overlaps);
    }
    for (index, excess) in wider_points(line) {
        let column = channels.at(index);
        overlaps.add_scaled(excess.into(), &product(column.view(), column.view().h()));
    }
    let spectrum =
        eigenpairs(&overlaps).ok_or_else(|| Error::new(ErrorKind::Diverged, "a basis is not finite"))?;
    let roots: Vec<f64> = spectrum.values.iter().map(|value| value.sqrt()).collect();
    Ok(product(spectrum.vectors.view(), diagonal(roots.len(), &roots).view()))
}
