//! The project's own tasks. Run them with `cargo xtask`.

mod bench;
mod cases;
mod dependencies;
mod edit;
mod fuzz;
mod implementation;
mod interop;
mod package;
mod protocol;
mod random;
mod services;
mod shell;
mod stores;
mod vectors;

use std::process::ExitCode;

use clap::Parser;

/// Tasks for developing attestkit
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    Vectors(vectors::Vectors),
    Cases(cases::Cases),
    Interop(interop::Interop),
    Stores(stores::Stores),
    Services(services::Services),
    Bench(bench::Bench),
    Fuzz(fuzz::Fuzz),
    Deps(dependencies::Deps),
    Features(dependencies::Features),
    Package(package::Package),
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Vectors(task) => task.run(),
        Task::Cases(task) => task.run(),
        Task::Interop(task) => task.run(),
        Task::Stores(task) => task.run(),
        Task::Services(task) => task.run(),
        Task::Bench(task) => task.run(),
        Task::Fuzz(task) => task.run(),
        Task::Deps(task) => task.run(),
        Task::Features(task) => task.run(),
        Task::Package(task) => task.run(),
    };
    result.map(|()| ExitCode::SUCCESS).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
