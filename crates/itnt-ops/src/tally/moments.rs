//! The count, mean, spread and range of some values, in a form that merges without cancellation.

use tt_core::Scaled;

/// The points of a batch that count.
pub(crate) struct Batch {
    /// The part of the population that it belongs to.
    pub part: usize,
    pub values: Vec<f64>,
    /// What the bins go by, unless that is the values.
    pub keys: Option<Vec<f64>>,
}

/// The least and the greatest of some numbers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    pub low: f64,
    pub high: f64,
}

impl Extent {
    pub const NONE: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };

    fn of(values: &[f64]) -> Self {
        // Separate lanes, and comparisons that need not mind NaN, let the loop use vectors.
        let mut lanes = [Self::NONE; 8];
        let of_one = |&x: &f64| Self { low: x, high: x };
        let (chunks, rest) = values.as_chunks::<8>();
        for chunk in chunks {
            lanes.iter_mut().zip(chunk).for_each(|(lane, x)| *lane = lane.hull(of_one(x)));
        }
        lanes.into_iter().chain(rest.iter().map(of_one)).fold(Self::NONE, Self::hull)
    }

    pub fn hull(self, other: Self) -> Self {
        Self {
            low: if other.low < self.low { other.low } else { self.low },
            high: if other.high > self.high { other.high } else { self.high },
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Moments {
    pub count: f64,
    /// It is exact for whole numbers, as far as a double holds them.
    pub sum: Scaled,
    pub mean: f64,
    /// The l2 norm of the distances from the mean.
    pub spread: f64,
    /// The mean of the magnitudes.
    pub magnitude: f64,
    pub values: Extent,
    /// That of what the bins go by.
    pub keys: Extent,
}

fn sum(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let mut lanes = [0.0; 8];
    let (chunks, rest) = values.as_chunks::<8>();
    chunks.iter().for_each(|chunk| lanes.iter_mut().zip(chunk).for_each(|(lane, &x)| *lane += term(x)));
    lanes.into_iter().chain(rest.iter().map(|&x| term(x))).sum()
}

impl Moments {
    pub const NONE: Self = Self {
        count: 0.0,
        sum: Scaled::ZERO,
        mean: 0.0,
        spread: 0.0,
        magnitude: 0.0,
        values: Extent::NONE,
        keys: Extent::NONE,
    };

    pub fn of(batch: &Batch) -> Self {
        if batch.values.is_empty() {
            return Self::NONE;
        }
        let values = Extent::of(&batch.values);
        let count = batch.values.len() as f64;
        // Squares in this unit cannot overflow, and dividing by it is exact.
        let unit = values.high.max(-values.low).log2().floor().clamp(-1000.0, 1000.0).exp2();
        let scale = unit.recip();
        let total = sum(&batch.values, |x| x * scale);
        let mean = total / count;
        Self {
            count,
            sum: Scaled::from(unit) * total.into(),
            mean: unit * mean,
            spread: unit * sum(&batch.values, |x| (x * scale - mean).powi(2)).sqrt(),
            magnitude: unit * (sum(&batch.values, |x| x.abs() * scale) / count),
            values,
            keys: batch.keys.as_deref().map_or(values, Extent::of),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        if other.count == 0.0 {
            return;
        }
        let share = other.count / (self.count + other.count);
        let gap = other.mean - self.mean;
        self.spread = self.spread.hypot(other.spread).hypot(gap * (self.count * share).sqrt());
        self.mean += share * gap;
        self.magnitude += share * (other.magnitude - self.magnitude);
        self.count += other.count;
        self.sum = self.sum + other.sum;
        self.values = self.values.hull(other.values);
        self.keys = self.keys.hull(other.keys);
    }
}
