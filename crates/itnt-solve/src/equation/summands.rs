//! From the text of an equation to a sum of terms, each of which is plain, a rate or the derivative of a flux.

use itnt_ops::Expression;
use tt_core::{Error, Expr, Result, ensure};

use super::calculus::along;
use super::names::{Names, Variable};
use super::symbols::{add, any_part, arguments, call, div, function, mul, named, neg, parsed, quoted, sub};

/// What multiplies a term, in two parts.
#[derive(Clone, Debug)]
pub(super) struct Factor {
    pub constant: Expr,
    pub varying: Expr,
}

impl Factor {
    pub fn whole(&self) -> Expr {
        mul(&self.constant, &self.varying)
    }
}

#[derive(Clone, Debug)]
pub(super) enum Body {
    /// It has no derivative but the slopes of the unknown.
    Plain(Expr),
    Rate,
    /// The derivative of a plain expression along an axis.
    Divergence {
        axis: usize,
        flux: Expr,
    },
}

#[derive(Clone, Debug)]
pub(super) struct Summand {
    pub factor: Factor,
    pub body: Body,
}

/// The left side of an equation minus the right.
pub(super) fn difference_of_sides(text: &str) -> Result<Expr> {
    let bytes = text.as_bytes();
    let is_sign = |&place: &usize| {
        bytes[place] == b'='
            && bytes.get(place + 1) != Some(&b'=')
            && !text[..place].ends_with(['=', '<', '>', '!'])
    };
    let signs: Vec<usize> = (0..bytes.len()).filter(is_sign).collect();
    ensure!(signs.len() == 1, "an equation has one '=', and this has {}", signs.len());
    let (left, right) = text.split_at(signs[0]);
    // Spaces keep the columns in a message right.
    let right = " ".repeat(left.chars().count() + 1) + &right[1..];
    Ok(sub(&parsed(left)?, &parsed(&right)?))
}

/// The error for a term outside the class of equations that can be solved.
pub(super) fn refusal(term: &Expr, reason: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the term {} cannot be solved: {reason}", quoted(term)))
}

/// The expression with `laplace` written out, the unknown's first derivatives as variables, and those of formulas taken.
pub(super) fn with_variables(expr: &Expr, names: &Names) -> Result<Expr> {
    let own = function(expr);
    let args = arguments(expr).iter().map(|arg| with_variables(arg, names)).collect::<Result<Vec<_>>>()?;
    let is_builtin = itnt_ops::transforms().get(own).is_err();
    let diff = |argument: &Expr, axis: usize| match names.variable(argument) {
        Some(Variable::Value) => Ok(names.expr(Variable::Slope(axis))),
        _ if names.reads_unknown(argument) => {
            Ok(Expr::call("diff", [argument.clone(), named(&names.axes[axis])]))
        }
        _ => along(argument, axis, names),
    };
    match (own, &args[..]) {
        ("", _) => Ok(expr.clone()),
        _ if !is_builtin => Ok(call(own, args)),
        ("dt", [argument]) if names.variable(argument) == Some(Variable::Value) => {
            Ok(names.expr(Variable::Rate))
        }
        ("dt", _) => {
            Err(refusal(expr, format!("the only derivative in time is {}", names.of(Variable::Rate))))
        }
        ("diff", [argument, axis]) => diff(argument, names.axis(axis).map_err(|error| refusal(expr, error))?),
        ("diff", _) => Err(refusal(expr, "write diff(f, AXIS)")),
        ("laplace", [argument, axes @ ..]) => {
            let given = axes
                .iter()
                .map(|axis| names.axis(axis))
                .collect::<Result<Vec<_>>>()
                .map_err(|error| refusal(expr, error))?;
            let axes = if given.is_empty() { (0..names.axes.len()).collect() } else { given };
            axes.into_iter()
                .try_fold(0.0.into(), |sum, axis| Ok(add(&sum, &diff(&diff(argument, axis)?, axis)?)))
        }
        _ if Expression::works_along_axes(own) && args.iter().any(|arg| names.reads_unknown(arg)) => {
            Err(refusal(expr, format!("'{own}' ties distant points of the unknown together")))
        }
        _ => Ok(call(own, args)),
    }
}

