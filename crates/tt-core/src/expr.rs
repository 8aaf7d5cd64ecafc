//! Expressions that are written with operators and methods, and computed later.

use std::sync::Arc;

use crate::{AnyField, Axis, C64, Field, Scalar};

/// An expression of fields that has not been computed yet. `itnt-ops` computes it, through its trait `Compute`.
///
/// Operators on `&Field`, `Expr` and `f64` build one, and so do the methods of [`Operand`].
#[derive(Clone, Debug)]
pub struct Expr(Arc<ExprNode>);

/// The root of an [`Expr`].
#[derive(Debug)]
pub enum ExprNode {
    /// A number.
    Number(f64),
    /// The name of an axis, or of a constant.
    Name(String),
    /// A stored field.
    Field(AnyField),
    /// The coordinate along an axis that no field need have.
    Axis(Axis),
    /// A call of a function or an operator.
    Call {
        /// Its name in the expression language.
        function: String,
        /// Its arguments.
        args: Vec<Expr>,
    },
}

/// A long chain would overflow the stack if it were dropped by recursion.
impl Drop for ExprNode {
    fn drop(&mut self) {
        let Self::Call { args, .. } = self else { return };
        let mut pending = std::mem::take(args);
        while let Some(expr) = pending.pop() {
            if let Some(Self::Call { args, .. }) = Arc::into_inner(expr.0).as_mut() {
                pending.append(args);
            }
        }
    }
}

impl Expr {
    /// The call of any function that an expression may name, a plugin's included.
    pub fn call(function: &str, args: impl IntoIterator<Item = Self>) -> Self {
        Self(Arc::new(ExprNode::Call { function: function.into(), args: args.into_iter().collect() }))
    }

    /// The coordinate along an axis that one of the expression's fields has.
    pub fn coordinate(axis: &str) -> Self {
        Self(Arc::new(ExprNode::Name(axis.into())))
    }

    /// Its root, from which a program can walk it.
    pub fn node(&self) -> &ExprNode {
        &self.0
    }
}

impl From<f64> for Expr {
    fn from(value: f64) -> Self {
        Self(Arc::new(ExprNode::Number(value)))
    }
}

impl From<&Self> for Expr {
    fn from(expr: &Self) -> Self {
        expr.clone()
    }
}

impl From<AnyField> for Expr {
    fn from(field: AnyField) -> Self {
        Self(Arc::new(ExprNode::Field(field)))
    }
}

impl<T: Scalar> From<&Field<T>> for Expr
where
    AnyField: From<Field<T>>,
{
    fn from(field: &Field<T>) -> Self {
        AnyField::from(field.clone()).into()
    }
}

/// The coordinate along a named axis.
impl From<&Axis> for Expr {
    fn from(axis: &Axis) -> Self {
        Self(Arc::new(ExprNode::Axis(axis.clone())))
    }
}

/// An axis of an expression, by its name or by its number from 0.
pub trait AxisKey {
    /// The axis as an argument of a call.
    fn key(self) -> Expr;
}

impl AxisKey for usize {
    fn key(self) -> Expr {
        (self as f64).into()
    }
}

impl AxisKey for &str {
    fn key(self) -> Expr {
        Expr::coordinate(self)
    }
}

macro_rules! unary {
    ($($name:ident)+) => {$(
        #[doc = concat!("`", stringify!($name), "(self)`.")]
        fn $name(self) -> Expr {
            Expr::call(stringify!($name), [self.into()])
        }
    )+};
}

macro_rules! binary {
    ($($method:ident = $name:literal),+) => {$(
        #[doc = concat!("`", $name, "(self, other)`.")]
        fn $method(self, other: impl Into<Expr>) -> Expr {
            Expr::call($name, [self.into(), other.into()])
        }
    )+};
}

macro_rules! over_axes {
    ($($method:ident = $name:literal),+) => {$(
        #[doc = concat!("`", $name, "(self, axes...)`.")]
        fn $method(self, axes: impl IntoIterator<Item = impl AxisKey>) -> Expr {
            Expr::call($name, [self.into()].into_iter().chain(axes.into_iter().map(AxisKey::key)))
        }
    )+};
}

