//! TT-SVD of an array that is read in passes and never held whole.
//!
//! A pass projects the array onto the cores found so far and folds it into a small factor of the next
//! unfolding, from which several more cores follow. Once the projected array fits in memory it is finished
//! there.

use super::blocks::Bricks;
use super::peak::Peak;
use super::split::{admit, finish, merged, split_sites};
use super::{Deviation, Source};
use crate::linalg::{GRAM_FLOOR, Matrix, View, gram, pivoted_cholesky, product, simd, triangular_factor};
use crate::scaled::{binary_exponent, shift};
use crate::train::Tail;
use crate::train::round::{Budget, relative};
use crate::visit::HELD_POINTS;
use crate::{Core, Error, Grid, Options, Result, Scalar, Span, Train, Visitor, ensure};

/// Values that one thread reads at a time.
const SLAB: usize = 1 << 20;
/// Values that all threads together load from a slow source at a time. A larger box has longer runs in the file.
const LOADED: usize = 1 << 25;
/// An array up to this size is not worth a pass.
const SMALL: usize = 1 << 21;

struct Reader<'a, T> {
    source: &'a dyn Source<T>,
    grid: &'a Grid,
    options: &'a Options,
    dims: Vec<usize>,
    /// The number of points, padding included.
    points: usize,
    /// Values are divided by two to this power as they are read.
    exponent: i64,
    /// The point whose value is to be kept, counted in the order of the sites.
    peak: Option<usize>,
}

/// The box of a slow source that one thread holds.
struct Loaded<'a, T> {
    spans: Vec<Span>,
    source: Option<Box<dyn Source<T> + 'a>>,
}

/// Squared sums and the largest difference, over the points that count.
#[derive(Default)]
struct Differences {
    squared_error: f64,
    squared_norm: f64,
    largest: f64,
}

/// What the array, or a part of it, holds.
#[derive(Default)]
struct Survey {
    largest: f64,
    /// The first point of that magnitude.
    peak: usize,
    /// The squared norm with and without padding.
    total: f64,
    on_grid: f64,
}

/// The cores found so far, last site first, in the groups in which the passes found them.
struct Found<T> {
    cores: Vec<Core<T>>,
    groups: Vec<Matrix<T>>,
}

impl<T: Scalar> Found<T> {
    fn project(&self, slab: &[T]) -> Matrix<T> {
        let onto = |values: &[T], group: &Matrix<T>| {
            product(View::new(values, values.len() / group.cols, group.cols), group.view().h())
        };
        let Some((first, rest)) = self.groups.split_first() else {
            return Matrix::new(slab.len(), 1, slab.to_vec());
        };
        rest.iter().fold(onto(slab, first), |data, group| onto(&data.data, group))
    }

    fn bond(&self) -> usize {
        self.cores.last().map_or(1, |core| core.left)
    }
}

pub(super) fn compress<T: Scalar>(
    source: &dyn Source<T>,
    grid: &Grid,
    keep_peak: bool,
    options: &Options,
) -> Result<(Train<T>, f64)> {
    let mut reader = Reader::new(source, grid, options)?;
    let held = (HELD_POINTS as usize).min(options.max_memory() as usize / (4 * size_of::<T>())).max(SMALL);
    let max_rank = admit::<T>(&reader.dims, 2.0 * reader.points.min(held) as f64, 1, options)?;
    let Survey { peak, total, on_grid, .. } = reader.survey()?;
    reader.peak = keep_peak.then_some(peak);

    // The error on the grid is no more than the error over grid and padding together.
    let budget = Budget::new(max_rank, options.target_tol(), on_grid, reader.dims.len() - 1);
    let mut quick = budget;
    let mut train = None;
    if reader.points > SMALL {
        // Gram matrices are ten times faster than QR, and enough unless they are what limits the error.
        quick.floor = 0.1 * GRAM_FLOOR * total;
        let attempt = reader.sweep(&mut quick, false, held)?;
        let limit = 10.0 * GRAM_FLOOR * total * reader.dims.len() as f64;
        train = (quick.spent.max(budget.allowed) >= limit).then_some(attempt);
    }
    let (train, spent) = match train {
        Some(train) => (train, quick.spent),
        None => {
            let mut precise = budget;
            (reader.sweep(&mut precise, true, held)?, precise.spent)
        }
    };
    let spent = if grid.has_gaps() { reader.differences(&train)?.squared_error } else { spent };
    Ok((train, relative(spent, on_grid)))
}

