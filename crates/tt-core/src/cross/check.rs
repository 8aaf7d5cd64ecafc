//! Measuring a result's error on points that took no part in making it.
//!
//! Points come from a mixture: uniform, in proportion to the result's and the inputs' squared values, and
//! around the scout's landmarks. Weighting each by the inverse of the mixture's density makes the estimate of
//! the squared error unbiased.

use super::Cross;
use super::enumerate::ratio;
use super::neighbourhood::{Neighbourhoods, log_add};
use crate::train::check_point;
use crate::{Options, Result, Scalar, Scaled, Train};

pub(super) struct Check {
    pub error: f64,
    /// What the method itself knows that it dropped.
    pub at_least: f64,
    /// The factor that would bring the result nearest to the sampled values.
    pub best_scale: f64,
    /// Whether every point was visited.
    pub exact: bool,
    /// False if one sample carries most of the estimate.
    pub reliable: bool,
    pub all_zero: bool,
    /// The same for the best earlier result, on the same points.
    pub rival_error: f64,
    pub rival_reliable: bool,
    /// The points that add most to the error, worst first.
    pub worst: Vec<Vec<usize>>,
}

impl Default for Check {
    fn default() -> Self {
        let (rival_error, worst) = (f64::INFINITY, Vec::new());
        Self {
            error: 0.0,
            at_least: 0.0,
            best_scale: 1.0,
            exact: false,
            reliable: true,
            all_zero: false,
            rival_error,
            rival_reliable: true,
            worst,
        }
    }
}

/// Sums over sampled points, each term already divided by the density of its point.
#[derive(Default)]
struct Tally {
    points: Vec<Vec<usize>>,
    norm: Vec<Scaled>,
    result_norm: Vec<Scaled>,
    overlap: Vec<Scaled>,
    error: Vec<Scaled>,
    rival_error: Vec<Scaled>,
    /// The base-2 logarithm of each point's plain error.
    residuals: Vec<f64>,
}

fn total(terms: &[Scaled]) -> Scaled {
    terms.iter().fold(0.0.into(), |sum, &term| sum + term)
}

/// The share of the sum that its largest term carries.
fn top_share(terms: &[Scaled]) -> f64 {
    let top = terms.iter().map(|term| term.log2()).fold(f64::NEG_INFINITY, f64::max);
    if top == f64::NEG_INFINITY { 0.0 } else { (top - total(terms).log2()).exp2() }
}

