//! Algorithms for the element-wise product.

use crate::abi::{self, Context, Growing, Status};
use crate::sink::answer;
use crate::table::{keep, keep_text, operator};
use crate::{Options, Outcome, Result, Table, Train};

/// An algorithm for the element-wise product. The host splits complex trains into real ones for it.
pub trait Multiplier: Send + Sync + 'static {
    /// The name by which users choose it.
    fn name(&self) -> &str;

    /// One line on what it does.
    fn summary(&self) -> &str {
        ""
    }

    /// The product of two trains with the same sites, within the rank cap. [`Options::host`] lends linear algebra.
    fn multiply(&self, a: &Train, b: &Train, options: &Options) -> Result<Outcome<Train>>;
}

impl Table {
    /// Adds a multiplier.
    pub fn multiplier<M: Multiplier>(&mut self, multiplier: M) {
        self.multipliers.push(keep(abi::Multiplier {
            name: keep_text(multiplier.name()),
            summary: keep_text(multiplier.summary()),
            multiply: Some(multiply::<M>),
            context: keep(multiplier).cast(),
            ..abi::Multiplier::blank()
        }));
    }
}

unsafe extern "C" fn multiply<M: Multiplier>(
    context: Context,
    a: *const abi::Train,
    b: *const abi::Train,
    options: *const abi::Options,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: the interface obliges the host to pass our context and valid tables. None leaves this call.
    unsafe {
        answer(sink, |reply| {
            let options = Options::read(options)?;
            reply.train(&operator::<M>(context).multiply(&Train::read(a)?, &Train::read(b)?, &options)?)
        })
    }
}
