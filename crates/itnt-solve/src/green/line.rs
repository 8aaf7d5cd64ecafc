//! The exact solution of `z u + b u' - u'' = f + q'` on one axis.
//!
//! Values and `f` lie on the points. Slopes and the flux `q` lie on the edges, and edge `i` leads from point `i` to the
//! next. The solution is the convolution with the kernel of an endless axis, plus the two exponentials that make it
//! meet the ends. No two neighbouring values are ever subtracted, so its roundoff does not grow with the grid.

use tt_core::linalg::{Matrix, product};
use tt_core::{C64, Result, Scalar, Train};

use super::family::Family;
use super::filter::{Decay, Kernel, convolved};
use crate::numbers::{cast, cast_matrix, cast_train};

/// What holds at one end of an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wall {
    /// The value is zero. The low end is the first point, and the high end lies one step past the last.
    Fixed,
    /// No flux passes.
    Free,
    Periodic,
}

/// One axis of 2^bits points.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    pub bits: usize,
    pub step: f64,
    pub walls: [Wall; 2],
}

impl Line {
    pub fn points(self) -> u64 {
        1 << self.bits
    }

    pub fn length(self) -> f64 {
        self.step * self.points() as f64
    }
}

/// The last edge lies half a step from a free high end, and the one before it three halves. The flux falls linearly to
/// that end, so it is this share of the one before.
pub(super) const LAST_FLUX: f64 = 1.0 / 3.0;

/// Where a source lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Points,
    Flux,
}

/// What is wanted of a solution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Values,
    Slopes,
}

/// The inverse of `z + b d/dx - d^2/dx^2` on a line.
pub(super) struct Resolvent {
    line: Line,
    drift: f64,
    decay: Decay,
    /// The slopes, without their signs, of the exponentials that decay upward and downward, at the value 1.
    fall: C64,
    rise: C64,
    /// The value at a unit source on an endless axis.
    peak: C64,
    is_real: bool,
}

/// `2 atanh(t)`, to full precision for a small `t` too.
fn rate_of(t: C64) -> C64 {
    /// Below this, the series is more precise than the logarithm, and has converged after its terms.
    const SMALL: f64 = 0.1;
    const TERMS: i32 = 9;
    /// The exponential of minus this is as good as zero, and still finite.
    const STEEPEST: f64 = 700.0;
    if t.norm() < SMALL {
        return 2.0 * (0..TERMS).map(|k| t.powi(2 * k + 1) / f64::from(2 * k + 1)).sum::<C64>();
    }
    Some(((1.0 + t) / (1.0 - t)).ln()).filter(|rate| rate.is_finite()).unwrap_or(STEEPEST.into())
}

/// `low * x + high * y = rhs` for each function, where `x` and `y` are the weights of the two exponentials.
struct Condition {
    low: C64,
    high: C64,
    rhs: Matrix<C64>,
}

impl Resolvent {
    /// `z` must not be near zero, and with a drift its real part must be positive.
    pub fn new(line: Line, z: C64, drift: f64) -> Self {
        let h = line.step;
        // With t = tanh(rate/2), the equation of an exponential is (4 + z h^2) t^2 - 2 b h t - z h^2 = 0.
        let square = 4.0 + z * h * h;
        let root = (drift * drift + z * square).sqrt();
        let larger = if drift < 0.0 { drift - root } else { drift + root };
        let mut roots = [h * larger / square, -z * h / larger];
        roots.sort_by(|a, b| a.re.total_cmp(&b.re));
        let [upward, downward] = [-roots[0], roots[1]];
        let [fall, rise] = [upward, downward].map(|t| 2.0 * t / (1.0 + t) / h);
        let peak = 1.0 / (z + drift * (rise - fall) / 2.0 + (fall + rise) / h);
        let decay = Decay { upward: rate_of(upward), downward: rate_of(downward) };
        Self {
            line,
            drift,
            decay,
            fall,
            rise,
            peak,
            is_real: [z, decay.upward, decay.downward].iter().all(|own| own.im == 0.0),
        }
    }

    fn kernel(&self, source: Source, part: Part) -> Kernel {
        let Self { peak, fall, rise, .. } = *self;
        let up = self.decay.up(1);
        let down = self.decay.down(1);
        let [own, up, down] = match (source, part) {
            (Source::Points, Part::Values) => [C64::ONE, up, down],
            (Source::Points, Part::Slopes) => [-fall, -fall * up, rise],
            (Source::Flux, Part::Values) => [rise, -fall, rise * down],
            (Source::Flux, Part::Slopes) => [-(fall + rise) / self.line.step, fall * fall, rise * rise],
        };
        Kernel { own: peak * own, up: peak * up, down: peak * down }
    }

