//! The calls along axes: their names, their arguments, and the axes and kinds of what they give.

use tt_core::{Axis, Error, Result, ValueKind, ensure};

use super::line::Filter;

/// The widest Gaussian, in points. It has eight times as many weights.
const MAX_SIGMA: f64 = 1e5;

/// A way to make one number of many. Missing points are skipped, as in xarray.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Reduction {
    /// The sum, which is 0 where every point is missing.
    Sum,
    /// The mean. This and those below `Count` are missing where every point is.
    Mean,
    /// The sum by the trapezoid rule on the coordinates.
    Integral,
    /// The number of points that are not missing.
    Count,
    /// The least value.
    Min,
    /// The greatest value.
    Max,
    /// The mean squared distance from the mean.
    Variance {
        /// What is taken off the count before it divides.
        ddof: f64,
    },
    /// The root of the variance.
    Deviation {
        /// What is taken off the count before it divides.
        ddof: f64,
    },
    /// The value below which this share of the points lie, interpolated as in NumPy.
    Quantile(f64),
}

impl Reduction {
    /// The reduction of this name in the expression language. `numbers` are its arguments besides the array and the
    /// axes: the share of a quantile, or the optional `ddof` of `std` and `var`.
    pub fn named(name: &str, numbers: &[f64]) -> Result<Self> {
        let ddof = numbers.first().copied().unwrap_or(0.0);
        let reduction = match (name, numbers) {
            ("sum", []) => Self::Sum,
            ("mean", []) => Self::Mean,
            ("integral", []) => Self::Integral,
            ("count", []) => Self::Count,
            ("amin", []) => Self::Min,
            ("amax", []) => Self::Max,
            ("var", [] | [_]) => Self::Variance { ddof },
            ("std", [] | [_]) => Self::Deviation { ddof },
            ("quantile", &[share]) => Self::Quantile(share),
            _ => {
                return Err(Error::invalid(format!(
                    "there is no call '{name}' along axes with {} numbers",
                    numbers.len()
                )));
            }
        };
        ensure!(ddof.is_finite(), "{name} needs a finite number, not {ddof}");
        if let Self::Quantile(share) = reduction {
            check_share(share)?;
        }
        Ok(reduction)
    }

    /// Whether it is a weighted sum.
    pub(crate) fn is_linear(self) -> bool {
        matches!(self, Self::Sum | Self::Mean | Self::Integral)
    }

    /// The weight of a point in such a sum.
    pub(crate) fn weight(self, axis: &Axis, index: u64) -> f64 {
        let before = index.saturating_sub(1);
        let after = (index + 1).min(axis.points() - 1);
        match (self, axis.listed()) {
            (Self::Mean, _) => (axis.points() as f64).recip(),
            (Self::Integral, Some(listed)) => (listed[after as usize] - listed[before as usize]) / 2.0,
            (Self::Integral, None) => (after - before) as f64 * axis.step() / 2.0,
            _ => 1.0,
        }
    }

    /// The most by which it scales an error, along one axis.
    pub(crate) fn gain(self, axis: &Axis) -> f64 {
        match self {
            Self::Sum => axis.points() as f64,
            Self::Integral => (axis.points() - 1) as f64 * axis.step().abs(),
            _ => 1.0,
        }
    }
}

pub(crate) fn check_share(share: f64) -> Result<()> {
    ensure!((0.0..=1.0).contains(&share), "a quantile is from 0 to 1, not {share}");
    Ok(())
}

/// An operation along axes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operation {
    Reduce(Reduction),
    Filter(Filter),
    Fourier { is_inverse: bool },
}

/// What follows the array in a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signature {
    Axes,
    /// A number of this name, and then any axes.
    NumberAndAxes(&'static str),
    Axis,
    AxisAndCount,
}

/// The arguments that follow the array.
pub(crate) struct Settings<'a, A> {
    pub numbers: &'a [A],
    pub axes: &'a [A],
}

