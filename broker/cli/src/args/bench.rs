//! The options of `bench`.

use clap::{Args, ValueEnum};
use devsbridge_proto::{time_text::parse_time, v1::Scheme};

use super::{
    LocalArgs,
    run::{RealTimeArgs, scheme_parser},
};

#[derive(Args)]
#[command(mut_arg("transport", |arg| arg.help("The way that the domains take to the broker [default: tcp]")))]
pub(crate) struct BenchArgs {
    pub workload: Workload,
    /// How many domains
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u32).range(2..=10_000))]
    pub domains: u32,
    /// How many hops or seconds
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..1 << 52))]
    pub steps: u64,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    /// How the domains are synchronised [default: conservative]
    #[arg(long, value_name = "NAME", value_parser = scheme_parser())]
    pub scheme: Option<Scheme>,
    /// Add this much to every round trip, through a local proxy
    #[arg(long, value_name = "T", value_parser = parse_time, conflicts_with = "transport")]
    pub latency: Option<f64>,
    /// Journal the run and let connections resume, as a standing broker does
    #[arg(long)]
    pub journal: bool,
    #[command(flatten)]
    pub local: LocalArgs,
    #[command(flatten)]
    pub real_time: RealTimeArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Workload {
    /// One token goes round; each domain holds it for a second
    Ring,
    /// Every domain sends a number to the next once a second
    Lockstep,
    /// The first domain sends a number once a second; each later one passes it on a second later
    Pipeline,
    /// Jobs wait for random times, and one in four then moves to a random other domain
    Phold,
    /// Every domain has a hundred events of its own for each number that it sends to the next
    Local,
}
