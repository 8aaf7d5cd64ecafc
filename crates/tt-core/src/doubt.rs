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
    /// The error is above the tolerance that was asked for.
    ToleranceMissed {
        /// The error.
        error: f64,
        /// The tolerance.
        tolerance: f64,
        /// Whether the result has the highest rank that was allowed.
        is_capped: bool,
    },
    /// The work did not converge, and no other doubt says why.
    NotConverged {
        /// The stated error.
        error: f64,
    },
    /// No accuracy was asked for, and the result is far from the default one.
    NotableError {
        /// The error.
        error: f64,
    },
    /// A train could not hold a condition or a count exactly.
    NotExact {
        /// The points at which it reads as another number.
        points: u64,
    },
    /// A field of real numbers stands where a condition is expected, so that its roundoff counts as true.
    RealAsCondition,
    /// `max` or `min` of a field and one of its axes is taken point by point, with the coordinate.
    PointwiseExtremum {
        /// The function.
        function: String,
        /// The axis.
        axis: String,
    },
    /// Two axes were paired by place, though their coordinates differ.
    CoordinatesDiffer {
        /// The name of the first.
        axis: String,
    },
    /// The search for an extremum could not rule out every other point.
    ExtremumUnproven,
    /// A field comes within its error of zero, and does not change sign.
    TouchesZero {
        /// The coordinates at which it does.
        places: Vec<f64>,
    },
    /// A field is zero to within its noise on a notable part of its axis.
    ZeroWithinNoise {
        /// That part.
        share: f64,
    },
    /// The sign iteration left points undecided.
    SignUndecided,
    /// A search found no assignment that keeps every hard constraint.
    NoFeasibleAssignment,
    /// A signal stopped a search.
    Interrupted,
    /// The rank is too low for a partition function.
    PartitionRankTooLow {
        /// The rank.
        rank: usize,
        /// The estimated error of the logarithm.
        error: f64,
    },
    /// Bare cores were written for a grid with padding.
    BareCoresPadded {
        /// The shape of the grid, as text.
        shape: String,
    },
    /// Bare cores were written for a field with missing points.
    BareCoresUnmasked,
    /// The file of a run could not be read, so a merge went without it.
    RunLeftOut {
        /// The error, which names the file.
        reason: String,
    },
    /// No point counts, so no picture was drawn.
    NothingToPlot,
    /// Something about a file that was read.
    File {
        /// The file.
        path: String,
        /// What kind of thing it is.
        concern: Concern,
        /// The particulars.
        detail: String,
    },
    /// A plugin's own warning.
    Remark {
        /// Its text.
        text: String,
    },
    /// Most of the norm is a constant, so a relative tolerance allows an error that blurs what varies.
    OffsetEatsTolerance {
        /// The mean of the values.
        mean: f64,
        /// The root mean square of the error.
        error: f64,
        /// The standard deviation of the values.
        deviation: f64,
    },
    /// The data has a high rank, so one train takes long to make.
    SlowTrain,
    /// The inputs have bounds on each point, but no bound on the result follows from them.
    NoBounds {
        /// The function that has no known bounds, or whose bounds are infinite here.
        function: String,
    },
    /// A field changes sign so flatly that its error could hide further changes there.
    FlatCrossing {
        /// The coordinates at which it does.
        places: Vec<f64>,
    },
    /// Differences of nearly equal numbers magnify roundoff, so that no tolerance or rank would help.
    Roundoff {
        /// The relative error that it causes.
        error: f64,
    },
    /// Some statistics of a grid that is too large to visit have errors that are notable beside them.
    RoughFigures {
        /// Their names.
        figures: Vec<String>,
    },
    /// The inputs' own errors could change some statistics by far more than they changed the inputs.
    InputErrorInFigures {
        /// Their names.
        figures: Vec<String>,
    },
    /// An operator magnifies roundoff so much that no residual in doubles can show the accuracy that was asked for.
    IllConditioned {
        /// The estimated condition number.
        condition: f64,
    },
    /// The iteration for an equation found no solution.
    NoSolution {
        /// The relative residual at which it stopped gaining.
        residual: f64,
    },
    /// The solution of an equation stops being finite.
    BlowUp {
        /// The last time that was reached.
        time: f64,
    },
    /// The solution of an equation leaves the domain of one of its functions.
    Undefined {
        /// The function, the value and the place.
        reason: String,
    },
    /// A solution needs a higher rank than is allowed.
    RankRunaway {
        /// The highest rank that was allowed.
        rank: usize,
    },
    /// A run in time ended early, and the result is its last good state.
    EndedEarly {
        /// The time of that state.
        time: f64,
    },
    /// An eigenfunction changes sign, which that of the lowest eigenvalue does not.
    NotLowest,
    /// The least change of an equation moves its solution far.
    NotIsolated,
    /// The solution of an equation changes much from one point to the next.
    Unresolved,
}

