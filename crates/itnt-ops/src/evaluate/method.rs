//! The choice between the routes that the caller has.

/// How functions are applied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The route that suits the expression's structure, with others to fall back on.
    #[default]
    Auto,
    /// The paper's iterations, from primitives alone. Functions are sampled only to check the result.
    Iterative,
    /// Oversampled cross interpolation of the whole expression.
    Cross,
}
