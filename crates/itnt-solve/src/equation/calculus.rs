//! Derivatives of expressions by the chain rule.

use tt_core::{Error, Expr, Result};

use super::names::{Names, Variable};
use super::symbols::{
    add, arguments, call, function, is_zero, mul, name, named, parsed, quoted, replaced, uses,
};

/// The derivative of a function by each of its arguments, which are `a` and `b`.
const RULES: [(&str, &[&str]); 21] = [
    ("add", &["1", "1"]),
    ("sub", &["1", "-1"]),
    ("neg", &["-1"]),
    ("mul", &["b", "a"]),
    ("div", &["1/b", "-a/b^2"]),
    ("pow", &["b*a^(b - 1)", "a^b*log(a)"]),
    ("recip", &["-1/a^2"]),
    ("sqrt", &["0.5/sqrt(a)"]),
    ("rsqrt", &["-0.5*rsqrt(a)/a"]),
    ("exp", &["exp(a)"]),
    ("expi", &["i*expi(a)"]),
    ("log", &["1/a"]),
    ("sin", &["cos(a)"]),
    ("cos", &["-sin(a)"]),
    ("tan", &["1 + tan(a)^2"]),
    ("sinh", &["cosh(a)"]),
    ("cosh", &["sinh(a)"]),
    ("tanh", &["1 - tanh(a)^2"]),
    ("asin", &["rsqrt(1 - a^2)"]),
    ("acos", &["-rsqrt(1 - a^2)"]),
    ("atan", &["1/(1 + a^2)"]),
];

/// The derivative of an expression. `direct` gives that of a part which has no rule.
fn by_rules(expr: &Expr, direct: &impl Fn(&Expr) -> Result<Expr>) -> Result<Expr> {
    let args = arguments(expr);
    let Some((_, partials)) =
        RULES.iter().find(|rule| rule.0 == function(expr) && rule.1.len() == args.len())
    else {
        return direct(expr);
    };
    let mut sum = Expr::from(0.0);
    for (argument, partial) in args.iter().zip(*partials) {
        let inner = by_rules(argument, direct)?;
        if !is_zero(&inner) {
            let mut in_place = |part: &Expr| {
                ["a", "b"].iter().zip(args).find(|own| name(part) == Some(own.0)).map(|own| own.1.clone())
            };
            sum = add(&sum, &mul(&replaced(&parsed(partial)?, &mut in_place), &inner));
        }
    }
    Ok(sum)
}

/// The derivative along an axis. A known part that has no rule, such as a stored field, is left to `diff`.
pub(super) fn along(expr: &Expr, axis: usize, names: &Names) -> Result<Expr> {
    let coordinate = &names.axes[axis];
    by_rules(expr, &|part| match names.variable(part) {
        Some(Variable::Value) => Ok(names.expr(Variable::Slope(axis))),
        _ if name(part) == Some(coordinate) => Ok(1.0.into()),
        _ if names.reads_unknown(part) => {
            Err(Error::invalid(format!("the derivative of {} is not known", quoted(part))))
        }
        _ if uses(part, coordinate) || names.reads_inputs(part) => {
            Ok(call("diff", vec![part.clone(), named(coordinate)]))
        }
        _ => Ok(0.0.into()),
    })
}

/// The derivative by a name.
pub(super) fn by_name(expr: &Expr, wanted: &str) -> Result<Expr> {
    by_rules(expr, &|part| match name(part) == Some(wanted) {
        false if uses(part, wanted) => {
            Err(Error::invalid(format!("{} is not linear in {wanted}", quoted(part))))
        }
        is_wanted => Ok(f64::from(is_wanted).into()),
    })
}

/// Whether an expression is a sum of the unknown and its derivatives, each times something known.
pub(super) fn is_linear(expr: &Expr, names: &Names) -> bool {
    let is_known = |part| !names.reads_unknown(part);
    match (function(expr), arguments(expr)) {
        ("add" | "sub" | "neg", args) => args.iter().all(|arg| is_linear(arg, names)),
        ("mul", [a, b]) if is_known(a) => is_linear(b, names),
        ("mul" | "div", [a, b]) if is_known(b) => is_linear(a, names),
        _ => is_zero(expr) || names.variable(expr).is_some(),
    }
}

#[cfg(test)]
mod tests {
    use itnt_ops::Function;
    use tt_core::C64;

    use super::*;

    #[test]
    fn each_rule_agrees_with_a_difference() {
        for (own, partials) in RULES {
            let args = [named("x"), parsed("1 + x*x").unwrap()];
            let expr = Expr::call(own, args.into_iter().take(partials.len()));
            let at = |expr: &Expr, x: f64| {
                Function::new(expr, &[("x", false)]).unwrap().values(&[&[C64::from(x)]]).unwrap()[0]
            };
            let difference = (at(&expr, 0.4 + 1e-6) - at(&expr, 0.4 - 1e-6)) / 2e-6;
            assert!((at(&by_name(&expr, "x").unwrap(), 0.4) - difference).norm() < 1e-8, "{own}");
        }
    }
}
