//! The probability of each quantised level, learnt from the levels before it.
//!
//! The size that a level is expected to have is a weighted sum over its neighbours, whose weights adapt as the
//! levels go by. That size picks the counters by which the level's bits are coded. The writer and the reader must
//! agree to the last bit, so this uses only sums, products and quotients of `f32`, which are the same everywhere.
//! Every number here is part of the format.

/// Probabilities are in units of two to the minus this.
pub(super) const PRECISION: usize = 14;
pub(super) const CERTAIN: u32 = 1 << PRECISION;
/// Sizes are coded in unary up to this, and by their binary digits from there.
pub(super) const UNARY: usize = 18;

const FEATURES: usize = 10;
/// The weights at the start of a block, in the order of [`Neighbours::features`].
const FIRST_WEIGHTS: [f32; FEATURES] = [0.13, 0.13, 0.10, 0.08, 0.12, 0.16, 0.08, 0.12, 0.04, 0.04];
/// How fast the weights adapt.
const LEARNING_RATE: f32 = 0.01;
/// Added to an expected size, so that a surprise where nothing was expected moves the weights by a bounded step.
const SOFTENING: f32 = 0.1;
/// How fast the running means follow, along a row or a column and from plane to plane.
const LINE_RATE: f32 = 0.125;
const PLANE_RATE: f32 = 0.25;
/// Added to each size. It keeps the running means out of the slow, subnormal numbers.
const FLOOR: f32 = 1.0 / 65_536.0;
/// Expected sizes from two to this power up have classes of their own, four an octave.
const LEAST_OCTAVE: i32 = -9;
/// From two to this power up, the low bits of a level are as good as random, and are not modelled.
const RAW_OCTAVE: i32 = 2;
const CLASSES: usize = 4 * (RAW_OCTAVE + 1 - LEAST_OCTAVE) as usize;
/// A counter weighs its last bits by at least one over this.
const MEMORY: f32 = 1000.0;
/// The chances that a counter starts with count as this many bits.
const PRIOR: f32 = 6.0;

/// The shape of a block of levels.
#[derive(Clone, Copy, Debug)]
pub(super) struct Block {
    pub planes: usize,
    pub rows: usize,
    pub cols: usize,
}

impl Block {
    pub fn len(self) -> usize {
        self.planes * self.rows * self.cols
    }
}

/// The chance that a size goes on past one bin.
#[derive(Clone, Copy)]
pub(super) struct Counter {
    chance: f32,
    seen: f32,
}

impl Counter {
    /// The chance in units of the precision, which is never nil or certain.
    pub fn chance(self) -> u32 {
        ((self.chance * CERTAIN as f32) as u32).clamp(1, CERTAIN - 1)
    }

    pub fn update(&mut self, goes_on: bool) {
        self.seen = (self.seen + 1.0).min(MEMORY);
        self.chance += (f32::from(goes_on) + FLOOR * FLOOR - self.chance) / self.seen;
    }
}

/// How one level is coded.
pub(super) struct Context<'a> {
    /// One for each bin of the size without its raw bits.
    pub counters: &'a mut [Counter; UNARY],
    pub raw_bits: u32,
}

pub(super) struct Model {
    counters: Vec<[Counter; UNARY]>,
}

impl Model {
    pub fn new() -> Self {
        // A geometric distribution with the class's own mean.
        let class = |class: usize| {
            let mean = f32::from_bits(((LEAST_OCTAVE + 127) as u32 * 4 + class as u32) << 21);
            [Counter { chance: mean / (1.0 + mean), seen: PRIOR }; UNARY]
        };
        Self { counters: (0..CLASSES).map(class).collect() }
    }

    fn context(&mut self, expected: f32) -> Context<'_> {
        let quarters = ((expected.to_bits() >> 21) as i32 - 4 * (LEAST_OCTAVE + 127)).max(0);
        let raw_bits = (quarters / 4 + LEAST_OCTAVE - RAW_OCTAVE).max(0);
        Context {
            counters: &mut self.counters[(quarters - 4 * raw_bits) as usize],
            raw_bits: raw_bits.min(56) as u32,
        }
    }

    /// Goes through a block in C order. `code` gets each level's place and context, and returns the level's size.
    pub fn walk(&mut self, block: Block, mut code: impl FnMut(usize, Context<'_>) -> u64) {
        let mut neighbours = Neighbours::new(block);
        // Levels in the first plane, row or column lack some neighbours, so they have weights of their own.
        let mut weights: [[f32; FEATURES]; 8] = std::array::from_fn(first_weights);
        let mut place = 0;
        for plane in 0..block.planes {
            for row in 0..block.rows {
                for col in 0..block.cols {
                    let weights = &mut weights
                        [usize::from(plane == 0) * 4 + usize::from(row == 0) * 2 + usize::from(col == 0)];
                    let mut parts = neighbours.features(row, col);
                    parts.iter_mut().zip(&*weights).for_each(|(part, weight)| *part *= weight);
                    let expected = parts.iter().sum::<f32>();
                    let size = code(place, self.context(expected)) as f32;
                    let softened = (expected + SOFTENING).recip();
                    let pull = LEARNING_RATE * ((size - expected) * softened).min(4.0) * softened;
                    for (weight, part) in weights.iter_mut().zip(parts) {
                        *weight = (*weight + pull * part * (*weight + 0.05)).clamp(0.002, 2.0);
                    }
                    neighbours.record(row, col, size);
                    place += 1;
                }
            }
            neighbours.end_plane();
        }
    }
}

