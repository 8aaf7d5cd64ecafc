//! The commands on combinatorial problems.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::checkpoint::{self, bits};
use crate::io;
use crate::opt::{Candidate, Solution};
use crate::prelude::*;
use crate::tt::Doubt;
use serde_json::json;

use crate::cli::args::{self, Format, ProblemFile, Solve};
use crate::cli::reply::{Reply, SHORT, abridged};
use crate::cli::session::Session;
use crate::cli::signals;

fn read(session: &Session, file: &ProblemFile) -> Result<(Problem, Vec<Doubt>)> {
    session.file(&file.problem, file.encoder.as_deref())?.problem()
}

pub fn encode(session: &Session, file: &ProblemFile, output: &Path) -> Result<Reply> {
    io::check_train_path(output)?;
    let ((problem, doubts), options) = (read(session, file)?, &session.options);
    let landscape = problem.landscape(options)?;
    let must_round = options.tol().is_some() || options.max_rank().is_some_and(|cap| landscape.rank() > cap);
    let outcome = if must_round {
        landscape.round(options)?
    } else {
        Outcome::measured("exact", landscape, 0.0, options)
    };
    let field = Field::bare(outcome.value)?.with_error(outcome.report.error);
    Ok(crate::cli::fields::written(session, Outcome::new(field.into(), outcome.report), output)?
        .warned(doubts))
}

pub fn solve(session: &Session, args: &Solve) -> Result<Reply> {
    let start = Instant::now();
    let (problem, doubts) = read(session, &args.problem)?;
    let mut solver = Solver::new(session.options.clone())
        .with_primitive(Arc::new(session.engine.clone()))
        .with_strategy(&args.strategy)
        .with_maximize(args.maximize)
        .with_polish(!args.no_polish)
        .with_top(args.top)
        .with_time_limit(args.time_limit.map(|limit| limit.saturating_sub(start.elapsed())))
        .with_stop_at(args.stop_at)
        .with_certify(args.certify)
        .with_target(args.target);
    if let Some(path) = args.checkpoint.clone() {
        solver = solver
            .resuming(path.exists().then(|| checkpoint::load(&path)).transpose()?)
            .with_checkpoint(move |state| checkpoint::save(state, &path));
    }
    let ready = Arc::new(Ready::default());
    if args.format == Format::Mse && !session.is_json {
        let [kept, printed] = [ready.clone(), ready.clone()];
        solver = solver.with_improvements(move |best| kept.keep(best));
        signals::at_once(move || printed.print());
    }
    let solution = solver.solve(&problem)?;
    let mut reply =
        if args.format == Format::Mse { evaluation_format(&solution) } else { describe(&solution) }?;
    if ready.close() {
        reply = Reply { text: String::new(), status: SATISFIABLE, ..reply };
    }
    let was_stopped = signals::has_come() && !solution.certified;
    reply.json["interrupted"] = was_stopped.into();
    if was_stopped && signals::was_hang_up() && args.format != Format::Mse {
        reply.status = signals::HUNG_UP;
    }
    let note = was_stopped.then_some(Doubt::Interrupted);
    Ok(reply.warned(doubts).warned(note))
}

/// The status that the MaxSAT Evaluation gives an answer with no proof.
const SATISFIABLE: u8 = 10;

/// The best answer so far. The MaxSAT Evaluation kills a solver right after its SIGTERM, so the answer is printed
/// without waiting for the search.
#[derive(Default)]
struct Ready(Mutex<Answer>);

#[derive(Default)]
enum Answer {
    #[default]
    None,
    Kept(Candidate),
    Printed,
    /// The search has ended, and prints its own.
    Closed,
}

impl Ready {
    fn lock(&self) -> MutexGuard<'_, Answer> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn keep(&self, best: &Candidate) {
        let mut answer = self.lock();
        if matches!(*answer, Answer::None | Answer::Kept(_)) {
            *answer = Answer::Kept(best.clone());
        }
    }

    fn print(&self) {
        let mut answer = self.lock();
        if let Answer::Kept(best) = &*answer {
            _ = writeln!(std::io::stdout(), "{}", evaluation_lines(best, "SATISFIABLE"));
            *answer = Answer::Printed;
        }
    }

    /// Whether an answer has been printed.
    fn close(&self) -> bool {
        matches!(std::mem::replace(&mut *self.lock(), Answer::Closed), Answer::Printed)
    }
}

