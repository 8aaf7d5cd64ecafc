//! A formula whose prefixes leave few different functions of the remaining digits, built from those states.
//!
//! A function of a sum of coordinates has only as many states as there are partial sums, and a minimum only as
//! many as there are sets of tied axes. Each state is a channel of a sparse, exact train, which is then compressed.

mod residual;
mod ridge;
mod sparse;

use residual::{Form, Level};
use sparse::{Entry, Sharing, SparseCore};
use tt_core::thresholds::CHAIN_ROUNDOFF;
use tt_core::{Certainty, Doubt, Options, Result, Scalar};

use crate::evaluate::attempt::{Attempt, Care, Evidence, Route};
use crate::evaluate::job::Job;
use crate::evaluate::setting::Setting;

/// The most atoms after one site. It keeps memory independent of the grid.
const MAX_WIDTH: usize = 1 << 16;
/// The most atoms that are fixed in all, which takes a few seconds.
const MAX_WORK: usize = 8_000_000;
/// The compression of the sparse train may spend this part of the tolerance.
const SPARSE_SHARE: f64 = 0.02;
/// The final rounding may spend this part.
const FINAL_SHARE: f64 = 0.9;
/// The compression keeps twice the final rank, and this many channels more.
const SPARE_RANK: usize = 16;
/// If it drops less than this part of what the final rounding drops, the rounding's error is the whole error.
const NEGLIGIBLE_SHARE: f64 = 0.1;

pub(super) struct States;

impl<T: Scalar> Route<T> for States {
    fn attempt(&self, job: &Job<'_, T>, _: Care, options: &Options) -> Result<Option<Attempt<T>>> {
        let interpolated = |cores| Unfolded { cores, has_ties: false, sharing: Sharing::Interpolated };
        let unfolded = match unfold(job.setting, options)? {
            None => ridge::unfold(job.setting)?.map(interpolated),
            exact => exact,
        };
        let Some(Unfolded { cores, has_ties, sharing }) = unfolded else { return Ok(None) };
        let cap = options.target_rank(job.setting.bound.rank());
        let working_rank = cap.saturating_mul(2).saturating_add(SPARE_RANK);
        let working =
            options.clone().with_tol(SPARSE_SHARE * options.target_tol()).with_max_rank(working_rank);
        let Some((train, dropped)) = sparse::compress(&cores, sharing, &working)? else { return Ok(None) };
        let rounded =
            train.round(&options.clone().with_max_rank(cap).with_tol(FINAL_SHARE * options.target_tol()))?;
        let cut = rounded.report.error;
        let is_exact = sharing == Sharing::Exact && !has_ties;
        let evidence = match is_exact && dropped <= NEGLIGIBLE_SHARE * cut + CHAIN_ROUNDOFF {
            true => Evidence::Proven { error: cut.hypot(dropped), kind: Certainty::Exact },
            false => Evidence::Expected { error: cut.hypot(dropped), at_least: cut.hypot(dropped) },
        };
        let mut attempt =
            Attempt { cut: Some(cut), ..Attempt::new("states", rounded.value.cast(), evidence) };
        if has_ties {
            attempt.notes.doubt(Doubt::Ties);
        }
        Ok(Some(attempt))
    }
}

struct Unfolded {
    cores: Vec<SparseCore>,
    has_ties: bool,
    sharing: Sharing,
}

/// The channels of one bond. Channel 0 is the constant 1, and the others are atoms.
struct Channels {
    atoms: Vec<usize>,
    /// The channel of each atom, or 0 if it has none.
    places: Vec<usize>,
}

impl Channels {
    fn new() -> Self {
        Self { atoms: Vec::new(), places: Vec::new() }
    }

    /// The entries that lead from the channel `left` to a form.
    fn connect(
        &mut self,
        level: &Level<'_>,
        left: usize,
        digit: usize,
        form: Form,
        weight: f64,
        entries: &mut Vec<Entry>,
    ) {
        self.places.resize(level.atom_count(), 0);
        entries.extend((form.constant != 0.0).then_some(Entry {
            left,
            digit,
            right: 0,
            value: weight * form.constant,
        }));
        for &(atom, inner) in level.terms(form) {
            if self.places[atom] == 0 {
                self.atoms.push(atom);
                self.places[atom] = self.atoms.len();
            }
            entries.push(Entry { left, digit, right: self.places[atom], value: weight * inner });
        }
    }
}

/// The exact sparse train, or none if the states are too many or a value is undefined.
fn unfold(setting: &Setting<'_>, options: &Options) -> Result<Option<Unfolded>> {
    let grid = &setting.bound.grid;
    let mut axes: Vec<(f64, u64)> = grid.axes().iter().map(|axis| (axis.step(), 1)).collect();
    grid.sites().iter().for_each(|site| axes[site.axis].1 *= site.dim as u64);
    let origin =
        |slot: usize| setting.bound.axis_of(slot).map(|axis| (axis, grid.axes()[axis].coordinate(0.0)));
    let Some(origins) = (0..setting.bound.slots.len()).map(origin).collect::<Option<Vec<_>>>() else {
        return Ok(None);
    };
    let mut level = Level::new(setting.program, axes);
    let root = level.formula(&origins)?;
    let mut channels = Channels::new();
    let mut cores = Vec::new();
    let mut work = 0;
    for (depth, site) in grid.sites().iter().enumerate() {
        options.progress("states", depth, grid.sites().len())?;
        let mut next = level.after(site);
        let mut next_channels = Channels::new();
        let mut entries = Vec::new();
        for digit in 0..site.dim {
            work += level.atom_count();
            let fixed = level.fix(site, digit, &mut next)?;
            if next.is_undefined || next.atom_count() > MAX_WIDTH || work > MAX_WORK {
                return Ok(None);
            }
            let constant = if depth == 0 { root.constant } else { 1.0 };
            entries.push(Entry { left: 0, digit, right: 0, value: constant });
            // The first core has one row, which is the whole formula.
            for &(atom, weight) in if depth == 0 { level.terms(root) } else { &[] } {
                next_channels.connect(&next, 0, digit, fixed[atom], weight, &mut entries);
            }
            for (place, &atom) in channels.atoms.iter().enumerate() {
                next_channels.connect(&next, place + 1, digit, fixed[atom], 1.0, &mut entries);
            }
        }
        cores.push(SparseCore {
            left: channels.atoms.len() + 1,
            dim: site.dim,
            right: next_channels.atoms.len() + 1,
            entries,
        });
        level = next;
        channels = next_channels;
    }
    Ok(Some(Unfolded { cores, has_ties: level.has_ties, sharing: Sharing::Exact }))
}
