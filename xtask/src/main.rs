//! The project's own tasks. Run them with `cargo xtask`.

mod edit;
mod implementation;
mod protocol;
mod random;
mod shell;
mod vectors;

use std::process::ExitCode;

use clap::Parser;

/// Tasks for developing attestkit
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    Vectors(vectors::Vectors),
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Vectors(task) => task.run(),
    };
    result.map(|()| ExitCode::SUCCESS).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
