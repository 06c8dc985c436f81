//! The native half of the Python package. It only converts, and uses only public items of `perennial`.

mod connection;
mod query;
mod streams;
mod values;
mod workers;

use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs the `perennial` command, and returns its exit code.
#[pyfunction]
fn main(py: Python<'_>, arguments: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| {
        let code = perennial::command_line_with(arguments);
        // Python's exit does not flush Rust's buffer. The command has reported any failure to write.
        std::io::Write::flush(&mut std::io::stdout()).ok();
        code
    })
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("version", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<connection::Connection>()?;
    module.add_class::<query::Query>()?;
    module.add_class::<query::Report>()?;
    module.add_class::<streams::Rows>()?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
