//! Train arithmetic in which a function reads like its formula.

use std::cell::Cell;

use crate::sink::Reply;
use crate::{Axis, Error, Host, Interval, Options, Outcome, Result, Train, abi, ensure};

/// The host's arithmetic, with the multiplier that the user chose. It keeps a tally of the errors of its steps.
pub struct Algebra<'a> {
    host: Host<'a>,
    options: &'a Options,
    reply: &'a Reply,
    dims: Vec<usize>,
    error: Cell<f64>,
    converged: Cell<bool>,
}

impl<'a> Algebra<'a> {
    pub(crate) fn new(host: Host<'a>, options: &'a Options, reply: &'a Reply, dims: Vec<usize>) -> Self {
        Self { host, options, reply, dims, error: Cell::new(0.0), converged: Cell::new(true) }
    }

    pub(crate) fn outcome(&self, value: Train) -> Outcome {
        Outcome { value, error: self.error.get(), converged: self.converged.get() }
    }

    /// The accuracy of each step.
    pub fn options(&self) -> &Options {
        self.options
    }

    /// The host, for steps that are not counted.
    pub fn host(&self) -> Host<'a> {
        self.host
    }

    /// The axes of the grid.
    pub fn axes(&self) -> Result<Vec<Axis>> {
        // SAFETY: the grid is lent with the host's table.
        unsafe { Axis::read_all(&self.grid()?) }
    }

    /// The axis of each site.
    pub fn site_axes(&self) -> Result<Vec<usize>> {
        // SAFETY: the grid is lent with the host's table, and has an entry for each site.
        Ok(unsafe { abi::slice(self.grid()?.site_axes, self.dims.len()) }?.to_vec())
    }

    fn grid(&self) -> Result<abi::Field> {
        // SAFETY: the grid is null, or lent with the host's table.
        unsafe { abi::read(self.host.table.grid) }.map_err(|_| Error::host_lacks("its grid"))
    }

    /// Tells the user something about the result. If it is in doubt, `converged` is false.
    pub fn warn(&self, warning: &str, converged: bool) {
        self.reply.warn(warning);
        self.converged.set(self.converged.get() && converged);
    }

    /// Adds the error of a step to the tally, and returns its train.
    pub fn counted(&self, outcome: Outcome) -> Train {
        self.error.set(self.error.get().hypot(outcome.error));
        outcome.value
    }

    /// The train that has one value everywhere.
    pub fn constant(&self, value: f64) -> Result<Train> {
        Train::constant(&self.dims, value)
    }

    /// The value of a train that is the same everywhere by construction, as a parameter is.
    pub fn as_constant(&self, x: &Train) -> Option<f64> {
        let is_flat =
            x.rank() == 1 && x.cores().iter().all(|core| core.data().iter().all(|&v| v == core.data()[0]));
        is_flat.then(|| x.value(&vec![0; x.sites()]).ok()).flatten()
    }

    /// The sum of weighted trains.
    pub fn sum(&self, terms: &[(f64, &Train)]) -> Result<Train> {
        Ok(self.counted(self.host.add(terms)?))
    }

    /// `factor * x + offset`.
    pub fn affine(&self, x: &Train, factor: f64, offset: f64) -> Result<Train> {
        self.sum(&[(factor, x), (offset, &self.constant(1.0)?)])
    }

    /// The element-wise product.
    pub fn mul(&self, a: &Train, b: &Train) -> Result<Train> {
        Ok(self.counted(self.host.hadamard(a, b)?))
    }

    /// The train at the working accuracy.
    pub fn truncate(&self, x: &Train) -> Result<Train> {
        Ok(self.counted(self.host.truncate(x)?))
    }

    /// The range of the values.
    pub fn range(&self, x: &Train) -> Result<Interval> {
        self.host.range(x)
    }

    /// The largest magnitude of the values.
    pub fn magnitude(&self, x: &Train) -> Result<f64> {
        self.range(x).map(|range| range.high().max(-range.low()))
    }

    /// Any function that the host knows, a plugin's too, by its iterative route.
    pub fn call(&self, name: &str, args: &[&Train]) -> Result<Train> {
        let names: Vec<String> = ('a'..='z').take(args.len()).map(String::from).collect();
        ensure!(names.len() == args.len(), "a call takes at most {} trains", names.len());
        self.formula(&format!("{name}({})", names.join(", ")), args)
    }

    /// An expression of trains, by the iterative route. The trains are named `a`, `b`, `c` and so on.
    pub fn formula(&self, expression: &str, args: &[&Train]) -> Result<Train> {
        let (outcome, warnings) = self.host.formula(expression, args)?;
        warnings.iter().for_each(|warning| self.reply.warn(warning));
        self.converged.set(self.converged.get() && outcome.converged);
        Ok(self.counted(outcome))
    }
}