/// A file that cannot be read is left out with a warning, as a killed task leaves one.
pub fn merge(paths: &[PathBuf]) -> Result<Reply> {
    let mut merged: Option<(&Path, Solution)> = None;
    let mut failures = Vec::new();
    for path in paths {
        match (checkpoint::load(path), &mut merged) {
            (Err(error), _) => failures.push(error),
            (Ok(run), None) => merged = Some((path, run)),
            (Ok(run), Some((first, all))) => all.merge(&run).map_err(|error| {
                error.within(format!("cannot merge {} and {}", first.display(), path.display()))
            })?,
        }
    }
    let Some((_, merged)) = merged else {
        return Err(failures
            .into_iter()
            .next()
            .unwrap_or_else(|| Error::invalid("there is no run to merge")));
    };
    Ok(describe(&merged)?
        .warned(failures.iter().map(|error| Doubt::RunLeftOut { reason: error.to_string() })))
}

fn describe(solution: &Solution) -> Result<Reply> {
    let mut lines = Vec::new();
    if let Some(best) = solution.candidates.first() {
        lines.push(format!(
            "objective   {} ({})",
            best.objective,
            if solution.certified { "proven optimal" } else { "not proven optimal" }
        ));
        lines.push(format!("assignment  {}", bits(&best.assignment)));
        lines.extend(solution.train_objective.map(|objective| format!("train alone {objective}")));
        lines.extend(solution.bound.map(|bound| format!("bound       {bound}")));
        lines.extend(solution.budget.map(|budget| {
            format!(
                "budget      {:.2e} spent of {:.2} over {} squarings",
                budget.spent, budget.allowed, budget.squarings
            )
        }));
        lines.extend(
            solution.candidates[1..].iter().map(|candidate| {
                format!("next        {} {}", candidate.objective, bits(&candidate.assignment))
            }),
        );
    } else {
        lines.push(
            if solution.unsatisfiable {
                "unsatisfiable: no assignment keeps the hard clauses"
            } else {
                "no solution found"
            }
            .into(),
        );
    }
    let status = if solution.candidates.is_empty() && !solution.unsatisfiable { SHORT } else { 0 };
    let json = serde_json::from_str(&checkpoint::to_json(solution)?)
        .map_err(|error| Error::invalid(error.to_string()))?;
    Ok(Reply { status, ..Reply::answer(json, lines.join("\n")).warned(solution.doubts.clone()) })
}

fn evaluation_lines(best: &Candidate, verdict: &str) -> String {
    format!("o {}\ns {verdict}\nv {}", best.objective, bits(&best.assignment))
}

fn evaluation_format(solution: &Solution) -> Result<Reply> {
    let (verdict, status) = match (solution.candidates.is_empty(), solution.certified, solution.unsatisfiable)
    {
        (true, _, true) => ("UNSATISFIABLE", 20),
        (true, _, false) => ("UNKNOWN", 0),
        (false, true, _) => ("OPTIMUM FOUND", 30),
        (false, false, _) => ("SATISFIABLE", SATISFIABLE),
    };
    let text =
        solution.candidates.first().map_or(format!("s {verdict}"), |best| evaluation_lines(best, verdict));
    Ok(Reply { text, status, ..describe(solution)? })
}

pub fn thermal(session: &Session, file: &ProblemFile, beta: f64) -> Result<Reply> {
    let (problem, doubts) = read(session, file)?;
    let route = if session.method == args::Method::Iterative {
        crate::opt::thermal_by_train
    } else {
        crate::opt::thermal
    };
    let sums = route(&problem, beta, &session.engine, &session.options)?;
    let converged = sums.converged;
    let json = json!({
        "log_partition": sums.log_partition, "mean_energy": sums.mean_energy, "marginals": sums.marginals,
        "error": sums.error, "error_kind": sums.error_kind.to_string(), "method": sums.method, "converged": converged,
    });
    let marginals = abridged(sums.marginals.iter().map(|marginal| format!("{marginal:.3}")));
    let text = format!(
        "log Z        {} (error {:.1e}, {})\nmean energy  {}\nmarginals    {marginals}",
        sums.log_partition, sums.error, sums.method, sums.mean_energy
    );
    // As for a train, reaching the rank cap with no tolerance given is no failure.
    let status = if converged || session.options.tol().is_none() { 0 } else { SHORT };
    Ok(Reply { status, ..Reply::answer(json, text).warned(doubts).warned(sums.doubts) })
}