pub(super) fn deviation<T: Scalar>(
    source: &dyn Source<T>,
    grid: &Grid,
    train: &Train<T>,
    options: &Options,
) -> Result<Deviation> {
    let mut reader = Reader::new(source, grid, options)?;
    reader.exponent = (train.dot(train)?.abs() / train.points()).exponent() / 2;
    let found = reader.differences(train)?;
    Ok(Deviation {
        error: relative(found.squared_error, found.squared_norm),
        max_error: found.largest.times_pow2(reader.exponent),
    })
}

impl<'a, T: Scalar> Reader<'a, T> {
    fn new(source: &'a dyn Source<T>, grid: &'a Grid, options: &'a Options) -> Result<Self> {
        let dims = grid.dims();
        let points: f64 = dims.iter().map(|&dim| dim as f64).product();
        ensure!(points <= 2f64.powi(48), "the grid {grid} has too many points to be read from an array");
        ensure!(
            source.strides().len() == grid.axes().len(),
            "the array does not have the axes of the grid {grid}"
        );
        Ok(Self { source, grid, options, dims, points: points as usize, exponent: 0, peak: None })
    }

    /// The box of the sites from `from` on that holds an index, cut off at the ends of the axes.
    fn box_around(&self, index: &[u64], from: usize) -> Vec<Span> {
        let mut extents = vec![1; index.len()];
        self.grid.sites()[from..].iter().for_each(|site| extents[site.axis] *= site.dim as u64);
        let span = |((i, extent), len): ((&u64, u64), u64)| {
            let start = i / extent * extent;
            Span::new(start.min(len - 1)..len.min(start + extent), 1)
        };
        index.iter().zip(extents).zip(self.grid.shape()).map(span).collect()
    }

    /// The first site after which there are at most `size` points.
    fn site_before(&self, size: usize) -> usize {
        let mut site = self.dims.len() - 1;
        let mut points = self.dims[self.dims.len() - 1];
        while site > 0 && points * self.dims[site - 1] <= size {
            site -= 1;
            points *= self.dims[site];
        }
        site
    }

    /// The first site of the boxes that a thread loads, for slabs of this size.
    fn loaded_from(&self, slab: usize) -> usize {
        self.site_before((LOADED / rayon::current_num_threads()).max(slab))
    }

