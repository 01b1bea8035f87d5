//! The `devsbridge` command.

fn main() -> std::process::ExitCode {
    devsbridge::CommandLine::new().main()
}
