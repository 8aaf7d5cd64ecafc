//! GMRES, for small arrays and for trains alike.

use tt_core::linalg::{Cut, Matrix, dominant};
use tt_core::{Result, Scalar};

/// A new vector that keeps less than this share of its norm is made orthogonal to the others once more.
const CANCELLED: f64 = 0.3;
/// It ends if so many steps in a row have not lowered the residual to this share.
const PLATEAU: usize = 25;
const PLATEAU_GAIN: f64 = 0.9;

/// A linear map, and the arithmetic of its vectors.
pub(crate) trait Space {
    type Number: Scalar;
    type Vector;

    fn apply(&self, vector: &Self::Vector) -> Result<Self::Vector>;
    fn inner(&self, a: &Self::Vector, b: &Self::Vector) -> Result<Self::Number>;
    /// A sum of one term or more, whose norm is about `size`.
    fn sum(&self, terms: &[(Self::Number, &Self::Vector)], size: f64) -> Result<Self::Vector>;

    /// Hears by about what share of the right side the next vectors will count. The solution is made at 1.
    fn relax(&self, _left: f64) {}

    fn norm(&self, vector: &Self::Vector) -> Result<f64> {
        Ok(self.inner(vector, vector)?.re().max(0.0).sqrt())
    }
}

pub(crate) struct Found<V> {
    pub solution: V,
    /// The norm of what it leaves of the right side.
    pub residual: f64,
    /// The most by which the inverse map stretched any of the vectors that were tried.
    pub amplification: f64,
    pub steps: usize,
}

impl<V> Found<V> {
    /// A solution that took no step.
    pub fn given(solution: V, residual: f64) -> Self {
        Self { solution, residual, amplification: 1.0, steps: 0 }
    }
}

/// A plane rotation that turns `(a, b)` into `(length, 0)`.
#[derive(Clone, Copy)]
struct Rotation<T> {
    cosine: T,
    sine: f64,
}

impl<T: Scalar> Rotation<T> {
    fn turn(self, pair: &mut [T]) {
        let first = self.cosine.conjugate() * pair[0] + pair[1] * self.sine;
        pair[1] = self.cosine * pair[1] - pair[0] * self.sine;
        pair[0] = first;
    }
}

/// Solves until the residual is a `share` of the right side, or for `most_steps`.
pub(crate) fn gmres<S: Space>(
    space: &S,
    rhs: &S::Vector,
    share: f64,
    most_steps: usize,
) -> Result<Found<S::Vector>> {
    let size = space.norm(rhs)?;
    let nothing = |residual| Ok(Found::given(space.sum(&[(S::Number::ZERO, rhs)], size)?, residual));
    if size == 0.0 {
        return nothing(0.0);
    }
    let mut basis = vec![space.sum(&[((1.0 / size).into(), rhs)], 1.0)?];
    let mut columns: Vec<Vec<S::Number>> = Vec::new();
    let mut rotations: Vec<Rotation<S::Number>> = Vec::new();
    let mut target = vec![S::Number::from(size)];
    let mut lefts = Vec::new();
    let mut shortest = 1.0f64;
    for step in 0..most_steps {
        let mut next = space.apply(&basis[step])?;
        let mut column = vec![S::Number::ZERO; step + 2];
        let mut rest = space.norm(&next)?;
        for _ in 0..2 {
            let overlaps = basis.iter().map(|own| space.inner(own, &next)).collect::<Result<Vec<_>>>()?;
            column.iter_mut().zip(&overlaps).for_each(|(sum, &overlap)| *sum += overlap);
            let mut terms = vec![(S::Number::ONE, &next)];
            terms.extend(overlaps.iter().map(|&overlap| -overlap).zip(&basis));
            next = space.sum(&terms, rest.min(1.0))?;
            let before = std::mem::replace(&mut rest, space.norm(&next)?);
            if rest > CANCELLED * before {
                break;
            }
        }
        column[step + 1] = rest.into();
        rotations.iter().enumerate().for_each(|(row, rotation)| rotation.turn(&mut column[row..]));
        let length = column[step].modulus().hypot(rest);
        if !length.is_normal() {
            break;
        }
        let rotation = Rotation { cosine: column[step] * (1.0 / length), sine: rest / length };
        target.push(S::Number::ZERO);
        rotation.turn(&mut column[step..]);
        rotation.turn(&mut target[step..]);
        rotations.push(rotation);
        columns.push(column);
        let left = target[step + 1].modulus() / size;
        let is_stuck = step.checked_sub(PLATEAU).is_some_and(|earlier| left > PLATEAU_GAIN * lefts[earlier]);
        if left <= share || is_stuck || !rest.is_normal() {
            break;
        }
        lefts.push(left);
        shortest = shortest.min(length);
        space.relax(left / shortest);
        basis.push(space.sum(&[((1.0 / rest).into(), &next)], 1.0)?);
    }
    space.relax(1.0);
    let steps = columns.len();
    if steps == 0 {
        return nothing(size);
    }
    let triangle = Matrix::from_fn(steps, steps, |i, j| if i <= j { columns[j][i] } else { S::Number::ZERO });
    let mut weights = target[..steps].to_vec();
    for row in (0..steps).rev() {
        let known: S::Number = (row + 1..steps).map(|column| triangle[(row, column)] * weights[column]).sum();
        weights[row] = (weights[row] - known) / triangle[(row, row)];
    }
    let least = dominant(triangle.view(), Cut::new(steps, -1.0)).weights[steps - 1].sqrt();
    let length = weights.iter().map(|weight| weight.modulus()).fold(0.0, f64::hypot);
    if !length.is_finite() {
        return nothing(size);
    }
    let solution = space.sum(&weights.into_iter().zip(&basis).collect::<Vec<_>>(), length)?;
    Ok(Found { solution, residual: target[steps].modulus(), amplification: 1.0 / least, steps })
}