/// The weights for the levels whose `edges` are set: 4 for the first plane, 2 for the first row, 1 for the first column.
fn first_weights(edges: usize) -> [f32; FEATURES] {
    /// The edges at which each feature is absent.
    const ABSENT_AT: [usize; FEATURES] = [1, 2, 2, 0, 1, 2, 4, 4, 2, 1];
    let present = |feature: &usize| ABSENT_AT[*feature] & edges == 0;
    let total: f32 = (0..FEATURES).filter(present).map(|feature| FIRST_WEIGHTS[feature]).sum();
    FIRST_WEIGHTS.map(|weight| (weight / total).min(1.0))
}

/// The sizes around the current level. Planes have a margin of zeros, so that no neighbour is out of range.
struct Neighbours {
    width: usize,
    current: Vec<f32>,
    previous: Vec<f32>,
    /// The running mean of the planes before.
    earlier: Vec<f32>,
    /// The running mean down each column, and along the current row.
    columns: Vec<f32>,
    along_row: f32,
    planes_done: usize,
}

const MARGIN: usize = 2;

impl Neighbours {
    fn new(block: Block) -> Self {
        let width = block.cols + 2 * MARGIN;
        let plane = vec![0.0; (block.rows + 2 * MARGIN) * width];
        Self {
            width,
            current: plane.clone(),
            previous: plane.clone(),
            earlier: plane,
            columns: vec![0.0; width],
            along_row: 0.0,
            planes_done: 0,
        }
    }

    fn place(&self, row: usize, col: usize) -> usize {
        (row + MARGIN) * self.width + col + MARGIN
    }

    #[inline]
    fn features(&self, row: usize, col: usize) -> [f32; FEATURES] {
        let here = self.place(row, col);
        let above = here - self.width;
        let sizes = &self.current;
        let earlier = &self.earlier;
        [
            sizes[here - 1],
            sizes[above],
            0.5 * (sizes[above - 1] + sizes[above + 1]),
            0.5 * (sizes[here - 2] + sizes[above - self.width]),
            if col == 0 { 0.0 } else { self.along_row },
            if row == 0 { 0.0 } else { 0.2 * self.columns[col..col + 5].iter().sum::<f32>() },
            self.previous[here],
            0.2 * (earlier[here]
                + earlier[here - 1]
                + earlier[here + 1]
                + earlier[above]
                + earlier[here + self.width]),
            // In a wavelet basis these lie at the same place, one scale up.
            if row == 0 { 0.0 } else { sizes[self.place(row / 2, col)] },
            if col == 0 { 0.0 } else { sizes[self.place(row, col / 2)] },
        ]
    }

    #[inline]
    fn record(&mut self, row: usize, col: usize, size: f32) {
        let size = size + FLOOR;
        let here = self.place(row, col);
        self.current[here] = size;
        follow(&mut self.along_row, size, col, LINE_RATE);
        follow(&mut self.columns[col + MARGIN], size, row, LINE_RATE);
    }

    fn end_plane(&mut self) {
        self.earlier
            .iter_mut()
            .zip(&self.current)
            .for_each(|(mean, &size)| follow(mean, size, self.planes_done, PLANE_RATE));
        std::mem::swap(&mut self.current, &mut self.previous);
        self.planes_done += 1;
    }
}

/// Moves a running mean towards its value number `count`. The first sizes are by far the largest, so it forgets
/// them at once.
#[inline]
fn follow(mean: &mut f32, size: f32, count: usize, rate: f32) {
    let rate = match count {
        0 | 1 => 1.0,
        2..6 => 0.5,
        6..16 => 0.25,
        _ => rate,
    };
    *mean = *mean * (1.0 - rate) + size * rate;
}