impl Signature {
    /// A registered function of the same name wins, so that plugins that took the name keep working.
    pub fn of(name: &str) -> Option<Self> {
        let signature = match name {
            "sum" | "mean" | "integral" | "count" | "amin" | "amax" | "var" | "std" | "fft" | "ifft" => {
                Self::Axes
            }
            "quantile" => Self::NumberAndAxes("q"),
            "smooth" => Self::NumberAndAxes("sigma"),
            "diff" | "cumsum" => Self::Axis,
            "shift" | "roll" => Self::AxisAndCount,
            _ => return None,
        };
        crate::transforms().get(name).is_err().then_some(signature)
    }

    pub fn usage(self, name: &str) -> String {
        match self {
            Self::Axes => format!("write {name}(f, AXIS...)"),
            Self::NumberAndAxes(number) => format!("write {name}(f, {number}, AXIS...)"),
            Self::Axis => format!("write {name}(f, AXIS)"),
            Self::AxisAndCount => format!("write {name}(f, AXIS, n)"),
        }
    }

    pub fn split<'a, A>(self, name: &str, args: &'a [A]) -> Result<Settings<'a, A>> {
        match (self, args.len()) {
            (Self::Axes, 1..) | (Self::Axis, 2) => Ok(Settings { numbers: &[], axes: &args[1..] }),
            (Self::NumberAndAxes(_), 2..) => Ok(Settings { numbers: &args[1..2], axes: &args[2..] }),
            (Self::AxisAndCount, 3) => Ok(Settings { numbers: &args[2..], axes: &args[1..2] }),
            _ => Err(Error::invalid(self.usage(name))),
        }
    }
}

impl Operation {
    pub fn new(name: &str, numbers: &[f64]) -> Result<Self> {
        let whole = |points: f64| {
            ensure!(points.fract() == 0.0, "a {name} is a whole number of points, not {points}");
            Ok(points as i64)
        };
        Ok(match (name, numbers) {
            ("diff", []) => Self::Filter(Filter::Derivative),
            ("cumsum", []) => Self::Filter(Filter::RunningSum),
            ("shift", &[points]) => Self::Filter(Filter::Shift(whole(points)?)),
            ("roll", &[points]) => Self::Filter(Filter::Roll(whole(points)?)),
            ("smooth", &[sigma]) => {
                ensure!(
                    (0.0..=MAX_SIGMA).contains(&sigma),
                    "sigma must be from 0 to {MAX_SIGMA} points, not {sigma}"
                );
                Self::Filter(Filter::Smooth(sigma))
            }
            ("fft" | "ifft", []) => Self::Fourier { is_inverse: name == "ifft" },
            _ => Self::Reduce(Reduction::named(name, numbers)?),
        })
    }

    /// The kind of its values, given that of its argument.
    pub fn kind(self, argument: ValueKind) -> Result<ValueKind> {
        use Reduction::{Count, Deviation, Max, Min, Quantile, Sum, Variance};
        let needs_order = matches!(self, Self::Reduce(Min | Max | Quantile(_)));
        ensure!(
            !needs_order || argument != ValueKind::Complex,
            "complex values have no order; take their abs, real or imag first"
        );
        Ok(match self {
            Self::Reduce(Min | Max) | Self::Filter(Filter::Shift(_) | Filter::Roll(_)) => argument,
            Self::Reduce(Sum) | Self::Filter(Filter::RunningSum) => argument.max(ValueKind::Whole),
            Self::Reduce(Count) => ValueKind::Whole,
            Self::Reduce(Variance { .. } | Deviation { .. }) => ValueKind::Real,
            Self::Fourier { .. } => ValueKind::Complex,
            _ => argument.max(ValueKind::Real),
        })
    }

    /// For each of the `count` axes of its argument, the axis of the result, if it has that one.
    pub fn places(self, count: usize, along: &[usize]) -> Vec<Option<usize>> {
        let mut is_kept = vec![true; count];
        along.iter().for_each(|&axis| is_kept[axis] = !matches!(self, Self::Reduce(_)));
        let mut places = 0..;
        is_kept.into_iter().map(|is_kept| is_kept.then(|| places.next()).flatten()).collect()
    }

