use canon::{Dialect, Json, ObjectWriter, Timestamp, Value};
use keys::{Signature, SigningKey};
use uuid::Uuid;

use crate::envelope::CONTEXT;
use crate::{Envelope, EnvelopeCode, Error, Hashes};

/// What the issuer adds to an envelope when it signs.
#[derive(Clone, Copy, Debug)]
pub struct Issuance {
    pub(crate) attestation_id: Uuid,
    pub(crate) tenant_id: Uuid,
    pub(crate) created_at: Timestamp,
}

impl Issuance {
    /// `attestation_id` must be fresh. `created_at` is kept in whole seconds.
    pub fn new(attestation_id: Uuid, tenant_id: Uuid, created_at: Timestamp) -> Self {
        Self { attestation_id, tenant_id, created_at: created_at.whole_seconds() }
    }

    /// The statement's bytes and their signature, for an issuer that stores them in a form of its own.
    ///
    /// # Errors
    /// An integer in the subject would be rounded, or the time is outside the years 0 to 9999.
    pub fn sign(
        &self,
        envelope: &Envelope,
        key: &SigningKey,
    ) -> Result<(Vec<u8>, Signature), Error> {
        if let Some(rounded) = envelope.canonical().rounded() {
            return Err(EnvelopeCode::InvalidPayload.because(rounded.clone()));
        }
        let signed = Statement::new(envelope, self).to_bytes();
        Statement::from_bytes(&signed).map_err(Error::InvalidStatement)?;
        let signature = key.sign(&signed);
        Ok((signed, signature))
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
        Self::from_value(Json::parse(bytes)?.value())
    }

    pub(crate) fn from_value(statement: Value<'_>) -> Result<Self, canon::Error> {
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
        let object = self.fields().fold(start, |object, (k, v)| object.string(k, &v));
        object.finish().into_string().into_bytes()
    }

    /// The [`FIELDS`] with their values.
    pub(crate) fn fields(&self) -> impl Iterator<Item = (&'static str, String)> + use<> {
        FIELDS.into_iter().zip([
            self.attestation_id.clone(),
            self.tenant_id.clone(),
            self.attestation_type.clone(),
            self.hashes.input.to_string(),
            self.hashes.output.to_string(),
            self.hashes.payload.to_string(),
            self.model_provider.clone(),
            self.model_name.clone(),
            self.model_version.clone(),
            self.created_at.to_string(),
        ])
    }
}

/// Every field but `v`, in the order they are signed.
pub(crate) const FIELDS: [&str; 10] = [
    "attestation_id",
    "tenant_id",
    "attestation_type",
    "input_hash",
    "output_hash",
    "payload_hash",
    CONTEXT[0],
    CONTEXT[1],
    CONTEXT[2],
    "created_at",
];
