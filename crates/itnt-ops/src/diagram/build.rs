//! Building the diagram: opening the cells that the level set crosses.

use std::collections::HashMap;

use tt_core::linalg::Matrix;
use tt_core::{Cells, Field, Options, Result, Subdivision, Summary, Train};

use super::{SignDiagram, UNIFORM};

/// The most nodes of one depth. It keeps memory independent of the grid.
const MAX_WIDTH: usize = 1 << 16;
const MAX_SITES: usize = 256;
/// Cells of up to this many points are evaluated whole.
const BLOCK: usize = 256;

/// The true values at points where the train is too near zero to tell their sign.
type Oracle<'a> = dyn Fn(&[Vec<usize>]) -> Result<Vec<f64>> + 'a;

/// What a diagram is for, which sets the work that it is worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Need {
    /// A result is made of it, or has a jump there that samples would miss.
    Jump,
    /// It only draws samples to a kink, near which a wrong side costs little.
    Kink,
}

impl Need {
    /// Multiply-adds, or their worth in other work, after which the diagram is given up.
    fn most_work(self) -> f64 {
        match self {
            Self::Jump => 4e11,
            Self::Kink => 1e10,
        }
    }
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
    most_work: f64,
    /// The depth from which an undecided cell takes the sign of its mean.
    cutoff: usize,
}

/// What a cell's range says about its sign.
#[derive(PartialEq)]
enum Verdict {
    /// All on one side.
    Decided,
    /// Too near zero throughout for the train to tell.
    Flat,
    /// The level set may cross it.
    Crossed,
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
        Self::with_oracle(&Field::new(gap, field.grid().clone())?, margin, None, Need::Jump, options)
    }

    /// The sign of a function that `field` approximates to within `margin`, and that `oracle` gives exactly.
    /// With an oracle, a level set that is too intricate is blurred at the finest scales and not given up.
    pub(crate) fn with_oracle(
        field: &Field,
        margin: f64,
        oracle: Option<&Oracle<'_>>,
        need: Need,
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
            diagram: Self { levels: vec![Vec::new(); dims.len()], dims, root: 0, blurred: 0.0 },
            block_depth,
            work: 0.0,
            most_work: need.most_work(),
            cutoff: usize::MAX,
        };
        let counts = builder.undecided_counts();
        let blurring =
            [4e5, 3e4].into_iter().filter_map(|most| counts.iter().position(|&count| count > most));
        for cutoff in [usize::MAX].into_iter().chain(blurring.filter(|_| oracle.is_some())) {
            let cost = |(depth, count): (usize, &f64)| count * builder.cost(depth);
            if counts.iter().enumerate().take(cutoff).map(cost).sum::<f64>() > builder.most_work {
                continue;
            }
            builder.known.iter_mut().for_each(HashMap::clear);
            builder.diagram.levels.iter_mut().for_each(Vec::clear);
            (builder.cutoff, builder.work, builder.diagram.blurred) = (cutoff, 0.0, 0.0);
            if let Some(root) = builder.open(&builder.tree.root())? {
                return Ok(Some(Self { root: root[0], ..builder.diagram }));
            }
        }
        Ok(None)
    }
}

impl Builder<'_> {
    fn verdict(&self, cell: &Summary) -> Verdict {
        if cell.low > self.margin || cell.high < -self.margin {
            Verdict::Decided
        } else if cell.high - cell.low <= self.margin {
            Verdict::Flat
        } else {
            Verdict::Crossed
        }
    }

    /// The work of opening one cell.
    fn cost(&self, depth: usize) -> f64 {
        self.tree.cost(depth) as f64 + 1e4
    }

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

    /// About how many cells each depth has to open, judged by a few random ones.
    fn undecided_counts(&self) -> Vec<f64> {
        let (mut cells, mut count, mut counts) = (self.tree.root(), 1.0, Vec::new());
        let mut rng = fastrand::Rng::with_seed(self.options.seed());
        while cells.depth() < self.block_depth && cells.count() > 0 {
            counts.push(count);
            let children = self.tree.split(&cells);
            let summaries = self.tree.summaries(&children);
            let undecided = |&child: &usize| self.verdict(&summaries[child]) == Verdict::Crossed;
            let open: Vec<usize> = (0..children.count()).filter(undecided).collect();
            count *= open.len() as f64 / cells.count() as f64;
            cells = children.select(&rng.choose_multiple(open, 256));
        }
        counts
    }

    /// The node of each cell, or none once the work has passed its limit.
    fn open(&mut self, cells: &Cells) -> Result<Option<Vec<u32>>> {
        self.options.check()?;
        let depth = cells.depth();
        if self.work > self.most_work {
            return Ok(None);
        }
        if depth == self.block_depth {
            return self.blocks(cells).map(Some);
        }
        let children = self.tree.split(cells);
        self.work += cells.count() as f64 * self.cost(depth);
        let (mut nodes, mut undecided, mut flat) = (vec![0; children.count()], Vec::new(), Vec::new());
        for (child, summary) in self.tree.summaries(&children).iter().enumerate() {
            match self.verdict(summary) {
                Verdict::Decided => nodes[child] = class(summary.low),
                Verdict::Flat => flat.push(child),
                Verdict::Crossed if depth + 1 >= self.cutoff => {
                    nodes[child] = class(summary.mean);
                    // Close to the tail of a Gaussian with the cell's mean and deviation.
                    let z = summary.mean.abs() / summary.deviation.max(f64::MIN_POSITIVE);
                    let cells: f64 = self.diagram.dims[..=depth].iter().map(|&dim| dim as f64).product();
                    self.diagram.blurred += 0.5 * (-0.717 * z - 0.416 * z * z).exp() / cells;
                }
                Verdict::Crossed => undecided.push(child),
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
