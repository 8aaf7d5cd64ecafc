//! What a call point by point gives: the kind of its values, and whether they jump.

use tt_core::ValueKind;

use crate::expression::{COMPARISONS, is_derived};
use crate::{Shape, transforms};

/// What the graph needs to know of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Nature {
    pub kind: ValueKind,
    pub has_jumps: bool,
    pub forbids_sampling: bool,
}

/// Whether a name that a plugin may take still means the built-in function.
pub(crate) fn is_built_in(function: &str) -> bool {
    transforms().check_free(function, "").is_ok()
}

pub(crate) fn is_logical(function: &str) -> bool {
    matches!(function, "&" | "|" | "~")
}

/// An unknown function counts as a smooth one. It is refused when the expression is compiled.
pub(super) fn of_call(function: &str, args: &[ValueKind]) -> Nature {
    let transform = (!is_derived(function, args.len())).then(|| transforms().get(function).ok()).flatten();
    let unknown = vec![None; args.len()];
    let shape = transform.as_ref().map(|transform| transform.shape(&unknown));
    let widest = |args: &[ValueKind]| args.iter().copied().max().unwrap_or(ValueKind::Real);
    let has_imaginary_part = transform
        .as_ref()
        .is_some_and(|transform| transform.complex_parts().is_some_and(|parts| parts[1] != "0"));
    let is_complex =
        shape == Some(Shape::Complex) || widest(args) == ValueKind::Complex && has_imaginary_part;
    let is_staircase = matches!(function, "floor" | "ceil" | "round" | "mod") && is_built_in(function);
    let is_test = is_logical(function)
        || COMPARISONS.contains(&function)
        || function == "isnan" && is_built_in(function);
    let kind = match function {
        _ if is_test => ValueKind::Truth,
        "where" if args.len() == 3 => widest(&args[1..]),
        _ if is_complex => ValueKind::Complex,
        "max" | "min" | "mul" | "abs" | "real" => widest(args).min(ValueKind::Real),
        "add" | "sub" | "neg" | "clamp" | "conj" => widest(args).max(ValueKind::Whole),
        "mod" if is_staircase => widest(args).max(ValueKind::Whole),
        _ if is_staircase || function == "sign" => ValueKind::Whole,
        _ => ValueKind::Real,
    };
    let declares_jumps = transform.as_ref().is_some_and(|transform| !transform.jumps(&unknown).is_empty());
    Nature {
        kind,
        has_jumps: is_test
            || is_staircase
            || declares_jumps
            || matches!(shape, Some(Shape::Stepped | Shape::Selection)),
        forbids_sampling: transform.is_some_and(|transform| !transform.may_be_sampled()),
    }
}

#[cfg(test)]
mod tests {
    use super::ValueKind::*;
    use super::*;

    #[test]
    fn each_call_has_the_narrowest_kind_that_holds_its_values() {
        let cases: [(&str, &[ValueKind], ValueKind, bool); 13] = [
            ("gt", &[Real, Whole], Truth, true),
            ("&", &[Real, Truth], Truth, true),
            ("isnan", &[Complex], Truth, true),
            ("mul", &[Truth, Truth], Truth, false),
            ("add", &[Truth, Truth], Whole, false),
            ("max", &[Truth, Whole, Truth], Whole, false),
            ("where", &[Complex, Truth, Whole], Whole, true),
            ("floor", &[Real], Whole, true),
            ("mod", &[Real, Whole], Real, true),
            ("div", &[Whole, Whole], Real, false),
            ("abs", &[Complex], Real, false),
            ("exp", &[Complex], Complex, false),
            ("expi", &[Whole], Complex, false),
        ];
        for (function, args, kind, has_jumps) in cases {
            assert_eq!(
                of_call(function, args),
                Nature { kind, has_jumps, forbids_sampling: false },
                "{function}"
            );
        }
    }
}
