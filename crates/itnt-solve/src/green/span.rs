//! The functions of one axis that a solution on several axes needs.
//!
//! Along one axis, the others only add a number to the shift. So the solution is made of the solutions of that one
//! axis, for its part of the source and for a ladder of such numbers.

use std::f64::consts::PI;
use std::iter::successors;

use rayon::prelude::*;
use tt_core::linalg::Matrix;
use tt_core::{C64, Grid, Layout, Result, Scalar, Train};

use super::basis::Basis;
use super::content::Content;
use super::family::Family;
use super::line::{Part, Resolvent, Source};
use super::{Green, LEAST_SHIFT};
use crate::numbers::{cast_matrix, rms};
use crate::work::Work;

/// The ladder starts with steps of about this share of the distance to the nearest pole.
const FIRST_RUNG: f64 = 0.3;
/// Once the other axes add this many times a complex shift, one real shift serves for all.
const COMPLEX_REACH: f64 = 10.0;
/// Real shifts alone serve for complex ones of up to this angle, as those of a time step with diffusion are. They then
/// start at this share of the smallest, and lie closer.
const MILD_ANGLE: f64 = 1.2;
const REAL_START: f64 = 0.25;
/// The random combinations of the solutions must be this many more than the functions that are found in them.
const SPARE: usize = 8;
/// There are this many of them at first, besides two for each function of the source.
const FIRST_COUNT: usize = 48;
/// The solutions are added in groups of this many, each within this share of the accuracy.
const GROUP: usize = 16;
const GROUP_SHARE: f64 = 0.5;
/// Slopes of this share of the largest that a source could cause are roundoff.
const ROUNDOFF: f64 = 1e-14;

/// One part of the source, by its functions along each axis.
pub(super) struct Factored<T: Scalar> {
    families: Vec<Family<T>>,
    /// There is none for an axis with no derivative.
    contents: Vec<Option<Content>>,
    /// The axis of its flux, if it is one.
    flux_axis: Option<usize>,
}

/// A shift along one axis, and the part of it that stands for the other axes.
#[derive(Clone, Copy)]
struct Rung {
    shift: C64,
    others: f64,
}

impl<T: Scalar> Factored<T> {
    pub fn new(families: Vec<Family<T>>, flux_axis: Option<usize>, green: &Green) -> Result<Self> {
        let mut own = Self { families, contents: Vec::new(), flux_axis };
        let content = |axis: usize| {
            let is_active = green.diffusion[axis] > 0.0;
            is_active
                .then(|| Content::of(&own.families[axis], own.source(axis), green.lines[axis]))
                .transpose()
        };
        own.contents = (0..green.lines.len()).map(content).collect::<Result<_>>()?;
        Ok(own)
    }

    fn source(&self, axis: usize) -> Source {
        if self.flux_axis == Some(axis) { Source::Flux } else { Source::Points }
    }

    /// How much of it an axis sees on a rung, beside its norm.
    fn weight(&self, axis: usize, rung: Rung, green: &Green) -> f64 {
        let others = self.contents.iter().enumerate().filter(|(other, _)| *other != axis);
        let share: f64 = others
            .filter_map(|(other, content)| {
                Some(content.as_ref()?.above(rung.others / green.diffusion[other]))
            })
            .sum();
        // The flux along another axis is a source of its slope there.
        let of_flux = |other: usize| {
            ((rung.others + FIRST_RUNG * rung.shift.norm()) / green.diffusion[other]
                + green.lines[other].length().powi(-2))
            .sqrt()
        };
        let share = if rung.others == 0.0 { 1.0 } else { share.min(1.0) };
        share.sqrt() * self.flux_axis.filter(|&other| other != axis).map_or(1.0, of_flux)
    }
}

