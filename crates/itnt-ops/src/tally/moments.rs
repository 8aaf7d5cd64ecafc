//! The digest of a batch, with what a sample and a histogram need besides.

use tt_core::Digest;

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
    pub const fn of(digest: &Digest) -> Self {
        Self { low: digest.least, high: digest.greatest }
    }

    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Moments {
    pub digest: Digest,
    /// The mean of the magnitudes. Only a sample needs it, and a digest alone gives the least that it can be.
    pub magnitude: f64,
    /// The extent of what the bins go by.
    pub keys: Extent,
}

impl Moments {
    pub const NONE: Self = Self { digest: Digest::NONE, magnitude: 0.0, keys: Extent::of(&Digest::NONE) };

    pub fn of_digest(digest: Digest) -> Self {
        Self { digest, magnitude: digest.mean().abs().max(0.0), keys: Extent::of(&digest) }
    }

    pub fn of(batch: &Batch, is_sample: bool) -> Self {
        let mut moments = Self::of_digest(Digest::of(&batch.values));
        if is_sample {
            let share = (batch.values.len() as f64).recip();
            moments.magnitude = batch.values.iter().map(|value| share * value.abs()).sum();
        }
        batch.keys.iter().for_each(|keys| moments.keys = Extent::of(&Digest::of(keys)));
        moments
    }

    pub fn count(&self) -> f64 {
        self.digest.count as f64
    }

    /// The mean, or 0 if there are no values.
    pub fn mean(&self) -> f64 {
        if self.digest.count == 0 { 0.0 } else { self.digest.mean() }
    }

    pub fn values(&self) -> Extent {
        Extent::of(&self.digest)
    }

    pub fn merge(&mut self, other: &Self) {
        if other.digest.count == 0 {
            return;
        }
        self.magnitude += other.count() / (self.count() + other.count()) * (other.magnitude - self.magnitude);
        self.digest = self.digest.merged(other.digest);
        self.keys = self.keys.hull(other.keys);
    }
}
