//! A generated temperature field that looks like a turbulent jet flame.

use std::f64::consts::TAU;

use tt_core::C64;

const MODES: usize = 40;
/// The centre of the hot spot, and its radius, as shares of the box.
const SPOT: ([f64; 3], f64) = ([0.4, 0.17, 0.5], 0.07);

/// A jet along the first axis, from 400 K to about 2000 K. Waves of many scales wrinkle its thin front, and a
/// small spot away from it is the hottest place.
pub struct Flame {
    shape: [usize; 3],
    /// For each axis and wave, the wave's complex factor at each point of the axis.
    waves: [Vec<Vec<C64>>; 3],
}

impl Flame {
    /// The flame on a grid of this shape. The seed chooses its turbulence.
    pub fn new(shape: [usize; 3], seed: u64) -> Self {
        // An irrational step spreads the directions and phases evenly.
        let uniform = |mode: usize, part: usize| {
            ((mode as f64 + 1.0 + (seed % 9973) as f64 * 7.3) * [2.0f64, 3.0, 5.0][part].sqrt()).fract()
        };
        let wave = |axis: usize, mode: usize| {
            let (cycles, height, turn) = (
                1.5 * 10f64.powf(mode as f64 / MODES as f64),
                2.0 * uniform(mode, 0) - 1.0,
                TAU * uniform(mode, 1),
            );
            let direction = [
                height,
                (1.0 - height * height).sqrt() * turn.cos(),
                (1.0 - height * height).sqrt() * turn.sin(),
            ][axis];
            let first =
                if axis == 0 { C64::from_polar(0.033 / cycles, TAU * uniform(mode, 2)) } else { C64::ONE };
            (0..shape[axis])
                .map(|i| first * C64::cis(TAU * cycles * direction * i as f64 / shape[axis] as f64))
                .collect()
        };
        Self { shape, waves: [0, 1, 2].map(|axis| (0..MODES).map(|mode| wave(axis, mode)).collect()) }
    }

    /// The temperatures, in kelvin, of the plane at one index of the first axis, in C order.
    pub fn plane(&self, index: usize) -> Vec<f32> {
        let [along, rows, columns] = self.shape;
        let (x, mut values) = (index as f64 / along as f64, Vec::with_capacity(rows * columns));
        for row in 0..rows {
            let (y, mut wrinkles) = (row as f64 / rows as f64, vec![0.0; columns]);
            for mode in 0..MODES {
                let factor = self.waves[0][mode][index % along] * self.waves[1][mode][row];
                wrinkles
                    .iter_mut()
                    .zip(&self.waves[2][mode])
                    .for_each(|(sum, wave)| *sum += factor.re * wave.re - factor.im * wave.im);
            }
            values.extend(wrinkles.iter().enumerate().map(|(column, wrinkle)| {
                let z = column as f64 / columns as f64;
                let outside =
                    ((y - 0.6).powi(2) + (z - 0.5).powi(2)).sqrt() - 0.08 - 0.12 * x + (0.3 + x) * wrinkle;
                let jet = (1250.0 + 300.0 * x + 500.0 * wrinkle) / (1.0 + (outside / 0.008).exp());
                let squared: f64 = [x, y, z].iter().zip(SPOT.0).map(|(a, b)| (a - b).powi(2)).sum();
                (400.0 + jet + 1950.0 * (-(squared / SPOT.1.powi(2)).min(100.0)).exp()) as f32
            }));
        }
        values
    }
}