/// Splits an expression into summands.
pub(super) struct Splitter<'a> {
    pub names: &'a Names,
}

impl Splitter<'_> {
    pub fn summands(&self, expr: &Expr) -> Result<Vec<Summand>> {
        let mut summands = Vec::new();
        self.collect(expr, Factor { constant: 1.0.into(), varying: 1.0.into() }, &mut summands)?;
        Ok(summands)
    }

    fn is_derivative(&self, expr: &Expr) -> bool {
        function(expr) == "diff" && Expression::works_along_axes("diff") && self.names.reads_unknown(expr)
    }

    /// Whether any part is a derivative of the unknown.
    pub fn has_derivative(&self, expr: &Expr) -> bool {
        any_part(expr, &|part| {
            self.is_derivative(part) || self.names.variable(part).is_some_and(|own| own != Variable::Value)
        })
    }

    /// Whether any part is the rate or a second derivative. The equation must be linear in those.
    fn has_leading_part(&self, expr: &Expr) -> bool {
        let is_leading = |part: &Expr| {
            self.names.variable(part) == Some(Variable::Rate)
                || self.is_derivative(part) && self.has_derivative(&arguments(part)[0])
        };
        any_part(expr, &is_leading)
    }

    /// An expression with no leading part, in which the chain rule has left no derivative but slopes.
    fn plain(&self, expr: &Expr) -> Result<Expr> {
        let args = arguments(expr);
        if self.is_derivative(expr) {
            return along(&args[0], self.names.axis(&args[1])?, self.names)
                .map_err(|error| refusal(expr, error));
        }
        if args.is_empty() || !self.names.reads_unknown(expr) {
            return Ok(expr.clone());
        }
        Ok(call(function(expr), args.iter().map(|arg| self.plain(arg)).collect::<Result<_>>()?))
    }

    /// The factor times or over another.
    fn joined(&self, factor: &Factor, other: &Expr, join: fn(&Expr, &Expr) -> Expr) -> Result<Factor> {
        let mut factor = factor.clone();
        let part = if self.names.is_constant(other) { &mut factor.constant } else { &mut factor.varying };
        *part = join(part, &self.plain(other)?);
        Ok(factor)
    }

    fn collect(&self, expr: &Expr, factor: Factor, out: &mut Vec<Summand>) -> Result<()> {
        let is_factor_of = |other: &Expr, rest: &Expr| {
            self.names.is_constant(other) || self.has_leading_part(rest) && !self.has_leading_part(other)
        };
        let negated = || Factor { constant: neg(&factor.constant), ..factor.clone() };
        let body = match (function(expr), arguments(expr)) {
            (own @ ("add" | "sub"), [a, b]) => {
                self.collect(a, factor.clone(), out)?;
                return self.collect(b, if own == "sub" { negated() } else { factor }, out);
            }
            ("neg", [a]) => return self.collect(a, negated(), out),
            ("mul", [a, b]) if is_factor_of(a, b) => {
                return self.collect(b, self.joined(&factor, a, mul)?, out);
            }
            ("mul", [a, b]) if is_factor_of(b, a) => {
                return self.collect(a, self.joined(&factor, b, mul)?, out);
            }
            ("div", [a, b]) if is_factor_of(b, a) => {
                return self.collect(a, self.joined(&factor, b, div)?, out);
            }
            (_, [flux, axis]) if self.is_derivative(expr) => {
                if self.has_leading_part(flux) {
                    return Err(refusal(
                        expr,
                        "only first and second derivatives in space, and a first one in time, are taken",
                    ));
                }
                Body::Divergence { axis: self.names.axis(axis)?, flux: self.plain(flux)? }
            }
            _ if self.names.variable(expr) == Some(Variable::Rate) => Body::Rate,
            _ if self.has_leading_part(expr) => {
                return Err(refusal(
                    expr,
                    "the equation must be linear in its second derivatives and in its rate",
                ));
            }
            _ => Body::Plain(self.plain(expr)?),
        };
        out.push(Summand { factor, body });
        Ok(())
    }
}
