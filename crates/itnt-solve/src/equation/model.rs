//! The constant coefficients that stand in for an equation's own. The nearer they are, the fewer steps it takes. They
//! do not change its solution.

use tt_core::{C64, Error, Result};

use super::term::Partial;
use crate::green::{Green, LEAST_SHIFT, Line, Mode, Wall};

/// Directions in the complex plane that differ by less than this count as one.
const SAME_DIRECTION: f64 = 1e-6;
/// A negative shift is taken as it is only where it varies by less than this share, as it then has resonances.
const EVEN_SHARE: f64 = 0.1;
/// A drift that varies by less than this share of its mean needs no diffusion beside it.
const ONE_WAY: f64 = 0.9;
/// An axis with first derivatives alone gets a diffusion of this share of its speed times its step. Central differences
/// do not see a zigzag, and nothing else would damp one. A one-sided difference has the share 1/2.
const TRACE: f64 = 1.0 / 32.0;
/// Where a derivative has no coefficient yet, the model smooths over this share of the axis.
const SMOOTHED_SHARE: f64 = 0.01;

/// A coefficient of the equation: a number, plus the derivative of a term at points all over the grid.
#[derive(Clone, Debug, Default)]
pub(super) struct Coefficient {
    pub constant: C64,
    pub varying: Partial<C64>,
}

impl Coefficient {
    pub fn mean(&self) -> C64 {
        self.constant + self.varying.mean()
    }

    /// Its value that lies farthest along a direction, as a constant.
    fn largest(&self, direction: C64) -> Self {
        let along = |value: &C64| (value / direction).re;
        let constant = self.values().max_by(|a, b| along(a).total_cmp(&along(b))).unwrap_or(self.constant);
        Self { constant, varying: Partial::default() }
    }

    fn values(&self) -> impl Iterator<Item = C64> {
        self.varying.0.iter().map(|value| value + self.constant).chain([self.mean()])
    }
}

