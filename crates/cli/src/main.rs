//! The `attestkit` command: arguments, reading files and printing. The protocols are in the crates.

mod anatomy;
mod canonical;
mod clock;
mod files;
mod input;
mod inspect;
mod key_files;
mod keygen;
mod output;
#[cfg(any(feature = "guard", feature = "servers"))]
mod runtime;
mod schemapin;
#[cfg(feature = "servers")]
mod servers;
mod sign;
mod trust;
mod vectorpin;
mod verify;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use crate::output::{Status, Stdout};
#[cfg(feature = "servers")]
use crate::runtime::block_on_all_cores;

fn main() -> ExitCode {
    output::quieten_caught_panics();
    let result = match Cli::parse().command {
        Command::Verify(command) => command.run(),
        Command::Inspect(command) => command.run(),
        Command::Keygen(command) => command.run(),
        Command::Key(command) => command.run(),
        Command::Canon(command) => command.run(),
        Command::Vectorpin(command) => command.run(),
        Command::Schemapin(command) => command.run(),
        Command::Vin(Vin::Sign(command)) => command.run(),
        #[cfg(feature = "servers")]
        Command::Vin(Vin::Serve(command)) => block_on_all_cores(command.run()),
        Command::Posw(Posw::Sign(command)) => command.run(),
        #[cfg(feature = "servers")]
        Command::Posw(Posw::Run(command)) => block_on_all_cores(command.run()),
        #[cfg(feature = "servers")]
        Command::Posw(Posw::Recompute(command)) => command.run(),
        Command::Invoance(Invoance::Sign(command)) => command.run(),
        #[cfg(feature = "servers")]
        Command::Invoance(Invoance::Ledger(command)) => block_on_all_cores(command.run()),
        Command::Vaos(Vaos::Sign(command)) => command.run(),
        #[cfg(feature = "servers")]
        Command::Vaos(Vaos::Serve(command)) => block_on_all_cores(command.run()),
        Command::Completions { shell } => completions(shell),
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
    Inspect(inspect::Inspect),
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
    /// Serve a model with signed receipts, or sign them yourself
    #[command(subcommand)]
    Vin(Vin),
    /// Score VIN nodes in Proof-of-Swarm rounds
    #[command(subcommand)]
    Posw(Posw),
    /// Keep a ledger of model output, or sign attestations yourself
    #[command(subcommand)]
    Invoance(Invoance),
    /// Sign receipts for agent output, and serve their verification
    #[command(subcommand)]
    Vaos(Vaos),
    /// Print a script that completes commands and options in a shell
    #[command(after_help = "Example:\n  source <(attestkit completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

#[derive(Subcommand)]
enum Vin {
    Sign(sign::Vin),
    #[cfg(feature = "servers")]
    Serve(Box<servers::vin::Serve>),
}

#[derive(Subcommand)]
enum Posw {
    #[cfg(feature = "servers")]
    Run(servers::posw::Run),
    #[cfg(feature = "servers")]
    Recompute(servers::posw::Recompute),
    Sign(sign::Posw),
}

#[derive(Subcommand)]
enum Invoance {
    Sign(sign::Invoance),
    #[cfg(feature = "servers")]
    #[command(flatten)]
    Ledger(servers::invoance::Command),
}

#[derive(Subcommand)]
enum Vaos {
    Sign(sign::Vaos),
    #[cfg(feature = "servers")]
    Serve(servers::vaos::Serve),
}

fn completions(shell: clap_complete::Shell) -> Result<Status> {
    // The generator panics if its writer fails.
    let (mut script, mut out) = (Vec::new(), Stdout::new());
    clap_complete::generate(shell, &mut Cli::command(), "attestkit", &mut script);
    out.bytes(&script)?;
    out.finish().map(|()| Status::Done)
}

const AFTER_HELP: &str = "\
Examples:
  attestkit keygen --alg ed25519 --out node
  attestkit verify receipts/ --key node.pub

Results go to standard output and remarks to standard error. `-` is standard input.

Exit status:
  0  everything verified
  1  something was refused, a malformed document included
  2  usage, I/O, an unusable key, or nothing to check";

#[test]
fn every_command_has_an_example() {
    fn check(command: &clap::Command) {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        assert!(command.has_subcommands() || help.contains("attestkit "), "{}", command.get_name());
        command.get_subcommands().for_each(check);
    }
    check(&Cli::command());
    Cli::command().debug_assert();
}
