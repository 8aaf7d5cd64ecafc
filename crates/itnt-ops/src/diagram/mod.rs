//! The sign of a field, as a decision diagram.
//!
//! A cell whose values are all on one side of zero is decided whole, so only the cells that a level set
//! crosses are opened. Cells with equal patterns are stored once. Nothing is sampled.
//! The diagram is exact unless the level set is too intricate; then its finest cells are blurred.

mod build;

pub(crate) use build::Need;

use tt_core::linalg::{Cut, Matrix, dominant, product};
use tt_core::{Core, Options, Outcome, Result, Scaled, Train};

/// The nodes that are negative, zero and positive throughout. They exist at every depth.
const UNIFORM: usize = 3;

/// Where a field is negative, zero and positive.
pub struct SignDiagram {
    dims: Vec<usize>,
    /// For each depth, the children of each node that is not uniform, one after another.
    levels: Vec<Vec<u32>>,
    root: u32,
    /// The estimated share of the points that are on the wrong side, because their cell was too fine to open.
    blurred: f64,
}

impl SignDiagram {
    /// The squared error that blurring adds to each point of the train with these three values, on average.
    pub(crate) fn blur(&self, values: [f64; 3]) -> f64 {
        self.blurred * (values[2] - values[0]).powi(2)
    }

    fn children(&self, depth: usize, node: u32) -> impl Iterator<Item = u32> {
        let first = (node as usize).checked_sub(UNIFORM).map(|index| index * self.dims[depth]);
        (0..self.dims[depth]).map(move |digit| first.map_or(node, |first| self.levels[depth][first + digit]))
    }

    fn width(&self, depth: usize) -> usize {
        UNIFORM + self.levels.get(depth).map_or(0, |level| level.len() / self.dims[depth])
    }

    /// The runs of equal sign in the order of the sites, each as its first point's flat index and its sign.
    /// There are none if they are more than `most`, or if a flat index passes 128 bits.
    pub fn runs(&self, most: usize) -> Option<Vec<(u128, i8)>> {
        let size = self.dims.iter().try_fold(1u128, |size, &dim| size.checked_mul(dim as u128))?;
        let (mut runs, mut stack) = (Vec::<(u128, i8)>::new(), vec![(0, self.root, 0, size)]);
        while let Some((depth, node, start, size)) = stack.pop() {
            if node as usize >= UNIFORM {
                let (part, children) =
                    (size / self.dims[depth] as u128, self.children(depth, node).collect::<Vec<_>>());
                stack.extend(
                    children
                        .into_iter()
                        .enumerate()
                        .rev()
                        .map(|(digit, child)| (depth + 1, child, start + digit as u128 * part, part)),
                );
            } else if runs.last().is_none_or(|run| run.1 != node as i8 - 1) {
                runs.push((start, node as i8 - 1));
            }
            if runs.len() > most {
                return None;
            }
        }
        Some(runs)
    }

    /// The train that has the three `values` where the field is negative, zero and positive.
    ///
    /// If the diagram fits the rank cap and no tolerance is given, the cores hold it exactly. Otherwise the
    /// result is its TT-SVD, and the error is exact. A region of ones then keeps its exact volume.
    pub fn to_train(&self, values: [f64; 3], options: &Options) -> Result<Outcome<Train>> {
        let sites = self.dims.len();
        let widest = (0..sites).map(|depth| self.width(depth)).max().unwrap_or(UNIFORM);
        if options.tol().is_none() && widest <= 512 {
            let train = self.exact_cores(values)?.reduced();
            if train.rank() <= options.target_rank(1) {
                return Ok(Outcome::measured("subdivision", train, 0.0, options));
            }
        }
        let max_rank = options.admit("the indicator", 1, |rank| 32.0 * (widest * rank.min(widest)) as f64)?;
        // The share of all prefixes that lead to each node.
        let mut shares =
            vec![(0..self.width(0)).map(|node| f64::from(node == self.root as usize)).collect::<Vec<_>>()];
        for depth in 0..sites {
            let mut next = vec![0.0; self.width(depth + 1)];
            for (node, share) in (0..).zip(&shares[depth]) {
                self.children(depth, node)
                    .for_each(|child| next[child as usize] += share / self.dims[depth] as f64);
            }
            shares.push(next);
        }
        let moment =
            |power: i32| (0..UNIFORM).map(|node| shares[sites][node] * values[node].powi(power)).sum::<f64>();
        let allowed = (0.98 * options.target_tol().powi(2)).max(1e-30) * moment(2) / sites as f64;
        // Each node as a row of coefficients in the basis of the sites after it, whose functions have mean square 1.
        let (mut rows, mut cores, mut dropped) = (Matrix::new(UNIFORM, 1, values.to_vec()), Vec::new(), 0.0);
        for (depth, &dim) in self.dims.iter().enumerate().rev() {
            options.progress("indicator", sites - depth, sites)?;
            let (bond, root_dim) = (rows.cols(), (dim as f64).sqrt());
            let children: Vec<usize> = (0..self.width(depth) as u32)
                .flat_map(|node| self.children(depth, node))
                .map(|child| child as usize)
                .collect();
            let joined = rows.select(&children).with_cols(dim * bond);
            if depth == 0 {
                cores.push(Core::new(1, dim, bond, joined.row(self.root as usize).to_vec())?);
                break;
            }
            let weights: Vec<f64> = shares[depth].iter().map(|share| (share / dim as f64).sqrt()).collect();
            let kept = dominant(
                Matrix::from_fn(joined.rows(), joined.cols(), |i, j| joined[(i, j)] * weights[i]).view().t(),
                Cut::new(max_rank, allowed),
            );
            dropped += kept.dropped;
            cores.push(Core::from_fn(kept.basis.cols(), dim, bond, |l, s, r| {
                kept.basis[(s * bond + r, l)] * root_dim
            })?);
            let shrunk = Matrix::from_fn(dim * bond, kept.basis.cols(), |i, j| kept.basis[(i, j)] / root_dim);
            rows = product(joined.view(), shrunk.view());
        }
        cores.reverse();
        let (mut train, mut squared_error) =
            (Train::new(cores)?, if dropped > 0.0 { dropped / moment(2) } else { 0.0 });
        // Truncation shaves a little off a region. Giving it back changes the l2 error only in second order.
        let stretch = (Scaled::from(moment(1)) / train.mean()).value() - 1.0;
        if options.tol().is_none()
            && values.iter().all(|&value| value == 0.0 || value == 1.0)
            && stretch.powi(2) < 0.1 * squared_error
        {
            train = train.scaled(1.0 + stretch);
            squared_error += stretch.powi(2) * (1.0 - squared_error);
        }
        Ok(Outcome::measured("subdivision", train, squared_error.sqrt(), options))
    }

    fn exact_cores(&self, values: [f64; 3]) -> Result<Train> {
        let core = |(depth, &dim): (usize, &usize)| {
            let last = depth + 1 == self.dims.len();
            let nodes = if depth == 0 { self.root..self.root + 1 } else { 0..self.width(depth) as u32 };
            let children: Vec<u32> = nodes.flat_map(|node| self.children(depth, node)).collect();
            Core::from_fn(
                children.len() / dim,
                dim,
                if last { 1 } else { self.width(depth + 1) },
                |l, s, r| {
                    let child = children[l * dim + s] as usize;
                    if last { values[child] } else { f64::from(child == r) }
                },
            )
        };
        Train::new(self.dims.iter().enumerate().map(core).collect::<Result<_>>()?)
    }
}
