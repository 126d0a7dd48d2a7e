#![doc = include_str!("../README.md")]

#[cfg(feature = "client")]
mod client;
mod endpoint;

#[cfg(feature = "client")]
pub use client::{Error, Remote};
pub use endpoint::{Endpoint, default_limits};
pub use {service, vaos};
