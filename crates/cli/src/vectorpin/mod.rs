//! `attestkit vectorpin`.

mod audit;
mod pin;
mod store;

use anyhow::Result;
use canon::Timestamp;
use vectorpin::{Expected, Protocol, Verifier};

use crate::clock;
use crate::output::Status;

#[derive(clap::Subcommand)]
pub(crate) enum Vectorpin {
    Pin(Box<pin::Pin>),
    Audit(Box<audit::AuditCommand>),
    Repin(Box<pin::Repin>),
}

impl Vectorpin {
    pub(crate) fn run(self) -> Result<Status> {
        match self {
            Self::Pin(command) => command.run(),
            Self::Audit(command) => command.run(),
            Self::Repin(command) => command.run(),
        }
    }
}

/// What a pin must say, beyond matching its text and vector.
#[derive(clap::Args)]
#[command(next_help_heading = "What pins must say")]
pub(crate) struct PinArgs {
    /// Require this embedding model
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// Require this hash of the model's weights
    #[arg(long, value_name = "HASH")]
    model_hash: Option<String>,
    /// Require pins bound to this collection
    #[arg(long, value_name = "ID")]
    collection_id: Option<String>,
    /// Require pins bound to this tenant
    #[arg(long, value_name = "ID")]
    tenant_id: Option<String>,
    /// Refuse pins of an earlier protocol
    #[arg(long, value_name = "1|2", default_value = "1", value_parser = protocol)]
    min_protocol: Protocol,
    /// Refuse pins dated before this time
    #[arg(long, value_name = "RFC3339|UNIX", value_parser = clock::parse)]
    pinned_from: Option<Timestamp>,
    /// Refuse pins dated at or after this time
    #[arg(long, value_name = "RFC3339|UNIX", value_parser = clock::parse)]
    pinned_until: Option<Timestamp>,
}

impl PinArgs {
    pub(crate) fn verifier<'k>(&self, keys: &'k keys::TrustedKeys) -> Verifier<'k> {
        let verifier = Verifier::new(keys).min_protocol(self.min_protocol);
        match (self.pinned_from, self.pinned_until) {
            (None, None) => verifier,
            (from, until) => verifier.window(canon::Window::new(from, until)),
        }
    }

    pub(crate) fn expected(&self) -> Expected<'_> {
        Expected::new()
            .model(self.model.as_deref())
            .model_hash(self.model_hash.as_deref())
            .collection_id(self.collection_id.as_deref())
            .tenant_id(self.tenant_id.as_deref())
    }

    pub(crate) fn expects_content(&self) -> bool {
        let expectations = [&self.model, &self.model_hash, &self.collection_id, &self.tenant_id];
        expectations.iter().any(|value| value.is_some())
    }
}

fn protocol(text: &str) -> Result<Protocol, &'static str> {
    text.parse().ok().and_then(Protocol::from_number).ok_or("expected 1 or 2")
}
