//! The host's table as primitives again, inside a plugin.

use tt_core::{Error, ErrorKind, Grid, Options, Outcome, Primitive, Result, Scalar, Train};

use crate::abi;
use crate::fields::read_grid;
use crate::marshal::{c_string, lend, read_sized, with_options};
use crate::sink::receive;

/// The host's table. It must not outlive the call that it was lent for.
pub struct Borrowed(pub abi::Host);

// SAFETY: the table stands for a `Primitives`, which is `Send` and `Sync`.
unsafe impl Send for Borrowed {}
// SAFETY: as for `Send`.
unsafe impl Sync for Borrowed {}

fn lent<F>(function: Option<F>) -> Result<F> {
    function.ok_or_else(|| {
        Error::new(ErrorKind::Unsupported, "this itnt does not lend plugins that; use a later itnt")
    })
}

impl Borrowed {
    /// The host's grid, or the bare sites if it lends none.
    pub fn grid(&self, dims: &[usize]) -> Result<Grid> {
        if self.0.grid.is_null() {
            return Grid::of_sites(dims);
        }
        // SAFETY: the grid is lent with the table, and has an entry for each site.
        unsafe { read_grid(&read_sized(self.0.grid)?, dims) }
    }

    /// A formula of trains, with the functions that the host knows.
    pub fn formula(&self, expression: &str, args: &[&Train], options: &Options) -> Result<Outcome<Train>> {
        let formula = lent(self.0.formula)?;
        let text = c_string(expression);
        let trains = lend(args);
        with_options(options, |options| {
            // SAFETY: the table is valid during the call that lent it, and every argument outlives this call.
            receive(|sink| unsafe {
                formula(self.0.context, text.as_ptr(), args.len(), trains.list.as_ptr(), options, sink)
            })
        })?
        .outcome("host")
    }
}

impl<T: Scalar> Primitive<T> for Borrowed {
    fn add(&self, terms: &[(T, &Train<T>)], options: &Options) -> Result<Outcome<Train<T>>> {
        let add = lent(self.0.add)?;
        let weights: Vec<f64> = terms.iter().flat_map(|term| [term.0.re(), term.0.im()]).collect();
        let trains = lend(&terms.iter().map(|term| term.1).collect::<Vec<_>>());
        with_options(options, |options| {
            // SAFETY: the table is valid during the call that lent it, and every argument outlives this call.
            receive(|sink| unsafe {
                add(self.0.context, terms.len(), weights.as_ptr(), trains.list.as_ptr(), options, sink)
            })
        })?
        .outcome("host")
    }

    fn hadamard(&self, a: &Train<T>, b: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        let hadamard = lent(self.0.hadamard)?;
        let trains = lend(&[a, b]);
        with_options(options, |options| {
            // SAFETY: as in `add`.
            receive(|sink| unsafe {
                hadamard(self.0.context, &trains.list[0], &trains.list[1], options, sink)
            })
        })?
        .outcome("host")
    }

    fn integrate(&self, train: &Train<T>, sites: &[usize]) -> Result<Train<T>> {
        let integrate = lent(self.0.integrate)?;
        let trains = lend(&[train]);
        // SAFETY: as in `add`.
        Ok(receive(|sink| unsafe {
            integrate(self.0.context, &trains.list[0], sites.len(), sites.as_ptr(), sink)
        })?
        .outcome("host")?
        .value)
    }

    fn truncate(&self, train: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        let truncate = lent(self.0.truncate)?;
        let trains = lend(&[train]);
        with_options(options, |options| {
            // SAFETY: as in `add`.
            receive(|sink| unsafe { truncate(self.0.context, &trains.list[0], options, sink) })
        })?
        .outcome("host")
    }
}
