//! Stages of a search.

use crate::abi::{self, Context, Growing, Status};
use crate::sink::{answer, receive};
use crate::table::{keep, keep_text, operator};
use crate::train::lend;
use crate::{Error, Options, Params, Problem, Result, Table, Train, ensure};

/// One stage of a search. Stages compose as `squaring+mine`: a stage may sharpen the weights, offer points, or both.
pub trait Strategy: Send + Sync + 'static {
    /// The name by which users choose it.
    fn name(&self) -> &str;

    /// One line on what it does.
    fn summary(&self) -> &str {
        ""
    }

    /// Runs the stage. It should call [`Options::progress`] often, and pass its error on: the host then returns
    /// the best so far.
    fn run(&self, search: &mut Search, params: &Params) -> Result<()>;
}

/// A search in progress. A point has a digit of 0 or 1 for each site. The host evaluates each point that is offered,
/// so a stage cannot make an answer wrong.
pub struct Search<'a> {
    table: abi::Search,
    cost: &'a Problem,
    options: &'a Options,
}

fn lent<F>(function: Option<F>) -> Result<F> {
    function.ok_or_else(|| Error::host_lacks("this part of a search"))
}

fn digits(bytes: Vec<u8>) -> Vec<usize> {
    bytes.into_iter().map(usize::from).collect()
}

// Each call below is sound for one reason: the table is valid during the call that lent it, and every argument
// has the size that the header asks for and outlives the call.
impl<'a> Search<'a> {
    /// The number of sites.
    pub fn sites(&self) -> usize {
        self.cost.variables()
    }

    /// The cost to minimise, with a variable for each site. A hard constraint is a term that outweighs all others.
    pub fn cost(&self) -> &'a Problem {
        self.cost
    }

    /// The seed, the rank cap, progress, and the host's arithmetic.
    pub fn options(&self) -> &'a Options {
        self.options
    }

    /// A train that is larger at better points: the landscape, or what earlier stages made of it.
    pub fn weights(&mut self) -> Result<Train> {
        let weights = lent(self.table.weights)?;
        // SAFETY: see the block.
        Ok(receive(|sink| unsafe { weights(self.table.context, sink) })?.outcome()?.value)
    }

    /// Hands other weights to [`Search::peak`] and to the later stages.
    pub fn set_weights(&mut self, weights: Train) -> Result<()> {
        let set = lent(self.table.set_weights)?;
        let trains = lend(&[&weights]);
        // SAFETY: see the block.
        receive(|sink| unsafe { set(self.table.context, &trains.list[0], sink) }).map(drop)
    }

    /// The peak of the weights that fixing the sites in this order finds.
    pub fn peak(&mut self, order: &[usize]) -> Result<Vec<usize>> {
        ensure!(order.len() == self.sites(), "an order names each of the {} sites", self.sites());
        let peak = lent(self.table.peak)?;
        let mut point = vec![0; self.sites()];
        // SAFETY: see the block.
        receive(|sink| unsafe { peak(self.table.context, order.as_ptr(), point.as_mut_ptr(), sink) })?;
        Ok(digits(point))
    }

    /// Submits points.
    pub fn offer(&mut self, points: Vec<Vec<usize>>) -> Result<()> {
        let is_valid =
            |point: &Vec<usize>| point.len() == self.sites() && point.iter().all(|&digit| digit < 2);
        ensure!(points.iter().all(is_valid), "a point needs {} digits of 0 or 1", self.sites());
        let offer = lent(self.table.offer)?;
        let bytes: Vec<u8> = points.iter().flatten().map(|&digit| digit as u8).collect();
        // SAFETY: see the block.
        receive(|sink| unsafe { offer(self.table.context, points.len(), bytes.as_ptr(), sink) }).map(drop)
    }

    /// The best point so far.
    pub fn best(&self) -> Option<Vec<usize>> {
        let best = self.table.best?;
        let mut point = vec![0; self.sites()];
        // SAFETY: see the block.
        let is_known = unsafe { best(self.table.context, point.as_mut_ptr()) } != 0;
        is_known.then(|| digits(point))
    }

    /// Whether the search has reached what it was asked for, or a proven optimum.
    pub fn is_done(&self) -> bool {
        // SAFETY: see the block.
        self.table.is_done.is_some_and(|is_done| unsafe { is_done(self.table.context) } != 0)
    }
}

impl Table {
    /// Adds a strategy.
    pub fn strategy<S: Strategy>(&mut self, strategy: S) {
        self.strategies.push(keep(abi::Strategy {
            name: keep_text(strategy.name()),
            summary: keep_text(strategy.summary()),
            run: Some(run::<S>),
            context: keep(strategy).cast(),
            ..abi::Strategy::blank()
        }));
    }
}

unsafe extern "C" fn run<S: Strategy>(
    context: Context,
    search: *const abi::Search,
    options: *const abi::Options,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: the interface obliges the host to pass our context and valid tables. None leaves this call.
    unsafe {
        answer(sink, |_| {
            let table = abi::read(search)?;
            let options = Options::read(options)?;
            let cost = Problem::read(table.cost)?;
            operator::<S>(context)
                .run(&mut Search { table, cost: &cost, options: &options }, options.params())
        })
    }
}
