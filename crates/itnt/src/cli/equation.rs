//! The command that solves a differential equation.

use serde_json::json;

use crate::cli::reply::{Reply, number, text};
use crate::cli::session::Session;
use crate::cli::{args, fields, signals};
use crate::io;
use crate::prelude::*;
use crate::solve::Equation;
use crate::tt::{Doubt, Scaled};

pub fn run(session: &Session, args: &args::Equation) -> Result<Reply> {
    io::check_train_path(&args.output)?;
    let (equation, doubts) = equation(session, args)?;
    let Outcome { value: solution, report, .. } = equation.solve(&session.options)?;
    io::save(&solution.field, &args.output)?;
    let mut reply = fields::reported(session, &solution.field, report, &args.output).warned(doubts);
    reply.json["residual"] = json!(solution.residual);
    reply.json["steps"] = json!(solution.steps);
    reply.json["time"] = json!(solution.time);
    reply.json["eigenvalue"] = json!(null);
    reply.text += &format!("\n{} steps, residual {:.1e}", solution.steps, solution.residual);
    if let Some(value) = solution.eigenvalue {
        let real = Scaled::from(value.re);
        let is_real = value.im == 0.0;
        reply.json["eigenvalue"] = if is_real { number(real) } else { number(Scaled::from(value)) };
        reply.text +=
            &format!("\neigenvalue {}", if is_real { text(real) } else { text(Scaled::from(value)) });
        reply.is_receipt = false;
    }
    if signals::has_come() {
        reply.status = if signals::was_hang_up() { signals::HUNG_UP } else { signals::INTERRUPTED };
    }
    Ok(reply)
}

/// The equation of the arguments, and the doubts of the readers of its fields.
fn equation(session: &Session, args: &args::Equation) -> Result<(Equation, Vec<Doubt>)> {
    let mut equation = Equation::new(&args.equation).unknown(&args.unknown).with_layout(args.layout.into());
    equation = args.axis.iter().cloned().fold(equation, Equation::axis);
    equation = args.boundary.iter().fold(equation, |equation, setting| equation.boundary(setting));
    equation = args.initial.iter().fold(equation, |equation, state| equation.initial(state));
    equation = args.eigenvalue.iter().fold(equation, |equation, name| equation.eigenvalue(name));
    equation = args.until.into_iter().fold(equation, Equation::until);
    equation = args.snapshots.into_iter().fold(equation, Equation::snapshots);
    let mut doubts = Vec::new();
    for (name, path) in &args.trains {
        let loaded = fields::load(session, path)?;
        equation = equation.lazy(name, &loaded.lazy, &session.options)?;
        doubts.extend(loaded.doubts);
    }
    Ok((equation, doubts))
}
