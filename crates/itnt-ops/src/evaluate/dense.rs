//! An expression's values at every point of a small grid, with no train for the result.

use rayon::prelude::*;
use tt_core::{Axis, Boxes, Certainty, Expr, Outcome, Report, Result, Span};

use super::{Evaluator, INNER_SHARE, Inputs, Setting, Stages, index_in};
use crate::Expression;
use crate::expression::{Leaves, Program};

/// The points that one thread computes at a time.
const BLOCK: u64 = 1 << 20;

/// The values of an expression.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dense {
    /// The axes.
    pub axes: Vec<Axis>,
    /// Whether each value is a pair of a real and an imaginary part.
    pub is_complex: bool,
    /// The values in C order. A missing one is NaN.
    pub values: Vec<f64>,
}

impl Evaluator {
    /// The values of an expression at every point. They are exact for the stored fields, apart from what its calls
    /// along axes lose. They must fit in memory.
    pub fn dense(&self, expr: &Expr, inputs: &Inputs) -> Result<Outcome<Dense>> {
        self.options.check()?;
        let mut leaves = Leaves::default();
        let expression = Expression::of_expr(expr, &mut leaves)?;
        let inputs = inputs.with_leaves(&leaves);
        let stage = Stages::new(self, &inputs, INNER_SHARE)?.last(&expression)?;
        let bound = stage.inputs.bind(|name| stage.expression.uses(name))?;
        let program = Program::new(&stage.expression, &bound.variables)?;
        let setting = Setting::new(&program, &[], &bound, self.method, None)?;
        let parts = program.outputs.len();
        let count = bound.grid.points().value() * parts as f64;
        self.options.reserve("the dense array", 2.0 * count * size_of::<f64>() as f64)?;

        let mut values = vec![0.0; count as usize];
        let mut rest = &mut values[..];
        let mut blocks: Vec<(Vec<Span>, &mut [f64])> = Vec::new();
        for spans in Boxes::in_order(&bound.grid.shape(), BLOCK).iter() {
            let (own, later) =
                rest.split_at_mut(parts * spans.iter().map(|span| span.count as usize).product::<usize>());
            blocks.push((spans, own));
            rest = later;
        }
        let fill = |(spans, out): (Vec<Span>, &mut [f64])| {
            self.options.check()?;
            let mut columns = bound.block(&spans)?;
            // An expression of constants has no input from which to tell the number of points.
            columns.extend(columns.is_empty().then(|| vec![0.0; out.len() / parts]));
            for (part, outputs) in setting.outputs(&columns)?.iter().enumerate() {
                for (place, &value) in outputs.iter().enumerate() {
                    let fault = (!value.is_finite())
                        .then(|| setting.undefined(&columns, place, &index_in(&spans, place)));
                    out[parts * place + part] = fault.flatten().map_or(Ok(value), Err)?;
                }
            }
            Ok(())
        };
        blocks.into_par_iter().map(fill).collect::<Vec<Result<()>>>().into_iter().collect::<Result<()>>()?;

        let mut report = Report::default();
        report.method = "visit".into();
        report.error = stage.carried.error;
        report.converged = self.options.tol().is_none_or(|tol| report.error <= tol);
        let kind = if report.error > 0.0 { Certainty::Estimate } else { Certainty::Exact };
        stage
            .carried
            .doubts
            .iter()
            .cloned()
            .chain(setting.pointwise.doubts())
            .for_each(|doubt| report.doubt(doubt));
        let dense = Dense { axes: bound.grid.axes().to_vec(), is_complex: parts > 1, values };
        Ok(Outcome::new(dense, report.with_error_kind(kind)))
    }
}