    /// The axes of the result.
    pub fn axes(self, own: &[Axis], along: &[usize]) -> Result<Vec<Axis>> {
        let mut axes = own.to_vec();
        for &axis in along {
            let is_too_short = self == Self::Filter(Filter::Derivative) && own[axis].points() == 1;
            ensure!(!is_too_short, "a derivative needs two points, and axis {axis} has one");
            let needs_order =
                matches!(self, Self::Filter(Filter::Derivative) | Self::Reduce(Reduction::Integral));
            ensure!(
                own[axis].is_ordered() || !needs_order,
                "the coordinates of axis {axis} neither all rise nor all fall, which this operator needs"
            );
            if let Self::Fourier { .. } = self {
                axes[axis] = dual_axis(&crate::linear::even(&own[axis], axis)?);
            }
        }
        let places = self.places(own.len(), along);
        Ok(axes.into_iter().zip(places).filter_map(|(axis, place)| place.and(Some(axis))).collect())
    }

    /// Whether it has too few points to give a value, even where none is missing.
    pub fn may_lack_points(self, own: &[Axis], along: &[usize]) -> bool {
        let Self::Reduce(Reduction::Variance { ddof } | Reduction::Deviation { ddof }) = self else {
            return false;
        };
        along.iter().map(|&axis| own[axis].points() as f64).product::<f64>() <= ddof
    }

    /// The most by which it scales the largest error of a line at one index, unless it keeps the order of values.
    pub fn reach(self, axis: &Axis, index: u64) -> Option<f64> {
        let is_end = index == 0 || index + 1 == axis.points();
        // The weights of a parabola's slope add up to at most these multiples of the inverse of the least gap.
        let slope = |listed: &[f64]| {
            let first = (index.saturating_sub(1) as usize).min(listed.len() - 3);
            let gap =
                (listed[first + 1] - listed[first]).abs().min((listed[first + 2] - listed[first + 1]).abs());
            (if is_end { 6.0 } else { 2.0 }) / gap
        };
        match self {
            Self::Filter(Filter::Derivative) => Some(
                axis.listed()
                    .filter(|listed| listed.len() > 2)
                    .map_or(if is_end { 4.0 } else { 1.0 } / axis.step().abs(), slope),
            ),
            Self::Fourier { is_inverse } => Some(if is_inverse { 1.0 } else { axis.points() as f64 }),
            _ => None,
        }
    }

    /// The factor by which it scales the root mean square of a rough error, along one axis.
    pub fn gain(self, axis: &Axis) -> f64 {
        match self {
            Self::Reduce(reduction) => reduction.gain(axis),
            Self::Filter(filter) => filter.gain(axis),
            Self::Fourier { is_inverse } => (axis.points() as f64).powf(if is_inverse { -0.5 } else { 0.5 }),
        }
    }
}

/// The axis after a transform. It remembers the coordinates before, so that a second transform gives them back.
fn dual_axis(axis: &Axis) -> Axis {
    const KEYS: [&str; 2] = ["dual_origin", "dual_step"];
    /// The step comes back from two divisions with this much roundoff at most.
    const SAME_STEP: f64 = 1e-12;
    let dual = axis.name().iter().fold(crate::fourier::dual(axis), |dual, name| dual.named(name));
    let remembered = KEYS.map(|key| axis.labels().get(key)?.parse::<f64>().ok());
    match (remembered, axis.spacing()) {
        // A part of the frequencies stands for another step.
        ([Some(origin), Some(step)], _) if (step / dual.step() - 1.0).abs() < SAME_STEP => {
            dual.spaced(origin, step)
        }
        (_, Some((origin, step))) => dual.with_labels(
            KEYS.into_iter().map(String::from).zip([origin, step].map(|x| x.to_string())).collect(),
        ),
        _ => dual,
    }
}

#[cfg(test)]
mod tests {
    use super::ValueKind::*;
    use super::*;

    #[test]
    fn a_sum_of_conditions_is_a_count_and_their_mean_is_real() {
        let kind = |name: &str, numbers: &[f64], argument| {
            Operation::new(name, numbers).unwrap().kind(argument).ok()
        };
        assert_eq!(kind("sum", &[], Truth), Some(Whole));
        assert_eq!(kind("mean", &[], Truth), Some(Real));
        assert_eq!(kind("amax", &[], Truth), Some(Truth));
        assert_eq!(kind("roll", &[2.0], Whole), Some(Whole));
        assert_eq!(kind("std", &[], Complex), Some(Real));
        assert_eq!(kind("quantile", &[0.5], Complex), None);
    }
}
