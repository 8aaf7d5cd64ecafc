//! The calls that work along axes: their arguments, and what they give.

use tt_core::{AnyField, Error, Field, Options, Report, Result, Scalar, Scaled, ensure, with_field};

use super::broadcast::{Key, Keyed};
use crate::Expression;
use crate::axial::{self, Applied, Filter, Reduction};
use crate::expression::Term;

/// The widest Gaussian, in points. It has eight times as many weights.
const MAX_SIGMA: f64 = 1e5;

/// An operation along axes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operation {
    Reduce(Reduction),
    Diff,
    Cumsum,
    Shift,
    Smooth,
    Fft,
    Ifft,
}

/// The result of a call, and how it scales the root mean square of an error in its argument.
pub(super) struct Called {
    pub result: Keyed,
    pub report: Report,
    pub gain: Scaled,
}

impl Operation {
    /// A registered function of the same name wins, so that plugins of the first release keep working.
    pub fn named(name: &str) -> Option<Self> {
        let operation = match name {
            "sum" => Self::Reduce(Reduction::Sum),
            "mean" => Self::Reduce(Reduction::Mean),
            "integral" => Self::Reduce(Reduction::Integral),
            "diff" => Self::Diff,
            "cumsum" => Self::Cumsum,
            "shift" => Self::Shift,
            "smooth" => Self::Smooth,
            "fft" => Self::Fft,
            "ifft" => Self::Ifft,
            _ => return None,
        };
        crate::transforms().get(name).is_err().then_some(operation)
    }

    /// Fails unless a call may have this many arguments.
    pub fn check(self, name: &str, count: usize) -> Result<()> {
        let (allowed, usage) = match self {
            Self::Diff | Self::Cumsum => (2..=2, "f, AXIS"),
            Self::Shift => (3..=3, "f, AXIS, n"),
            Self::Smooth => (2..=usize::MAX, "f, sigma, AXIS..."),
            Self::Reduce(_) | Self::Fft | Self::Ifft => (1..=usize::MAX, "f, AXIS..."),
        };
        ensure!(allowed.contains(&count), "write {name}({usage})");
        Ok(())
    }

    /// `settings` are the arguments after the first.
    pub fn call(self, argument: &Keyed, settings: &[Expression], options: &Options) -> Result<Called> {
        let filters = |axes: &[Expression], filter: Filter| {
            let axes = listed_axes(argument, axes)?;
            with_field!(&argument.field, field => Ok(called(filtered(field, &axes, filter, options)?, argument.keys.clone())))
        };
        match self {
            Self::Reduce(reduction) => {
                let axes = listed_axes(argument, settings)?;
                let kept = argument.keys.iter().enumerate().filter(|(axis, _)| !axes.contains(axis));
                let keys = kept.map(|(_, key)| key.clone()).collect();
                with_field!(&argument.field, field => Ok(called(axial::reduce(field, &axes, reduction, options)?, keys)))
            }
            Self::Diff => filters(settings, Filter::Derivative),
            Self::Cumsum => filters(settings, Filter::RunningSum),
            Self::Shift => {
                let points = settings[1].constant()?;
                ensure!(points.fract() == 0.0, "a shift is a whole number of points, not {points}");
                filters(&settings[..1], Filter::Shift(points as i64))
            }
            Self::Smooth => {
                let sigma =
                    settings[0].constant().map_err(|error| error.within("sigma comes before the axes"))?;
                ensure!(
                    (0.0..=MAX_SIGMA).contains(&sigma),
                    "sigma must be from 0 to {MAX_SIGMA} points, not {sigma}"
                );
                filters(&settings[1..], Filter::Smooth(sigma))
            }
            Self::Fft | Self::Ifft => {
                let axes = listed_axes(argument, settings)?;
                let field = with_field!(&argument.field, field => field.to_complex());
                Ok(called(axial::fourier(&field, &axes, self == Self::Ifft, options)?, argument.keys.clone()))
            }
        }
    }
}

fn called<T: Scalar>(applied: Applied<T>, keys: Vec<Key>) -> Called
where
    AnyField: From<Field<T>>,
{
    Called {
        result: Keyed { field: applied.outcome.value.into(), keys },
        report: applied.outcome.report,
        gain: applied.gain,
    }
}

/// One filter along each of some axes in turn.
fn filtered<T: Scalar>(
    field: &Field<T>,
    axes: &[usize],
    filter: Filter,
    options: &Options,
) -> Result<Applied<T>> {
    let each = options.clone().with_tol(options.tol().map(|tol| tol / axes.len() as f64));
    let mut applied = axial::filter(field, axes[0], filter, &each)?;
    for &axis in &axes[1..] {
        let next = axial::filter(&applied.outcome.value, axis, filter, &each)?;
        applied.outcome = axial::chained(&applied.outcome.report, next.outcome, options);
    }
    Ok(applied)
}

/// The axes that a call names, or all if it names none.
fn listed_axes(argument: &Keyed, settings: &[Expression]) -> Result<Vec<usize>> {
    let axes = argument.field.grid().axes();
    let unknown = |what: String| {
        let label = |(place, axis): (usize, &tt_core::Axis)| {
            axis.name().map_or(place.to_string(), |name| format!("{place} ({name})"))
        };
        let known: Vec<String> = axes.iter().enumerate().take(16).map(label).collect();
        Error::invalid(format!("there is no axis {what}; the axes are {}", known.join(", ")))
    };
    let mut listed = Vec::new();
    for setting in settings {
        let axis = match &setting.root().term {
            Term::Name(name) => axes
                .iter()
                .position(|axis| axis.name() == Some(name))
                .ok_or_else(|| unknown(format!("'{name}'")))?,
            _ => {
                let number =
                    setting.constant().map_err(|error| error.within("an axis is a name or a number"))?;
                let place = if number < 0.0 { number + axes.len() as f64 } else { number };
                let is_axis = place.fract() == 0.0 && (0.0..axes.len() as f64).contains(&place);
                is_axis.then_some(place as usize).ok_or_else(|| unknown(number.to_string()))?
            }
        };
        ensure!(!listed.contains(&axis), "axis {axis} is named twice");
        listed.push(axis);
    }
    Ok(if listed.is_empty() { (0..axes.len()).collect() } else { listed })
}
