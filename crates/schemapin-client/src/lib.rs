#![doc = include_str!("../README.md")]

mod discovery;
mod domain;
mod error;
mod guard;
mod review;
mod skill;
mod store;
mod tool;
mod trust;

pub use discovery::{Publisher, Resolver};
pub use domain::Domain;
pub use error::Error;
pub use guard::{Guard, list_tools};
pub use review::{Change, Subject};
pub use skill::SkillFolder;
pub use store::{Approval, Imported, KeyPin, PinStore, Snapshot};
pub use tool::{Signatures, Tool};
pub use trust::{Keys, Offer, Standing, Trust};
pub use {schemapin, service};