impl<T: Scalar> Cross<'_, T> {
    pub(super) fn check(
        &self,
        train: &Train<T>,
        rival: Option<&Train<T>>,
        rank: usize,
        round: u64,
        options: &Options,
    ) -> Result<Check> {
        // A point costs about as much here as it does in a sweep.
        let affordable =
            (8.0 * self.samples_per_sweep(rank)).max(if self.scaled_kernel.is_some() { 0.0 } else { 1.1e6 });
        if options.enumeration() && train.points().value() <= affordable && self.fits_f64(train) {
            let rival_error = rival.map(|rival| self.check_everywhere(rival, options)).transpose()?;
            let rival_error = rival_error.map_or(f64::INFINITY, |check| check.error);
            return Ok(Check { rival_error, ..self.check_everywhere(train, options)? });
        }
        let mut rng =
            fastrand::Rng::with_seed(options.seed() ^ (round + 1).wrapping_mul(0xd6e8_feb8_6659_fd93));
        let mut tally = Tally::default();
        // Each point is held digit by digit, so a very long train gets fewer at a time.
        let size =
            (1_100_000 / train.sites()).clamp(32, if self.scaled_kernel.is_some() { 256 } else { 512 });
        // An estimate that rests on one sample gets more of them before it is called unreliable.
        for _ in 0..6 {
            options.check()?;
            self.sample(train, rival, size, &mut rng, &mut tally)?;
            let error = ratio(total(&tally.error), total(&tally.norm));
            if top_share(&tally.error) < 0.3 || error < 0.3 * options.target_tol() {
                break;
            }
        }
        let norm = total(&tally.norm);
        let ranked = |key: &dyn Fn(usize) -> f64| {
            let mut order: Vec<usize> =
                (0..tally.points.len()).filter(|&i| !tally.error[i].is_zero()).collect();
            order.sort_by(|&i, &j| key(j).total_cmp(&key(i)));
            order
        };
        let (by_weight, by_size) = (ranked(&|i| tally.error[i].log2()), ranked(&|i| tally.residuals[i]));
        let mut worst: Vec<Vec<usize>> = Vec::new();
        for i in by_weight.into_iter().zip(by_size).take(64).flat_map(<[usize; 2]>::from) {
            if !worst.contains(&tally.points[i]) {
                worst.push(tally.points[i].clone());
            }
        }
        Ok(Check {
            error: ratio(total(&tally.error), norm),
            at_least: 0.0,
            best_scale: (total(&tally.overlap) / total(&tally.result_norm)).value(),
            exact: false,
            reliable: top_share(&tally.error) < 0.6,
            all_zero: norm.is_zero(),
            rival_error: rival.map_or(f64::INFINITY, |_| ratio(total(&tally.rival_error), norm)),
            rival_reliable: top_share(&tally.rival_error) < 0.6,
            worst,
        })
    }

    fn fits_f64(&self, train: &Train<T>) -> bool {
        self.scaled_kernel.is_none()
            || self.inputs.iter().chain([&train]).all(|train| train.exponent.abs() < 400)
    }

    fn sample(
        &self,
        train: &Train<T>,
        rival: Option<&Train<T>>,
        size: usize,
        rng: &mut fastrand::Rng,
        tally: &mut Tally,
    ) -> Result<()> {
        let mut centres = self.pins.clone();
        if let Some(scout) = self.scout {
            centres.extend(scout(rng.u64(..))?);
            centres
                .iter()
                .try_for_each(|centre| check_point(self.grid.sites().iter().map(|site| site.dim), centre))?;
        }
        // Trains to draw from, as (place among the evaluated trains, log2 of draws / squared norm).
        let trains: Vec<&Train<T>> = self.inputs.iter().copied().chain([train]).chain(rival).collect();
        let (result, mut sources, mut points, mut heavy) =
            (self.inputs.len(), Vec::new(), Vec::new(), Vec::new());
        for place in (0..result.min(4)).chain([result]) {
            let (draws, extra) =
                if place == result { (size, size / 16) } else { (size / 2 / result.min(4), 0) };
            let (mut drawn, squared_norm) = trains[place].draw(draws + extra, rng.u64(..));
            if !squared_norm.is_zero() {
                heavy.extend(
                    drawn
                        .drain(draws..)
                        .map(|point| self.grid.index(&point))
                        .filter(|index| self.grid.holds(index)),
                );
                points.extend(drawn.into_iter().filter(|point| self.grid.contains(point)));
                sources.push((place, (draws as f64).log2() - squared_norm.log2()));
            }
        }
        // Points are cheap at a low rank, which is also where a small miss matters.
        let edges = if self.scaled_kernel.is_some() {
            0
        } else {
            (20_000_000 / train.stored().max(train.sites() * 250)).clamp(size / 4, 8 * size)
        };
        let around = Neighbourhoods::new(
            &self.grid,
            centres.iter().map(|centre| self.grid.index(centre)).collect(),
            2 * size,
        )
        .with_edges(heavy, edges, rng);
        let mut indices = around.draw(rng);
        indices.extend(
            (0..size).map(|_| self.grid.axes().iter().map(|axis| rng.u64(..axis.points())).collect()),
        );
        points.extend(indices.iter().map(|index| self.grid.digits(index)));
        let values = trains.iter().map(|train| train.scaled_values(&points)).collect::<Result<Vec<_>>>()?;
        let truth = self.truth(&values[..result], &points)?;
        let uniform = (size as f64).log2() - self.grid.points().log2();
        for (i, point) in points.iter().enumerate() {
            let base = log_add(uniform, around.log_density(&self.grid.index(point)));
            let density = sources
                .iter()
                .fold(base, |sum, &(place, scale)| log_add(sum, scale + 2.0 * values[place][i].log2()));
            let weighted = |value: Scaled<T>| value.abs() * value.abs() * Scaled::exp2(-density);
            let miss = |place: usize| values[place][i] + truth[i] * (-T::ONE).into();
            tally.norm.push(weighted(truth[i]));
            let (got, alignment) =
                (values[result][i], (values[result][i].mantissa().conjugate() * truth[i].mantissa()).re());
            tally.result_norm.push(weighted(got));
            tally.overlap.push(
                Scaled::new(alignment, got.exponent().saturating_add(truth[i].exponent()))
                    * Scaled::exp2(-density),
            );
            tally.error.push(weighted(miss(result)));
            tally.residuals.push(miss(result).log2());
            tally.rival_error.extend(rival.map(|_| weighted(miss(result + 1))));
        }
        tally.points.append(&mut points);
        Ok(())
    }

    /// The function at the points, from the inputs' values there.
    fn truth(&self, inputs: &[Vec<Scaled<T>>], points: &[Vec<usize>]) -> Result<Vec<Scaled<T>>> {
        if let Some(kernel) = self.scaled_kernel {
            return Ok((0..points.len())
                .map(|i| kernel(&inputs.iter().map(|input| input[i]).collect::<Vec<_>>()))
                .collect());
        }
        let plain: Vec<Vec<T>> =
            inputs.iter().map(|input| input.iter().map(|value| value.value()).collect()).collect();
        let values =
            self.call(&plain.iter().map(Vec::as_slice).collect::<Vec<_>>(), |i| points[i].clone())?;
        Ok(values.into_iter().map(Scaled::from).collect())
    }
}