/// The search for the basis of one axis.
pub(super) struct Span<'a, T: Scalar> {
    pub green: &'a Green,
    pub axis: usize,
    pub sources: &'a [Factored<T>],
    pub accuracy: f64,
    /// The norm of slopes that do not matter, for the operator over its diffusion along this axis.
    pub negligible: f64,
    pub work: &'a Work,
}

impl<T: Scalar> Span<'_, T> {
    pub fn basis(&self) -> Result<Basis<T>> {
        let functions = self.sources.iter().map(|source| source.families[self.axis].count());
        let mut count = FIRST_COUNT + 2 * functions.max().unwrap_or(1);
        loop {
            let terms = self.terms(count)?;
            let sum = self.sum(&terms)?;
            let span = Family::of_train(&sum.right_orthogonal()).channels();
            if span.count() + SPARE <= count {
                tracing::debug!(
                    axis = self.axis,
                    terms = terms.len(),
                    functions = span.count(),
                    rank = sum.rank(),
                    "basis"
                );
                return match self.green.diffusion[self.axis] {
                    0.0 => Ok(Basis::of_values(span)),
                    _ => Basis::of_slopes(&span, self.green.lines[self.axis]),
                };
            }
            count *= 2;
        }
    }

    /// Neighbouring rungs need far fewer functions than the whole ladder, so they are added first. The last term sets the floor.
    fn sum(&self, terms: &[Train<T>]) -> Result<Train<T>> {
        let of = |terms: &[Train<T>], allowed: f64, accuracy: f64| {
            let terms: Vec<(T, &Train<T>)> = terms.iter().map(|term| (T::ONE, term)).collect();
            self.work.sum_to(&terms, |size| allowed.max(accuracy * size))
        };
        if terms.len() <= 2 * GROUP {
            return of(terms, 0.0, self.accuracy);
        }
        let allowed = GROUP_SHARE * self.accuracy * rms(&terms[terms.len() - 1]);
        let groups = terms
            .par_chunks(GROUP)
            .map(|group| of(group, allowed, GROUP_SHARE * self.accuracy))
            .collect::<Result<Vec<_>>>()?;
        of(&groups, 0.0, self.accuracy)
    }

    /// A limit on the norm of the slopes that a source causes on a rung.
    fn slope_limit(&self, source: &Factored<T>, rung: Rung) -> f64 {
        let Self { green, axis, .. } = *self;
        let reach = match source.source(axis) {
            Source::Flux => 1.0,
            Source::Points => (rung.shift.norm() / green.diffusion[axis]
                + green.lines[axis].length().powi(-2))
            .sqrt()
            .recip(),
        };
        source.weight(axis, rung, green) * source.families[axis].lead.norm() * reach
    }

    fn largest_slope(&self, rung: Rung) -> f64 {
        self.sources.iter().map(|source| self.slope_limit(source, rung)).fold(0.0, f64::max)
    }

    /// Shifts between which a solution can be interpolated, for whatever the other axes add.
    fn ladder(&self) -> Vec<Rung> {
        let Green { lines, diffusion, modes, .. } = self.green;
        let highest = |other: usize| 4.0 * diffusion[other] / lines[other].step.powi(2);
        let top: f64 = (0..lines.len()).filter(|&other| other != self.axis).map(highest).sum();
        let lowest = diffusion[self.axis] / lines[self.axis].length().powi(2);
        let largest = modes
            .iter()
            .map(|mode| self.largest_slope(Rung { shift: mode.shift, others: 0.0 }))
            .fold(0.0, f64::max);
        // Rational interpolation on rungs with a ratio has the error exp(-pi (pi - angle) / ln(ratio)), for a shift at an
        // angle to them. A rung that sees less of the source may have a larger one.
        let ratio = |rung: Rung, angle: f64| {
            let allowed = (self.accuracy * largest).max(self.negligible) / self.largest_slope(rung);
            (PI * (PI - angle) / allowed.max(self.accuracy).recip().ln().max(PI)).exp()
        };
        let size = modes.iter().map(|mode| mode.shift.norm()).fold(0.0, f64::max);
        let angle = modes.iter().map(|mode| mode.shift.arg().abs()).fold(0.0, f64::max);
        if self.green.is_staged() && angle <= MILD_ANGLE {
            let least = modes.iter().map(|mode| mode.shift.norm()).fold(size, f64::min);
            let at = |shift: f64| Rung { shift: shift.into(), others: (shift - size).max(0.0) };
            let next = |&rung: &Rung| {
                let angle = angle * (size / rung.shift.re).min(1.0);
                (rung.others < top.max(COMPLEX_REACH * size)).then(|| at(rung.shift.re * ratio(rung, angle)))
            };
            return successors(Some(at((REAL_START * least).max(LEAST_SHIFT * lowest))), next).collect();
        }
        let rungs = |shift: C64, from: f64, to: f64| {
            let base = FIRST_RUNG * (shift.norm() + lowest);
            let at = move |others| Rung { shift: shift + others, others };
            successors(Some(at(from)), move |&rung| {
                (rung.others < to).then(|| at((rung.others + base) * ratio(rung, 0.0) - base))
            })
        };
        let is_plain = modes.len() == 1 && modes[0].shift.im == 0.0;
        let reach = if is_plain { top } else { top.min(COMPLEX_REACH * size) };
        let own_modes = modes.iter().filter(|mode| T::COMPLEX || mode.shift.im >= 0.0);
        let mut ladder: Vec<Rung> = own_modes.flat_map(|mode| rungs(mode.shift, 0.0, reach)).collect();
        if reach < top {
            ladder.extend(rungs(C64::ZERO, reach, top));
        }
        for rung in ladder.iter_mut().filter(|rung| rung.shift.norm() < LEAST_SHIFT * lowest) {
            rung.shift = (LEAST_SHIFT * lowest).into();
        }
        ladder
    }

    /// Trains whose sum is `count` random combinations of the slopes that the axis needs, or of its values if it has no
    /// derivative.
    fn terms(&self, count: usize) -> Result<Vec<Train<T>>> {
        let Self { green, axis, accuracy, .. } = *self;
        let line = green.lines[axis];
        let diffusion = green.diffusion[axis];
        let mut rng = fastrand::Rng::with_seed(self.work.outer.seed() ^ accuracy.to_bits());
        let mut random = |columns: usize, weight: f64| {
            Matrix::from_fn(count, columns, |_, _| C64::new(rng.f64() - 0.5, rng.f64() - 0.5) * weight)
        };
        if diffusion == 0.0 {
            let unit = |family: &Family<T>| {
                family
                    .mixed(&cast_matrix(&random(
                        family.count(),
                        family.lead.norm().max(f64::MIN_POSITIVE).recip(),
                    )))
                    .to_train()
            };
            return self.sources.iter().map(|source| &source.families[axis]).map(unit).collect();
        }
        let mut terms = Vec::new();
        let mut floor = self.negligible;
        for rung in self.ladder() {
            self.work.outer.check()?;
            let resolvent = Resolvent::new(line, rung.shift / diffusion, 0.0);
            for source in self.sources {
                let family = &source.families[axis];
                let weight = source.weight(axis, rung, green);
                let largest_slope = self.slope_limit(source, rung);
                floor = floor.max(ROUNDOFF * largest_slope);
                if largest_slope > floor {
                    terms.extend(resolvent.trains(
                        family,
                        source.source(axis),
                        &random(family.count(), weight),
                        None,
                        &[Part::Slopes],
                    )?);
                }
            }
        }
        // The sum is rounded beside its norm. This ramp gives it one at which what lies below the floor is dropped.
        let ramp = Grid::new(&[line.points()], Layout::Sequential)?.coordinate(0)?.normalised().cast();
        terms.push(Family::single(&ramp).mixed(&cast_matrix(&random(1, floor / accuracy))).to_train()?);
        Ok(terms)
    }
}
