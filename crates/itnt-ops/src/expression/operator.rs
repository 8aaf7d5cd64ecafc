//! The built-in functions whose algebra the routes know.

/// A function that routes can reason about. Their names are taken, so no plugin can stand in for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Mul,
    Div,
    Recip,
    Pow,
    Sqrt,
    Rsqrt,
    Exp,
    Sinh,
    Cosh,
    Log,
    Log10,
    Abs,
    Relu,
    Max,
    Min,
    Clamp,
    /// A function with any number of jumps. A plugin may take these names, so nothing is assumed of their values.
    Staircase,
    /// The one function that sees a missing value.
    IsNan,

    Other,
}

impl Operator {
    pub fn named(name: &str) -> Self {
        match name {
            "mul" => Self::Mul,
            "div" => Self::Div,
            "recip" => Self::Recip,
            "pow" => Self::Pow,
            "sqrt" => Self::Sqrt,
            "rsqrt" => Self::Rsqrt,
            "exp" => Self::Exp,
            "sinh" => Self::Sinh,
            "cosh" => Self::Cosh,
            "log" => Self::Log,
            "log10" => Self::Log10,
            "abs" => Self::Abs,
            "relu" => Self::Relu,
            "max" => Self::Max,
            "min" => Self::Min,
            "clamp" => Self::Clamp,
            "floor" | "ceil" | "round" | "mod" => Self::Staircase,
            "isnan" => Self::IsNan,
            _ => Self::Other,
        }
    }
}
