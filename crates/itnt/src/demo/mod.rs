//! The flame workflow on a generated field, checked against the dense answer.

mod flame;

use std::path::{Path, PathBuf};
use std::time::Instant;

pub use flame::Flame;

use crate::io::{Array, Compression, Encoded};
use crate::ops::Statistics;
use crate::plugin::laws::relative_error;
use crate::prelude::*;

const SHAPE: [usize; 3] = [128, 120, 100];
const RANK: usize = 100;
/// The tolerance of the small file, unless the options give one.
const STORED_TOL: f64 = 1e-2;

/// One step of the workflow.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// What it computed.
    pub name: &'static str,
    /// Its result, in words.
    pub result: String,
    /// Its relative error against the same step on a dense array.
    pub error: f64,
    /// The error that itnt reported without the dense answer, where it reports one.
    pub reported: Option<f64>,
    /// The time that it took.
    pub seconds: f64,
}

/// What the demo did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Demo {
    /// The steps in order. Each after the first is compared with the dense values of the compressed field.
    pub steps: Vec<Step>,
    /// The files written.
    pub files: Vec<PathBuf>,
    /// The bytes of the flame as `f32`.
    pub dense_bytes: u64,
    /// The bytes of its small file.
    pub bytes: u64,
    /// The relative error of that file.
    pub error: f64,
    /// The statistics of the temperature, from that file.
    pub temperature: Statistics,
}

/// Compresses a flame, takes its reaction rate, its maximum and its hot volume, and writes the trains and
/// pictures into `folder`. The rank is 100 unless the options say otherwise.
pub fn run(folder: impl AsRef<Path>, options: &Options) -> Result<Demo> {
    let folder = folder.as_ref();
    std::fs::create_dir_all(folder)
        .map_err(|error| Error::from(error).within(format!("cannot create {}", folder.display())))?;
    let options =
        options.clone().with_max_rank(options.max_rank().or(options.tol().is_none().then_some(RANK)));
    let flame = Flame::new(SHAPE, options.seed());
    let data: Vec<f64> = (0..SHAPE[0]).flat_map(|index| flame.plane(index)).map(f64::from).collect();
    let axes = ["x", "y", "z"]
        .iter()
        .zip(SHAPE)
        .map(|(name, len)| Axis::new(len as u64).named(name).spaced(0.0, 1.0 / len as f64));
    let (grid, evaluator, mut steps) =
        (Grid::from_axes(axes.collect(), Layout::Interleaved)?, Evaluator::new(options.clone()), Vec::new());

    let (compressed, seconds) = timed(|| Field::from_dense(&data, grid.clone(), &options))?;
    let (field, train) = (&compressed.value, compressed.value.train());
    let (dense, inputs) = (field.to_dense()?, Inputs::new().field("T", field.clone()));
    let result = format!(
        "{grid} at rank {}, {:.0}% of the size",
        train.rank(),
        100.0 * train.stored() as f64 / data.len() as f64
    );
    steps.push(Step {
        name: "compress",
        result,
        error: relative_error(&dense, &data),
        reported: Some(compressed.report.error),
        seconds,
    });

    let (rate, seconds) = timed(|| evaluator.evaluate("exp(-17865.2/T)", &inputs))?;
    let exact: Vec<f64> = dense.iter().map(|t| (-17865.2 / t).exp()).collect();
    let error = relative_error(&rate.value.clone().into_real()?.to_dense()?, &exact);
    steps.push(Step {
        name: "rate",
        result: "exp(-17865.2/T)".into(),
        error,
        reported: Some(rate.report.error),
        seconds,
    });

    let (peak, seconds) = timed(|| Ok(crate::opt::maxima(field, 1, &options)?.candidates.remove(0)))?;
    let (highest, exact) = (peak.value.value(), dense.iter().copied().fold(f64::MIN, f64::max));
    steps.push(Step {
        name: "maximum",
        result: format!("{highest:.1} K at {:?}", peak.index),
        error: (highest / exact - 1.0).abs(),
        reported: None,
        seconds,
    });

    let level = 0.9 * highest;
    let (volume, seconds) = timed(|| {
        Ok(evaluator.evaluate(&format!("T > {level}"), &inputs)?.value.into_real()?.sum()?.value())
    })?;
    let error = (volume / dense.iter().filter(|&&t| t > level).count() as f64 - 1.0).abs();
    steps.push(Step {
        name: "hot volume",
        result: format!("{volume:.0} points above {level:.0} K"),
        error,
        reported: None,
        seconds,
    });

    let mut files = Vec::new();
    for (name, title, field) in
        [("temperature", "temperature (K)", &field.clone().into()), ("rate", "reaction rate", &rate.value)]
    {
        let [train, picture] = ["tt", "png"].map(|extension| folder.join(name).with_extension(extension));
        crate::io::save(field, &train)?;
        crate::io::plot(field, title, &picture)?;
        files.extend([train, picture]);
    }
    let array = Array::from_values(&grid.shape(), &data)?.with_axes(grid.axes().to_vec())?;
    let accuracy = options.clone().with_max_rank(None).with_tol(options.tol().unwrap_or(STORED_TOL));
    let small = Compression::new(accuracy).with_layout(Layout::Whole).run(Encoded::Array(array))?;
    let path = folder.join("temperature-small.tt");
    small.value.save(&path)?;
    files.push(path);
    let inputs = Inputs::new().field("T", small.value.field().clone());
    let temperature = evaluator.statistics("T", &inputs, &Query::new().with_quantiles([0.99]))?.value;
    let dense_bytes = (data.len() * size_of::<f32>()) as u64;
    let bytes = small.value.bytes().len() as u64;
    Ok(Demo { steps, files, dense_bytes, bytes, error: small.report.error, temperature })
}

fn timed<R>(work: impl FnOnce() -> Result<R>) -> Result<(R, f64)> {
    let start = Instant::now();
    work().map(|result| (result, start.elapsed().as_secs_f64()))
}
