//! Turns the user's files into a [`Plan`]: the experiment for the broker, and how its domains are started.
//!
//! A file is an experiment in TOML, a CD++ `.ma` file, or an XML document of the published protocols. Nothing here
//! prints: warnings go to a function of the caller's, and an [`InputError`] has the file and line of each fault.
//! `devsbridge-runner` runs a plan.
//!
//! ```
//! use devsbridge_experiment::{LoadOptions, Plan};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("clock.toml");
//! std::fs::write(&path, "until = '1m'\n[domains.clock]\nengine = 'python'\nmodel = 'clock.py:Clock'")?;
//! let mut plan = Plan::load(&path, &LoadOptions::default(), &mut |warning| eprintln!("{warning}"))?;
//! assert_eq!(plan.experiment.until, Some(60.0));
//!
//! plan.experiment.seed = 7;
//! assert_eq!(plan.check()?.domains().len(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
pub mod events;
mod load;
mod location;
mod plan;
mod text_file;
mod toml_format;

pub use devsbridge_xml::is_at_a_peer;
pub use error::{Fault, InputError};
#[doc(hidden)]
pub use load::{Binding, Draft};
pub use load::{CdppOptions, ExperimentFile, Form, LoadOptions, is_xml};
pub use location::{Location, Source};
pub use plan::{CdppFiles, Plan, StartedBy, change_domains};
pub use text_file::{Warn, folder_of, read_text};
pub use toml_format::{parse_override, schema};