    /// Some parts of the solutions for the sources `before * family`, each as the train of `after` times them. Real
    /// trains are the real parts.
    pub fn trains<T: Scalar>(
        &self,
        family: &Family<T>,
        source: Source,
        before: &Matrix<C64>,
        after: Option<&Matrix<C64>>,
        parts: &[Part],
    ) -> Result<Vec<Train<T>>> {
        fn finished<T: Scalar, U: Scalar>(own: &Family<U>, after: Option<&Matrix<C64>>) -> Result<Train<T>> {
            let lead =
                after.map_or(own.lead.clone(), |after| product(cast_matrix(after).view(), own.lead.view()));
            cast_train(&Family { lead, cores: own.cores.clone() }.to_train()?)
        }
        if T::COMPLEX || self.is_real {
            let solved = self.solved(&family.mixed(&cast_matrix(before)), source, parts)?;
            return solved.iter().map(|own| finished(own, after)).collect();
        }
        let solved = self.solved(&family.cast::<C64>()?.mixed(before), source, parts)?;
        solved.iter().map(|own| finished(own, after)).collect()
    }

    fn solved<T: Scalar>(
        &self,
        family: &Family<T>,
        source: Source,
        parts: &[Part],
    ) -> Result<Vec<Family<T>>> {
        let needs_slopes = parts.contains(&Part::Slopes) || self.line.walls.contains(&Wall::Free);
        let slopes = needs_slopes
            .then(|| convolved(family, self.kernel(source, Part::Slopes), self.decay))
            .transpose()?;
        let [low, high] = self.conditions(family, source, slopes.as_ref());
        let determinant = low.low * high.high - low.high * high.low;
        let with_ends = |part: &Part| {
            let (mut own, factors) = match (part, &slopes) {
                (Part::Slopes, Some(slopes)) => (slopes.clone(), [-self.fall, self.rise]),
                _ => (
                    convolved(family, self.kernel(source, Part::Values), self.decay)?,
                    [C64::ONE, self.decay.down(1)],
                ),
            };
            let first = own.lead.cols() - 2;
            for (row, (at_low, at_high)) in low.rhs.data().iter().zip(high.rhs.data()).enumerate() {
                own.lead[(row, first)] =
                    cast(factors[0] * (at_low * high.high - low.high * at_high) / determinant);
                own.lead[(row, first + 1)] =
                    cast(factors[1] * (low.low * at_high - at_low * high.low) / determinant);
            }
            Ok(own)
        };
        parts.iter().map(with_ends).collect()
    }

    /// The conditions at the two ends. The first exponential is 1 at the low end, and the second at the high end.
    fn conditions<T: Scalar>(
        &self,
        family: &Family<T>,
        source: Source,
        slopes: Option<&Family<T>>,
    ) -> [Condition; 2] {
        let Self { decay, fall, rise, .. } = *self;
        let points = self.line.points();
        let kernel = self.kernel(source, Part::Values);
        // The convolution at the two ends.
        let at_low = cast_matrix(&family.weighted_sums(|stride| [T::ONE, cast(decay.down(stride))]))
            .scaled(kernel.own);
        let at_high =
            cast_matrix(&family.weighted_sums(|stride| [cast(decay.up(stride)), T::ONE])).scaled(kernel.up);
        let slope = |edge| {
            slopes.map_or(Matrix::zeros(family.count(), 1), |slopes| cast_matrix::<T, C64>(&slopes.at(edge)))
        };
        let flux = |edge| match source {
            Source::Flux => cast_matrix(&family.at(edge)),
            Source::Points => Matrix::zeros(family.count(), 1),
        };
        let low = match self.line.walls[0] {
            Wall::Fixed => {
                Condition { low: C64::ONE, high: decay.down(points), rhs: at_low.clone().scaled(-C64::ONE) }
            }
            Wall::Periodic => {
                Condition { low: 1.0 - decay.up(points), high: C64::ZERO, rhs: at_high.clone() }
            }
            Wall::Free => {
                // The flux before the first point mirrors the one after it. The row is scaled to stay finite.
                let skew = self.drift * self.line.step / 2.0;
                let scale = decay.up(1);
                let mut rhs = at_low.clone().scaled(rise * (1.0 + skew));
                rhs.add_scaled((1.0 - skew).into(), &slope(0));
                rhs.add_scaled(C64::ONE, &flux(0));
                let high = rise * ((1.0 + skew) * decay.down(points) + (1.0 - skew) * decay.down(points - 1));
                Condition {
                    low: -fall * (1.0 + skew + (1.0 - skew) * scale),
                    high: scale * high,
                    rhs: rhs.scaled(-scale),
                }
            }
        };
        let high = match self.line.walls[1] {
            Wall::Fixed => {
                Condition { low: decay.up(points), high: C64::ONE, rhs: at_high.scaled(-C64::ONE) }
            }
            Wall::Periodic => Condition { low: C64::ZERO, high: 1.0 - decay.down(points), rhs: at_low },
            Wall::Free => {
                let mut rhs = Matrix::zeros(family.count(), 1);
                for (edge, weight) in [(points - 1, -1.0), (points - 2, LAST_FLUX)] {
                    rhs.add_scaled(weight.into(), &slope(edge));
                    rhs.add_scaled(weight.into(), &flux(edge));
                }
                let low = -fall * (decay.up(points - 1) - LAST_FLUX * decay.up(points - 2));
                Condition { low, high: rise * (1.0 - LAST_FLUX * decay.down(1)), rhs }
            }
        };
        [low, high]
    }
}
