//! The exact sign of a field, as a decision diagram.
//!
//! A cell whose values are all on one side of zero is decided whole, so only the cells that a level set
//! crosses are opened. Cells with equal patterns are stored once. Nothing is sampled, so nothing is missed.

use std::collections::HashMap;

use tt_core::linalg::{Cut, Matrix, dominant, product};
use tt_core::{Cells, Core, Field, Options, Outcome, Result, Scaled, Subdivision, Train};

/// The nodes that are negative, zero and positive throughout. They exist at every depth.
const UNIFORM: usize = 3;
/// The most nodes of one depth. It keeps memory independent of the grid.
const MAX_WIDTH: usize = 1 << 16;
/// Multiply-adds, or their worth in other work, after which the diagram is given up.
const MAX_WORK: f64 = 4e11;
const MAX_SITES: usize = 256;
/// Cells of up to this many points are evaluated whole.
const BLOCK: usize = 256;

/// The true values at points where the train is too near zero to tell their sign.
type Oracle<'a> = dyn Fn(&[Vec<usize>]) -> Result<Vec<f64>> + 'a;

/// Where a field is negative, zero and positive.
pub struct SignDiagram {
    dims: Vec<usize>,
    /// For each depth, the children of each node that is not uniform, one after another.
    levels: Vec<Vec<u32>>,
    root: u32,
}

struct Builder<'a> {
    tree: Subdivision,
    margin: f64,
    oracle: &'a Oracle<'a>,
    options: &'a Options,
    diagram: SignDiagram,
    known: Vec<HashMap<Box<[u32]>, u32>>,
    block_depth: usize,
    suffixes: Matrix,
    work: f64,
}

fn class(value: f64) -> u32 {
    u32::from(value >= 0.0) + u32::from(value > 0.0)
}

impl SignDiagram {
    /// The sign of `field - level`, where values within `margin` of the level count as zero. There is none if
    /// the level set is too intricate: more than 65,536 different cells of one size.
    pub fn new(field: &Field, level: f64, margin: f64, options: &Options) -> Result<Option<Self>> {
        let gap =
            Train::sum_of(&[(1.0, field.train()), (-level, &Train::constant(&field.grid().dims(), 1.0)?)])?;
        Self::with_oracle(&Field::new(gap, field.grid().clone())?, margin, None, options)
    }

