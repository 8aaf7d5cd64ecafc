//! The generators. Those with a dense oracle have a few million points, and half of their cases forbid visiting
//! them, so that itnt does what it would on a grid of any size.

use fastrand::Rng;
use itnt::prelude::*;
use itnt::tt::Core;

use super::oracles::{against, against_sum, dense, machine, separable, sum_above};
use super::{Case, Family};

/// Every family.
pub const FAMILIES: [Family; 12] = [
    Family { name: "jumps and kinks of sums", make: sums },
    Family { name: "the same with real weights", make: real_sums },
    Family { name: "jumps and kinks of products", make: products },
    Family { name: "nested minima and maxima", make: nested },
    Family { name: "Gaussian peaks", make: gaussians },
    Family { name: "peaks that do not separate", make: coupled_peaks },
    Family { name: "periodic peaks", make: periodic },
    Family { name: "coupled wells", make: wells },
    Family { name: "distant wells", make: distant_wells },
    Family { name: "badly scaled cores", make: scaled_cores },
    Family { name: "fronts and shells", make: fronts },
    Family { name: "a faint peak on a background", make: faint_peak },
];

/// The bits of a grid with a dense oracle.
const DENSE_BITS: u32 = 21;

fn axes(count: usize, low: f64, high: f64, bits: u32, layout: Layout) -> Inputs {
    let axis = |k: usize| Axis::interval(&format!("x{k}"), low, high, bits).unwrap();
    (0..count).map(axis).fold(Inputs::new().with_layout(layout), Inputs::axis)
}

fn dense_axes(count: usize, rng: &mut Rng) -> Inputs {
    let layout = if rng.bool() { Layout::Interleaved } else { Layout::Sequential };
    axes(count, 0.0, 1.0, dense_bits(count), if count <= 2 { Layout::Interleaved } else { layout })
}

fn dense_bits(count: usize) -> u32 {
    (DENSE_BITS + 1) / count as u32
}

fn joined(count: usize, separator: &str, term: impl Fn(usize) -> String) -> String {
    (0..count).map(term).collect::<Vec<_>>().join(separator)
}

fn tolerance(rng: &mut Rng, exponents: std::ops::RangeInclusive<i32>) -> Options {
    Options::new().with_tol(10f64.powi(-rng.i32(exponents)))
}

fn dense_options(rng: &mut Rng, exponents: std::ops::RangeInclusive<i32>) -> Options {
    tolerance(rng, exponents).with_enumeration(rng.bool())
}

/// A place in the unit interval: half of the time anywhere, and otherwise within two widths of a cell's edge.
fn place(rng: &mut Rng, width: f64) -> f64 {
    let near_edge = f64::from(rng.u8(1..8)) / 8.0 + width * (4.0 * rng.f64() - 2.0);
    if rng.bool() { near_edge } else { 0.1 + 0.8 * rng.f64() }
}

/// A jump or a kink at zero, as text and as a function.
fn rough(rng: &mut Rng, gap: &str) -> (String, fn(f64) -> f64) {
    match rng.u8(..3) {
        0 => (format!("{gap} > 0"), |gap| f64::from(gap > 0.0)),
        1 => (format!("abs({gap})"), f64::abs),
        _ => (format!("max({gap}, 0)"), |gap| gap.max(0.0)),
    }
}

