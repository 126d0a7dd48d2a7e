use canon::{Dialect, Json, ObjectWriter, Timestamp};
use uuid::Uuid;

use crate::envelope::CONTEXT;
use crate::{Envelope, Hashes};

/// What the issuer adds to an envelope when it signs.
#[derive(Clone, Copy, Debug)]
pub struct Issuance {
    attestation_id: Uuid,
    tenant_id: Uuid,
    created_at: Timestamp,
}

impl Issuance {
    /// `attestation_id` must be fresh. `created_at` is kept in whole seconds.
    pub fn new(attestation_id: Uuid, tenant_id: Uuid, created_at: Timestamp) -> Self {
        Self { attestation_id, tenant_id, created_at: created_at.whole_seconds() }
    }
}

/// The signed statement, as [`Verified::statement`](crate::Verified::statement) gives it.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Statement {
    /// The attestation's id.
    pub attestation_id: String,
    /// The tenant's id.
    pub tenant_id: String,
    /// `output`, `decision` or `approval`.
    pub attestation_type: String,
    /// The hashes of the request.
    pub hashes: Hashes,
    /// Who serves the model.
    pub model_provider: String,
    /// The model.
    pub model_name: String,
    /// The model's version.
    pub model_version: String,
    /// When the issuer says it accepted the request.
    pub created_at: Timestamp,
}

impl Statement {
    pub(crate) fn new(envelope: &Envelope, issuance: &Issuance) -> Self {
        let [model_provider, model_name, model_version] = envelope.context.clone();
        Self {
            attestation_id: issuance.attestation_id.to_string(),
            tenant_id: issuance.tenant_id.to_string(),
            attestation_type: envelope.attestation_type.clone(),
            hashes: *envelope.hashes(),
            model_provider,
            model_name,
            model_version,
            created_at: issuance.created_at,
        }
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, canon::Error> {
        let json = Json::parse(bytes)?;
        let statement = json.value();
        let (version, created_at) = (statement.field("v")?, statement.field("created_at")?);
        if version.as_i64() != Some(1) {
            return Err(version.invalid("only version 1 is known"));
        }
        let string = |name| statement.field(name)?.string().map(str::to_owned);
        let hash = |name| statement.field(name)?.hex_digest();
        Ok(Self {
            attestation_id: string("attestation_id")?,
            tenant_id: string("tenant_id")?,
            attestation_type: string("attestation_type")?,
            hashes: Hashes {
                input: hash("input_hash")?,
                output: hash("output_hash")?,
                payload: hash("payload_hash")?,
            },
            model_provider: string(CONTEXT[0])?,
            model_name: string(CONTEXT[1])?,
            model_version: string(CONTEXT[2])?,
            created_at: created_at.timestamp()?,
        })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let start = ObjectWriter::new(Dialect::Serde).integer("v", 1);
        let object = self.fields().iter().fold(start, |object, (k, v)| object.string(k, v));
        object.finish().into_string().into_bytes()
    }

    /// Every field but `v`, in the order they are signed.
    pub(crate) fn fields(&self) -> [(&'static str, String); 10] {
        [
            ("attestation_id", self.attestation_id.clone()),
            ("tenant_id", self.tenant_id.clone()),
            ("attestation_type", self.attestation_type.clone()),
            ("input_hash", self.hashes.input.to_string()),
            ("output_hash", self.hashes.output.to_string()),
            ("payload_hash", self.hashes.payload.to_string()),
            (CONTEXT[0], self.model_provider.clone()),
            (CONTEXT[1], self.model_name.clone()),
            (CONTEXT[2], self.model_version.clone()),
            ("created_at", self.created_at.to_string()),
        ]
    }
}
