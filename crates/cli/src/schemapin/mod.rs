//! `attestkit schemapin`.

#[cfg(feature = "guard")]
mod guard;
#[cfg(feature = "guard")]
mod pins;
mod publish;
#[cfg(feature = "guard")]
mod signing;
#[cfg(feature = "guard")]
mod verify;

use anyhow::Result;

use crate::output::Status;
#[cfg(feature = "guard")]
use crate::runtime::block_on;
use crate::sign;

#[derive(clap::Subcommand)]
pub(crate) enum Schemapin {
    #[cfg(feature = "guard")]
    Guard(guard::Guard),
    #[cfg(feature = "guard")]
    Approve(pins::Approve),
    /// List, remove, export and import pins
    #[cfg(feature = "guard")]
    #[command(subcommand)]
    Pins(pins::Pins),
    #[cfg(feature = "guard")]
    Verify(verify::Verify),
    Sign(sign::Schemapin),
    #[cfg(feature = "guard")]
    SignTools(signing::SignTools),
    /// Sign and verify skill folders
    #[cfg(feature = "guard")]
    #[command(subcommand)]
    Skill(Skill),
    WellKnown(publish::Publish),
    Rotate(publish::Rotate),
    Revoke(publish::Revoke),
}

#[cfg(feature = "guard")]
#[derive(clap::Subcommand)]
pub(crate) enum Skill {
    Sign(signing::SignSkill),
    Verify(verify::VerifySkill),
}

impl Schemapin {
    pub(crate) fn run(self) -> Result<Status> {
        match self {
            #[cfg(feature = "guard")]
            Self::Guard(command) => block_on(command.run()),
            #[cfg(feature = "guard")]
            Self::Approve(command) => block_on(command.run()),
            #[cfg(feature = "guard")]
            Self::Pins(command) => block_on(command.run()),
            #[cfg(feature = "guard")]
            Self::Verify(command) => block_on(command.run()),
            Self::Sign(command) => command.run(),
            #[cfg(feature = "guard")]
            Self::SignTools(command) => block_on(command.run()),
            #[cfg(feature = "guard")]
            Self::Skill(Skill::Sign(command)) => command.run(),
            #[cfg(feature = "guard")]
            Self::Skill(Skill::Verify(command)) => block_on(command.run()),
            Self::WellKnown(command) => command.run(),
            Self::Rotate(command) => command.run(),
            Self::Revoke(command) => command.run(),
        }
    }
}