/// What a reader has to say about a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Concern {
    /// Names or coordinates of axes were lost or changed.
    Coordinates,
    /// A part of the file was not read.
    LeftOut,
    /// The file can be read in several ways, and one was chosen.
    Guessed,
    /// The file contradicts itself, or may be cut short.
    Suspect,
    /// A plugin's reader said it.
    Remark,
}

/// The most places that a doubt's text lists.
const LISTED: usize = 5;

fn listed(places: &[f64]) -> String {
    let first: Vec<String> = places.iter().take(LISTED).map(|place| format!("{place:.6e}")).collect();
    match places.len().saturating_sub(LISTED) {
        0 => first.join(", "),
        more => format!("{} and {more} more places", first.join(", ")),
    }
}

impl Doubt {
    /// The name of its variant, such as `ToleranceMissed`.
    pub fn name(&self) -> String {
        format!("{self:?}").chars().take_while(char::is_ascii_alphabetic).collect()
    }

    /// The doubt that a constant offset has eaten a relative tolerance, given the l2 norm of the error of some values.
    pub fn of_offset(values: &crate::Digest, error_norm: f64) -> Option<Self> {
        /// A mean of this many standard deviations is nearly all of the norm.
        const DOMINANT: f64 = 3.0;
        /// An error of this share of the standard deviation shows in any picture.
        const BLURRING: f64 = 0.1;
        let mean = values.mean();
        let deviation = values.deviation();
        let error = error_norm / (values.count as f64).sqrt();
        let is_eaten = deviation > 0.0 && mean.abs() > DOMINANT * deviation && error > BLURRING * deviation;
        (is_eaten && error > crate::thresholds::NEGLIGIBLE * mean.abs())
            .then_some(Self::OffsetEatsTolerance { mean, error, deviation })
    }

    /// The doubt that a `total` error is both large, and far larger than the `original` one that it came from.
    pub fn of_swamping(total: f64, original: f64) -> Option<Self> {
        /// A total error above this leaves the result hardly a digit.
        const SWAMPING_ERROR: f64 = 0.03;
        /// It is worth a warning if it is also this many times both the inputs' and the route's own errors.
        const SWAMPING_FACTOR: f64 = 10.0;
        (total > SWAMPING_ERROR.max(SWAMPING_FACTOR * original)).then_some(Self::InputErrorSwamps { total })
    }

