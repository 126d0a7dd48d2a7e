//! The `attestkit` command: arguments, reading files and printing. The protocols are in the crates.

mod canonical;
mod clock;
mod files;
mod input;
mod key_files;
mod keygen;
mod output;
#[cfg(any(feature = "guard", feature = "servers"))]
mod runtime;
mod schemapin;
mod sign;
mod trust;
mod vectorpin;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Verify(command) => command.run(),
        Command::Keygen(command) => command.run(),
        Command::Key(command) => command.run(),
        Command::Canon(command) => command.run(),
        Command::Vectorpin(command) => command.run(),
        Command::Schemapin(command) => command.run(),
        Command::Vin(Sign::Sign(command)) => command.run(),
        Command::Posw(Sign::Sign(command)) => command.run(),
        Command::Invoance(Sign::Sign(command)) => command.run(),
        Command::Vaos(Sign::Sign(command)) => command.run(),
    };
    result.unwrap_or_else(|error| output::report(&error)).into()
}

/// Sign and verify attestations for AI systems
#[derive(Parser)]
#[command(version, max_term_width = 100, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Verify(Box<verify::Verify>),
    Keygen(keygen::Keygen),
    /// Show or convert a key
    #[command(subcommand)]
    Key(keygen::Key),
    Canon(canonical::Canon),
    /// Pin and audit the embeddings of a vector store
    #[command(subcommand)]
    Vectorpin(vectorpin::Vectorpin),
    /// Guard MCP servers, and sign, publish and pin tool schemas
    #[command(subcommand)]
    Schemapin(Box<schemapin::Schemapin>),
    /// Sign inference receipts
    #[command(subcommand)]
    Vin(Sign<sign::Vin>),
    /// Sign Proof-of-Swarm scores
    #[command(subcommand)]
    Posw(Sign<sign::Posw>),
    /// Sign attestations of model output
    #[command(subcommand)]
    Invoance(Sign<sign::Invoance>),
    /// Sign receipts for agent output
    #[command(subcommand)]
    Vaos(Sign<sign::Vaos>),
}

#[derive(Subcommand)]
enum Sign<T: clap::Args> {
    Sign(T),
}

const AFTER_HELP: &str = "\
Results go to standard output and remarks to standard error. `-` is standard input.

Exit status:
  0  everything verified
  1  something was refused, a malformed document included
  2  usage, I/O, an unusable key, or nothing to check";
