//! The laws of a function.

mod claims;
mod routes;

use itnt_ops::{Domain, Interval, Transform};
use proptest::prelude::*;
use tt_core::{ErrorKind, Result, ensure};

use super::findings::{Case, Findings};

/// The most arguments that are tried beyond the least number.
const MORE_ARGUMENTS: usize = 2;
/// Where an unrestricted argument is tried first. Its ends are no round numbers, and it holds no pole of `tan`.
const NEAR_ZERO: [f64; 2] = [-1.3, 1.4];
/// The same for an argument that must be positive or not zero.
const NEAR_ONE: [f64; 2] = [0.25, 3.0];
/// How many times wider the second window is.
const WIDENING: f64 = 5.0;
/// Places at which a formula is apt to give 0/0 or infinity/infinity.
const EDGES: [f64; 7] = [0.0, 1e-9, -1e-9, 40.5, -40.5, 750.5, -750.5];
/// The roundoff by which two ways to compute one value may differ.
const VALUE_ROUNDOFF: f64 = 1e-9;

const NO_VALUES: Case = Case::DoesNotApply("it has no values, only an iteration");

pub fn check(transform: &dyn Transform, findings: &mut Findings) {
    let function = Function(transform);
    routes::known_values(&function, findings);
    findings.hold("finite values that depend on the arguments alone", 48, function.points(), |points| {
        function.is_pure(&points)
    });
    findings.hold("a value at the edges of its domain", 1, Just("the edges"), |_| function.has_edges());
    claims::check(&function, findings);
    routes::check(&function, findings);
}

/// Gives none for a route that the transform does not have.
fn if_supported<R>(result: Result<R>) -> Result<Option<R>> {
    result
        .map(Some)
        .or_else(|error| if error.kind() == ErrorKind::Unsupported { Ok(None) } else { Err(error) })
}

fn is_same(a: f64, b: f64) -> bool {
    a == b || a.is_nan() && b.is_nan() || (a - b).abs() <= VALUE_ROUNDOFF * a.abs().max(b.abs())
}

/// The arguments as the host describes them when the first is a field and the others are numbers.
fn as_parameters(point: &[f64]) -> Vec<Option<f64>> {
    point.iter().enumerate().map(|(place, &x)| (place > 0).then_some(x)).collect()
}

fn at_share(window: Interval, share: f64) -> f64 {
    window.low() + share * (window.high() - window.low())
}

/// The function under test, and the arguments to try it on.
struct Function<'a>(&'a dyn Transform);

