//! Splitting the grid wherever limits on the expression leave room for something that random points would miss.
//!
//! On a smooth stretch, halving a cell along every axis halves the limits of each function in it. Around a narrow
//! peak, its flank or a jump they stay wide, so those cells are split again. The check then draws from every cell.

use tt_core::thresholds::ROUNDOFF;
use tt_core::{AnyField, Cells, Grid, Layout, Options, Result, Strata, Subdivision};

use super::bound::{Bound, Source};
use crate::expression::{Node, NodeId, Program, Switch};
use crate::{Interval, Shape};

/// Limits on single nodes that one partition may work out. It takes some tens of milliseconds.
const NODE_BUDGET: usize = 3_000_000;
/// The fewest and the most cells of one depth that are split.
const BEAM: std::ops::RangeInclusive<usize> = 32..=4096;
/// Splitting a cell of a field costs a row of a matrix product. The cells of one depth may take so many multiply-adds.
const FIELD_WORK: usize = 1 << 18;
/// Above this rank, the limits of a field are too wide and too dear to be of use.
const FIELD_RANK: usize = 32;
/// A grid with more sites, or with a larger site, than these is left as one cell.
const MAX_SITES: usize = 4096;
const MAX_DIM: usize = 64;
/// Limits that keep more than this part of their width through a halving of the cell have not settled.
const UNSETTLED: f64 = 0.7;
/// Nor have those that keep less than this part. The cell then lies beside a peak, and may have its flank in a corner.
const PLUNGED: f64 = 0.05;
/// Limits narrower than this part of the tolerance, relative to the function's size, hide nothing that matters.
const IMMATERIAL_SHARE: f64 = 1e-3;

/// A cell that may be split.
#[derive(Clone)]
struct Open {
    /// Its number in the strata.
    id: usize,
    /// Its first index along each axis.
    corner: Vec<u64>,
    /// The limits of each node over it.
    limits: Vec<Interval>,
    /// The width of each watched node's limits.
    widths: Vec<f64>,
    /// The same one halving of every axis ago.
    earlier_widths: std::rc::Rc<[f64]>,
    /// Whether a jump or a kink may cross it.
    is_rough: bool,
}

/// A field's cells, in step with the open ones.
struct Tracked {
    slot: usize,
    tree: Subdivision,
    cells: Cells,
}

struct Splitter<'a> {
    program: &'a Program,
    switches: &'a [Switch],
    bound: &'a Bound<'a>,
    /// The nodes that the outputs and the gaps need.
    order: Vec<NodeId>,
    /// The nonlinear calls, whose limits decide.
    watched: Vec<NodeId>,
    /// For each of them, a magnitude that it is known to reach.
    sizes: Vec<f64>,
    fields: Vec<Tracked>,
    strata: Strata,
    /// The length of the open cells along each axis.
    extents: Vec<u64>,
    negligible: f64,
}

/// The cells in which to check the program, or none if limits can say nothing about it.
pub(super) fn partition(
    program: &Program,
    switches: &[Switch],
    bound: &Bound<'_>,
    options: &Options,
) -> Result<Option<Strata>> {
    // A formula can be split in any order. A field's limits are known on the prefixes of its sites.
    let grid = match bound.is_formula() {
        true => Grid::from_axes(bound.grid.axes().to_vec(), Layout::Interleaved)?,
        false => bound.grid.clone(),
    };
    let is_rough = program.is_rough(&program.outputs);
    let has_limits = bound.is_formula() || bound.real_trains().is_some() && bound.rank() <= FIELD_RANK;
    if !has_limits || grid.sites().len() > MAX_SITES || grid.sites().iter().any(|site| site.dim > MAX_DIM) {
        let mut whole = Strata::new(grid);
        whole.mark_rough(0, f64::INFINITY);
        return Ok(is_rough.then_some(whole));
    }
    Splitter::new(program, switches, bound, &grid, options).run(&grid, options).map(Some)
}

