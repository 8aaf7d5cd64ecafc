//! Reducing the values of one box along some of its axes. NaN is a missing point.

use tt_core::{Span, restrided};

use crate::tally::{between, neighbours};

/// Independent sums, which let a loop use vectors.
const LANES: usize = 8;

/// A box as rows along its innermost axes, which are either all kept or all reduced.
pub(super) struct Tile {
    /// For each row, the place in the result of its first value.
    targets: Vec<usize>,
    len: usize,
    is_row_reduced: bool,
    /// The points of the result.
    pub size: usize,
}

impl Tile {
    pub fn new(spans: &[Span], is_reduced: &[bool]) -> Self {
        let long: Vec<usize> = (0..spans.len()).filter(|&axis| spans[axis].count > 1).collect();
        let is_row_reduced = long.last().is_some_and(|&axis| is_reduced[axis]);
        let outer =
            long.iter().rposition(|&axis| is_reduced[axis] != is_row_reduced).map_or(0, |last| last + 1);
        let len: usize = long[outer..].iter().map(|&axis| spans[axis].count as usize).product();
        let mut size = if is_row_reduced { 1 } else { len };
        let mut targets = vec![0];
        for &axis in long[..outer].iter().rev() {
            let count = spans[axis].count as usize;
            let stride = if is_reduced[axis] { 0 } else { size };
            targets = (0..count)
                .flat_map(|place| targets.iter().map(move |target| target + place * stride))
                .collect();
            size *= if is_reduced[axis] { 1 } else { count };
        }
        Self { targets, len, is_row_reduced, size }
    }

    /// Joins a term of each value into its point of the result. The term also gets that point's `centre`.
    #[inline(always)]
    fn fold(
        &self,
        values: &[f64],
        centres: &[f64],
        start: f64,
        term: impl Fn(f64, f64) -> f64,
        join: impl Fn(f64, f64) -> f64,
    ) -> Vec<f64> {
        let mut out = vec![start; self.size];
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for (row, &target) in values.chunks_exact(self.len).zip(&self.targets) {
                    if !self.is_row_reduced {
                        for ((out, &value), &centre) in
                            out[target..].iter_mut().zip(row).zip(&centres[target..])
                        {
                            *out = join(*out, term(value, centre));
                        }
                        continue;
                    }
                    let centre = centres[target];
                    let (chunks, rest) = row.as_chunks::<LANES>();
                    let mut lanes = [start; LANES];
                    for chunk in chunks {
                        // A `for_each` here may be left as a call, which loses the wide instructions.
                        for lane in 0..LANES {
                            lanes[lane] = join(lanes[lane], term(chunk[lane], centre));
                        }
                    }
                    let all = lanes.into_iter().chain(rest.iter().map(|&value| term(value, centre)));
                    out[target] = all.fold(out[target], &join);
                }
            },
        );
        out
    }

    /// The sum of a term of each value that is not missing. The term needs no centre.
    #[inline(always)]
    fn total(&self, values: &[f64], term: impl Fn(f64) -> f64) -> Vec<f64> {
        self.fold(
            values,
            values,
            0.0,
            |value, _| if value.is_nan() { 0.0 } else { term(value) },
            |a, b| a + b,
        )
    }

    /// The sums, and the counts of their terms. Plain sums that meet no missing point need no second pass for those.
    pub fn counted_sums(&self, values: &[f64]) -> [Vec<f64>; 2] {
        let sums = self.fold(values, values, 0.0, |value, _| value, |a, b| a + b);
        if sums.iter().any(|sum| sum.is_nan()) {
            return [self.sums(values), self.total(values, |_| 1.0)];
        }
        [sums, vec![(values.len() / self.size) as f64; self.size]]
    }

    pub fn sums(&self, values: &[f64]) -> Vec<f64> {
        self.total(values, |value| value)
    }

    /// The sums of the squared distances from the `means`.
    pub fn squares(&self, values: &[f64], means: &[f64]) -> Vec<f64> {
        let square =
            |value: f64, mean: f64| if value.is_nan() { 0.0 } else { (value - mean) * (value - mean) };
        self.fold(values, means, 0.0, square, |a, b| a + b)
    }

    /// The greatest of `sign` times the values, or minus infinity where all are missing.
    pub fn highest(&self, values: &[f64], sign: f64) -> Vec<f64> {
        self.fold(
            values,
            values,
            f64::NEG_INFINITY,
            |value, _| sign * value,
            |a, b| if b > a { b } else { a },
        )
    }
}

/// The quantile of each line of a box that holds its reduced axes whole.
pub(super) fn quantiles(values: Vec<f64>, spans: &[Span], is_reduced: &[bool], share: f64) -> Vec<f64> {
    let mut order: Vec<usize> = (0..spans.len()).collect();
    order.sort_by_key(|&axis| is_reduced[axis]);
    let counts: Vec<u64> = order.iter().map(|&axis| spans[axis].count).collect();
    let strides: Vec<isize> = order.iter().map(|&axis| Span::points(&spans[axis + 1..]) as isize).collect();
    let mut lines = if order.is_sorted() { values } else { restrided(&values, 0, &counts, &strides) };
    let len: u64 = (0..spans.len()).filter(|&axis| is_reduced[axis]).map(|axis| spans[axis].count).product();
    lines.chunks_exact_mut(len as usize).map(|line| quantile(line, share)).collect()
}

fn quantile(line: &mut [f64], share: f64) -> f64 {
    let mut count = 0;
    for place in 0..line.len() {
        line[count] = line[place];
        count += usize::from(!line[count].is_nan());
    }
    if count == 0 {
        return f64::NAN;
    }
    let ([low, _], weight) = neighbours(share, count as u64);
    let (_, &mut low, above) = line[..count].select_nth_unstable_by(low as usize, f64::total_cmp);
    if weight == 0.0 {
        low
    } else {
        between(low, above.iter().copied().fold(f64::INFINITY, f64::min), weight)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_choice_of_axes_gives_the_sums_and_the_medians_of_its_lines() {
        let spans = [3, 1, 4, 11].map(|count| Span::new(0..count, 1));
        let values: Vec<f64> =
            (0..132).map(|i| if i % 7 == 0 { f64::NAN } else { f64::from(i * i % 31) }).collect();
        for choice in 0..16 {
            let is_reduced = [1, 2, 4, 8].map(|bit| choice & bit != 0);
            let mut lines = std::collections::BTreeMap::<Vec<u64>, Vec<f64>>::new();
            for (place, &value) in values.iter().enumerate() {
                let kept = Span::index(&spans, place).into_iter().zip(is_reduced).filter(|own| !own.1);
                lines
                    .entry(kept.map(|own| own.0).collect())
                    .or_default()
                    .extend((!value.is_nan()).then_some(value));
            }
            let sums = Tile::new(&spans, &is_reduced).sums(&values);
            assert_eq!(sums, lines.values().map(|line| line.iter().sum::<f64>()).collect::<Vec<_>>());
            for (got, line) in
                quantiles(values.clone(), &spans, &is_reduced, 0.5).into_iter().zip(lines.values_mut())
            {
                line.sort_by(f64::total_cmp);
                let middle = line.get(line.len() / 2).map(|upper| upper.midpoint(line[(line.len() - 1) / 2]));
                assert_eq!((!got.is_nan()).then_some(got), middle);
            }
        }
    }
}
