//! What fixing each site does to a prefix's mean cost and to the fields of later sites.

use std::collections::BTreeMap;

use crate::model::{Model, Term};

/// A factor further than this from the end of its term moves the mean by less than roundoff.
const TELLING_FACTORS: usize = 48;
/// With more later factors than this, a term moves each of their fields too little to be worth tracking.
const NUDGED_FACTORS: usize = 6;
/// A hard term counts as this many guiding weights: enough to be kept, and not so much that it drowns the rest.
const HARD_WEIGHT: f64 = 4.0;
/// Fields are worked on in groups of this many, which fill a vector register.
pub(super) const LANES: usize = 8;
const WORD_BITS: usize = u64::BITS as usize;

/// The earlier factors of a term that lie in one word of the state.
#[derive(Clone, Copy, Default)]
pub(super) struct Masks {
    pub word: usize,
    /// The bits of factors that are 0 or 1, and the values at which they are 1.
    pub indicators: u64,
    pub wanted: u64,
    /// The bits of factors that are -1 or 1.
    pub spins: u64,
}

/// A number that belongs to one later site's field.
#[derive(Clone, Copy)]
pub(super) struct AtSlot {
    /// The site while the steps are being built, and then the slot that holds its field.
    pub slot: usize,
    pub value: f32,
}

/// What fixing a variable to 1 does through one term. Fixing it to 0 does the opposite.
pub(super) struct Pull {
    pub earlier: Vec<Masks>,
    /// The change of the mean cost.
    pub change: f64,
    /// The changes of later sites' fields.
    pub nudges: Vec<AtSlot>,
}

#[derive(Default)]
pub(super) struct Step {
    pub pulls: Vec<Pull>,
    /// The bit of the state that holds this site's digit.
    bit: usize,
    /// The bits that no later term needs.
    pub freed_bits: Vec<usize>,
    /// The fields that begin to vary here, each with its value so far.
    pub opened: Vec<AtSlot>,
    /// The slot of this site's own field, which ends here.
    pub closed: Option<usize>,
    /// The variance by which fields will still move, as other later sites are fixed.
    pub spreads: Vec<AtSlot>,
}

impl Step {
    /// The part of one word of the state that a digit of this site sets.
    pub fn set_bits(&self, word: usize, digit: usize) -> u64 {
        if word == self.bit / WORD_BITS { (digit as u64) << (self.bit % WORD_BITS) } else { 0 }
    }

    /// For each word of the state, the bits that later terms need.
    pub fn kept_bits(&self, words: usize) -> Vec<u64> {
        let mut kept = vec![u64::MAX; words];
        self.freed_bits.iter().for_each(|bit| kept[bit / WORD_BITS] &= !(1 << (bit % WORD_BITS)));
        kept
    }
}

/// Hands out the lowest numbers, and takes them back.
#[derive(Default)]
struct Pool {
    free: Vec<usize>,
    used: usize,
}

impl Pool {
    fn take(&mut self) -> usize {
        let number = self.free.pop().unwrap_or(self.used);
        self.used = self.used.max(number + 1);
        number
    }
}

fn mean(values: [i8; 2]) -> f64 {
    f64::from(values[0] + values[1]) / 2.0
}

/// Half the difference of a factor's two values.
fn swing(values: [i8; 2]) -> f64 {
    f64::from(values[1] - values[0]) / 2.0
}

/// The steps of a model, with the sizes of a prefix's state.
pub(super) struct Steps {
    pub steps: Vec<Step>,
    /// The words that hold the digits which later terms need.
    pub words: usize,
    /// The slots that hold the fields of later sites.
    pub slots: usize,
}

struct Builder {
    steps: Vec<Step>,
    /// Each site's field at the start.
    fields: Vec<f64>,
    /// The variance that other sites will add to each site's field.
    spreads: Vec<f64>,
    /// For each site, the later sites whose fields it moves, and by what variance.
    variances: Vec<Vec<(usize, f64)>>,
}

impl Steps {
    pub fn new(model: &Model) -> Self {
        let sites = model.sites();
        let mut builder = Builder {
            steps: (0..sites).map(|_| Step::default()).collect(),
            fields: vec![0.0; sites],
            spreads: vec![0.0; sites],
            variances: vec![Vec::new(); sites],
        };
        let bits = builder.assign_bits(model);
        let hard = HARD_WEIGHT * model.guiding_weight();
        let scale = model.flip_scale();
        for term in &model.terms {
            let weight = if term.hard { term.weight.min(hard) } else { term.weight } / scale;
            (0..term.factors.len())
                .rev()
                .take(TELLING_FACTORS)
                .for_each(|place| builder.add_pull(term, place, weight));
        }
        let slots = builder.assign_slots();
        Self {
            steps: builder.steps,
            words: bits.div_ceil(WORD_BITS).max(1),
            slots: slots.max(1).next_multiple_of(LANES),
        }
    }
}

