//! Walking a region in boxes, on all threads.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::tiling::{self, CACHED, Room};
use super::{Blocks, Effort, Grain};
use crate::{Boxes, Error, Options, Result, Scalar, Span};

/// The most values of one array of one thread. It takes 32 MB.
const LARGEST_BLOCK: f64 = (1 << 22) as f64;
/// The bytes that a thread holds for each of those values: a few arrays, which may be complex.
const BYTES_PER_VALUE: f64 = 64.0;

/// Walks a region in boxes: on all threads, within the memory limit, with progress and cancelling.
///
/// ```
/// use tt_core::{Blocks, Field, Grid, Layout, Options, Visitor};
///
/// let options = Options::new();
/// let values: Vec<f64> = (0..300 * 400).map(|i| f64::from(i / 400 + i % 400)).collect();
/// let field = Field::from_dense(&values, Grid::new(&[300, 400], Layout::Whole)?, &options)?.value;
/// let visitor = Visitor::new(&field.grid().spans(), &|spans| field.effort(spans), &options);
/// let counts = visitor.fold("count", || 0, |count, spans| {
///     *count += field.block(spans)?.iter().filter(|&&value| value < 1.5).count();
///     Ok(())
/// })?;
/// assert_eq!(counts.iter().sum::<usize>(), 3);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub struct Visitor<'a> {
    region: Vec<Span>,
    boxes: Boxes,
    /// For stored tiles, which take the place of the boxes.
    tiles: Option<Tiles>,
    options: &'a Options,
}

/// How the boxes lie on stored tiles.
struct Tiles {
    /// The points of the first tile along each axis that lie before the region.
    leads: Vec<u64>,
    /// The lengths of the smaller boxes in which one thread goes through a tile.
    inner: Vec<u64>,
}

/// The lengths of the boxes of a region that take little effort.
fn box_size(
    region: &[Span],
    effort: &dyn Fn(&[Span]) -> Effort,
    threads: Option<usize>,
    options: &Options,
) -> Vec<u64> {
    // A small region starts no threads, and does not ask the system for its memory.
    if effort(region).values <= CACHED {
        return counts(region);
    }
    let all_threads = rayon::current_num_threads();
    let affordable = options.max_memory() as f64 / (all_threads as f64 * BYTES_PER_VALUE);
    let room = Room { threads: threads.unwrap_or(all_threads), values: affordable.min(LARGEST_BLOCK) };
    tiling::box_size(region, effort, room)
}

fn part(region: &[Span], places: Vec<Span>) -> Vec<Span> {
    region.iter().zip(places).map(|(span, places)| span.part(places)).collect()
}

fn counts(region: &[Span]) -> Vec<u64> {
    region.iter().map(|span| span.count).collect()
}

impl<'a> Visitor<'a> {
    /// Boxes whose shape takes little effort. The region has one span for each axis.
    pub fn new(region: &[Span], effort: &dyn Fn(&[Span]) -> Effort, options: &'a Options) -> Self {
        let size = box_size(region, effort, None, options);
        Self {
            region: region.to_vec(),
            boxes: Boxes::of_chunks(&counts(region), &size, 1),
            tiles: None,
            options,
        }
    }

