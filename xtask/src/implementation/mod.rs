//! Everything that can answer a [`Request`].

mod command;
mod library;
mod process;

use anyhow::{Context, Result};

pub(crate) use self::command::Attestkit;
pub(crate) use self::library::Library;
pub(crate) use self::process::Process;
use crate::protocol::{Answer, Request};

pub(crate) trait Implementation {
    /// A refusal is an answer. An error means that the implementation itself broke.
    fn answer(&mut self, request: &Request) -> Result<Answer>;

    /// The document that a signing request gives.
    fn sign(&mut self, request: &Request) -> Result<String> {
        let answer = self.answer(request)?;
        let refusal = format!("signing {} gave {}", request.document, answer.verdict());
        answer.document.context(refusal)
    }
}
