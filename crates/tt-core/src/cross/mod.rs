//! Any element-wise function of trains, by oversampled cross interpolation, checked on fresh points.

mod check;
mod enumerate;
mod front;
mod inputs;
mod neighbourhood;
mod probe;
mod progress;
mod rounds;
mod sample;
mod sets;
mod settings;
mod step;
mod sweep;
mod tuning;

use crate::train::check_point;
use crate::{
    Error, ErrorKind, Grid, Options, Purpose, Result, Scalar, Scaled, Strata, Train, Workload, ensure,
};

/// A function over batches: `out[i]` follows from `inputs[0][i]`, `inputs[1][i]` and so on.
pub type Kernel<'a, T> = dyn Fn(&[&[T]], &mut [T]) -> Result<()> + Sync + 'a;

/// Proposes points near which the function may do something that random points would miss. Each call gets
/// a new seed.
pub type Scout<'a> = dyn Fn(u64) -> Result<Vec<Vec<usize>>> + Sync + 'a;

/// Hears of each batch of points that a check samples: the inputs' values there, and the share of the grid that
/// each point stands for. The shares of a batch add up to about 1.
pub type Witness<'a, T> = dyn Fn(&[&[T]], &[f64]) + Sync + 'a;

/// The same function on one point's values of any size.
pub(crate) type ScaledKernel<'a, T> = dyn Fn(&[Scaled<T>]) -> Scaled<T> + Sync + 'a;

/// A function of one or more trains, ready to be approximated.
///
/// Each bond samples about twice as many prefixes and suffixes as its rank, and fits by least squares. The
/// cost is cubic in the rank for any function. After each round the result is checked on fresh points, and
/// those that it gets worst join the samples.
///
/// ```
/// use tt_core::{Axis, Cross, Grid, Layout, Options};
/// let grid = Grid::from_axes(vec![Axis::interval("x", 0.0, 1.0, 40)?], Layout::Interleaved)?;
/// let x = grid.coordinate(0)?;
/// let kernel = |inputs: &[&[f64]], out: &mut [f64]| {
///     out.iter_mut().zip(inputs[0]).for_each(|(y, x)| *y = 1.0 / (1.0 + x * x));
///     Ok(())
/// };
/// let result = Cross::new(&[&x], &kernel)?.run(&Options::new().with_tol(1e-10))?;
/// assert!((result.value.mean().value() - std::f64::consts::FRAC_PI_4).abs() < 1e-9);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub struct Cross<'a, T: Scalar = f64> {
    inputs: Vec<&'a Train<T>>,
    kernel: &'a Kernel<'a, T>,
    scaled_kernel: Option<&'a ScaledKernel<'a, T>>,
    grid: Grid,
    pins: Vec<Vec<usize>>,
    scout: Option<&'a Scout<'a>>,
    strata: Option<&'a Strata>,
    witness: Option<&'a Witness<'a, T>>,
}

