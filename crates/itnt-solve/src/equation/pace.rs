//! The length of the next time step, and when to give up.

use super::known::Clock;
use super::radau::STAGES;

/// The first step, as a share of the run.
const FIRST_SHARE: f64 = 0.2;
/// The range of the factor by which one step differs from the last.
const FACTORS: [f64; 2] = [0.05, 4.0];
/// A step that the iteration could not solve is cut by this factor.
const AFTER_FAILURE: f64 = 0.3;
/// The next step aims at this share of the length that would just pass.
const SAFETY: f64 = 0.85;
/// The error at the end of a step is about the last term of its polynomial to this power. It would be 2 for an equation
/// that is not stiff.
const END_POWER: f64 = 1.6;
/// A step below this share of the time so far, or at the start of the run, no longer moves the time.
const COLLAPSED: f64 = 1e-12;
/// A step below this share of the time so far is short.
const SHORT: f64 = 1e-2;
/// One below this share, after the values have grown so many times since steps became short, is a blow-up.
const BLOWING: f64 = 1e-6;
const BLOWN: f64 = 1e3;
/// Two solutions this far apart say nothing more about each other.
const PARTED: f64 = 0.1;
/// In this first share of a run, initial values that are rough or do not meet the ends are still being smoothed.
const STARTING: f64 = 0.02;

/// Why a run cannot go on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Trouble {
    BlowUp,
    /// The solution leaves the domain of a function, as this message says.
    Undefined(String),
    /// The equation has magnified the errors until they are as large as the solution.
    Parted,
    RankCap,
    Interrupted,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Pace {
    until: f64,
    /// The roughness that a step may have.
    allowed: f64,
    length: f64,
    /// The size of the values after the last step that was not short.
    calm_size: f64,
}

impl Pace {
    pub fn new(until: f64, accuracy: f64) -> Self {
        Self {
            until,
            allowed: accuracy.powf(END_POWER.recip()),
            length: FIRST_SHARE * until,
            calm_size: f64::INFINITY,
        }
    }

    /// The roughness that a step may have.
    pub fn allowed(&self) -> f64 {
        self.allowed
    }

    /// The next step, so that equal ones fill the time that is `left`.
    pub fn next(&self, left: f64) -> f64 {
        left / (SAFETY.sqrt() * left / self.length).ceil()
    }

    /// Judges a step by its roughness, and learns from it.
    pub fn accepts(&mut self, length: f64, roughness: f64) -> bool {
        let passing = (self.allowed / roughness).powf((STAGES as f64).recip());
        let wanted = length * (SAFETY * passing).clamp(FACTORS[0], FACTORS[1]);
        // A step that was cut short to meet a stop says nothing against a longer one.
        self.length = if SAFETY * passing > FACTORS[1] { wanted.max(self.length) } else { wanted };
        passing >= SAFETY
    }

    pub fn fail(&mut self, length: f64) {
        self.length = AFTER_FAILURE * length;
    }

    pub fn is_starting(&self, time: f64) -> bool {
        time < STARTING * self.until
    }

    /// Whether a step is too short to be at fault itself.
    pub fn is_tiny(&self, clock: Clock) -> bool {
        clock.length < (SHORT * SHORT * clock.start).max(BLOWING * self.until)
    }

    pub fn has_collapsed(&self, time: f64) -> bool {
        self.length < COLLAPSED * time.max(COLLAPSED * self.until)
    }

    /// What a step that has been taken shows, given the size of the values and the distance of the two solutions.
    pub fn trouble(&mut self, clock: Clock, size: f64, distance: f64) -> Option<Trouble> {
        if clock.length >= SHORT * clock.start {
            self.calm_size = size;
        }
        let is_racing = clock.length < BLOWING * clock.start;
        let has_grown = size > BLOWN * self.calm_size;
        match distance > PARTED {
            _ if !size.is_finite() || is_racing && has_grown => Some(Trouble::BlowUp),
            true if self.is_tiny(clock) => Some(Trouble::BlowUp),
            true => Some(Trouble::Parted),
            false => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rough_step_is_refused_and_a_smooth_one_lengthens_the_next() {
        let mut pace = Pace::new(1.0, 1e-8);
        assert!(!pace.accepts(0.1, 1e-2) && pace.next(1.0) < 0.03);
        assert!(pace.accepts(0.01, 0.0) && pace.next(1.0) > 0.03);
        assert_eq!(pace.next(0.02), 0.02);
    }

    #[test]
    fn short_steps_alone_are_no_blow_up() {
        let mut pace = Pace::new(2.0, 1e-8);
        let mut after = |length, size, distance| pace.trouble(Clock { start: 1.0, length }, size, distance);
        assert_eq!(after(0.1, 5.0, 1e-9), None);
        assert_eq!(after(1e-8, 50.0, 1e-9), None);
        assert_eq!(after(1e-8, 1e5, 1e-9), Some(Trouble::BlowUp));
        assert_eq!(after(0.1, 5.0, 0.5), Some(Trouble::Parted));
    }
}
