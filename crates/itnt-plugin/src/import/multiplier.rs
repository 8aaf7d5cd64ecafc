//! A plugin's multiplier.

use std::sync::Arc;

use tt_core::{C64, Engine, Multiplier, Options, Outcome, Result, Scalar, Train};

use super::Imported;
use crate::abi;
use crate::lending::with_host;
use crate::marshal::{fault, lend, read_sized};
use crate::sink::receive;

/// The table must be valid as the header describes it, for as long as the process runs.
pub unsafe fn multiplier(table: *const abi::Multiplier, source: &str) -> Result<Arc<dyn Multiplier>> {
    // SAFETY: the caller vouches for the table and every pointer in it.
    unsafe {
        let table = read_sized(table)?;
        let multiply = table.multiply.ok_or_else(|| fault("a multiplier has no function"))?;
        let imported = Imported::new(table, "multiplier", [table.name, table.summary], source, multiply)?;
        Ok(if table.flags & abi::TAKES_COMPLEX == 0 {
            Arc::new(imported)
        } else {
            Arc::new(TakesComplex(imported))
        })
    }
}

type RealMultiplier = Imported<abi::Multiplier, abi::Multiply>;

impl RealMultiplier {
    fn call<T: Scalar>(&self, a: &Train<T>, b: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        a.check_same_sites(b)?;
        let trains = lend(&[a, b]);
        let received = with_host(&Engine::default(), None, options, |_, options| {
            // SAFETY: the table is valid for good, and every argument outlives the call.
            receive(|sink| unsafe {
                (self.extra)(self.table.context, &trains.list[0], &trains.list[1], options, sink)
            })
        });
        self.blame(received.and_then(|received| received.outcome(&self.name)))
    }
}

impl Multiplier for RealMultiplier {
    fn name(&self) -> &str {
        &self.name
    }
    fn summary(&self) -> &str {
        &self.summary
    }
    fn multiply(&self, a: &Train, b: &Train, options: &Options) -> Result<Outcome<Train>> {
        self.call(a, b, options)
    }
}

struct TakesComplex(RealMultiplier);

impl Multiplier for TakesComplex {
    fn name(&self) -> &str {
        self.0.name()
    }
    fn summary(&self) -> &str {
        self.0.summary()
    }
    fn multiply(&self, a: &Train, b: &Train, options: &Options) -> Result<Outcome<Train>> {
        self.0.call(a, b, options)
    }
    fn multiply_complex(
        &self,
        a: &Train<C64>,
        b: &Train<C64>,
        options: &Options,
    ) -> Result<Outcome<Train<C64>>> {
        self.0.call(a, b, options)
    }
}
