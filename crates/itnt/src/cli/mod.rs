//! The `itnt` command. It parses, calls the library and prints.

mod advice;
mod args;
mod compress;
mod equation;
mod fields;
mod info;
mod operators;
mod patches;
mod problems;
mod reply;
mod session;
mod signals;
mod slices;
mod stats;

use std::ffi::OsString;

use crate::tt::{Error, ErrorKind, Result};
use args::{Cli, Command, Plugin};
use clap::{CommandFactory, Parser};
use reply::{Reply, complain};
use session::Session;

/// Runs the command with these words, of which the first is its name, and returns its exit status.
pub fn main(words: impl IntoIterator<Item = OsString>) -> u8 {
    let cli = Cli::parse_from(words);
    // An expression nests as deep as its limit allows, and the default stack of a worker is small.
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(cli.common.threads.unwrap_or(0)).stack_size(16 << 20);
    let result = pool.build_scoped(|thread| thread.run(), |pool| pool.install(|| run(&cli)));
    match result
        .unwrap_or_else(|error| Err(Error::new(ErrorKind::Limit, format!("cannot start threads: {error}"))))
        .and_then(|reply| reply.print(&cli.common))
    {
        Ok(status) => status,
        Err(error) => {
            complain("error", &advice::with_advice(&error, cli.command.has_encoder()));
            if error.kind() == ErrorKind::Cancelled { signals::INTERRUPTED } else { 1 }
        }
    }
}

fn run(cli: &Cli) -> Result<Reply> {
    let session = Session::start(&cli.common, cli.command.is_anytime())?;
    match &cli.command {
        Command::Demo { output } => fields::demo(&session, output),
        Command::Compress(args) => compress::run(&session, args),
        Command::Eval(args) => fields::eval(&session, args),
        Command::Equation(args) => equation::run(&session, args),
        Command::Stats(args) => stats::run(&session, args),
        Command::Export(args) => fields::export(&session, args),
        Command::Info { train, encoder } => info::run(&session, train, encoder.as_deref()),
        Command::Max(args) => fields::extrema(&session, args, true),
        Command::Min(args) => fields::extrema(&session, args, false),
        Command::Roots { train } => fields::roots(&session, train),
        Command::Plot(args) => fields::plot(&session, args),
        Command::Encode { problem, output } => problems::encode(&session, problem, output),
        Command::Solve(args) => problems::solve(&session, args),
        Command::Merge { runs } => problems::merge(runs),
        Command::Thermal { problem, beta } => problems::thermal(&session, problem, *beta),
        Command::List => Ok(operators::list()),
        Command::Plugin(Plugin::New { dir, kind, lang }) => operators::new_plugin(dir, *kind, *lang),
        Command::Plugin(Plugin::Check { library, only }) => {
            operators::check(library, only.as_deref(), cli.common.seed)
        }
        Command::Plugin(Plugin::Header) => Ok(Reply::document("header", crate::plugin::HEADER)),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "itnt", &mut script);
            Ok(Reply::document("script", &String::from_utf8_lossy(&script)))
        }
    }
}
