//! The built-in strategies.

use tt_core::{Params, Result};

use crate::{Search, Strategy};

/// A built-in strategy, as a table of its parts.
struct Stage {
    name: &'static str,
    summary: &'static str,
    settings: &'static [&'static str],
    run: fn(&mut Search, &Params) -> Result<()>,
}

impl Strategy for Stage {
    fn name(&self) -> &str {
        self.name
    }
    fn summary(&self) -> &str {
        self.summary
    }
    fn run(&self, search: &mut Search, params: &Params) -> Result<()> {
        params.allow(self.name, self.settings)?;
        (self.run)(search, params)
    }
}

macro_rules! stage {
    ($name:literal, $run:path, $settings:expr, $summary:literal) => {
        crate::register_strategy!(super::Stage {
            name: $name,
            summary: $summary,
            settings: $settings,
            run: $run
        });
    };
}

mod auto;
mod cooling;
mod matching;
mod peaks;
