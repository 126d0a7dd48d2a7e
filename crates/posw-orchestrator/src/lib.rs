#![doc = include_str!("../README.md")]

mod error;
mod evidence;
mod judge;
mod node;
mod round;

pub use error::Error;
pub use evidence::recompute;
pub use judge::{NodeReport, Report};
pub use node::Node;
pub use round::Orchestrator;
pub use {posw, service};