    /// Whether a method that does not sample could be free of it.
    pub fn comes_from_sampling(&self) -> bool {
        matches!(self, Self::NarrowFeatures | Self::AllZero | Self::SamplingNoise | Self::SamplingStalled)
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OffsetEatsTolerance { mean, error, deviation } => write!(
                f,
                "the tolerance is relative to values near {mean:.4}, so their error of {error:.2e} is {:.0}% of their \
                 standard deviation",
                100.0 * error / deviation
            ),
            Self::Roundoff { error } => write!(
                f,
                "nearly equal numbers cancel, and their roundoff leaves an error of about {error:.1e}; \
                 rewrite the expression, or take a coarser grid for a derivative"
            ),
            Self::RoughFigures { figures } => write!(
                f,
                "the grid is too large to visit, and these figures are only rough: {}; each has its own error",
                figures.join(", ")
            ),
            Self::InputErrorInFigures { figures } => write!(
                f,
                "the inputs' own error may swamp these figures: {}; compress the inputs at a tighter tolerance",
                figures.join(", ")
            ),
            Self::IllConditioned { condition } => write!(
                f,
                "the operator's condition number is about {condition:.0e}, so its residual in doubles means little; \
                 a differential equation keeps its accuracy on any grid if it is given as an equation"
            ),
            Self::NoSolution { residual } => write!(
                f,
                "no solution was found, as the residual stays at {residual:.1e}; the equation may have none, \
                 or may need a better first guess"
            ),
            Self::BlowUp { time } => write!(f, "the solution blows up or loses its smoothness just after t = {time:.6e}"),
            Self::Undefined { reason } => write!(f, "the solution leaves the domain of a term: {reason}"),
            Self::RankRunaway { rank } => {
                write!(f, "the solution's rank runs past {rank}; allow a higher rank, or a looser tolerance")
            }
            Self::EndedEarly { time } => write!(f, "the run ended early, and the result is its state at t = {time}"),
            Self::NotIsolated => f.write_str(
                "the residual is small, but the equation hardly holds its solution in place, as with a front far from \
                 the ends or two equal eigenvalues; the result may be one of many",
            ),
            Self::Unresolved => f.write_str(
                "the solution changes much from one point to the next, so it says little about the equation; take more \
                 bits, or make an end through which a wave leaves neumann",
            ),
            Self::NotLowest => f.write_str("the eigenfunction changes sign, so its eigenvalue is not the lowest"),
            Self::SlowTrain => f.write_str(
                "this data has a high rank, so one train will take long to make and be slow to use; patches take seconds",
            ),
            Self::NoBounds { function } => write!(
                f,
                "'{function}' has no known finite bounds here, so the result has no guarantee for the original data"
            ),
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
            Self::ToleranceMissed { error, tolerance, .. } => {
                write!(f, "the error {error:.2e} misses the tolerance {tolerance:e}")
            }
            Self::NotConverged { error } => {
                write!(f, "the result did not converge, so its error of {error:.2e} is in doubt")
            }
            Self::NotableError { error } => write!(f, "the result has a relative error of {error:.2e}"),
            Self::NotExact { points } => {
                write!(f, "the train does not hold these whole numbers exactly: {points} points read as others")
            }
            Self::RealAsCondition => f.write_str(
                "the condition is a field of real numbers, in which roundoff counts as true; compare it, as in m > 0.5",
            ),
            Self::PointwiseExtremum { function, axis } => write!(
                f,
                "{function}(f, {axis}) compares f with the coordinate {axis} point by point; \
                 a{function}(f, {axis}) reduces along that axis"
            ),
            Self::CoordinatesDiffer { axis } => write!(
                f,
                "the operands have different coordinates along '{axis}'; they were paired by place, \
                 and the first gives the coordinates"
            ),
            Self::ExtremumUnproven => {
                f.write_str("these are the best points found; not every other point could be ruled out")
            }
            Self::TouchesZero { places } => write!(
                f,
                "the field touches zero within its error near {}; there may be two roots there, or none",
                listed(places)
            ),
            Self::FlatCrossing { places } => write!(
                f,
                "the field is flat within its error where it changes sign near {}; there may be several roots there",
                listed(places)
            ),
            Self::ZeroWithinNoise { share } => write!(
                f,
                "on {:.1}% of the axis the field is zero to within its noise, so no sign change can be told there",
                100.0 * share
            ),
            Self::SignUndecided => f.write_str(
                "the sign iteration left points undecided, so roots may be missing or spurious; raise the rank",
            ),
            Self::NoFeasibleAssignment => {
                f.write_str("no assignment was found that keeps every hard constraint; a longer search may find one")
            }
            Self::Interrupted => f.write_str("a signal stopped the search before its end; this is its best so far"),
            Self::PartitionRankTooLow { rank, error } => {
                write!(f, "the rank {rank} is too low for this problem: log Z may be off by {error:.2} or more")
            }
            Self::BareCoresPadded { shape } => write!(
                f,
                "bare cores have no grid, so they include the points that pad {shape} to powers of two; \
                 a .tt file keeps the shape"
            ),
            Self::BareCoresUnmasked => f.write_str(
                "bare cores have no mask, so they have made-up values at the missing points; \
                 a .tt file keeps them missing",
            ),
            Self::RunLeftOut { reason } => write!(f, "{reason}; it is left out"),
            Self::NothingToPlot => f.write_str("no point counts, so there is nothing to plot"),
            Self::File { path, detail, .. } => write!(f, "{path}: {detail}"),
            Self::Remark { text } => f.write_str(text),
            Self::InputErrorSwamps { total } => write!(
                f,
                "the inputs' own error swamps the result: it is about {total:.1e} from the expression of the original \
                 data; compress the inputs at a tighter tolerance"
            ),
        }
    }
}
