//! Values at points, slices, and the dense array.

use rayon::prelude::*;

use super::{Core, Train, check_point};
use crate::limits::MAX_DENSE;
use crate::linalg::{Matrix, product, simd};
use crate::scaled::{normalise, shift};
use crate::{Result, Scalar, Scaled, ensure};

/// Partial products of a train at a list of prefixes: `2^exponent` times one row a prefix.
#[derive(Clone)]
pub(crate) struct Frames<T> {
    pub rows: Matrix<T>,
    pub exponent: i64,
}

impl<T: Scalar> Frames<T> {
    /// The frame of the empty prefix.
    pub fn start() -> Self {
        Self { rows: Matrix::identity(1), exponent: 0 }
    }

    /// The frames of all prefixes through these cores, in order.
    pub fn all<'a>(cores: impl Iterator<Item = &'a Core<T>>) -> Self {
        cores.fold(Self::start(), |frames, core| frames.extend(core))
    }

    /// The frames of all suffixes through the last cores of a train, in dense order.
    fn of_suffixes(cores: &[Core<T>]) -> Self {
        let mut columns = Matrix::identity(1);
        let mut exponent = 0;
        for core in cores.iter().rev() {
            columns = product(core.tall(), columns.view()).with_rows(core.left);
            exponent += normalise(&mut columns.data);
        }
        Self { rows: columns.view().t().to_matrix(), exponent }
    }

    /// Each prefix followed by each value of the next site.
    pub fn extend(&self, core: &Core<T>) -> Self {
        let mut rows = core.extend(self.rows.view());
        Self { exponent: self.exponent + normalise(&mut rows.data), rows }
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        Self { rows: self.rows.select(rows), exponent: self.exponent }
    }

    /// The values at the prefixes `range`, each followed by each suffix, for a train with this exponent.
    pub fn meet(&self, range: std::ops::Range<usize>, suffixes: &Self, exponent: i64) -> Matrix<T> {
        let mut values = product(self.rows.view().rows(range), suffixes.rows.view().t());
        shift(&mut values.data, exponent.saturating_add(self.exponent + suffixes.exponent));
        values
    }
}

/// The values of a train below any prefix of one length. The part that all prefixes share is contracted once.
pub(crate) struct Tail<'a, T: Scalar> {
    train: &'a Train<T>,
    /// The site from which the suffixes are shared.
    middle: usize,
    suffixes: Frames<T>,
}

impl<'a, T: Scalar> Tail<'a, T> {
    pub fn new(train: &'a Train<T>, from: usize) -> Self {
        let rest = Train { cores: train.cores[from..].to_vec(), exponent: 0, gauge: super::Gauge::Unknown };
        Self {
            train,
            middle: from + rest.middle(),
            suffixes: Frames::of_suffixes(&rest.cores[rest.middle()..]),
        }
    }

    /// All values below a prefix in dense order, times two to the power `exponent`.
    pub fn below(&self, prefix: &[usize], exponent: i64) -> Vec<T> {
        let mut frames = Frames::start();
        for (core, &digit) in self.train.cores.iter().zip(prefix) {
            frames.rows = product(frames.rows.view(), core.slice(digit));
            frames.exponent += normalise(&mut frames.rows.data);
        }
        let frames = self.train.cores[prefix.len()..self.middle]
            .iter()
            .fold(frames, |frames, core| frames.extend(core));
        frames.meet(0..frames.rows.rows, &self.suffixes, self.train.exponent.saturating_add(exponent)).data
    }
}

/// The number by which a core multiplies, if every slice is that number times the identity.
fn as_multiple_of_identity<T: Scalar>(core: &Core<T>) -> Option<T> {
    let factor = core.data[0];
    let is_expected = |(i, &entry): (usize, &T)| {
        entry == if i / (core.dim * core.right) == i % core.right { factor } else { T::ZERO }
    };
    (core.left == core.right && core.data.iter().enumerate().all(is_expected)).then_some(factor)
}