impl<'a> Splitter<'a> {
    fn new(
        program: &'a Program,
        switches: &'a [Switch],
        bound: &'a Bound<'a>,
        grid: &Grid,
        options: &Options,
    ) -> Self {
        let is_nonlinear =
            |node: &NodeId| !matches!(program.nodes[*node].shape(), None | Some(Shape::Linear(_)));
        let watched: Vec<NodeId> =
            program.needed(&program.outputs).into_iter().filter(is_nonlinear).collect();
        let roots: Vec<NodeId> =
            program.outputs.iter().copied().chain(switches.iter().map(|switch| switch.gap)).collect();
        let track = |(slot, &(source, _)): (usize, &(usize, bool))| {
            let Source::Field(AnyField::Real(field)) = bound.sources[source] else { return None };
            let tree = Subdivision::new(field);
            Some(Tracked { slot, cells: tree.root(), tree })
        };
        let mut extents = vec![1; grid.axes().len()];
        grid.sites().iter().for_each(|site| extents[site.axis] *= site.dim as u64);
        Self {
            program,
            switches,
            bound,
            order: program.needed(&roots),
            sizes: vec![0.0; watched.len()],
            watched,
            fields: bound.slots.iter().enumerate().filter_map(track).collect(),
            strata: Strata::new(grid.clone()),
            extents,
            negligible: (IMMATERIAL_SHARE * options.target_tol()).max(ROUNDOFF),
        }
    }

    fn run(mut self, grid: &Grid, options: &Options) -> Result<Strata> {
        let mut rng = fastrand::Rng::with_seed(options.seed());
        let affordable = NODE_BUDGET / (2 * grid.sites().len() * (self.order.len() + grid.axes().len()));
        let beam = affordable.min(FIELD_WORK / self.bound.rank().pow(2)).clamp(*BEAM.start(), *BEAM.end());
        let unknown = vec![0.0; self.watched.len()];
        let root = Open {
            id: 0,
            corner: vec![0; grid.axes().len()],
            limits: vec![Interval::ALL; self.program.nodes.len()],
            earlier_widths: unknown.clone().into(),
            widths: unknown,
            is_rough: false,
        };
        let mut open = vec![root];
        let mut halved = vec![false; grid.axes().len()];
        for (depth, site) in grid.sites().iter().enumerate() {
            options.check()?;
            let mut children = self.split(&open, site, depth == 0);
            halved[site.axis] = true;
            let ends_halving = grid.sites().get(depth + 1).is_none_or(|next| halved[next.axis]);
            let is_on_grid = |cell: &Open| cell.corner[site.axis] < grid.axes()[site.axis].points();
            let stays = |cell: &Open| is_on_grid(cell) && (!ends_halving || self.is_unsettled(cell));
            let mut kept: Vec<usize> = (0..children.len()).filter(|&child| stays(&children[child])).collect();
            if kept.len() > beam {
                kept = self.most_telling(&children, kept, beam, &mut rng);
            }
            if ends_halving {
                halved.fill(false);
                kept.iter().for_each(|&child| {
                    children[child].earlier_widths = children[child].widths.clone().into()
                });
            }
            self.fields.iter_mut().for_each(|field| field.cells = field.cells.select(&kept));
            let mut children: Vec<Option<Open>> = children.into_iter().map(Some).collect();
            open = kept.iter().filter_map(|&child| children[child].take()).collect();
            if open.is_empty() {
                break;
            }
        }
        Ok(self.strata)
    }

    /// The nodes whose limits can change when a cell is split along an axis, in order.
    fn changing_along(&self, axis: usize) -> Vec<NodeId> {
        let mut changes = vec![false; self.program.nodes.len()];
        for &node in &self.order {
            changes[node] = match &self.program.nodes[node] {
                Node::Input(slot) => self.bound.axis_of(*slot).is_none_or(|own| own == axis),
                other => other.args().iter().any(|&arg| changes[arg]),
            };
        }
        self.order.iter().copied().filter(|&node| changes[node]).collect()
    }