impl Builder {
    /// Gives each site a bit for as long as a term needs it, and returns how many there are.
    fn assign_bits(&mut self, model: &Model) -> usize {
        let mut bits = Pool::default();
        for (site, reach) in model.reach().into_iter().enumerate() {
            let bit = bits.take();
            self.steps[site].bit = bit;
            self.steps[reach].freed_bits.push(bit);
            bits.free.extend(&self.steps[site].freed_bits);
        }
        bits.used
    }

    fn masks(&self, factors: &[(usize, [i8; 2])]) -> Vec<Masks> {
        let mut words = BTreeMap::<usize, Masks>::new();
        for &(site, values) in factors {
            let word = self.steps[site].bit / WORD_BITS;
            let bit = self.steps[site].set_bits(word, 1);
            let masks = words.entry(word).or_insert(Masks { word, ..Masks::default() });
            *(if values[0] < 0 { &mut masks.spins } else { &mut masks.indicators }) |= bit;
            masks.wanted |= if values[0] == 0 { bit } else { 0 };
        }
        words.into_values().collect()
    }

    /// Adds what the factor at `place` of a term does.
    fn add_pull(&mut self, term: &Term, place: usize, weight: f64) {
        let (site, values) = term.factors[place];
        let earlier = &term.factors[..place];
        let later = &term.factors[place + 1..];
        let leaving_open = |open: usize| {
            let part =
                |&(site, values): &(usize, [i8; 2])| if site == open { swing(values) } else { mean(values) };
            later.iter().map(part).product::<f64>() * weight * swing(values)
        };
        let nudged = if later.len() <= NUDGED_FACTORS { later } else { &[] };
        let nudges = nudged.iter().map(|&(open, _)| AtSlot { slot: open, value: leaving_open(open) as f32 });
        let nudges: Vec<AtSlot> = nudges.filter(|nudge| nudge.value != 0.0).collect();
        let mean_square: f64 =
            earlier.iter().map(|&(_, values)| mean(values).powi(2) + swing(values).powi(2)).product();
        for nudge in &nudges {
            let variance = f64::from(nudge.value).powi(2) * mean_square;
            self.spreads[nudge.slot] += variance;
            self.spreads[site] += variance;
            self.variances[site].push((nudge.slot, variance));
        }
        let change = leaving_open(site);
        self.fields[site] += change * earlier.iter().map(|&(_, values)| mean(values)).product::<f64>();
        let pull = Pull { earlier: self.masks(earlier), change, nudges };
        self.steps[site].pulls.push(pull);
    }

    /// Gives each field a slot from its first nudge to its own site, and returns how many there are.
    fn assign_slots(&mut self) -> usize {
        let mut slot_of = vec![None; self.steps.len()];
        let mut slots = Pool::default();
        for (site, step) in self.steps.iter_mut().enumerate() {
            for nudge in step.pulls.iter_mut().flat_map(|pull| &mut pull.nudges) {
                let open = nudge.slot;
                nudge.slot = *slot_of[open].get_or_insert_with(|| {
                    let slot = slots.take();
                    step.opened.push(AtSlot { slot, value: self.fields[open] as f32 });
                    slot
                });
            }
            for &(open, variance) in &self.variances[site] {
                self.spreads[open] -= variance;
                step.spreads.extend(
                    slot_of[open].map(|slot| AtSlot { slot, value: self.spreads[open].max(0.0) as f32 }),
                );
            }
            step.closed = slot_of[site];
            slots.free.extend(step.closed);
        }
        slots.used
    }
}

#[cfg(test)]
mod tests {
    use tt_core::{Number, Problem};

    use super::*;

    #[test]
    fn a_chain_needs_one_word_and_one_group_of_slots_at_any_length() {
        let mut problem = Problem::new(500).unwrap();
        (1..500).for_each(|k| problem.add_clause(Some(Number::Integer(1)), &[k, -k - 1]).unwrap());
        let steps = Steps::new(&Model::new(&problem, false, (0..500).collect()));
        assert_eq!((steps.words, steps.slots), (1, LANES));
    }
}