/// [`follow`] for a right bond so narrow that its sums stay in registers.
fn follow_narrow<T: Scalar, const RIGHT: usize>(
    rows: &Matrix<T>,
    core: &Core<T>,
    digit: impl Fn(usize) -> usize,
    mut out: Matrix<T>,
) -> Matrix<T> {
    let lines = core.data.as_chunks::<RIGHT>().0;
    for (i, (target, row)) in
        out.data.as_chunks_mut::<RIGHT>().0.iter_mut().zip(rows.data.chunks_exact(core.left)).enumerate()
    {
        let digit = digit(i);
        let mut sum = [T::ZERO; RIGHT];
        for (left, &x) in row.iter().enumerate() {
            simd::add_scaled(&mut sum, x, &lines[left * core.dim + digit]);
        }
        *target = sum;
    }
    out
}

/// Multiplies row `i` by the slice `digit(i)` of the core, with one matrix product a digit.
pub(crate) fn follow<T: Scalar>(
    rows: &Matrix<T>,
    core: &Core<T>,
    digit: impl Fn(usize) -> usize,
) -> Matrix<T> {
    let mut out = Matrix::zeros(rows.rows, core.right);
    match core.right {
        2 => return follow_narrow::<T, 2>(rows, core, digit, out),
        3 => return follow_narrow::<T, 3>(rows, core, digit, out),
        4 => return follow_narrow::<T, 4>(rows, core, digit, out),
        5 => return follow_narrow::<T, 5>(rows, core, digit, out),
        6 => return follow_narrow::<T, 6>(rows, core, digit, out),
        _ => {}
    }
    if core.left * core.right <= 36 || rows.rows < 4 * core.dim {
        for i in 0..rows.rows {
            let (digit, target) = (digit(i), out.row_mut(i));
            for (l, &x) in rows.row(i).iter().enumerate() {
                simd::add_scaled(target, x, &core.data[(l * core.dim + digit) * core.right..][..core.right]);
            }
        }
        return out;
    }
    let mut groups = vec![Vec::new(); core.dim];
    (0..rows.rows).for_each(|i| groups[digit(i)].push(i));
    for (digit, group) in groups.iter().enumerate() {
        let next = product(rows.select(group).view(), core.slice(digit));
        group.iter().enumerate().for_each(|(k, &i)| out.row_mut(i).copy_from_slice(next.row(k)));
    }
    out
}

impl<T: Scalar> Train<T> {
    /// The value at one point.
    pub fn value(&self, point: &[usize]) -> Result<T> {
        Ok(self.values(&[point])?[0])
    }

    /// The values at many points, far faster than one by one.
    pub fn values(&self, points: &[impl AsRef<[usize]> + Sync]) -> Result<Vec<T>> {
        Ok(self.scaled_values(points)?.into_iter().map(Scaled::value).collect())
    }

    /// [`Train::values`] for arrays beyond the range of `f64`.
    pub fn scaled_values(&self, points: &[impl AsRef<[usize]> + Sync]) -> Result<Vec<Scaled<T>>> {
        points
            .iter()
            .try_for_each(|point| check_point(self.cores.iter().map(|core| core.dim), point.as_ref()))?;
        Ok(self.at_valid_points(points))
    }