    /// Bricks that fit into slabs of the sites from `from` on.
    fn bricks(&self, from: usize) -> Bricks<'_> {
        Bricks::new(self.grid, self.site_before(1024).max(from))
    }

    /// Reads one of the slabs that have the size of `values`, and returns its first brick.
    fn read(
        &self,
        bricks: &Bricks<'_>,
        slab: usize,
        values: &mut [T],
        loaded: &mut Option<Loaded<'a, T>>,
    ) -> Result<usize> {
        let first = slab * (values.len() / bricks.size);
        let spans = self.box_around(&bricks.corner(first), self.loaded_from(values.len()));
        let held = match loaded.take().filter(|held| held.spans == spans) {
            Some(held) => held,
            None => Loaded { source: self.source.load(&spans)?, spans },
        };
        let origin: Vec<u64> =
            held.spans.iter().map(|span| if held.source.is_some() { span.start } else { 0 }).collect();
        bricks.read(held.source.as_deref().unwrap_or(self.source), &origin, first, values);
        shift(values, -self.exponent);
        *loaded = Some(held);
        Ok(first)
    }

    /// Reads the array in slabs of the sites from `from` on. Each thread folds a run of slabs into a state.
    fn pass<S: Send>(
        &self,
        from: usize,
        start: impl Fn(usize) -> S + Sync,
        fold: impl Fn(&mut S, &Bricks<'_>, usize, &mut [T]) -> Result<()> + Sync,
    ) -> Result<Vec<S>> {
        let bricks = self.bricks(from);
        let size: usize = self.dims[from..].iter().product();
        let slabs = self.points / size;
        let share = slabs.div_ceil(rayon::current_num_threads());
        let loaded_slabs = self.dims[self.loaded_from(size)..].iter().product::<usize>() / size;
        let look = |state: &mut S, run: &[Span]| {
            let mut values = vec![T::ZERO; size];
            let mut loaded = None;
            for slab in run[0].indices() {
                self.options.check()?;
                let first = self.read(&bricks, slab as usize, &mut values, &mut loaded)?;
                fold(state, &bricks, first, &mut values)?;
            }
            Ok(())
        };
        let visitor = Visitor::in_runs(slabs as u64, share.min(loaded_slabs) as u64, self.options);
        visitor.fold("compress", || start(share), look)
    }

    /// Checks the values and sets the scale.
    fn survey(&mut self) -> Result<Survey> {
        let parts = self.pass(
            self.site_before(SLAB / 16),
            |_| Survey::default(),
            |sums, bricks, first, values| {
                if !simd::all_finite(values) {
                    let j = values.iter().position(|x| !x.finite()).unwrap_or(0);
                    let index = bricks.index(first + j / bricks.size, j % bricks.size);
                    let index: Vec<u64> =
                        index.iter().zip(self.grid.shape()).map(|(&i, len)| i.min(len - 1)).collect();
                    let place = self.grid.describe(&self.grid.digits(&index));
                    return Err(Error::invalid(format!(
                        "the value at {place} is {}; every value must be finite",
                        values[j]
                    ))
                    .at(self.grid.digits(&index)));
                }
                let largest = simd::largest(values);
                let total = simd::squared_norm(values);
                if largest > sums.largest {
                    let at = values.iter().position(|&x| simd::larger_part(x) == largest).unwrap_or(0);
                    sums.largest = largest;
                    sums.peak = first * bricks.size + at;
                }
                bricks.for_padding(first, values, |x| *x = T::ZERO);
                sums.total += total;
                sums.on_grid += simd::squared_norm(values);
                Ok(())
            },
        )?;
        let top =
            parts.iter().fold(&parts[0], |top, part| if part.largest > top.largest { part } else { top });
        let scale = binary_exponent(top.largest);
        if scale.abs() > 40 {
            self.exponent += scale;
            return self.survey();
        }
        let total = parts.iter().map(|part| part.total).sum();
        let on_grid = parts.iter().map(|part| part.on_grid).sum();
        Ok(Survey { total, on_grid, ..*top })
    }

    fn sweep(&self, budget: &mut Budget, precise: bool, held: usize) -> Result<Train<T>> {
        let mut found = Found { cores: Vec::new(), groups: Vec::new() };
        let mut end = self.dims.len();
        loop {
            let left = self.dims[..end].iter().product::<usize>() * found.bond();
            let aim =
                if found.cores.is_empty() { (2 * budget.max_rank).clamp(128, 512) } else { 3 * found.bond() };
            let mut start = end;
            let mut width = found.bond();
            while start > 1 && width < aim && (start == end || width * self.dims[start - 1] <= 2 * aim) {
                start -= 1;
                width *= self.dims[start];
            }
            if left <= if found.cores.is_empty() { SMALL } else { held }
                || start == end
                || width * width > left
            {
                break;
            }
            let factor = self.factor(&found, start, width, precise)?;
            let before = found.cores.len();
            let cell = self.peak_row(start).map(|row| self.cell(&found, start, row)).transpose()?;
            let peak = self.peak_row(end).map(|row| Peak { row, cell });
            split_sites(
                factor.with_cols(found.bond()),
                &self.dims[start..end],
                budget,
                &mut found.cores,
                peak,
                self.options,
            )?;
            found.groups.push(merged(&found.cores[before..]));
            end = start;
        }
        let data = self.projected(&found, end)?;
        finish(data, &self.dims[..end], budget, found.cores, self.exponent, self.peak_row(end), self.options)
    }

    /// The place of the peak's prefix among those of the sites before `end`.
    fn peak_row(&self, end: usize) -> Option<usize> {
        Some(self.peak? / self.dims[end..].iter().product::<usize>())
    }

    /// The projected values below one prefix of the sites before `from`.
    fn cell(&self, found: &Found<T>, from: usize, row: usize) -> Result<Matrix<T>> {
        let mut values = vec![T::ZERO; self.dims[from..].iter().product()];
        self.read(&self.bricks(from), row, &mut values, &mut None)?;
        Ok(found.project(&values))
    }

    /// A small matrix with the Gram matrix of the projected unfolding, whose columns start at site `start`.
    fn factor(&self, found: &Found<T>, start: usize, width: usize, precise: bool) -> Result<Matrix<T>> {
        let join = |sum: &mut Matrix<T>, part: Matrix<T>| {
            if precise {
                sum.append(&part);
                *sum = triangular_factor(sum.view());
            } else {
                simd::add_scaled(&mut sum.data, T::ONE, &part.data);
            }
        };
        let from = self.site_before(SLAB).min(start);
        let parts = self.pass(
            from,
            |_| Matrix::zeros(width, width),
            |sum, _, _, values| {
                let projected = (!found.groups.is_empty()).then(|| found.project(values));
                let values = projected.as_ref().map_or(&*values, |matrix| &matrix.data);
                let unfolding = View::new(values, values.len() / width, width);
                join(sum, if precise { triangular_factor(unfolding) } else { gram(unfolding.h()) });
                Ok(())
            },
        )?;
        let mut sum = Matrix::zeros(width, width);
        parts.into_iter().for_each(|part| join(&mut sum, part));
        if precise {
            return Ok(sum);
        }
        let trace: f64 = (0..width).map(|i| sum[(i, i)].re()).sum();
        let mut factor = pivoted_cholesky(&sum, width, 0.01 * GRAM_FLOOR * trace).factor;
        factor.append(&Matrix::zeros(1, width));
        Ok(factor)
    }

    /// The array projected onto the cores of the sites from `end` on.
    fn projected(&self, found: &Found<T>, end: usize) -> Result<Matrix<T>> {
        let from = self.site_before(SLAB).min(end);
        let size = self.dims[from..end].iter().product::<usize>() * found.bond();
        self.options.reserve(
            "compression",
            (self.dims[..from].iter().product::<usize>() * size * size_of::<T>()) as f64,
        )?;
        let parts = self.pass(
            from,
            |slabs| Vec::with_capacity(slabs * size),
            |data, _, _, values| {
                data.extend_from_slice(&found.project(values).data);
                Ok(())
            },
        )?;
        let data = parts.into_iter().reduce(|mut data, part| {
            data.extend_from_slice(&part);
            data
        });
        let data = data.unwrap_or_default();
        Ok(Matrix::new(data.len(), 1, data).with_cols(found.bond()))
    }

    /// How the train differs from the array on the grid's own points.
    fn differences(&self, train: &Train<T>) -> Result<Differences> {
        let from = self.site_before(SLAB);
        let tail = Tail::new(train, from);
        let compare = |sums: &mut Differences, bricks: &Bricks<'_>, first: usize, values: &mut [T]| {
            let corner = self.grid.digits(&bricks.index(first, 0));
            let mut errors = tail.below(&corner[..from], -self.exponent);
            simd::add_scaled(&mut errors, -T::ONE, values);
            bricks.for_padding(first, values, |x| *x = T::ZERO);
            bricks.for_padding(first, &mut errors, |x| *x = T::ZERO);
            sums.squared_error += simd::squared_norm(&errors);
            sums.squared_norm += simd::squared_norm(values);
            sums.largest = sums.largest.max(simd::largest(&errors));
            Ok(())
        };
        let add = |sum: Differences, part: Differences| Differences {
            squared_error: sum.squared_error + part.squared_error,
            squared_norm: sum.squared_norm + part.squared_norm,
            largest: sum.largest.max(part.largest),
        };
        Ok(self
            .pass(from, |_| Differences::default(), compare)?
            .into_iter()
            .fold(Differences::default(), add))
    }
}
