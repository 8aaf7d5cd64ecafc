//! How the figures of an array are found. It depends on facts alone, and computes nothing.

use tt_core::{Purpose, Workload};

/// The figures that are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wanted {
    /// The count, the sum, the mean and the deviation.
    Moments,
    /// The highest or the lowest points.
    Extrema,
    Quantiles,
    /// All of those, and perhaps a histogram.
    Everything,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Way {
    /// Every point, which is exact.
    Visit,
    /// A train of the values: contracted for the moments, and bounded cell by cell for the extrema.
    Train,
    /// A sample of the points, in cells that are refined.
    Sample,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Facts {
    pub wanted: Wanted,
    pub workload: Workload,
    /// Whether the values are a train already.
    pub is_stored: bool,
    /// Whether they are a condition, or count only where one holds. The edge of a region needs a high rank.
    pub has_region: bool,
    /// Whether doubles cannot hold them.
    pub overflows: bool,
    /// The most points that may be visited.
    pub most_visited: f64,
}

impl Facts {
    fn can_be_visited(&self) -> bool {
        self.workload.points <= self.most_visited
    }

    pub fn way(&self) -> Way {
        let purpose = match self.wanted {
            Wanted::Quantiles | Wanted::Everything => Purpose::Distribution,
            Wanted::Extrema if self.is_stored => Purpose::Extremum,
            Wanted::Extrema | Wanted::Moments => Purpose::Answer,
        };
        let suits_train = self.wanted != Wanted::Quantiles && !self.workload.needs_points && !self.has_region;
        if self.overflows && suits_train && purpose != Purpose::Distribution {
            Way::Train
        } else if self.workload.is_visited(purpose) && self.can_be_visited() {
            Way::Visit
        } else if suits_train {
            Way::Train
        } else {
            self.fallback()
        }
    }

    /// The way where a train falls short.
    pub fn fallback(&self) -> Way {
        if self.can_be_visited() { Way::Visit } else { Way::Sample }
    }
}

#[cfg(test)]
mod tests {
    use tt_core::limits::{MAX_MASKED, MAX_VISITED};

    use super::Wanted::*;
    use super::Way::*;
    use super::*;

    #[test]
    fn each_kind_of_question_has_its_way() {
        let formula = |wanted, bits: i32| Facts {
            wanted,
            workload: Workload::of_formula(2f64.powi(bits)),
            is_stored: false,
            has_region: false,
            overflows: false,
            most_visited: MAX_VISITED,
        };
        let stored = |wanted, bits: i32, rank| Facts {
            workload: Workload::of_field(2f64.powi(bits), rank),
            is_stored: true,
            ..formula(wanted, bits)
        };
        let masked = |mut facts: Facts| {
            facts.workload.needs_points = true;
            facts.most_visited = if facts.is_stored { MAX_MASKED as f64 } else { MAX_VISITED };
            facts
        };
        let region = |wanted, bits| Facts { has_region: true, ..formula(wanted, bits) };
        let cases = [
            (formula(Moments, 27), Visit),
            (formula(Moments, 28), Train),
            (formula(Extrema, 27), Visit),
            (formula(Extrema, 28), Train),
            (formula(Everything, 32), Visit),
            (formula(Everything, 33), Train),
            (formula(Quantiles, 32), Visit),
            (formula(Quantiles, 33), Sample),
            (region(Moments, 32), Visit),
            (region(Everything, 33), Sample),
            (stored(Moments, 32, 100), Visit),
            (stored(Extrema, 20, 8), Visit),
            (stored(Extrema, 21, 8), Train),
            (stored(Extrema, 27, 100), Visit),
            (stored(Extrema, 28, 100), Train),
            (Facts { overflows: true, ..stored(Moments, 10, 8) }, Train),
            (masked(stored(Extrema, 36, 8)), Visit),
            (masked(formula(Moments, 33)), Sample),
        ];
        for (facts, way) in cases {
            assert_eq!(facts.way(), way, "{facts:?}");
        }
        assert_eq!([32, 33].map(|bits| formula(Moments, bits).fallback()), [Visit, Sample]);
    }
}