    /// The children of the open cells, with their limits.
    fn split(&mut self, open: &[Open], site: &tt_core::Site, is_first: bool) -> Vec<Open> {
        let order = if is_first { self.order.clone() } else { self.changing_along(site.axis) };
        self.extents[site.axis] = site.stride;
        self.fields.iter_mut().for_each(|field| field.cells = field.tree.split(&field.cells));
        let summaries: Vec<_> = self.fields.iter().map(|field| field.tree.summaries(&field.cells)).collect();
        let is_point = self.extents.iter().all(|&extent| extent == 1);
        let mut inputs = vec![Interval::ALL; self.bound.slots.len()];
        let mut children = Vec::with_capacity(open.len() * site.dim);
        for parent in open {
            for (digit, id) in self.strata.split(parent.id).enumerate() {
                let mut corner = parent.corner.clone();
                corner[site.axis] += digit as u64 * site.stride;
                self.coordinates(&corner, &mut inputs);
                for (field, summaries) in self.fields.iter().zip(&summaries) {
                    let summary = summaries[children.len()];
                    inputs[field.slot] = Interval::new(summary.low, summary.high);
                }
                let mut limits = parent.limits.clone();
                self.program.bound(&order, &inputs, &mut limits);
                for (size, &node) in self.sizes.iter_mut().zip(&self.watched) {
                    *size = size.max(limits[node].abs().low().min(f64::MAX));
                }
                let spread =
                    self.program.outputs.iter().map(|&output| limits[output].width()).fold(0.0, f64::hypot);
                let size = |end: fn(Interval) -> f64| {
                    self.program.outputs.iter().map(|&output| end(limits[output].abs())).fold(0.0, f64::hypot)
                };
                self.strata.limit(id, size(Interval::low), size(Interval::high));
                let is_rough = !is_point && spread > 0.0 && self.is_crossed(&limits);
                if is_rough {
                    self.strata.mark_rough(id, spread);
                }
                let widths =
                    self.watched.iter().map(|&node| if spread > 0.0 { limits[node].width() } else { 0.0 });
                children.push(Open {
                    id,
                    corner,
                    widths: widths.collect(),
                    limits,
                    earlier_widths: parent.earlier_widths.clone(),
                    is_rough,
                });
            }
        }
        children
    }

    /// Writes the limits of each coordinate over the cell at `corner`.
    fn coordinates(&self, corner: &[u64], inputs: &mut [Interval]) {
        for (slot, input) in inputs.iter_mut().enumerate() {
            if let Some(index) = self.bound.axis_of(slot) {
                let axis = &self.bound.grid.axes()[index];
                let last = (corner[index] + self.extents[index]).min(axis.points()) - 1;
                *input = Interval::of_axis(axis, corner[index].min(last), last);
            }
        }
    }

    /// Whether a jump or a kink may lie within these limits.
    fn is_crossed(&self, limits: &[Interval]) -> bool {
        let holds_zero = |node: NodeId| limits[node].contains(0.0) && limits[node].width() > 0.0;
        let by_switch = |switch: &Switch| match self.program.nodes[switch.node].shape() {
            Some(Shape::Stepped) => limits[switch.node].width() > 0.0,
            _ => limits[switch.gap].low() < 0.0 && limits[switch.gap].high() > 0.0,
        };
        let by_selection = |&node: &NodeId| matches!(&self.program.nodes[node], Node::Call { shape: Shape::Selection, args, .. } if holds_zero(args[0]));
        self.switches.iter().any(by_switch) || self.watched.iter().any(by_selection)
    }

    fn matters(&self, watched: usize, width: f64) -> bool {
        width > self.negligible * self.sizes[watched]
    }

    fn is_unsettled(&self, cell: &Open) -> bool {
        let is_wide = |(watched, &width): (usize, &f64)| {
            let earlier = cell.earlier_widths[watched];
            self.matters(watched, width) && !(PLUNGED * earlier..UNSETTLED * earlier).contains(&width)
        };
        cell.is_rough || cell.widths.iter().enumerate().any(is_wide)
    }

    /// The `count` cells that hold the largest part of some node's width. A narrow peak has all of its own node's
    /// width in a few cells, however low it is beside the rest of the expression.
    fn most_telling(
        &self,
        cells: &[Open],
        candidates: Vec<usize>,
        count: usize,
        rng: &mut fastrand::Rng,
    ) -> Vec<usize> {
        // Finite, and small enough to add up.
        let capped = |width: f64| width.min(1e290);
        let mut totals = vec![0.0; self.watched.len()];
        for &cell in &candidates {
            totals.iter_mut().zip(&cells[cell].widths).for_each(|(total, &width)| *total += capped(width));
        }
        let score = |cell: usize| {
            let widths = cells[cell]
                .widths
                .iter()
                .enumerate()
                .filter(|&(watched, &width)| self.matters(watched, width));
            widths.map(|(watched, &width)| capped(width) / totals[watched]).fold(0.0, f64::max)
        };
        // A random factor spreads the choice over cells that are alike, such as those along a jump.
        let mut scored: Vec<(f64, usize)> =
            candidates.into_iter().map(|cell| (score(cell) * (1.0 + rng.f64()), cell)).collect();
        scored.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
        scored[..count].iter().map(|&(_, cell)| cell).collect()
    }
}
