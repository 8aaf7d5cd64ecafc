//! Which routes to try, and in what order. It depends on facts alone, and computes nothing.

use tt_core::{Purpose, Route, Workload};

use super::method::Method;
use super::split::WIDE_RIDGE;

/// Up to this many axes, a level set crosses few enough cells to open them one by one.
const SUBDIVIDED_AXES: usize = 2;

/// The ways to compute an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RouteKind {
    Algebra,
    Terms,
    States,
    Subdivision,
    Visit,
    Cross,
    Iteration,
}

impl RouteKind {
    /// What a report calls it.
    pub fn reported(self) -> Route {
        match self {
            Self::Algebra => Route::Algebra,
            Self::Terms => Route::Terms,
            Self::States => Route::States,
            Self::Subdivision => Route::Subdivision,
            Self::Visit => Route::Visit,
            Self::Cross => Route::Cross,
            Self::Iteration => Route::Iteration,
        }
    }
}

/// The kinds of function that an expression needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    /// Sums and multiples alone.
    Linear,
    /// Sums and products alone.
    Polynomial,
    Smooth,
    /// It has a jump or a kink.
    Rough,
}

/// What a plan depends on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Facts {
    pub method: Method,
    pub form: Form,
    pub is_complex: bool,
    /// False if a function asks to be iterated.
    pub may_be_sampled: bool,
    pub has_own_multiplier: bool,
    /// The number of axes of a real expression of coordinates alone.
    pub formula_axes: Option<usize>,
    /// Whether it is sums and products of terms in few axes each.
    pub has_terms: bool,
    /// The most coordinates in a sum that is a function's argument.
    pub widest_ridge: usize,
    /// Whether it is one product of two long inputs, whose exact form has a low rank.
    pub is_long_product: bool,
    /// Whether it is one comparison or sign.
    pub is_comparison: bool,
    pub points: f64,
    pub may_visit: bool,
    /// Whether visiting every point costs less than a cross.
    pub cross_would_visit: bool,
}

/// A route to try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Step {
    pub route: RouteKind,
    /// Why, for the log.
    pub reason: &'static str,
}

/// The routes to try. The first that applies and earns the verdict `Accept` gives the result.
pub(super) fn plan(facts: &Facts) -> Vec<Step> {
    let only = |route, reason| vec![Step { route, reason }];
    let is_auto = facts.method == Method::Auto;
    if facts.form == Form::Linear && (facts.method == Method::Iterative || is_auto && !facts.is_complex) {
        return only(RouteKind::Algebra, "it needs only sums and multiples");
    }
    if facts.method == Method::Iterative {
        return only(RouteKind::Iteration, "the method asks for it");
    }
    if is_auto && !facts.may_be_sampled {
        return only(RouteKind::Iteration, "a function must not be sampled");
    }
    if is_auto && facts.has_own_multiplier && matches!(facts.form, Form::Linear | Form::Polynomial) {
        return only(RouteKind::Iteration, "a polynomial is taken with the chosen multiplier");
    }

    if is_auto && facts.is_long_product {
        return only(RouteKind::Algebra, "its exact product costs less than a few samples");
    }

    let workload = Workload::of_formula(facts.points);
    let is_small_formula = facts.formula_axes.is_some() && workload.is_visited(Purpose::Store);
    let is_small = facts.cross_would_visit || facts.may_visit && is_small_formula;
    let uses_structure = is_auto && !is_small;
    let axes = facts.formula_axes.unwrap_or(0);
    let has_states =
        uses_structure && (facts.form == Form::Rough && axes > 1 || facts.widest_ridge >= WIDE_RIDGE);
    let is_level_set = facts.is_comparison && !facts.is_complex;
    let states_first = !is_level_set || axes > SUBDIVIDED_AXES;
    let may_visit_later = is_auto && !is_small && facts.may_visit && workload.is_visited(Purpose::LastResort);
    let candidates = [
        (uses_structure && facts.has_terms, RouteKind::Terms, "it is sums and products of terms in few axes"),
        (
            has_states && states_first,
            RouteKind::States,
            "many prefixes may leave the same function of the rest",
        ),
        (
            is_level_set,
            RouteKind::Subdivision,
            "it is one comparison, so only cells at its level set need opening",
        ),
        (is_small, RouteKind::Visit, "visiting every point costs less than sampling"),
        (!is_small, RouteKind::Cross, "it applies to any function"),
        (may_visit_later, RouteKind::Visit, "the grid is small enough to hold"),
        (is_auto && !is_small, RouteKind::Iteration, "it needs no samples"),
    ];
    candidates
        .into_iter()
        .filter(|(applies, ..)| *applies)
        .map(|(_, route, reason)| Step { route, reason })
        .collect()
}

/// The routes for one part of a formula that is built term by term. A wide part has too many axes to sample.
pub(super) fn plan_part(facts: &Facts, is_wide: bool) -> Vec<Step> {
    let suits = |step: &Step| match step.route {
        RouteKind::Iteration => false,
        RouteKind::Cross | RouteKind::Subdivision => !is_wide,
        _ => true,
    };
    plan(&Facts { has_terms: false, ..*facts }).into_iter().filter(suits).collect()
}

#[cfg(test)]
mod tests {
    use super::RouteKind::*;
    use super::*;

    const FIELD: Facts = Facts {
        method: Method::Auto,
        form: Form::Smooth,
        is_complex: false,
        may_be_sampled: true,
        has_own_multiplier: false,
        formula_axes: None,
        has_terms: false,
        widest_ridge: 0,
        is_long_product: false,
        is_comparison: false,
        points: 1e12,
        may_visit: true,
        cross_would_visit: false,
    };
    const FORMULA: Facts = Facts { formula_axes: Some(8), ..FIELD };
    const LEVEL: Facts = Facts { form: Form::Rough, is_comparison: true, ..FORMULA };
    const PRODUCT: Facts = Facts { form: Form::Polynomial, has_own_multiplier: true, ..FIELD };

    #[test]
    fn each_kind_of_job_has_its_routes() {
        let cases: [(Facts, &[RouteKind]); 16] = [
            (Facts { is_long_product: true, form: Form::Polynomial, ..FIELD }, &[Algebra]),
            (FIELD, &[Cross, Iteration]),
            (Facts { points: 1e7, ..FIELD }, &[Cross, Visit, Iteration]),
            (Facts { points: 1e5, cross_would_visit: true, ..FIELD }, &[Visit]),
            (Facts { form: Form::Linear, ..FIELD }, &[Algebra]),
            (Facts { method: Method::Iterative, ..FIELD }, &[Iteration]),
            (Facts { may_be_sampled: false, ..FIELD }, &[Iteration]),
            (PRODUCT, &[Iteration]),
            (Facts { is_complex: true, ..PRODUCT }, &[Iteration]),
            (Facts { has_terms: true, ..FORMULA }, &[Terms, Cross, Iteration]),
            (Facts { has_terms: true, method: Method::Cross, ..FORMULA }, &[Cross]),
            (Facts { has_terms: true, points: 1e5, ..FORMULA }, &[Visit]),
            (Facts { points: 1e5, may_visit: false, ..FORMULA }, &[Cross, Iteration]),
            (Facts { widest_ridge: 8, ..FORMULA }, &[States, Cross, Iteration]),
            (LEVEL, &[States, Subdivision, Cross, Iteration]),
            (Facts { formula_axes: Some(2), ..LEVEL }, &[Subdivision, Cross, Iteration]),
        ];
        for (facts, routes) in cases {
            assert_eq!(plan(&facts).iter().map(|step| step.route).collect::<Vec<_>>(), routes, "{facts:?}");
        }
    }
}