impl<'a, T: Scalar> Cross<'a, T> {
    /// The function `kernel` of `inputs`, which must have the same sites.
    pub fn new(inputs: &[&'a Train<T>], kernel: &'a Kernel<'a, T>) -> Result<Self> {
        ensure!(!inputs.is_empty(), "a function of trains needs at least one train");
        inputs.iter().try_for_each(|input| inputs[0].check_same_sites(input))?;
        let grid = Grid::of_sites(&inputs[0].dims())?;
        Ok(Self {
            inputs: inputs.to_vec(),
            kernel,
            scaled_kernel: None,
            grid,
            pins: Vec::new(),
            scout: None,
            strata: None,
            witness: None,
        })
    }

    /// Leaves the grid's padding and missing points out of the error, and lets the function be undefined there.
    pub fn on_grid(self, grid: &Grid) -> Result<Self> {
        ensure!(grid.dims() == self.grid.dims(), "the trains do not fit the sites of the grid {grid}");
        Ok(Self { grid: grid.clone(), ..self })
    }

    /// Samples and checks these points from the start, such as both sides of a jump.
    pub fn with_pins(self, pins: Vec<Vec<usize>>) -> Result<Self> {
        pins.iter().try_for_each(|pin| check_point(self.grid.sites().iter().map(|site| site.dim), pin))?;
        Ok(Self { pins, ..self })
    }

    /// Checks each round's result at every scale around the points that `scout` proposes.
    #[must_use]
    pub fn with_scout(self, scout: &'a Scout<'a>) -> Self {
        Self { scout: Some(scout), ..self }
    }

    /// Checks each round's result in every cell of `strata`, which must be on a grid of the same shape. The
    /// error of a fit is then never stated below what its rough cells could hide from the points.
    pub fn with_strata(self, strata: &'a Strata) -> Result<Self> {
        ensure!(strata.shape() == self.grid.shape(), "the strata are not on the grid {}", self.grid);
        Ok(Self { strata: Some(strata), ..self })
    }

    /// Shows the points of each sampled check to `witness`.
    #[must_use]
    pub fn with_witness(self, witness: &'a Witness<'a, T>) -> Self {
        Self { witness: Some(witness), ..self }
    }

    /// Whether [`Cross::run`] would visit every point at once, as that costs less than sampling.
    pub fn would_visit(&self, options: &Options) -> bool {
        self.is_small(options.target_rank(self.input_rank()).min(self.input_rank()), options)
    }

    pub(crate) fn with_scaled_kernel(self, kernel: &'a ScaledKernel<'a, T>) -> Self {
        Self { scaled_kernel: Some(kernel), ..self }
    }

    fn input_rank(&self) -> usize {
        self.inputs.iter().map(|input| input.rank()).max().unwrap_or(1)
    }

    /// The channels of all inputs at the bond before a site.
    fn channels(&self, site: usize) -> usize {
        self.inputs.iter().map(|input| input.cores()[site].left()).sum()
    }

    /// How many values one sweep samples at this rank.
    fn samples_per_sweep(&self, rank: usize) -> f64 {
        let dims = self.grid.dims();
        let most = (2 * rank.max(16)) as f64;
        let counts = |dims: &mut dyn Iterator<Item = &usize>| {
            let grow =
                |count: &mut f64, &dim: &usize| Some(std::mem::replace(count, most.min(*count * dim as f64)));
            dims.scan(1.0, grow).collect::<Vec<f64>>()
        };
        let before = counts(&mut dims.iter());
        let after = counts(&mut dims.iter().rev());
        (0..dims.len()).map(|k| before[k] * dims[k] as f64 * after[dims.len() - 1 - k]).sum()
    }

    /// Whether visiting every point costs less than a cross at this rank.
    pub(crate) fn is_small(&self, rank: usize, options: &Options) -> bool {
        let points = self.inputs[0].points().value();
        let fits = 3.0 * points * size_of::<T>() as f64 <= 0.5 * options.max_memory() as f64;
        let purpose = Purpose::Function { samples: self.samples_per_sweep(rank), fits };
        let is_cheaper = Workload::of_field(points, rank).is_visited(purpose);
        self.inputs[0].sites() == 1 || is_cheaper && options.enumeration()
    }

    /// Calls the kernel. A value that is not finite becomes zero on padding, and an error elsewhere.
    fn call(&self, inputs: &[&[T]], point: impl Fn(usize) -> Vec<usize>) -> Result<Vec<T>> {
        let mut out = vec![T::ZERO; inputs[0].len()];
        (self.kernel)(inputs, &mut out)?;
        if !crate::linalg::simd::all_finite(&out) {
            for (i, value) in out.iter_mut().enumerate().filter(|(_, value)| !value.finite()) {
                let point = point(i);
                if self.grid.contains(&point) {
                    let arguments: Vec<String> = inputs.iter().map(|input| input[i].to_string()).collect();
                    let place = self.grid.describe(&point);
                    let arguments = arguments.join(", ");
                    let message =
                        format!("the function gives {value} at {place}, where its input is {arguments}");
                    return Err(Error::new(ErrorKind::Domain, message).at(point));
                }
                *value = T::ZERO;
            }
        }
        Ok(out)
    }
}