/// The equation near a state, as `mass * rate + shift * u + sum of (drift * u' - diffusion * u'')`.
#[derive(Clone, Debug)]
pub(super) struct Coefficients {
    pub mass: Coefficient,
    pub shift: Coefficient,
    /// There is none for an axis along which the equation has no derivative.
    pub axes: Vec<Option<AxisCoefficients>>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct AxisCoefficients {
    pub drift: Coefficient,
    pub diffusion: Coefficient,
    /// 1 if the low end alone is fixed, -1 if the high end alone is, and else 0.
    pub inflow: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Model {
    /// The direction of the diffusion in the complex plane. The Green's operator is that of the equation over it.
    pub phase: C64,
    pub mass: C64,
    pub shift: C64,
    pub drift: C64,
    pub diffusion: Vec<C64>,
    /// The diffusion that the scheme adds along each axis.
    pub damping: Vec<C64>,
    pub green: Green,
}

impl Coefficients {
    fn phase(&self) -> C64 {
        let axes = || self.axes.iter().flatten();
        // With first derivatives alone, the drift must lead away from the fixed end.
        let drifts = axes().map(|axis| axis.drift.mean() * axis.inflow);
        let diffusions = axes().map(|axis| axis.diffusion.mean());
        let mut means = diffusions.chain([self.mass.mean()]).chain(drifts).chain([self.shift.mean()]);
        means.find(|mean| mean.norm() > 0.0).map_or(C64::ONE, |mean| mean / mean.norm())
    }

    /// The largest shift and diffusion in place of the means. With their model, an image magnifies no error.
    pub fn at_their_largest(&self) -> Self {
        let phase = self.phase();
        let of_axis = |axis: &AxisCoefficients| AxisCoefficients {
            diffusion: axis.diffusion.largest(phase),
            ..axis.clone()
        };
        let axes = self.axes.iter().map(|axis| axis.as_ref().map(of_axis)).collect();
        Self { mass: self.mass.clone(), shift: self.shift.largest(phase), axes }
    }

    /// The fastest rate at which the reaction changes the state, or diffusion changes its longest wave.
    pub fn pace(&self, lines: &[Line]) -> f64 {
        let of_axis = |(axis, line): (&Option<AxisCoefficients>, &Line)| {
            axis.as_ref().map_or(0.0, |axis| {
                axis.diffusion.mean().norm() * (std::f64::consts::PI / line.length()).powi(2)
            })
        };
        self.shift.values().map(C64::norm).fold(self.axes.iter().zip(lines).map(of_axis).sum(), f64::max)
    }

    /// The width of the thinnest layer that diffusion can form against the reaction or the drift, over its axis's length.
    pub fn thinnest_layer(&self, lines: &[Line]) -> f64 {
        let phase = self.phase();
        let damping = self.shift.values().map(|value| (value / phase).re).fold(0.0, f64::max);
        let of_axis = |(axis, line): (&Option<AxisCoefficients>, &Line)| {
            let axis = axis.as_ref()?;
            let diffusion = axis.diffusion.mean().norm();
            let width = (diffusion / damping).sqrt().min(diffusion / axis.speed());
            (diffusion > 0.0).then(|| width.max(line.step) / line.length())
        };
        self.axes.iter().zip(lines).filter_map(of_axis).fold(1.0, f64::min)
    }

    /// Fails unless the second derivatives pull the same way everywhere, and forward in time.
    pub fn check(&self, has_time: bool, names: &[String]) -> Result<()> {
        let phase = self.phase();
        let is_against = |value: C64, direction: C64| (value / direction).re < -SAME_DIRECTION * value.norm();
        for (axis, name) in
            self.axes.iter().zip(names).filter_map(|(axis, name)| Some((axis.as_ref()?, name)))
        {
            let reason = if axis.diffusion.values().any(|value| is_against(value, phase)) {
                "its coefficient changes sign, or has another sign than that along another axis"
            } else if has_time && is_against(axis.diffusion.mean(), self.mass.mean()) {
                "it is diffusion backward in time, which has no stable solution"
            } else {
                continue;
            };
            return Err(Error::invalid(format!(
                "the second derivative along '{name}' cannot be solved: {reason}"
            )));
        }
        Ok(())
    }

    /// `rates` are the eigenvalues of a time step's rule over its length, and `may_resonate` allows a negative shift.
    pub fn model(
        &self,
        lines: &[Line],
        rates: Option<&[Mode]>,
        may_resonate: bool,
        has_slopes: bool,
    ) -> Model {
        let phase = self.phase();
        let mass = if rates.is_some() { self.mass.mean() } else { C64::ZERO };
        let mut modes = rates.map_or(vec![Mode::plain(C64::ZERO)], <[Mode]>::to_vec);
        modes.iter_mut().for_each(|mode| mode.shift *= mass / phase);
        let stepping = modes.iter().map(|mode| mode.shift.norm()).fold(f64::INFINITY, f64::min);
        let active = self.axes.iter().flatten().count();
        let mean = self.shift.mean() / phase;
        let is_even = self.shift.varying.spread() <= EVEN_SHARE * mean.norm();
        let has_drift =
            self.axes.iter().flatten().any(|axis| axis.drift.values().any(|value| value != C64::ZERO));
        let is_taken_whole =
            rates.is_none() && (active == 0 || may_resonate && lines.len() == 1 && is_even && !has_drift);
        let mut shift =
            if is_taken_whole || rates.is_none() && mean.re >= 0.0 { mean } else { mean.re.max(0.0).into() };
        let of_axis = |(axis, line): (&Option<AxisCoefficients>, &Line)| {
            axis.as_ref().map_or(0.0, |axis| {
                axis.diffusion_for(phase, stepping + shift.norm(), *line, lines.len() == 1)
            })
        };
        let diffusion: Vec<f64> = self.axes.iter().zip(lines).map(of_axis).collect();
        let drift = match &self.axes[..] {
            [Some(axis)] if modes.iter().all(|mode| (mode.shift + shift).re >= 0.0) => {
                (axis.drift.mean() / phase).re
            }
            _ => 0.0,
        };
        let is_held = |(axis, line): (&Option<AxisCoefficients>, &Line)| {
            axis.is_some() && line.walls.contains(&Wall::Fixed)
        };
        if active <= 1 || !self.axes.iter().zip(lines).any(is_held) {
            let of_line =
                |(diffusion, line): (&f64, &Line)| (diffusion / line.length() + drift.abs()) / line.length();
            let least = LEAST_SHIFT * diffusion.iter().zip(lines).map(of_line).sum::<f64>();
            if stepping + shift.norm() <= least {
                shift = if least > 0.0 { least } else { 1.0 }.into();
            }
        }
        modes.iter_mut().for_each(|mode| mode.shift += shift);
        // A constant that is taken as it is must cancel the equation's own to the last bit.
        let exactly = |own: C64, given: C64| {
            if (own - given).norm() <= SAME_DIRECTION.powi(2) * given.norm() { given } else { own }
        };
        let constant =
            |axis: &Option<AxisCoefficients>| axis.as_ref().map_or(C64::ZERO, |axis| axis.diffusion.constant);
        Model {
            phase,
            mass,
            shift: exactly(shift * phase, self.shift.constant),
            drift: drift * phase,
            damping: self
                .axes
                .iter()
                .zip(lines)
                .map(|(axis, line)| axis.as_ref().map_or(0.0, |axis| axis.damping(*line)) * phase)
                .collect(),
            diffusion: diffusion
                .iter()
                .zip(&self.axes)
                .map(|(own, axis)| exactly(own * phase, constant(axis)))
                .collect(),
            green: Green { lines: lines.to_vec(), diffusion, drift, modes, has_slopes },
        }
    }
}

impl Model {
    /// By how much a relative change of a negative shift is magnified, as it lies near a wave that fits the one axis.
    pub fn resonance(&self) -> f64 {
        let ([line], [diffusion]) = (&self.green.lines[..], &self.green.diffusion[..]) else { return 1.0 };
        let wanted = -self.shift / self.phase / diffusion;
        if !(wanted.re > 0.0 && wanted.is_finite()) {
            return 1.0;
        }
        // The waves that fit, by the number of their half periods along the axis.
        let (first, spacing) = match line.walls {
            [Wall::Periodic, _] => (0.0, 2.0),
            [Wall::Free, Wall::Free] => (0.0, 1.0),
            [Wall::Fixed, Wall::Fixed] => (1.0, 1.0),
            _ => (0.5, 1.0),
        };
        let angle_of_one = std::f64::consts::FRAC_PI_2 / line.points() as f64;
        let halves = (wanted.re.sqrt() * line.step / 2.0).min(1.0).asin() / angle_of_one;
        let nearest = first + spacing * ((halves - first) / spacing).round().max(0.0);
        let eigenvalue = (2.0 * (nearest * angle_of_one).sin() / line.step).powi(2);
        (wanted.norm() / (wanted - eigenvalue).norm()).max(1.0)
    }
}

impl AxisCoefficients {
    fn speed(&self) -> f64 {
        self.drift.mean().norm() + self.drift.varying.spread()
    }

    fn damping(&self, line: Line) -> f64 {
        if self.diffusion.values().all(|value| value == C64::ZERO) {
            TRACE * self.speed() * line.step
        } else {
            0.0
        }
    }

    /// The mean diffusion. Where there is none, it is the least that keeps the iteration stable against the drift. Only
    /// the operator of an axis that `is_alone` takes the mean drift itself.
    fn diffusion_for(&self, phase: C64, shift: f64, line: Line, is_alone: bool) -> f64 {
        let mean = (self.diffusion.mean() / phase).re;
        if mean > 0.0 {
            return mean;
        }
        let speed = self.speed();
        if is_alone && self.drift.varying.spread() < ONE_WAY * (self.drift.mean() / phase).re.abs() {
            return TRACE * speed * line.step;
        }
        let spread = if is_alone { self.drift.varying.spread() } else { speed };
        match shift.max(speed / line.length()) {
            0.0 => 1.0,
            pace if spread == 0.0 => pace * (SMOOTHED_SHARE * line.length()).powi(2),
            pace => spread * spread / pace,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINE: Line = Line { bits: 10, step: 1.0 / 1024.0, walls: [Wall::Fixed; 2] };

    fn coefficients(shift: f64, diffusions: &[f64]) -> Coefficients {
        let constant = |value: f64| Coefficient { constant: value.into(), ..Coefficient::default() };
        let axis = |&diffusion: &f64| {
            Some(AxisCoefficients { diffusion: constant(diffusion), ..AxisCoefficients::default() })
        };
        Coefficients {
            mass: constant(1.0),
            shift: constant(shift),
            axes: diffusions.iter().map(axis).collect(),
        }
    }

    #[test]
    fn the_shift_is_the_equations_own_unless_the_inverse_would_suffer() {
        let shift = |own, diffusions: &[f64], may_resonate| {
            coefficients(own, diffusions)
                .model(&vec![LINE; diffusions.len()], None, may_resonate, false)
                .shift
                .re
        };
        assert_eq!(shift(5.0, &[1e-12], true), 5.0);
        assert_eq!(shift(0.0, &[-2.0], true), -2.0 * LEAST_SHIFT);
        assert_eq!(shift(0.0, &[1.0, 1.0], true), 0.0);
        assert_eq!([true, false].map(|own| shift(-50.0, &[1.0], own)), [-50.0, LEAST_SHIFT]);
        assert_eq!(shift(-50.0, &[1.0, 1.0], true), 0.0);
    }

    #[test]
    fn a_layer_is_as_wide_as_diffusion_reaches_and_no_thinner_than_a_step() {
        let layer = |shift, diffusion| coefficients(shift, &[diffusion]).thinnest_layer(&[LINE]);
        assert_eq!(
            [layer(4.0, 1.0), layer(0.0, 1.0), layer(-1e4, 1.0), layer(1.0, 1e-12)],
            [0.5, 1.0, 1.0, LINE.step]
        );
    }

    #[test]
    fn a_shift_near_a_wave_that_fits_is_magnified() {
        let resonance = |shift| coefficients(shift, &[1.0]).model(&[LINE], None, true, false).resonance();
        let second = (2048.0 * (std::f64::consts::PI / 1024.0).sin()).powi(2);
        assert!(resonance(50.0) == 1.0 && resonance(-60.0) < 4.0);
        assert!((resonance(-second * (1.0 + 1e-6)) / 1e6 - 1.0).abs() < 1e-3);
    }

    #[test]
    fn waves_and_backward_diffusion_are_refused() {
        let names = ["x".into(), "y".into()];
        assert!(coefficients(0.0, &[1.0, -1.0]).check(false, &names).is_err());
        assert!(coefficients(0.0, &[-1.0]).check(true, &names).is_err());
        assert!(coefficients(0.0, &[-1.0, -3.0]).check(false, &names).is_ok());
    }
}