fn sums(rng: &mut Rng) -> Case {
    let count = rng.usize(3..=16);
    let bits = rng.u32(6..=12);
    let weights: Vec<usize> = (0..count).map(|_| rng.usize(1..=if count > 8 { 2 } else { 3 })).collect();
    let points = f64::from(1 << bits);
    let level = (weights.iter().sum::<usize>() as f64 * points * (0.35 + 0.35 * rng.f64())) as u64;
    let gap =
        format!("{} - {}", joined(count, " + ", |k| format!("{}*x{k}", weights[k])), level as f64 / points);
    let (expression, function) = rough(rng, &gap);
    let exact = move |grid: &Grid| {
        let above = sum_above(grid, &weights, level);
        let one = Train::constant(&grid.dims(), 1.0).unwrap();
        let coordinates: Vec<Train> = (0..count).map(|k| grid.coordinate(k).unwrap()).collect();
        let terms = weights
            .iter()
            .map(|&weight| weight as f64)
            .zip(&coordinates)
            .chain([(-(level as f64) / points, &one)]);
        let gap = Train::sum_of(&terms.collect::<Vec<_>>()).unwrap().reduced();
        let is_jump = function(2.0) == 1.0;
        let positive = if is_jump { above } else { above.product_with(&gap).unwrap() };
        Train::sum_of(&[(1.0 + function(-1.0), &positive), (-function(-1.0), &gap)]).unwrap()
    };
    let inputs = axes(count, 0.0, 1.0, bits, Layout::Interleaved);
    Case { expression, inputs, options: tolerance(rng, 3..=8), oracle: against(exact) }
}

fn real_sums(rng: &mut Rng) -> Case {
    let count = rng.usize(3..=11);
    let weights: Vec<f64> = (0..count).map(|_| 0.5 + rng.f64()).collect();
    let level = weights.iter().sum::<f64>() * (0.3 + 0.3 * rng.f64());
    let (expression, function) =
        rough(rng, &format!("{} - {level}", joined(count, " + ", |k| format!("{}*x{k}", weights[k]))));
    let oracle =
        dense(move |x| function(x.iter().zip(&weights).map(|(x, weight)| weight * x).sum::<f64>() - level));
    Case { expression, inputs: dense_axes(count, rng), options: dense_options(rng, 1..=3), oracle }
}

fn products(rng: &mut Rng) -> Case {
    let count = [3, 4, 5, 7, 10, 16][rng.usize(..6)];
    let level = 0.8 + 0.4 * rng.f64();
    let (expression, function) =
        rough(rng, &format!("{} - {level}", joined(count, "*", |k| format!("(0.6 + x{k})"))));
    let oracle = dense(move |x| function(x.iter().map(|x| 0.6 + x).product::<f64>() - level));
    Case { expression, inputs: dense_axes(count, rng), options: dense_options(rng, 1..=3), oracle }
}

fn nested(rng: &mut Rng) -> Case {
    let count = rng.usize(3..=7);
    let is_min: Vec<bool> =
        if rng.bool() { vec![rng.bool(); count] } else { (0..count).map(|_| rng.bool()).collect() };
    let wrap = |inner: String, k: usize| format!("{}(x{k}, {inner})", if is_min[k] { "min" } else { "max" });
    let expression = (1..count).fold("x0".to_owned(), wrap);
    let oracle = dense(move |x| {
        (1..count).fold(x[0], |inner, k| if is_min[k] { inner.min(x[k]) } else { inner.max(x[k]) })
    });
    Case { expression, inputs: dense_axes(count, rng), options: dense_options(rng, 3..=8), oracle }
}

fn squared_distance(centre: &[f64]) -> String {
    joined(centre.len(), " + ", |k| format!("(x{k} - {})^2", centre[k]))
}

fn distance_squared(x: &[f64], centre: &[f64]) -> f64 {
    x.iter().zip(centre).map(|(x, centre)| (x - centre).powi(2)).sum()
}

fn sum_of_gaussians(centres: Vec<Vec<f64>>, width: f64, inputs: Inputs, options: Options) -> Case {
    let expression =
        joined(centres.len(), " + ", |j| format!("exp(-({})/{width}^2)", squared_distance(&centres[j])));
    let terms = move |grid: &Grid| {
        centres
            .iter()
            .map(|centre| separable(grid, |k, x| (-((x - centre[k]) / width).powi(2)).exp()))
            .collect()
    };
    Case { expression, inputs, options, oracle: against_sum(terms) }
}