    /// [`Train::scaled_values`] for points that are known to fit the sites.
    pub(crate) fn at_valid_points(&self, points: &[impl AsRef<[usize]> + Sync]) -> Vec<Scaled<T>> {
        // Most cores of a coordinate or of a term in few axes only scale what passes through them.
        let mut scale = Scaled::new(T::ONE, self.exponent);
        let mut active = Vec::new();
        for (site, core) in self.cores.iter().enumerate() {
            match as_multiple_of_identity(core) {
                Some(factor) => scale = scale * factor.into(),
                None => active.push((site, core)),
            }
        }
        let batch = |points: &[_]| {
            let mut rows = Matrix::new(points.len(), 1, vec![scale.mantissa(); points.len()]);
            let mut exponents = vec![scale.exponent(); points.len()];
            for (step, &(site, core)) in active.iter().enumerate() {
                rows = follow(&rows, core, |i| AsRef::<[usize]>::as_ref(&points[i])[site]);
                if step % 8 == 7 {
                    (0..points.len())
                        .for_each(|i| exponents[i] = exponents[i].saturating_add(normalise(rows.row_mut(i))));
                }
            }
            rows.data
                .into_iter()
                .zip(exponents)
                .map(|(x, exponent)| Scaled::new(x, exponent))
                .collect::<Vec<_>>()
        };
        if points.len() < 64 || points.len() * self.stored() < 400_000 {
            return batch(points);
        }
        points.par_chunks(points.len().div_ceil(2).min(512)).flat_map_iter(batch).collect()
    }

    /// The train over the other sites when each listed `(site, digit)` is fixed. With every site fixed, it
    /// has one site of one value.
    pub fn slice(&self, fixed: &[(usize, usize)]) -> Result<Self> {
        let mut digits = vec![None; self.sites()];
        for &(site, digit) in fixed {
            ensure!(site < self.sites(), "a train of {} sites has no site {site}", self.sites());
            ensure!(digit < self.cores[site].dim, "site {site} has no value {digit}");
            digits[site] = Some(digit);
        }
        Ok(self.contract_sites(|site, core| digits[site].map(|digit| core.slice(digit).to_matrix())))
    }

    /// Replaces the sites for which `matrix` gives one by that matrix.
    pub(crate) fn contract_sites(&self, matrix: impl Fn(usize, &Core<T>) -> Option<Matrix<T>>) -> Self {
        let (mut cores, mut exponent) = (Vec::<Core<T>>::new(), self.exponent);
        let mut pending: Option<Matrix<T>> = None;
        for (site, core) in self.cores.iter().enumerate() {
            match (matrix(site, core), pending.take()) {
                (Some(matrix), before) => {
                    let mut joined =
                        before.map(|before| product(before.view(), matrix.view())).unwrap_or(matrix);
                    exponent = exponent.saturating_add(normalise(&mut joined.data));
                    pending = Some(joined);
                }
                (None, Some(before)) => cores.push(Core::from_tall(core.extend(before.view()), core.dim)),
                (None, None) => cores.push(core.clone()),
            }
        }
        if let Some(tail) = pending {
            let last = cores.pop().unwrap_or(Core::from_tall(Matrix::identity(1), 1));
            cores.push(Core::from_tall(product(last.tall(), tail.view()), last.dim));
        }
        Self::assemble(cores, exponent)
    }

    /// Every value, with the last site running fastest. For export and tests.
    pub fn to_dense(&self) -> Result<Vec<T>> {
        let points = self.points();
        ensure!(
            points.value() <= MAX_DENSE as f64,
            "{points:.1} values are too many to hold as a dense array"
        );
        let (prefixes, suffixes) = self.halves();
        Ok(prefixes.meet(0..prefixes.rows.rows, &suffixes, self.exponent).data)
    }

    /// The bond at which prefixes and suffixes are about equally many.
    pub(crate) fn middle(&self) -> usize {
        let (half, mut bits) = (self.points().log2() / 2.0, 0.0);
        let within = |core: &&Core<T>| {
            bits += (core.dim as f64).log2();
            bits <= half + 1e-9
        };
        self.cores.iter().take_while(within).count()
    }

    /// The frames of all prefixes and of all suffixes at the middle bond, both in dense order.
    pub(crate) fn halves(&self) -> (Frames<T>, Frames<T>) {
        let (front, back) = self.cores.split_at(self.middle());
        rayon::join(|| Frames::all(front.iter()), || Frames::of_suffixes(back))
    }
}
