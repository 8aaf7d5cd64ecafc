//! The `itnt` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    itnt::cli::main(std::env::args_os()).into()
}
