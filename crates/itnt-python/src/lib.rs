//! The module `itnt._native`. It converts arguments, calls the library off the interpreter's thread, and converts
//! results. `python/itnt/_native.pyi` lists what it offers.

#![cfg(feature = "python")]

mod arrays;
mod axis;
mod budget;
mod callbacks;
mod chunks;
mod codec;
mod compute;
mod equation;
mod errors;
mod job;
mod lazy;
mod linear;
mod meta;
mod operators;
#[cfg(target_os = "linux")]
mod pages;
mod patches;
mod problems;
mod stored;

use pyo3::prelude::*;

/// Runs the command, and returns its exit status.
#[pyfunction]
fn main(py: Python<'_>, words: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| itnt::cli::main(words))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_class::<job::Settings>()?;
    module.add_class::<axis::Axis>()?;
    module.add_class::<stored::Stored>()?;
    module.add_class::<arrays::Data>()?;
    module.add_class::<lazy::Lazy>()?;
    module.add_class::<budget::Budget>()?;
    module.add_function(wrap_pyfunction!(arrays::boxes, module)?)?;
    module.add_class::<chunks::Assembly>()?;
    module.add_class::<problems::Problem>()?;
    module.add_class::<codec::Codec>()?;
    module.add_function(wrap_pyfunction!(callbacks::end_callbacks, module)?)?;
    module.add_class::<linear::Linear>()?;
    module.add_function(wrap_pyfunction!(equation::equation, module)?)?;
    meta::register(module)?;
    patches::register(module)?;
    compute::register(module)?;
    operators::register(module)?;
    problems::register(module)
}