    /// The same for data in tiles, whose `grain` says where they end along each axis of the whole. No box crosses those
    /// cuts, and one thread takes all boxes between them, so that a tile is read once.
    pub fn along_grain(
        region: &[Span],
        grain: &[Option<Grain>],
        effort: &dyn Fn(&[Span]) -> Effort,
        options: &'a Options,
    ) -> Self {
        if grain.iter().all(Option::is_none) {
            return Self::new(region, effort, options);
        }
        let own = |(span, grain): (&Span, &Option<Grain>)| {
            grain.map_or(Grain::new(0, span.count), |grain| grain.seen_from(span.start, span.step as i64))
        };
        let grain: Vec<Grain> = region.iter().zip(grain).map(own).collect();
        let shifted: Vec<u64> = region.iter().zip(&grain).map(|(span, own)| own.lead + span.count).collect();
        let boxes = Boxes::of_chunks(&shifted, &grain.iter().map(|own| own.len).collect::<Vec<_>>(), 1);
        let whole_tile = |(span, own): (&Span, &Grain)| {
            let start = ((own.len - own.lead) % own.len).min(span.count.saturating_sub(own.len));
            span.part(Span::new(start..span.count.min(start + own.len), 1))
        };
        let inner = box_size(
            &region.iter().zip(&grain).map(whole_tile).collect::<Vec<_>>(),
            effort,
            Some(1),
            options,
        );
        let tiles = Tiles { leads: grain.iter().map(|own| own.lead).collect(), inner };
        Self { region: region.to_vec(), boxes, tiles: Some(tiles), options }
    }

    /// One box for each tile, however large. With no grain, the boxes suit the cache.
    pub fn of_tiles(region: &[Span], grain: &[Option<Grain>], options: &'a Options) -> Self {
        let mut visitor = Self::along_grain(region, grain, &Effort::of_reading, options);
        visitor.tiles.iter_mut().for_each(|tiles| tiles.inner = counts(region));
        visitor
    }

    /// The points of a box in C order that suit a field. Fewer would contract the same cores too often.
    pub const STREAMED: u64 = 1 << 20;

    /// Boxes of at most `most` points that follow each other in C order.
    pub fn in_order(region: &[Span], most: u64, options: &'a Options) -> Self {
        Self { region: region.to_vec(), boxes: Boxes::in_order(&counts(region), most), tiles: None, options }
    }

    /// Boxes of one axis: runs of `run` among `count` things, such as samples or the prefixes of a bond.
    pub fn in_runs(count: u64, run: u64, options: &'a Options) -> Self {
        Self::in_order(&[Span::new(0..count, 1)], run, options)
    }

    /// The number of boxes. Along a grain, there may be a few less.
    pub fn boxes(&self) -> u64 {
        let along = |(axis, (span, inner)): (usize, (&Span, &u64))| {
            span.count.min(self.boxes.size()[axis]).div_ceil(*inner)
        };
        let each = self
            .tiles
            .as_ref()
            .map_or(1, |own| self.region.iter().zip(&own.inner).enumerate().map(along).product());
        self.boxes.count().saturating_mul(each)
    }

    fn spans(&self, number: u64) -> Vec<Span> {
        let mut places = self.boxes.get(number);
        for (own, lead) in places.iter_mut().zip(self.tiles.iter().flat_map(|tiles| &tiles.leads)) {
            *own = Span::new(own.start.saturating_sub(*lead)..own.start + own.count - lead, 1);
        }
        part(&self.region, places)
    }

    /// Calls `look` with each box of a tile.
    pub fn within(&self, tile: &[Span], mut look: impl FnMut(&[Span]) -> Result<()>) -> Result<()> {
        let Some(tiles) = &self.tiles else { return look(tile) };
        let boxes = Boxes::of_chunks(&counts(tile), &tiles.inner, 1);
        boxes.iter().try_for_each(|places| self.options.check().and_then(|()| look(&part(tile, places))))
    }

    /// Each thread folds some boxes into a state of its own. Unless they follow a grain, the states come in the order of
    /// the boxes. An error is that of the first box that has one. `stage` names the work in its progress.
    pub fn fold<S: Send>(
        &self,
        stage: &str,
        start: impl Fn() -> S + Sync,
        look: impl Fn(&mut S, &[Span]) -> Result<()> + Sync,
    ) -> Result<Vec<S>> {
        self.fold_tiles(stage, start, |state, tile| self.within(tile, |spans| look(state, spans)))
    }

