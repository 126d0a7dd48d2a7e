#![doc = include_str!("../README.md")]

mod error;
mod key;
mod pinning;
mod schema;
mod skill;
mod well_known;

pub use error::Error;
pub use key::{Fingerprint, PublicKey, SigningKey};
pub use pinning::{Decision, decide};
pub use schema::{SignedSchema, Target, Verified};
pub use skill::{SignedSkill, SkillChanges, SkillFiles, VerifiedSkill};
pub use well_known::{Revocations, WellKnown};
pub use {canon, keys};
