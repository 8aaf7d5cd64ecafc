//! Plain simulated annealing of unweighted Max-SAT, the yardstick for search. The peers anneal quadratic models only.

use itnt::prelude::*;

/// Anneals with ever more sweeps until at most `goal` clauses are violated, and returns their number.
pub fn anneal(problem: &Problem, goal: usize, seed: u64) -> usize {
    // For each variable: its clauses, each with the value that satisfies it.
    let mut clauses_of = vec![Vec::new(); problem.variables()];
    for (clause, term) in problem.terms().iter().enumerate() {
        term.factors()
            .iter()
            .for_each(|&(variable, values)| clauses_of[variable].push((clause, values[1] == 0)));
    }
    let (mut rng, mut values) = (fastrand::Rng::with_seed(seed), vec![false; problem.variables()]);
    let mut satisfied_by = vec![0u32; problem.terms().len()];
    clauses_of.iter().flatten().for_each(|&(clause, wanted)| satisfied_by[clause] += u32::from(!wanted));
    let mut violated = satisfied_by.iter().filter(|&&count| count == 0).count();
    let mut best = violated;
    for (sweeps, sweep) in (5..20).flat_map(|power| (0..1 << power).map(move |sweep| (1 << power, sweep))) {
        let beta = 1.0 + 4.0 * f64::from(sweep) / f64::from(sweeps);
        for (value, clauses) in values.iter_mut().zip(&clauses_of) {
            let change = |&(clause, wanted): &(usize, bool)| {
                let count = satisfied_by[clause];
                if wanted == *value { isize::from(count == 1) } else { -isize::from(count == 0) }
            };
            let change: isize = clauses.iter().map(change).sum();
            if change <= 0 || rng.f64() < (-beta * change as f64).exp() {
                *value = !*value;
                for &(clause, wanted) in clauses {
                    satisfied_by[clause] =
                        satisfied_by[clause].wrapping_add_signed(if wanted == *value { 1 } else { -1 });
                }
                violated = violated.wrapping_add_signed(change);
                best = best.min(violated);
            }
        }
        if best <= goal {
            break;
        }
    }
    best
}