    /// [`Visitor::fold`] over whole tiles, for a caller who may settle one at once. [`Visitor::within`] goes through one
    /// that is not settled. With no grain, each box is a tile.
    pub fn fold_tiles<S: Send>(
        &self,
        stage: &str,
        start: impl Fn() -> S + Sync,
        look: impl Fn(&mut S, &[Span]) -> Result<()> + Sync,
    ) -> Result<Vec<S>> {
        self.fold_some(stage, 0..self.boxes.count(), &start, &look)
    }

    fn fold_some<S: Send>(
        &self,
        stage: &str,
        numbers: Range<u64>,
        start: &(dyn Fn() -> S + Sync),
        look: &(dyn Fn(&mut S, &[Span]) -> Result<()> + Sync),
    ) -> Result<Vec<S>> {
        let count = numbers.end - numbers.start;
        let threads = if count > 1 { count.min(rayon::current_num_threads() as u64) } else { 1 };
        let done = AtomicU64::new(numbers.start);
        let first_failure = AtomicU64::new(u64::MAX);
        let run = |thread: u64| {
            let mut state = start();
            let edge = |thread: u64| match numbers == (0..self.boxes.count()) && count > threads {
                true => self.boxes.reaching(thread as f64 / threads as f64),
                false => numbers.start + count * thread / threads,
            };
            // Tiles are dealt out in turn, as the costly ones lie together.
            let own = match self.tiles {
                Some(_) => (numbers.start + thread..numbers.end).step_by(threads as usize),
                None => (edge(thread)..edge(thread + 1)).step_by(1),
            };
            for number in own.take_while(|&number| number < first_failure.load(Ordering::Relaxed)) {
                self.report(stage, done.fetch_add(1, Ordering::Relaxed))
                    .and_then(|()| look(&mut state, &self.spans(number)))
                    .inspect_err(|_| _ = first_failure.fetch_min(number, Ordering::Relaxed))
                    .map_err(|error| (number, error))?;
            }
            Ok(state)
        };
        let ends: Vec<std::result::Result<S, (u64, Error)>> =
            if threads == 1 { vec![run(0)] } else { (0..threads).into_par_iter().map(run).collect() };
        match ends.iter().filter_map(|end| end.as_ref().err()).min_by_key(|(number, _)| *number) {
            Some((_, error)) => Err(error.clone()),
            None => Ok(ends.into_iter().flatten().collect()),
        }
    }

    /// A visit with no name is part of another, which shows the progress.
    fn report(&self, stage: &str, done: u64) -> Result<()> {
        if stage.is_empty() {
            return self.options.check();
        }
        self.options.progress(stage, done as usize, self.boxes.count() as usize)
    }

    /// Makes something of each box on all threads, and hands those to `take` in order.
    pub fn stream<R: Send>(
        &self,
        stage: &str,
        make: impl Fn(&[Span]) -> Result<R> + Sync,
        mut take: impl FnMut(R) -> Result<()>,
    ) -> Result<()> {
        let count = self.boxes.count();
        let wave = if count > 1 { self.affordable_threads() } else { 1 };
        let keep = |made: &mut Vec<R>, spans: &[Span]| make(spans).map(|own| made.push(own));
        for first in (0..count).step_by(wave) {
            let made = self.fold_some(stage, first..count.min(first + wave as u64), &Vec::new, &keep)?;
            made.into_iter().flatten().try_for_each(&mut take)?;
        }
        Ok(())
    }

    /// The threads that may each hold a box whose size is fixed.
    fn affordable_threads(&self) -> usize {
        let each = BYTES_PER_VALUE * Span::points(&self.spans(0));
        ((self.options.max_memory() as f64 / each) as usize).clamp(1, rayon::current_num_threads())
    }