fn gaussians(rng: &mut Rng) -> Case {
    let count = rng.usize(1..=4);
    let width = 10f64.powf(-2.0 - 1.5 * rng.f64());
    let centres = (0..rng.usize(1..=30)).map(|_| (0..count).map(|_| place(rng, width)).collect()).collect();
    let inputs = axes(
        count,
        0.0,
        1.0,
        [19, 16, 15, 15][count - 1],
        if count > 2 { Layout::Sequential } else { Layout::Interleaved },
    );
    sum_of_gaussians(centres, width, inputs, tolerance(rng, 3..=6))
}

fn distant_wells(rng: &mut Rng) -> Case {
    let count = rng.usize(8..=20);
    let centres = (0..rng.usize(2..=5)).map(|_| (0..count).map(|_| place(rng, 0.05)).collect()).collect();
    sum_of_gaussians(centres, 0.05, axes(count, 0.0, 1.0, 7, Layout::Sequential), tolerance(rng, 3..=6))
}

fn coupled_peaks(rng: &mut Rng) -> Case {
    let count = rng.usize(1..=4);
    let width =
        (1.0 + 2.0 * rng.f64()) / f64::from(1 << dense_bits(count)) * if count > 2 { 0.5 } else { 2.0 };
    let most = if count > 2 { 8 } else { 30 };
    let centres: Vec<Vec<f64>> =
        (0..rng.usize(1..=most)).map(|_| (0..count).map(|_| place(rng, width)).collect()).collect();
    let is_steep = rng.bool();
    let peak = |j: usize| match format!("({})/{width}^2", squared_distance(&centres[j])) {
        r if is_steep => format!("exp(-({r})^2)"),
        r => format!("1/(1 + {r})^5"),
    };
    let expression = joined(centres.len(), " + ", peak);
    let profile = move |r: f64| if is_steep { (-r * r).exp() } else { (1.0 + r).powi(-5) };
    let oracle = dense(move |x| {
        centres.iter().map(|centre| profile(distance_squared(x, centre) / (width * width))).sum()
    });
    Case { expression, inputs: dense_axes(count, rng), options: dense_options(rng, 2..=5), oracle }
}

fn periodic(rng: &mut Rng) -> Case {
    let count = rng.usize(1..=2);
    let frequency = if count == 1 { 10.0 + 400.0 * rng.f64() } else { 5.0 + 15.0 * rng.f64() };
    let sharpness = 10f64.powf(if count == 1 { 3.0 + 3.0 * rng.f64() } else { 2.0 + rng.f64() });
    let phase = rng.f64();
    let waves = joined(count, " + ", |k| format!("sin({frequency}*x{k} + {phase})^2"));
    let depth =
        move |x: &[f64]| sharpness * x.iter().map(|x| (frequency * x + phase).sin().powi(2)).sum::<f64>();
    let (expression, oracle) = match rng.bool() {
        true => (format!("exp(-{sharpness}*({waves}))"), dense(move |x| (-depth(x)).exp())),
        false => (format!("1/(1 + {sharpness}*({waves}))^5"), dense(move |x| (1.0 + depth(x)).powi(-5))),
    };
    Case { expression, inputs: dense_axes(count, rng), options: dense_options(rng, 3..=6), oracle }
}

