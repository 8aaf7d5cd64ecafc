//! The cross route: one pass for the whole expression, guided by where its jumps and kinks lie.

use tt_core::{Cross, Field, Options, Outcome, Report, Result, Scalar, Train};

use super::inputs::Bound;
use super::scout::Scout;
use crate::expression::{Node, Pointwise};
use crate::{Shape, SignDiagram};

/// A compiled expression with its inputs.
pub(super) struct Job<'a> {
    pub bound: &'a Bound<'a>,
    pub pointwise: &'a Pointwise<'a>,
    pub switches: &'a [(usize, usize)],
    pub scout: &'a Scout<'a>,
}

impl Job<'_> {
    /// Calls `body` with the nodes `roots` as a cross. `trains` are the sources, then any guides.
    fn as_cross<T: Scalar, R>(
        &self,
        roots: &[usize],
        trains: &[&Train<T>],
        body: impl FnOnce(Cross<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let kernel = |sources: &[&[T]], out: &mut [T]| {
            let part = |&(source, imaginary): &(usize, bool)| {
                sources[source].iter().map(|x| if imaginary { x.im() } else { x.re() }).collect()
            };
            let inputs: Vec<Vec<f64>> = self.bound.slots.iter().map(part).collect();
            self.pointwise.run(
                roots,
                &inputs.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                |start, parts| {
                    let (real, imaginary) = (parts[0], parts.get(1));
                    (0..real.len()).for_each(|i| {
                        out[start + i] = T::from_parts(real[i], imaginary.map_or(0.0, |part| part[i]))
                    });
                },
            )
        };
        let scout = |seed| self.scout.landmarks(seed);
        body(Cross::new(trains, &kernel)?.on_grid(&self.bound.grid)?.with_scout(&scout))
    }

    /// The report on a result of another route, from fresh points.
    pub fn verify<T: Scalar>(
        &self,
        method: &str,
        sources: &[&Train<T>],
        train: &Train<T>,
        options: &Options,
    ) -> Result<Report> {
        self.as_cross(&self.pointwise.program.outputs, sources, |cross| cross.verify(method, train, options))
    }

    /// The sign of a switch, if it can be had exactly at a fair price.
    fn diagram(&self, switch: usize, options: &Options) -> Result<Option<SignDiagram>> {
        let (program, grid) = (self.pointwise.program, &self.bound.grid);
        let Some(sources) = self.bound.real_trains() else { return Ok(None) };
        let (rank, linear) = (self.bound.rank(), program.is_linear(&[switch]));
        // A cross checks every point of a small grid, and a tight train of a function of rough fields is dear.
        if rank > 32 && (!linear || options.enumeration() && grid.points().value() <= 1.1e6)
            || program.nodes[switch].constant().is_some()
        {
            return Ok(None);
        }
        let tight = options.clone().with_tol(1e-13).with_max_rank(96);
        let (gap, error, size) = if linear {
            let algebra = crate::Algebra::new(&Unrounded, grid, tight);
            // Roundoff is relative to the level that is subtracted, which may be far larger than what is left.
            let level = program.nodes[switch].args().iter().find_map(|&arg| program.nodes[arg].constant());
            (
                super::iterative::run(program, switch, &sources, &algebra, &algebra)?,
                0.0,
                level.unwrap_or(0.0).abs(),
            )
        } else {
            match self.as_cross(&[switch], &sources, |cross| cross.run(&tight)) {
                Ok(outcome) if outcome.report.error < 1e-9 && outcome.report.warnings.is_empty() => {
                    (outcome.value, outcome.report.error, 0.0)
                }
                // The switch may be undefined in a branch that `where` does not take.
                Err(error) if error.kind() != tt_core::ErrorKind::Domain => return Err(error),
                _ => return Ok(None),
            }
        };
        let margin =
            (100.0 * error).max(1e-12) * (gap.dot(&gap)?.abs() / gap.points()).sqrt().value().max(size);
        let oracle = |points: &[Vec<usize>]| {
            let inputs =
                self.bound.values(&points.iter().map(|point| grid.index(point)).collect::<Vec<_>>())?;
            Ok(self
                .pointwise
                .values(&[switch], &inputs.iter().map(Vec::as_slice).collect::<Vec<_>>())?
                .remove(0))
        };
        SignDiagram::with_oracle(&Field::new(gap, grid.clone())?, margin, Some(&oracle), options)
    }

    pub fn run_real(&self, sources: &[&Train], options: &Options) -> Result<Outcome<Train>> {
        let (program, mut guides, mut blurred) = (self.pointwise.program, Vec::new(), None);
        for &(node, switch) in self.switches.iter().take(8) {
            let Some(diagram) = self.diagram(switch, options)? else { continue };
            if let (Node::Call { transform, args, shape: Shape::Stepped, .. }, true) =
                (&program.nodes[node], program.outputs == [node])
            {
                let values = [-1.0, 0.0, 1.0].map(|gap| transform.value(&[gap, 0.0][..args.len().min(2)]));
                let exact = diagram.to_train(values, options)?;
                let checked = self.verify(&exact.report.method, sources, &exact.value, options)?;
                // The diagram's own error includes the padding. And past 2^48 points, neighbours differ by roundoff alone.
                let (grid, confirmed) = (&self.bound.grid, checked.error <= 3.0 * exact.report.error + 1e-12);
                if diagram.blur(values) > 0.0 {
                    // Samples seldom land in the thin blurred layer, so its share counts even if they saw none of it.
                    let blur = (diagram.blur(values).sqrt() / exact.value.rms().value()).min(1.0);
                    let (error, cut) =
                        (checked.error.max(blur.hypot(exact.report.error)), exact.report.error);
                    let outcome = Outcome::estimated(&checked.method, exact.value, error, options);
                    if error <= (1.5 * cut).max(options.target_tol()) {
                        return Ok(outcome);
                    }
                    blurred = Some(outcome);
                } else if grid.is_padded() && exact.report.error > 1e-12 {
                    return Ok(Outcome::new(exact.value, checked));
                } else if !confirmed && grid.points().log2() > 48.0 && checked.error < 1e-6 {
                    return Ok(Outcome::estimated(&checked.method, exact.value, checked.error, options));
                } else if confirmed {
                    return Ok(exact);
                }
            }
            // A guide takes no part in the function. It draws the samples and the checks to the region and its edge.
            let guide = |values| {
                diagram.to_train(
                    values,
                    &options
                        .clone()
                        .with_tol(None)
                        .with_max_rank(options.target_rank(self.bound.rank()).min(256)),
                )
            };
            let (above, below) = (guide([0.0, 0.0, 1.0])?.value, guide([1.0, 0.0, 0.0])?.value);
            guides.push(if above.mean().value() < 0.5 && !above.norm().is_zero() { above } else { below });
        }
        let sampled = self.run(&sources.iter().copied().chain(&guides).collect::<Vec<_>>(), options)?;
        Ok(blurred.filter(|blurred| blurred.report.error < sampled.report.error).unwrap_or(sampled))
    }

    pub fn run<T: Scalar>(&self, trains: &[&Train<T>], options: &Options) -> Result<Outcome<Train<T>>> {
        self.as_cross(&self.pointwise.program.outputs, trains, |cross| cross.run(options))
    }
}

/// Arithmetic that never rounds, for a sum that is about to be rounded anyway.
struct Unrounded;

impl<T: Scalar> tt_core::Primitive<T> for Unrounded {
    fn add(&self, terms: &[(T, &Train<T>)], options: &Options) -> Result<Outcome<Train<T>>> {
        Ok(Outcome::measured("exact", Train::sum_of(terms)?, 0.0, options))
    }

    fn hadamard(&self, a: &Train<T>, b: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        Ok(Outcome::measured("exact", a.product_with(b)?, 0.0, options))
    }
}