    /// The sign of a function that `field` approximates to within `margin`, and that `oracle` gives exactly.
    pub(crate) fn with_oracle(
        field: &Field,
        margin: f64,
        oracle: Option<&Oracle<'_>>,
        options: &Options,
    ) -> Result<Option<Self>> {
        let dims = field.grid().dims();
        if dims.len() > MAX_SITES {
            return Ok(None);
        }
        let dead_zone = |points: &[Vec<usize>]| {
            Ok(field
                .train()
                .values(points)?
                .into_iter()
                .map(|x| if x.abs() <= margin { 0.0 } else { x })
                .collect())
        };
        // A whole block costs one row of a matrix product. That pays off where splitting is dear.
        let (tree, most) = (Subdivision::new(field), BLOCK.min(4 * field.train().rank()));
        let fits =
            |depth: &usize| dims[*depth..].iter().map(|&dim| dim as f64).product::<f64>() <= most as f64;
        let block_depth = (0..=dims.len()).find(fits).unwrap_or(dims.len());
        let mut builder = Builder {
            suffixes: tree.suffixes(block_depth),
            tree,
            margin,
            oracle: oracle.unwrap_or(&dead_zone),
            options,
            known: vec![HashMap::new(); dims.len()],
            diagram: Self { levels: vec![Vec::new(); dims.len()], dims, root: 0 },
            block_depth,
            work: 0.0,
        };
        if builder.is_hopeless() {
            return Ok(None);
        }
        let root = builder.open(&builder.tree.root())?;
        Ok(root.map(|root| Self { root: root[0], ..builder.diagram }))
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

impl Builder<'_> {
    /// The node at `depth` with these children.
    fn node(&mut self, depth: usize, children: &[u32]) -> u32 {
        if (children[0] as usize) < UNIFORM && children.iter().all(|&child| child == children[0]) {
            return children[0];
        }
        self.work += 2e3;
        if let Some(&node) = self.known[depth].get(children) {
            return node;
        }
        let node = self.diagram.width(depth);
        if node > MAX_WIDTH {
            self.work = f64::INFINITY;
        }
        self.diagram.levels[depth].extend_from_slice(children);
        self.known[depth].insert(children.into(), node as u32);
        node as u32
    }

    fn ask(&mut self, points: &[Vec<usize>]) -> Result<Vec<u32>> {
        self.work += points.len() as f64
            * (1e5 + (0..self.diagram.dims.len()).map(|depth| self.tree.cost(depth)).sum::<usize>() as f64);
        Ok(if points.is_empty() {
            Vec::new()
        } else {
            (self.oracle)(points)?.into_iter().map(class).collect()
        })
    }

    /// Whether the work would pass its limit, judged by a few random undecided cells of each depth.
    fn is_hopeless(&self) -> bool {
        let (mut cells, mut count, mut work) = (self.tree.root(), 1.0, 0.0);
        let mut rng = fastrand::Rng::with_seed(self.options.seed());
        while cells.depth() < self.block_depth && cells.count() > 0 && work <= MAX_WORK {
            work += count * (self.tree.cost(cells.depth()) as f64 + 1e4);
            let children = self.tree.split(&cells);
            let summaries = self.tree.summaries(&children);
            let undecided = |&child: &usize| {
                let (low, high) = (summaries[child].low, summaries[child].high);
                low <= self.margin && high >= -self.margin && high - low > self.margin
            };
            let open: Vec<usize> = (0..children.count()).filter(undecided).collect();
            count *= open.len() as f64 / cells.count() as f64;
            cells = children.select(&rng.choose_multiple(open, 256));
        }
        work > MAX_WORK
    }

    /// The node of each cell, or none once the work has passed its limit.
    fn open(&mut self, cells: &Cells) -> Result<Option<Vec<u32>>> {
        self.options.check()?;
        let depth = cells.depth();
        if self.work > MAX_WORK {
            return Ok(None);
        }
        if depth == self.block_depth {
            return self.blocks(cells).map(Some);
        }
        let children = self.tree.split(cells);
        self.work += cells.count() as f64 * (self.tree.cost(depth) as f64 + 1e4);
        let (mut nodes, mut undecided, mut flat) = (vec![0; children.count()], Vec::new(), Vec::new());
        for (child, summary) in self.tree.summaries(&children).iter().enumerate() {
            if summary.low > self.margin || summary.high < -self.margin {
                nodes[child] = class(summary.low);
            } else if summary.high - summary.low <= self.margin {
                flat.push(child);
            } else {
                undecided.push(child);
            }
        }
        // The train cannot resolve a flat cell at zero. If the oracle agrees on its corners, that decides it.
        let rest = self.diagram.dims[depth + 1..].to_vec();
        let corners = |&child: &usize| {
            [0, 1].map(|end| {
                children.prefix(child).into_iter().chain(rest.iter().map(|dim| end * (dim - 1))).collect()
            })
        };
        for (&child, ends) in
            flat.iter().zip(self.ask(&flat.iter().flat_map(corners).collect::<Vec<_>>())?.chunks(2))
        {
            nodes[child] = ends[0];
            undecided.extend((ends[0] != ends[1]).then_some(child));
        }
        for batch in undecided.chunks(2048) {
            let Some(opened) = self.open(&children.select(batch))? else { return Ok(None) };
            batch.iter().zip(opened).for_each(|(&child, node)| nodes[child] = node);
        }
        Ok(Some(nodes.chunks(self.diagram.dims[depth]).map(|children| self.node(depth, children)).collect()))
    }

    fn blocks(&mut self, cells: &Cells) -> Result<Vec<u32>> {
        let (values, rest) =
            (self.tree.values(cells, &self.suffixes), self.diagram.dims[cells.depth()..].to_vec());
        self.work += (values.data().len() * (self.suffixes.rows() + 40)) as f64;
        let mut nodes: Vec<u32> = values.data().iter().map(|&value| class(value)).collect();
        let near: Vec<usize> = (0..nodes.len()).filter(|&i| values.data()[i].abs() <= self.margin).collect();
        let points: Vec<_> =
            near.iter().map(|&i| self.tree.point(cells, i / values.cols(), i % values.cols())).collect();
        near.iter().zip(self.ask(&points)?).for_each(|(&i, class)| nodes[i] = class);
        let close = |block: &mut [u32]| {
            let mut count = if block.iter().all(|&node| node == block[0]) { 0 } else { block.len() };
            for (offset, &dim) in rest.iter().enumerate().rev() {
                count /= dim;
                (0..count).for_each(|i| {
                    block[i] = self.node(cells.depth() + offset, &block[i * dim..(i + 1) * dim])
                });
            }
            block[0]
        };
        Ok(nodes.chunks_mut(values.cols()).map(close).collect())
    }
}
