//! What a route works on.

use tt_core::{Cross, Options, Outcome, Result, Scalar, Train};

use super::setting::Setting;

/// Computes one part of a formula by the routes that suit it, if any do. The flag says that it has too many axes to
/// sample.
pub(super) type PartSolver = fn(&Setting<'_>, bool, &Options) -> Result<Option<Outcome<Train>>>;

/// An expression, in the number type of its result.
pub(super) struct Job<'a, T: Scalar> {
    pub setting: &'a Setting<'a>,
    /// The train of each source, in the number type of the result.
    pub sources: Vec<&'a Train<T>>,
    pub solve_part: PartSolver,
}

impl<T: Scalar> Job<'_, T> {
    /// Calls `body` with the whole expression as a cross.
    pub fn as_cross<R>(&self, options: &Options, body: impl FnOnce(Cross<'_, T>) -> Result<R>) -> Result<R> {
        self.setting.as_cross(&self.setting.program.outputs, &self.sources, options, body)
    }
}
