//! Starts the domains of a run as processes on this machine, and makes sure that none outlives it.

mod processes;
mod programs;

pub(crate) use processes::{Processes, describe_exit, guard, last_lines, raise_file_limit};
pub(crate) use programs::{Program, own_command, programs};