impl Function<'_> {
    fn arities(&self) -> std::ops::RangeInclusive<usize> {
        let least = (*self.0.arity().start()).max(1);
        least..=(*self.0.arity().end()).clamp(least, least + MORE_ARGUMENTS)
    }

    /// Arguments at which it should be defined: those of an example, or else 1, 2, 3 and so on.
    fn base(&self, arity: usize) -> Vec<f64> {
        let example = self.0.examples().into_iter().map(|example| example.0).find(|args| args.len() == arity);
        example.unwrap_or_else(|| (1..=arity).map(|place| place as f64).collect())
    }

    /// The domain of one argument, while the others are as in `point`.
    fn domain(&self, point: &[f64], place: usize) -> Option<Domain> {
        let mut constants = as_parameters(point);
        constants[place] = None;
        self.0.domain(&constants).filter(|domain| domain.0 == place).map(|domain| domain.1)
    }

    /// The values that one argument is tried in. They lie inside its domain.
    fn window(&self, point: &[f64], place: usize, is_wide: bool) -> Interval {
        /// The share of a closed domain that is left out at each end, where slopes may be infinite.
        const MARGIN: f64 = 0.05;
        let scale = if is_wide { WIDENING } else { 1.0 };
        let width = scale * (NEAR_ZERO[1] - NEAR_ZERO[0]);
        match self.domain(point, place) {
            Some(Domain::Closed(low, high)) if low.is_finite() || high.is_finite() => {
                let start = (scale * NEAR_ZERO[0]).min(high - width).max(low);
                let within = Interval::new(start, high.min(start + width));
                Interval::new(at_share(within, MARGIN), at_share(within, 1.0 - MARGIN))
            }
            Some(Domain::NonZero) if is_wide => Interval::new(-NEAR_ONE[0], -NEAR_ONE[1]),
            Some(Domain::NonZero | Domain::Positive) => {
                Interval::new(NEAR_ONE[0] / scale, NEAR_ONE[1] * scale)
            }
            _ if place == 0 => Interval::new(scale * NEAR_ZERO[0], scale * NEAR_ZERO[1]),
            _ => Interval::new(point[place] + scale * NEAR_ZERO[0], point[place] + scale * NEAR_ZERO[1]),
        }
    }

    /// A few points of one arity. Each argument lies in its narrow or its wide window.
    fn points(&self) -> impl Strategy<Value = Vec<Vec<f64>>> + use<> {
        let of_arity = |arity: usize, is_wide: bool| {
            let base = self.base(arity);
            let range = |place: usize| {
                let window = self.window(&base, place, is_wide);
                window.low()..=window.high()
            };
            prop::collection::vec((0..arity).map(range).collect::<Vec<_>>(), 1..12)
        };
        let all = self.arities().flat_map(|arity| [of_arity(arity, false), of_arity(arity, true)]);
        prop::strategy::Union::new(all.collect::<Vec<_>>())
    }

    /// The values at points of one arity, in one batch.
    fn batch(&self, points: &[Vec<f64>]) -> Result<Option<Vec<f64>>> {
        let column = |place: usize| points.iter().map(|point| point[place]).collect::<Vec<f64>>();
        self.dense(&(0..points[0].len()).map(column).collect::<Vec<_>>())
    }

    fn dense(&self, args: &[Vec<f64>]) -> Result<Option<Vec<f64>>> {
        let mut out = vec![0.0; args.first().map_or(0, Vec::len)];
        let done =
            if_supported(self.0.values(&args.iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut out))?;
        Ok(done.map(|()| out))
    }

    fn has_values(&self) -> bool {
        !matches!(self.batch(&[self.base(*self.arities().start())]), Ok(None))
    }

    fn is_pure(&self, points: &[Vec<f64>]) -> Result<Case> {
        let base = self.base(points[0].len());
        let narrow = self.window(&base, 0, false);
        let plain = |point: &Vec<f64>| [&[point[0].clamp(narrow.low(), narrow.high())], &base[1..]].concat();
        let plain: Vec<Vec<f64>> = points.iter().map(plain).collect();
        let Some(values) = self.batch(&plain)? else { return Ok(NO_VALUES) };
        for (point, got) in plain.iter().zip(values) {
            ensure!(
                got.is_finite(),
                "it gives {got} at {point:?}; if that is outside its domain, declare the domain"
            );
        }
        // It may refuse other parameters, as long as it says so.
        let (points, values) = match self.batch(points) {
            Err(error) if error.kind() != ErrorKind::Plugin => (&plain[..], self.batch(&plain)?),
            values => (points, values?),
        };
        for (point, got) in points.iter().zip(values.unwrap_or_default()).rev() {
            let alone = self.0.value(point);
            ensure!(is_same(got, alone), "at {point:?} it gives {got} in a batch, and {alone} alone");
        }
        Ok(Case::Held)
    }

    /// Infinity is a value here: the host reports it as an overflow or a pole.
    fn has_edges(&self) -> Result<Case> {
        if !self.has_values() {
            return Ok(NO_VALUES);
        }
        let base = self.base(*self.arities().start());
        for place in 0..base.len() {
            let mut edges = EDGES.to_vec();
            match self.domain(&base, place) {
                Some(Domain::Closed(low, high)) => {
                    edges.retain(|x| (low..=high).contains(x));
                    edges.extend([low, high].into_iter().filter(|end| end.is_finite()));
                }
                Some(Domain::Positive) => edges.retain(|&x| x > 0.0),
                Some(_) => edges.retain(|&x| x != 0.0),
                // Only one argument can declare a domain, so a later one may have one that is not declared.
                None if place > 0 => continue,
                None => {}
            }
            for edge in edges {
                let mut point = base.clone();
                point[0] = at_share(self.window(&base, 0, false), 0.75);
                point[place] = edge;
                ensure!(
                    !self.0.value(&point).is_nan(),
                    "it gives NaN at {point:?}; if that is outside its domain, declare the domain"
                );
            }
        }
        Ok(Case::Held)
    }
}