/// The functions of the expression language, as methods of `&Field` and [`Expr`].
pub trait Operand: Into<Expr> {
    unary!(abs sign relu sqrt cbrt exp expm1 log log1p log2 log10 sin cos tan asin acos atan sinh cosh tanh);
    unary!(asinh acosh atanh erf erfc gamma lgamma floor ceil round isnan real imag conj);
    binary!(pow = "pow", hypot = "hypot", atan2 = "atan2", maximum = "max", minimum = "min");
    binary!(gt = "gt", ge = "ge", lt = "lt", le = "le", equals = "eq", differs_from = "ne");
    over_axes!(sum_over = "sum", mean_over = "mean", integral_over = "integral", fft = "fft", ifft = "ifft");
    over_axes!(
        max_over = "amax",
        min_over = "amin",
        std_over = "std",
        var_over = "var",
        count_over = "count"
    );

    /// `where(self, then, otherwise)`.
    fn choose(self, then: impl Into<Expr>, otherwise: impl Into<Expr>) -> Expr {
        Expr::call("where", [self.into(), then.into(), otherwise.into()])
    }

    /// `diff(self, axis)`: the derivative by the coordinate.
    fn diff(self, axis: impl AxisKey) -> Expr {
        Expr::call("diff", [self.into(), axis.key()])
    }

    /// `cumsum(self, axis)`.
    fn cumsum(self, axis: impl AxisKey) -> Expr {
        Expr::call("cumsum", [self.into(), axis.key()])
    }

    /// `shift(self, axis, points)`.
    fn shift(self, axis: impl AxisKey, points: i64) -> Expr {
        Expr::call("shift", [self.into(), axis.key(), (points as f64).into()])
    }

    /// `roll(self, axis, points)`.
    fn roll(self, axis: impl AxisKey, points: i64) -> Expr {
        Expr::call("roll", [self.into(), axis.key(), (points as f64).into()])
    }

    /// `quantile(self, share, axes...)`.
    fn quantile_over(self, share: f64, axes: impl IntoIterator<Item = impl AxisKey>) -> Expr {
        Expr::call(
            "quantile",
            [self.into(), share.into()].into_iter().chain(axes.into_iter().map(AxisKey::key)),
        )
    }

    /// `smooth(self, sigma, axes...)`.
    fn smooth(self, sigma: f64, axes: impl IntoIterator<Item = impl AxisKey>) -> Expr {
        Expr::call(
            "smooth",
            [self.into(), sigma.into()].into_iter().chain(axes.into_iter().map(AxisKey::key)),
        )
    }
}

macro_rules! operator {
    ($left:ty, $trait:ident, $method:ident, $name:literal) => {
        impl<R: Into<Expr>> std::ops::$trait<R> for $left {
            type Output = Expr;
            fn $method(self, right: R) -> Expr {
                Expr::call($name, [self.into(), right.into()])
            }
        }
        impl std::ops::$trait<$left> for f64 {
            type Output = Expr;
            fn $method(self, right: $left) -> Expr {
                Expr::call($name, [self.into(), right.into()])
            }
        }
    };
}

macro_rules! operands {
    ($($operand:ty),+) => {$(
        impl Operand for $operand {}
        operator!($operand, Add, add, "add");
        operator!($operand, Sub, sub, "sub");
        operator!($operand, Mul, mul, "mul");
        operator!($operand, Div, div, "div");
        operator!($operand, BitAnd, bitand, "&");
        operator!($operand, BitOr, bitor, "|");
        impl std::ops::Neg for $operand {
            type Output = Expr;
            fn neg(self) -> Expr {
                Expr::call("neg", [self.into()])
            }
        }
        impl std::ops::Not for $operand {
            type Output = Expr;
            fn not(self) -> Expr {
                Expr::call("~", [self.into()])
            }
        }
    )+};
}

operands!(Expr, &Expr, &Field, &Field<C64>);
