//! Following a plan: run a route, check its result, and do as the verdict says.

use tt_core::{Doubt, ErrorKind, Options, Outcome, Result, Scalar, Train};

use super::attempt::Care;
use super::check::check;
use super::job::Job;
use super::plan::{RouteKind, Step, plan, plan_part};
use super::setting::Setting;
use super::verdict::{Measurement, Trouble, Verdict, fallback_rank, verdict};

struct Checked<T: Scalar> {
    outcome: Outcome<Train<T>>,
    measurement: Measurement,
    route: RouteKind,
}

/// The best result of the routes that suit an expression, or none if none of them applies.
pub(super) fn solve<T: Scalar>(
    setting: &Setting<'_>,
    sources: Vec<&Train<T>>,
    options: &Options,
) -> Result<Option<Outcome<Train<T>>>> {
    let job = Job { setting, sources, solve_part };
    follow(&job, &plan(&job.facts(options)?), options)
}

fn solve_part(setting: &Setting<'_>, is_wide: bool, options: &Options) -> Result<Option<Outcome<Train>>> {
    let job = Job { setting, sources: setting.bound.real_trains().unwrap_or_default(), solve_part };
    follow(&job, &plan_part(&job.facts(options)?, is_wide), options)
}

fn follow<T: Scalar>(
    job: &Job<'_, T>,
    plan: &[Step],
    options: &Options,
) -> Result<Option<Outcome<Train<T>>>> {
    let routes: Vec<RouteKind> = plan.iter().map(|step| step.route).collect();
    let mut best: Option<Checked<T>> = None;
    let mut place = 0;
    let mut care = Care::Usual;
    while let Some(Step { route, reason }) = plan.get(place) {
        tracing::info!(?route, ?care, "trying, as {reason}");
        let remaining = &routes[place + 1..];
        let latest = match attempt(job, *route, care, best.as_ref(), options) {
            // A fallback that fails leaves the result that there is.
            Err(error) if best.is_some() && is_failure_of_route(*route, error.kind()) => None,
            other => other?,
        };
        let decision = match (&latest, &best) {
            (Some(latest), _) => verdict(&latest.measurement, remaining),
            (None, Some(best)) => verdict(&Measurement { can_refine: false, ..best.measurement }, remaining),
            (None, None) => Verdict::Try(0),
        };
        let error = latest.as_ref().map(|latest| latest.measurement.error);
        tracing::info!(?route, applied = latest.is_some(), error, ?decision, "checked");
        if let Some(latest) = latest
            .filter(|latest| best.as_ref().is_none_or(|best| latest.measurement.beats(&best.measurement)))
        {
            best = Some(latest);
        }
        match decision {
            Verdict::Accept | Verdict::GiveUp => break,
            Verdict::Refine => care = Care::Utmost,
            Verdict::Try(skipped) => {
                place += 1 + skipped;
                care = Care::Usual;
            }
        }
    }
    Ok(best.map(|Checked { mut outcome, route, .. }| {
        if job.setting.primitives.is_some() && !matches!(route, RouteKind::Algebra | RouteKind::Iteration) {
            outcome.report.doubt(Doubt::MultiplierUnused);
        }
        // A cross may turn to visiting, and then says so itself.
        outcome.report.route.get_or_insert(route.reported());
        outcome
    }))
}

/// Whether an error says only that this route cannot do the job. The iteration also trips over values that a
/// branch not taken, or its own steps, put outside a domain.
fn is_failure_of_route(route: RouteKind, kind: ErrorKind) -> bool {
    matches!(kind, ErrorKind::Limit | ErrorKind::Diverged)
        || route == RouteKind::Iteration && !matches!(kind, ErrorKind::Cancelled | ErrorKind::Plugin)
}

fn attempt<T: Scalar>(
    job: &Job<'_, T>,
    route: RouteKind,
    care: Care,
    best: Option<&Checked<T>>,
    options: &Options,
) -> Result<Option<Checked<T>>> {
    let rank_cap = options.target_rank(job.setting.bound.rank());
    let own_options = match best {
        Some(best) if route == RouteKind::Iteration => {
            options.clone().with_max_rank(fallback_rank(&best.measurement))
        }
        _ => options.clone(),
    };
    let Some(attempt) = route.route().attempt(job, care, &own_options)? else { return Ok(None) };
    let cut = attempt.cut;
    let roundoff = attempt.roundoff;
    let can_refine = attempt.can_refine;
    let outcome = check(job, attempt, &own_options)?;
    let measurement = Measurement {
        error: outcome.report.error,
        aim: options.tol().unwrap_or(roundoff),
        cut,
        converged: outcome.report.converged,
        rank: outcome.value.rank(),
        rank_cap,
        doubt: trouble(&outcome.report.doubts),
        functions: job.setting.program.function_count(),
        can_refine,
    };
    Ok(Some(Checked { outcome, measurement, route }))
}

fn trouble(doubts: &[Doubt]) -> Trouble {
    if doubts.contains(&Doubt::Ties) {
        Trouble::Ambiguity
    } else if doubts.iter().any(Doubt::comes_from_sampling) {
        Trouble::Sampling
    } else if doubts.iter().any(|doubt| matches!(doubt, Doubt::TooFewPoints { .. })) {
        Trouble::Support
    } else {
        Trouble::None
    }
}
