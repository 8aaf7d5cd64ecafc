//! Norms and sums of a function together with its slopes.

use tt_core::{Result, Scalar, Scaled, Train};

use crate::green::State;
use crate::numbers::rms;
use crate::work::Work;

/// The sizes against which values and slopes are measured.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Scale {
    pub value: f64,
    pub slope: f64,
}

impl Scale {
    /// The root mean squares of some states, at their largest. Slopes count as at least what would change the value
    /// by its size over `length`.
    pub fn of<T: Scalar>(states: &[&State<T>], length: f64) -> Self {
        let value = states.iter().map(|state| rms(&state.value)).fold(0.0, f64::max);
        let slope = |state: &&State<T>| state.slopes.iter().map(rms).fold(0.0, f64::hypot);
        let slope = states.iter().map(slope).fold(value / length, f64::max);
        if slope == 0.0 {
            return Self { value: 1.0, slope: length.recip() };
        }
        Self { value: if value > 0.0 { value } else { slope * length }, slope }
    }

    pub fn inner<T: Scalar>(self, a: &State<T>, b: &State<T>) -> Result<f64> {
        let mut sum = 0.0;
        for (place, (a, b)) in a.trains().zip(b.trains()).enumerate() {
            let size = Scaled::from(self.of_train(place));
            sum += (a.dot(b)? / (a.points() * size * size).cast()).value().re();
        }
        Ok(sum)
    }

    pub fn norm<T: Scalar>(self, state: &State<T>) -> f64 {
        state
            .trains()
            .enumerate()
            .map(|(place, train)| rms(train) / self.of_train(place))
            .fold(0.0, f64::hypot)
    }

    fn of_train(self, place: usize) -> f64 {
        if place == 0 { self.value } else { self.slope }
    }

    /// A sum of states, each of whose trains is within `accuracy` of its size. It has the trains of the first.
    pub fn sum<T: Scalar>(self, terms: &[(T, &State<T>)], accuracy: f64, work: &Work) -> Result<State<T>> {
        use rayon::prelude::*;
        let of_train = |place: usize| {
            let own: Vec<(T, &Train<T>)> =
                terms.iter().filter_map(|term| Some((term.0, term.1.trains().nth(place)?))).collect();
            work.sum_within(&own, accuracy * self.of_train(place))
        };
        let mut slopes =
            (0..=terms[0].1.slopes.len()).into_par_iter().map(of_train).collect::<Result<Vec<_>>>()?;
        Ok(State { value: slopes.remove(0), slopes })
    }
}

impl<T: Scalar> State<T> {
    pub(super) fn trains(&self) -> impl Iterator<Item = &Train<T>> {
        [&self.value].into_iter().chain(&self.slopes)
    }

    pub(super) fn map(&self, change: impl Fn(&Train<T>) -> Result<Train<T>>) -> Result<Self> {
        Ok(Self {
            value: change(&self.value)?,
            slopes: self.slopes.iter().map(change).collect::<Result<_>>()?,
        })
    }

    pub(super) fn rank(&self) -> usize {
        self.trains().map(Train::rank).max().unwrap_or(1)
    }
}
