//! What every command sets up first: logging, signals, progress, plugins and options.

use std::io::IsTerminal;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::files::Files;
use crate::tt::{Doubt, Engine, Observer, Options, Result};
use indicatif::{ProgressBar, ProgressStyle};
use tracing_subscriber::filter::LevelFilter;

use crate::cli::args::{Common, Method};
use crate::cli::reply::complain;

struct Terminal(ProgressBar);

impl Observer for Terminal {
    fn progress(&self, stage: &str, done: usize, total: usize) {
        // A quick command shows no bar.
        if !self.0.is_hidden() && self.0.elapsed() > Duration::from_millis(400) {
            self.0.update(|state| {
                state.set_len(if total == 0 { done + 10 } else { total } as u64);
                state.set_pos(done as u64);
            });
            self.0.set_message(stage.to_owned());
        }
    }

    fn announce(&self, doubt: &Doubt) {
        self.0.suspend(|| complain("warning", &super::advice::warning(doubt)));
    }

    fn cancelled(&self) -> bool {
        super::signals::has_come()
    }
}

pub struct Session {
    pub options: Options,
    pub engine: Engine,
    /// Whether the user chose a multiplier other than the default.
    pub own_multiplier: bool,
    pub method: Method,
    pub is_json: bool,
    bar: ProgressBar,
}

impl Session {
    /// An `anytime` command answers a signal with its best so far, so it is given longer to finish.
    pub fn start(common: &Common, anytime: bool) -> Result<Self> {
        if common.verbose > 0 {
            let level = if common.verbose == 1 { LevelFilter::INFO } else { LevelFilter::DEBUG };
            let timer = tracing_subscriber::fmt::time::uptime();
            tracing_subscriber::fmt()
                .with_max_level(level)
                .with_timer(timer)
                .with_target(false)
                .log_internal_errors(false)
                .with_writer(std::io::stderr)
                .init();
        }
        super::signals::watch(anytime);
        // One bad library in a folder should not stop every command. One that was named should.
        crate::plugin::load_search_path()
            .into_iter()
            .filter_map(Result::err)
            .for_each(|error| complain("warning", &error.to_string()));
        common.plugin.iter().try_for_each(|path| crate::plugin::load(path).map(drop))?;

        let shown = std::io::stderr().is_terminal() && !common.quiet && common.verbose == 0;
        let style = ProgressStyle::with_template("{msg:>16} {bar:40} {elapsed}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = if shown { ProgressBar::new(1).with_style(style) } else { ProgressBar::hidden() };
        let options = Options::new()
            .with_max_rank(common.max_rank)
            .with_tol(common.tol)
            .with_seed(common.seed)
            .with_max_memory(common.max_memory);
        let multiplier = common.multiply.as_deref().unwrap_or("auto");
        Ok(Self {
            options: options.with_observer(Arc::new(Terminal(bar.clone()))),
            engine: Engine::with_multiplier(multiplier)?,
            own_multiplier: common.multiply.as_deref().is_some_and(|name| name != "auto"),
            method: common.method,
            is_json: common.json,
            bar,
        })
    }

    /// Opens one file with the settings of the chosen encoder.
    pub fn file(&self, path: &Path, encoder: Option<&str>) -> Result<Files> {
        Files::new(vec![path.into()], encoder.unwrap_or_default(), &self.options)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
