//! Lets macOS link the module without a libpython, also where cargo is run by hand.

fn main() {
    pyo3_build_config::add_extension_module_link_args();
    println!("cargo::rerun-if-changed=build.rs");
}
