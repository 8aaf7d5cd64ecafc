//! The plugin's table. All that it points to lives as long as the process, as the header requires.

use std::sync::OnceLock;

use crate::abi::{self, Context, Growing};
use crate::sink::caught;

/// The operators that [`export!`](crate::export) names.
#[derive(Default)]
pub struct Table {
    pub(crate) functions: Vec<*const abi::Function>,
    pub(crate) multipliers: Vec<*const abi::Multiplier>,
    pub(crate) encoders: Vec<*const abi::Encoder>,
    pub(crate) strategies: Vec<*const abi::Strategy>,
}

impl Table {
    /// The table, built on the first call. It is null if an operator panics while it is set up.
    pub fn entry(fill: fn(&mut Self)) -> *const abi::Plugin {
        static ADDRESS: OnceLock<usize> = OnceLock::new();
        let address = ADDRESS.get_or_init(|| {
            let built = caught(|| {
                let mut table = Self::default();
                fill(&mut table);
                Ok(table.finish().expose_provenance())
            });
            // From here on a panic reaches the user as the host's error. The hook is the plugin's own.
            if std::env::var_os("ITNT_PLUGIN_BACKTRACE").is_none() {
                std::panic::set_hook(Box::new(|_| {}));
            }
            built.unwrap_or(0)
        });
        std::ptr::with_exposed_provenance(*address)
    }

    fn finish(self) -> *const abi::Plugin {
        keep(abi::Plugin {
            abi_version: abi::VERSION,
            function_count: self.functions.len(),
            functions: keep_all(self.functions),
            multiplier_count: self.multipliers.len(),
            multipliers: keep_all(self.multipliers),
            encoder_count: self.encoders.len(),
            encoders: keep_all(self.encoders),
            strategy_count: self.strategies.len(),
            strategies: keep_all(self.strategies),
            ..abi::Plugin::blank()
        })
    }
}

pub(crate) fn keep<T>(value: T) -> *const T {
    Box::into_raw(Box::new(value))
}

pub(crate) fn keep_all<T>(items: Vec<T>) -> *const T {
    items.leak().as_ptr()
}

pub(crate) fn keep_text(text: &str) -> abi::Text {
    abi::c_string(text).into_raw()
}

/// The operator behind a table's context, which must be what [`keep`] gave for an `O`.
pub(crate) unsafe fn operator<'a, O>(context: Context) -> &'a O {
    // SAFETY: the caller vouches for the type, and the operator is never freed.
    unsafe { &*context.cast::<O>() }
}
