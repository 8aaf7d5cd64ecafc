//! The digest of a batch, with what a histogram needs besides.

use tt_core::Digest;

/// The points of a batch that count.
pub(crate) struct Batch {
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
    /// The extent of what the bins go by.
    pub keys: Extent,
}

impl Moments {
    pub const NONE: Self = Self { digest: Digest::NONE, keys: Extent::of(&Digest::NONE) };

    pub fn of_digest(digest: Digest) -> Self {
        Self { digest, keys: Extent::of(&digest) }
    }

    pub fn of(batch: &Batch) -> Self {
        let mut moments = Self::of_digest(Digest::of(&batch.values));
        batch.keys.iter().for_each(|keys| moments.keys = Extent::of(&Digest::of(keys)));
        moments
    }

    pub fn merge(&mut self, other: &Self) {
        if other.digest.count == 0 {
            return;
        }
        self.digest = self.digest.merged(other.digest);
        self.keys = self.keys.hull(other.keys);
    }
}
