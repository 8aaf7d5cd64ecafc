//! Reading, building and printing the trees of expressions. Sums and products drop their zeros and ones.

use itnt_ops::Expression;
use tt_core::{Expr, ExprNode, Result, ensure};

/// The trees are walked by recursion, so they may be at most this deep. A sum is as deep as it has terms.
const MAX_DEPTH: usize = 1000;
/// The most characters of a term in a message.
const QUOTED: usize = 120;

pub(super) fn parsed(text: &str) -> Result<Expr> {
    let expr = Expression::parse(text)?.to_expr();
    let mut pending = vec![(&expr, 0)];
    while let Some((part, depth)) = pending.pop() {
        ensure!(depth <= MAX_DEPTH, "the expression chains more than {MAX_DEPTH} operations");
        pending.extend(arguments(part).iter().map(|argument| (argument, depth + 1)));
    }
    Ok(expr)
}

pub(super) fn named(name: &str) -> Expr {
    Expr::coordinate(name)
}

pub(super) fn number(expr: &Expr) -> Option<f64> {
    if let ExprNode::Number(value) = expr.node() { Some(*value) } else { None }
}

pub(super) fn name(expr: &Expr) -> Option<&str> {
    if let ExprNode::Name(name) = expr.node() { Some(name) } else { None }
}

/// The function of a call, or nothing.
pub(super) fn function(expr: &Expr) -> &str {
    if let ExprNode::Call { function, .. } = expr.node() { function } else { "" }
}

pub(super) fn arguments(expr: &Expr) -> &[Expr] {
    if let ExprNode::Call { args, .. } = expr.node() { args } else { &[] }
}

pub(super) fn is_zero(expr: &Expr) -> bool {
    number(expr) == Some(0.0)
}

pub(super) fn unless_zero(expr: Expr) -> Option<Expr> {
    (!is_zero(&expr)).then_some(expr)
}

/// Whether the test holds for the expression or any part of it.
pub(super) fn any_part(expr: &Expr, test: &impl Fn(&Expr) -> bool) -> bool {
    test(expr) || arguments(expr).iter().any(|argument| any_part(argument, test))
}

pub(super) fn uses(expr: &Expr, wanted: &str) -> bool {
    any_part(expr, &|part| name(part) == Some(wanted))
}

/// The number of its nodes, but no more than one past `limit`.
pub(super) fn size(expr: &Expr, limit: usize) -> usize {
    let add =
        |count: usize, argument| if count > limit { count } else { count + size(argument, limit - count) };
    arguments(expr).iter().fold(1, add)
}

pub(super) fn call(function: &str, args: Vec<Expr>) -> Expr {
    let numbers: Vec<Option<f64>> = args.iter().map(number).collect();
    let folded =
        |value: f64| if value.is_finite() { value.into() } else { Expr::call(function, args.clone()) };
    match (function, &numbers[..]) {
        ("neg", [Some(a)]) => (0.0 - a).into(),
        ("add", [Some(a), Some(b)]) => folded(a + b),
        ("sub", [Some(a), Some(b)]) => folded(a - b),
        ("mul", [Some(a), Some(b)]) => folded(a * b),
        ("div", [Some(a), Some(b)]) => folded(a / b),
        ("add", [Some(0.0), _]) | ("mul", [Some(1.0), _]) => args[1].clone(),
        ("add" | "sub", [_, Some(0.0)]) | ("mul" | "div" | "pow", [_, Some(1.0)]) => args[0].clone(),
        ("sub", [Some(0.0), _]) | ("mul", [Some(-1.0), _]) => neg(&args[1]),
        ("neg", _) if self::function(&args[0]) == "neg" => arguments(&args[0])[0].clone(),
        ("mul" | "div", [Some(0.0), _]) | ("mul", [_, Some(0.0)]) => 0.0.into(),
        _ => Expr::call(function, args),
    }
}

pub(super) fn add(a: &Expr, b: &Expr) -> Expr {
    call("add", vec![a.clone(), b.clone()])
}

pub(super) fn sub(a: &Expr, b: &Expr) -> Expr {
    call("sub", vec![a.clone(), b.clone()])
}

pub(super) fn mul(a: &Expr, b: &Expr) -> Expr {
    call("mul", vec![a.clone(), b.clone()])
}

pub(super) fn div(a: &Expr, b: &Expr) -> Expr {
    call("div", vec![a.clone(), b.clone()])
}

pub(super) fn neg(a: &Expr) -> Expr {
    call("neg", vec![a.clone()])
}

/// The expression in which each outermost part that has a replacement is replaced.
pub(super) fn replaced(expr: &Expr, replacement: &mut impl FnMut(&Expr) -> Option<Expr>) -> Expr {
    replacement(expr).unwrap_or_else(|| match expr.node() {
        ExprNode::Call { function, args } => {
            call(function, args.iter().map(|arg| replaced(arg, replacement)).collect())
        }
        _ => expr.clone(),
    })
}

pub(super) fn substituted(expr: &Expr, wanted: &str, value: &Expr) -> Expr {
    replaced(expr, &mut |part| (name(part) == Some(wanted)).then(|| value.clone()))
}

/// The expression as text. Equal texts mean equal expressions.
pub(super) fn text(expr: &Expr) -> String {
    let mut out = String::new();
    write(expr, 0, &mut out);
    out
}

/// The text for a message, in quotes and shortened.
pub(super) fn quoted(expr: &Expr) -> String {
    let text = text(expr);
    let more = if text.chars().count() > QUOTED { "..." } else { "" };
    format!("'{text:.QUOTED$}{more}'")
}

/// Brackets are left out where the expression binds at least as tightly as `weakest`.
fn write(expr: &Expr, weakest: usize, out: &mut String) {
    /// From the loosest: the function, its symbol and how tightly it binds.
    const OPERATORS: [(&str, &str, usize); 6] = [
        ("add", " + ", 1),
        ("sub", " - ", 1),
        ("mul", "*", 2),
        ("div", "/", 2),
        ("neg", "-", 2),
        ("pow", "^", 3),
    ];
    let operator = OPERATORS.iter().find(|operator| operator.0 == function(expr));
    let needs_brackets = operator.is_some_and(|operator| operator.2 < weakest);
    out.extend(needs_brackets.then_some('('));
    match (expr.node(), operator, arguments(expr)) {
        (ExprNode::Number(value), ..) => out.push_str(format!("{value:?}").trim_end_matches(".0")),
        (ExprNode::Name(name), ..) => out.push_str(name),
        (_, Some(&("neg", symbol, binding)), [only]) => {
            out.push_str(symbol);
            write(only, binding + 1, out);
        }
        (_, Some(&(function, symbol, binding)), [left, right]) => {
            write(left, binding + usize::from(function == "pow"), out);
            out.push_str(symbol);
            write(right, binding + 1, out);
        }
        (.., args) => {
            out.push_str(function(expr));
            out.push('(');
            for (place, arg) in args.iter().enumerate() {
                out.push_str(if place == 0 { "" } else { ", " });
                write(arg, 0, out);
            }
            out.push(')');
        }
    }
    out.extend(needs_brackets.then_some(')'));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_reads_back_as_itself() {
        for own in ["a - (b - c)", "-(a + b)*sin(x, 2)", "(a^b)^c/(2*d)", "1e-12*u"] {
            assert_eq!(text(&parsed(own).unwrap()), own);
        }
    }

    #[test]
    fn zeros_and_ones_drop_out() {
        let expr = parsed("a*p + (1 + p)*b - p/c").unwrap();
        assert_eq!(text(&substituted(&expr, "p", &0.0.into())), "b");
    }
}
