//! The train of a sum of product terms, built as an automaton.
//!
//! A term runs in the channel of its prefix up to its middle factor, takes its weight there, and goes on in
//! the channel of its suffix. Terms that share a prefix or a suffix share that channel.

use std::collections::HashMap;

use crate::{Core, Options, Result, Train, ensure};

type Factor = (usize, [i8; 2]);
type Factors = [Factor];

/// A run of factors from one end of a term.
struct Channel {
    /// The run without its last factor.
    parent: usize,
    /// The site and values of its last factor.
    factor: (usize, [i8; 2]),
    /// The bonds that it crosses. Bond `k` lies before site `k`.
    bonds: (usize, usize),
}

/// Channel 0 is the empty prefix and channel 1 the empty suffix.
struct Automaton {
    channels: Vec<Channel>,
    known: HashMap<(usize, usize, [i8; 2]), usize>,
}

impl Automaton {
    /// The channel of a run of factors that starts from `root`, kept open as far as the site `switch`.
    fn channel<'a>(
        &mut self,
        root: usize,
        run: impl Iterator<Item = &'a (usize, [i8; 2])>,
        switch: usize,
    ) -> usize {
        let reach = |channel: &mut Channel, site: usize| {
            let bond = site + root;
            channel.bonds = (channel.bonds.0.min(bond), channel.bonds.1.max(bond));
        };
        let mut current = root;
        for &factor in run {
            reach(&mut self.channels[current], factor.0);
            let fresh = self.channels.len();
            let next = *self.known.entry((current, factor.0, factor.1)).or_insert(fresh);
            if next == fresh {
                let bond = factor.0 + 1 - root;
                self.channels.push(Channel { parent: current, factor, bonds: (bond, bond) });
            }
            current = next;
        }
        reach(&mut self.channels[current], switch);
        current
    }
}

/// A term of up to three factors as a sum of products of plain bits. Its prefixes and suffixes then need one
/// channel a site, whichever way the terms use that site. A longer term stays whole.
fn monomials(weight: f64, factors: &Factors) -> Vec<(f64, Vec<Factor>)> {
    if factors.len() > 3 {
        return vec![(weight, factors.to_vec())];
    }
    let mut terms = vec![(weight, Vec::new())];
    for &(site, values) in factors {
        let [zero, one] = values.map(f64::from);
        let split = |(weight, bits): (f64, Vec<_>)| {
            [(weight * (one - zero), [&bits[..], &[(site, [0, 1])]].concat()), (weight * zero, bits)]
        };
        terms = terms.into_iter().flat_map(split).filter(|term| term.0 != 0.0).collect();
    }
    terms
}

impl Train {
    /// The exact train, at its least ranks, of a sum over `sites` binary sites.
    ///
    /// A term is a weight and its factors. A factor is a site and its values at 0 and 1; the sites of a term must rise.
    pub fn of_terms(sites: usize, terms: &[(f64, &Factors)], options: &Options) -> Result<Self> {
        ensure!((1..=crate::limits::MAX_SITES).contains(&sites), "a train cannot have {sites} sites");
        let root = |bond| Channel { parent: 0, factor: (usize::MAX, [1, 1]), bonds: (bond, bond) };
        let mut automaton = Automaton { channels: vec![root(0), root(sites)], known: HashMap::new() };
        let mut switches = vec![Vec::new(); sites];
        let mut suffixes = vec![false, true];
        for &(weight, factors) in terms {
            let rising = factors.is_sorted_by(|a, b| a.0 < b.0)
                && factors.last().is_none_or(|factor| factor.0 < sites);
            ensure!(
                rising && weight.is_finite(),
                "a term needs a finite weight, and rising sites below {sites}"
            );
        }
        for (weight, factors) in terms.iter().flat_map(|&(weight, factors)| monomials(weight, factors)) {
            let switch = match factors.len() {
                0 => sites / 2,
                count => (sites / 2).clamp(factors[(count - 1) / 2].0, factors[count / 2].0),
            };
            let from = automaton.channel(0, factors.iter().take_while(|factor| factor.0 < switch), switch);
            suffixes.resize(automaton.channels.len(), false);
            let to =
                automaton.channel(1, factors.iter().rev().take_while(|factor| factor.0 > switch), switch);
            suffixes.resize(automaton.channels.len(), true);
            let values = factors.iter().find(|factor| factor.0 == switch).map_or([1, 1], |factor| factor.1);
            switches[switch].push((from, to, values.map(|value| weight * f64::from(value))));
        }
        if switches.iter().all(Vec::is_empty) {
            return Self::constant(&vec![2; sites], 0.0);
        }
        let channels = automaton.channels;
        let mut changes = vec![0.0; sites + 2];
        for channel in &channels {
            changes[channel.bonds.0] += 1.0;
            changes[channel.bonds.1 + 1] -= 1.0;
        }
        let ranks =
            changes.iter().scan(0.0, |rank, change| Some(*rank + change).inspect(|next| *rank = *next));
        options.reserve("the exact landscape", ranks.map(|rank: f64| 48.0 * rank * rank).sum())?;

        let mut open = vec![Vec::new(); sites + 1];
        for (id, channel) in channels.iter().enumerate() {
            open[channel.bonds.0..=channel.bonds.1].iter_mut().for_each(|ids| ids.push(id));
        }
        let mut cores = Vec::with_capacity(sites);
        for site in 0..sites {
            options.check()?;
            let (before, after) = (&open[site], &open[site + 1]);
            let mut core = Core::zeros(before.len(), 2, after.len());
            let mut connect = |from: usize, to: usize, values: [f64; 2]| {
                if let (Ok(left), Ok(right)) = (before.binary_search(&from), after.binary_search(&to)) {
                    (0..2).for_each(|digit| *core.get_mut(left, digit, right) += values[digit]);
                }
            };
            before.iter().for_each(|&id| connect(id, id, [1.0, 1.0]));
            for (ids, suffix) in [(after, false), (before, true)] {
                for &id in ids.iter().filter(|&&id| suffixes[id] == suffix && channels[id].factor.0 == site) {
                    let (from, to) =
                        if suffix { (id, channels[id].parent) } else { (channels[id].parent, id) };
                    connect(from, to, channels[id].factor.1.map(f64::from));
                }
            }
            switches[site].iter().for_each(|&(from, to, values)| connect(from, to, values));
            cores.push(core);
        }
        Ok(Self { cores, exponent: 0, gauge: crate::train::Gauge::Unknown }.reduced())
    }
}
