//! The error of a flame's reaction rate against the rank, for the paper's iteration, plain cross interpolation and
//! the default. At each rank the temperature is compressed to that rank, and the error is against the dense rate of
//! the compressed temperature.
//!
//!     cargo run --release --example error_vs_rank -- T_K_id000.dat 1000,335 error-vs-rank.png

mod plain_cross;

use itnt::io::{Array, Chart, Dtype, Input};
use itnt::plugin::laws::relative_error;
use itnt::prelude::*;

const RANKS: [usize; 7] = [16, 24, 32, 48, 64, 80, 100];
const ROUTES: [&str; 4] = ["default", "plain cross", "iterative", "floor (TT-SVD)"];

fn rate(temperature: f64) -> f64 {
    (-17865.2 / temperature).exp()
}

/// The error of each route at one rank.
fn errors(array: &Array, rank: usize) -> Result<[f64; 4]> {
    let options = Options::new().with_max_rank(rank);
    let field = array.compress(Layout::Interleaved, &options)?.value.into_real()?;
    let (grid, inputs) = (field.grid(), Inputs::new().field("T", field.clone()));
    itnt::tt::ensure!(grid.dims().iter().all(|&dim| dim == 2), "each axis needs at least 16 points");
    let exact: Vec<f64> = field.to_dense()?.into_iter().map(rate).collect();
    // Without enumeration the default samples, as it must on a larger grid.
    let evaluator = Evaluator::new(options.clone().with_enumeration(false));
    let by = |method| {
        evaluator.clone().with_method(method).evaluate("exp(-17865.2/T)", &inputs)?.value.into_real()
    };
    let padded: Vec<f64> = field.train().to_dense()?.into_iter().map(rate).collect();
    let hottest = field.range().high_point;
    let start = hottest.iter().fold(0, |index, digit| 2 * index + digit);
    let plain = plain_cross::interpolate(|i| padded[i], hottest.len(), rank, start)?;
    let floor = Field::new(Train::from_dense(&padded, &grid.dims(), &options)?.value, grid.clone())?;
    let results = [by(Method::Auto)?, Field::new(plain, grid.clone())?, by(Method::Iterative)?, floor];
    let mut errors = [0.0; 4];
    for (error, result) in errors.iter_mut().zip(results) {
        *error = relative_error(&result.to_dense()?, &exact);
    }
    Ok(errors)
}

fn main() -> Result<()> {
    let usage = || Error::invalid("give a raw f32 temperature field, its shape as A,B, and a .png file");
    let [file, shape, picture]: [String; 3] =
        std::env::args().skip(1).collect::<Vec<_>>().try_into().map_err(|_| usage())?;
    let shape = shape.split(',').map(|len| len.parse().map_err(|_| usage())).collect::<Result<Vec<u64>>>()?;
    let array = Array::from_input(&Input::open(file, &Options::new())?, 0, &shape, Dtype::F32)?;
    println!("rank{}", ROUTES.map(|route| format!("{route:>16}")).concat());
    let mut lines: [Vec<(f64, f64)>; 4] = Default::default();
    for rank in RANKS {
        let errors = errors(&array, rank)?;
        println!("{rank:>4}{}", errors.map(|error| format!("{error:>16.2e}")).concat());
        lines.iter_mut().zip(errors).for_each(|(line, error)| line.push((rank as f64, error)));
    }
    let chart = Chart::new("Arrhenius rate of a flame", "rank", "relative l2 error").logarithmic(false, true);
    ROUTES.into_iter().zip(lines).fold(chart, |chart, (route, line)| chart.line(route, line)).save(picture)
}
