//! The options of `init`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

#[derive(Args)]
pub(crate) struct InitArgs {
    /// The folder to write into. No file is replaced
    #[arg(value_name = "DIR", default_value = ".")]
    pub folder: PathBuf,
    /// The engine of its models [default: python where that is installed, or else cdpp]
    #[arg(long, value_name = "NAME")]
    pub engine: Option<Template>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Template {
    /// Two models on the Python SDK
    Python,
    /// A CD++ model, which needs nothing but devsbridge
    Cdpp,
}