fn wells(rng: &mut Rng) -> Case {
    let count = rng.usize(8..=20);
    let bits = rng.u32(2..=4);
    let depth = 3.0 + 20.0 * rng.f64();
    let coupling = 0.5 + 2.0 * rng.f64();
    let own = joined(count, " + ", |k| format!("(x{k}^2 - 1)^2"));
    let shared = joined(count - 1, " + ", |k| format!("(x{k} - x{})^2", k + 1));
    let exact = move |grid: &Grid| {
        // The state is the index along the next axis, and the digits of this one so far.
        let points = 1usize << bits;
        let at = |index: usize| grid.axes()[0].coordinate(index as f64);
        let step = |place: usize, digit: usize, state: usize| {
            let site = grid.sites()[place];
            let index = state % points + digit * site.stride as usize;
            if 2 * site.stride < points as u64 {
                return (state / points * points + index % points, 1.0);
            }
            let pull =
                if site.axis + 1 < count { coupling * (at(index) - at(state / points)).powi(2) } else { 0.0 };
            (index % points * points, (-depth * ((at(index).powi(2) - 1.0).powi(2) + pull)).exp())
        };
        machine(grid, points * points, step, |_| 1.0)
    };
    Case {
        expression: format!("exp(-{depth}*({own} + {coupling}*({shared})))"),
        inputs: axes(count, -2.0, 2.0, bits, Layout::Sequential),
        options: tolerance(rng, 3..=8),
        oracle: against(exact),
    }
}

/// A random train whose channels are scaled by up to 1e150 on one side of each bond, and scaled back on the other.
fn scaled_cores(rng: &mut Rng) -> Case {
    let sites = rng.usize(2..=60);
    let plain = Train::<f64>::random(&vec![2; sites], rng.usize(2..=4), rng.u64(..)).unwrap();
    let mut before = vec![1.0];
    let mut cores = Vec::new();
    for core in plain.plain_cores().unwrap() {
        let is_last = cores.len() + 1 == sites;
        let after: Vec<f64> =
            (0..core.right()).map(|_| if is_last { 1.0 } else { 10f64.powi(rng.i32(-150..=150)) }).collect();
        cores.push(
            Core::from_fn(core.left(), 2, core.right(), |l, s, r| core.get(l, s, r) / before[l] * after[r])
                .unwrap(),
        );
        before = after;
    }
    let inputs = Inputs::new().field("a", Field::bare(Train::new(cores).unwrap()).unwrap());
    let (expression, exact) = match rng.bool() {
        true => ("a*a", plain.product_with(&plain).unwrap()),
        false => ("a + a/2", plain.scaled(1.5)),
    };
    Case {
        expression: expression.into(),
        inputs,
        options: tolerance(rng, 4..=10),
        oracle: against(move |_| exact.clone()),
    }
}

fn fronts(rng: &mut Rng) -> Case {
    let centre = [place(rng, 0.01), place(rng, 0.01)];
    let radius = 10f64.powf(-0.7 - 1.3 * rng.f64());
    let steepness = (3.0 + 20.0 * rng.f64()) / radius;
    let gap = format!("{steepness}*(sqrt({}) - {radius})", squared_distance(&centre));
    let (expression, profile): (String, fn(f64) -> f64) = match rng.u8(..3) {
        0 => (format!("1 - tanh({gap})"), |gap| 1.0 - gap.tanh()),
        1 => (format!("exp(-({gap})^2)"), |gap| (-gap * gap).exp()),
        _ => (format!("relu(1 - abs({gap}))"), |gap| (1.0 - gap.abs()).max(0.0)),
    };
    let oracle = dense(move |x| profile(steepness * (distance_squared(x, &centre).sqrt() - radius)));
    Case { expression, inputs: dense_axes(2, rng), options: dense_options(rng, 2..=4), oracle }
}

fn faint_peak(rng: &mut Rng) -> Case {
    let count = rng.usize(1..=3);
    let width = 1.5 / f64::from(1 << dense_bits(count));
    let centre: Vec<f64> = (0..count).map(|_| place(rng, width)).collect();
    let height = 10f64.powf(-2.0 * rng.f64());
    let product = joined(count, "*", |k| format!("x{k}"));
    let expression = format!("log(2 + {product} + {height}*exp(-({})/{width}^2))", squared_distance(&centre));
    let peak = move |x: &[f64]| height * (-distance_squared(x, &centre) / (width * width)).exp();
    let oracle = dense(move |x| (2.0 + x.iter().product::<f64>() + peak(x)).ln());
    Case { expression, inputs: dense_axes(count, rng), options: dense_options(rng, 7..=9), oracle }
}
