//! Reasons not to take a result at face value.

use std::fmt;

/// A reason not to take a result at face value. Code decides by these, and people read their text.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Doubt {
    /// One sampled point carries most of the estimated error.
    NarrowFeatures,
    /// Every sampled value was zero.
    AllZero,
    /// What each bond leaves out came back as noise along a long train.
    SamplingNoise,
    /// Sampling stopped gaining below the rank cap.
    SamplingStalled,
    /// The function has jumps or kinks, and the points that were checked are too few to show the tolerance.
    TooFewPoints {
        /// The error on those points.
        seen: f64,
    },
    /// A comparison holds or fails by roundoff alone at some points.
    Ties,
    /// An iteration ended short of the default accuracy below the rank cap.
    IterationShort,
    /// An iteration ran away, and its best step was kept.
    Diverged {
        /// What the iteration computes.
        iteration: String,
    },
    /// The route needed no products, so the chosen multiplier was never called.
    MultiplierUnused,
    /// A function's value was infinite at some points, and a later function made it finite again.
    Overflow {
        /// The function.
        function: String,
    },
    /// Compression pushed an argument out of a function's domain, and it was moved back.
    MovedIntoDomain {
        /// The function.
        function: String,
        /// The argument that lay farthest outside.
        value: f64,
        /// The end of the domain that took its place.
        edge: f64,
    },
    /// The inputs' own errors change the result by far more than they changed the inputs.
    InputErrorSwamps {
        /// The relative distance of the result from the function of the original data.
        total: f64,
    },
    /// The limit on evaluations ended the work before it reached its accuracy.
    OutOfEvaluations,
    /// The file is larger than the array that it stands for.
    LargerThanInput {
        /// How many times.
        factor: f64,
    },
    /// Another layout gives a much smaller file.
    SmallerLayout {
        /// About how many times.
        factor: f64,
    },
    /// A value lies far from all others and is a customary marker for missing data, but it was taken as data.
    PossibleMarker {
        /// The value.
        value: f64,
    },
    /// No value is the marker that was given for missing data.
    UnusedMarker {
        /// The marker.
        value: f64,
    },
}

impl Doubt {
    /// Whether a method that does not sample could be free of it.
    pub fn comes_from_sampling(&self) -> bool {
        matches!(self, Self::NarrowFeatures | Self::AllZero | Self::SamplingNoise | Self::SamplingStalled)
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NarrowFeatures => {
                f.write_str("the error lies in features too narrow to sample, so the true error may be larger")
            }
            Self::AllZero => {
                f.write_str("every sampled value was zero; a feature that no sample reached would be missing")
            }
            Self::SamplingNoise => f.write_str(
                "sampling noise adds up along so many full bonds, and the error may be well above what the rank allows",
            ),
            Self::SamplingStalled => {
                f.write_str("sampling stopped gaining before it reached the tolerance or the rank cap")
            }
            Self::TooFewPoints { seen } => write!(
                f,
                "the checked points show an error of {seen:.1e}, but a jump or a kink can be wrong between them; \
                 the stated error is the least that they support"
            ),
            Self::Ties => f.write_str(
                "the two sides of a comparison are equal to within roundoff at some points, and were taken as equal; \
                 move the level off the grid's values",
            ),
            Self::IterationShort => {
                f.write_str("the iteration ended short of the default accuracy although the rank would allow more")
            }
            Self::Diverged { iteration } => {
                write!(f, "the iteration for {iteration} diverged, and its best step was kept; a higher rank may help")
            }
            Self::MultiplierUnused => f.write_str(
                "the chosen multiplier took no part, because this route needs no products; the method iterative uses it",
            ),
            Self::Overflow { function } => {
                write!(f, "{function} overflows at some points, where its value was taken as infinite")
            }
            Self::MovedIntoDomain { function, value, edge } => write!(
                f,
                "the argument of {function} reaches {value:.3e}, which is within its compression error of {edge}; \
                 such values were taken as {edge}"
            ),
            Self::OutOfEvaluations => f.write_str("the limit on evaluations ended the work short of its accuracy"),
            Self::LargerThanInput { factor } => {
                write!(f, "the file is {factor:.1} times as large as its input; a looser tolerance makes it smaller")
            }
            Self::SmallerLayout { factor } => write!(f, "another layout makes the file about {factor:.1} times smaller"),
            Self::PossibleMarker { value } => {
                write!(f, "the value {value} lies far from all others and may mark missing data, but it was taken as data")
            }
            Self::UnusedMarker { value } => write!(f, "no value is {value:e}, so none was taken as missing"),
            Self::InputErrorSwamps { total } => write!(
                f,
                "the inputs' own error swamps the result: it is about {total:.1e} from the expression of the original \
                 data; compress the inputs at a tighter tolerance"
            ),
        }
    }
}