    /// Writes the values of the whole region to `out`, in C order. Each point has `width` neighbouring values, in
    /// `out` and in each block.
    pub fn fill<T: Scalar>(
        &self,
        stage: &str,
        source: &dyn Blocks<T>,
        width: usize,
        out: &mut [T],
    ) -> Result<()> {
        /// Threads lock this many values of the output at a time, so that they seldom wait for each other.
        const LOCKED: usize = 1 << 14;
        assert_eq!(out.len() as f64, width as f64 * Span::points(&self.region), "the values of the region");
        let parts: Vec<Mutex<&mut [T]>> = out.chunks_mut(LOCKED).map(Mutex::new).collect();
        let write = |mut place: usize, mut values: &[T]| {
            while !values.is_empty() {
                let mut part = parts[place / LOCKED].lock().unwrap_or_else(PoisonError::into_inner);
                let target = &mut part[place % LOCKED..];
                let (now, later) = values.split_at(values.len().min(target.len()));
                target[..now.len()].copy_from_slice(now);
                place += now.len();
                values = later;
            }
        };
        let place = |(): &mut (), spans: &[Span]| {
            let runs = Span::runs(spans, &self.region);
            let values = source.block(spans)?;
            for (&start, run) in runs.starts.iter().zip(values.chunks_exact(width * runs.len)) {
                write(width * start, run);
            }
            Ok(())
        };
        self.fold(stage, || (), place).map(drop)
    }

    /// The values of a region, in C order. They must fit in memory.
    pub fn values<T: Scalar>(source: &dyn Blocks<T>, region: &[Span], options: &Options) -> Result<Vec<T>> {
        let visitor = Visitor::new(region, &|spans| source.effort(spans), options);
        if visitor.boxes.count() == 1 {
            return source.block(region);
        }
        let mut values = vec![T::ZERO; Span::points(region) as usize];
        visitor.fill("", source, 1, &mut values)?;
        Ok(values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHAPE: [u64; 3] = [7, 900, 801];

    fn flat_indices(spans: &[Span]) -> Result<Vec<f64>> {
        let flat = |place: usize| {
            let index = Span::index(spans, place);
            ((index[0] * SHAPE[1] + index[1]) * SHAPE[2] + index[2]) as f64
        };
        Ok((0..Span::points(spans) as usize).map(flat).collect())
    }

    #[test]
    fn a_strided_region_is_filled_and_streamed_in_c_order() {
        let options = Options::new();
        let region = [Span::new(1..7, 1), Span::new(3..900, 2), Span::new(0..801, 1)];
        let want = flat_indices(&region).unwrap();
        assert_eq!(Visitor::values(&flat_indices, &region, &options).unwrap(), want);
        let mut streamed = Vec::new();
        let take = |values: Vec<f64>| {
            streamed.extend(values);
            Ok(())
        };
        Visitor::in_order(&region, 100_000, &options).stream("", flat_indices, take).unwrap();
        assert_eq!(streamed, want);
    }

    #[test]
    fn boxes_along_a_grain_cover_the_region_and_cross_no_cut() {
        let options = Options::new();
        let region = [Span::new(1..7, 1), Span::new(3..900, 2), Span::new(40..801, 1)];
        let grain = [Some(Grain::new(0, 4)), None, Some(Grain::new(0, 300))];
        let source = |spans: &[Span]| {
            assert_eq!(grain[2].unwrap().touched(spans[2]), 300.0);
            flat_indices(spans)
        };
        let mut values = vec![0.0; Span::points(&region) as usize];
        Visitor::along_grain(&region, &grain, &Effort::of_reading, &options)
            .fill("", &source, 1, &mut values)
            .unwrap();
        assert_eq!(values, flat_indices(&region).unwrap());
    }

    #[test]
    fn the_error_is_that_of_the_first_box_that_fails() {
        let look = |(): &mut (), spans: &[Span]| match spans[0].start {
            start @ 400.. => Err(Error::invalid(start.to_string())),
            _ => Ok(()),
        };
        let error = Visitor::in_runs(1000, 10, &Options::new()).fold("", || (), look).unwrap_err();
        assert_eq!(error.to_string(), "400");
    }
}
