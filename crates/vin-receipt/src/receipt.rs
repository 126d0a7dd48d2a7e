use std::fmt;

use canon::{
    Base64, Canonical, Dialect, Digest, Json, Kind, ObjectWriter, Report, Timestamp, Value,
};
use keys::{PublicKey, Signature, SigningKey};

use crate::request::{NAMES, read_names};
use crate::{Error, NonceId, Output, Request};

/// A well-formed `ReceiptV0`. Its claims stay hidden until a [`Verifier`](crate::Verifier) accepts
/// it. `Display` writes its JSON.
#[derive(Clone, Debug)]
pub struct Receipt {
    pub(crate) json: Json,
    payload: Canonical,
    pub(crate) names: [String; 3],
    pub(crate) inputs: Digest,
    pub(crate) constraints: Digest,
    pub(crate) llm: Digest,
    pub(crate) clean_text: Digest,
    pub(crate) text: Option<Digest>,
    pub(crate) iat: i64,
    pub(crate) exp: i64,
    pub(crate) nonce: NonceId,
    pub(crate) signature: Signature,
    /// What reading noticed.
    pub(crate) notes: Report,
}

impl Receipt {
    /// Signs for `output` as the answer to `request`.
    ///
    /// # Errors
    /// A signed integer would be rounded, the output has no `text`, or the terms are malformed.
    pub fn sign(
        request: &Request,
        output: &Output,
        terms: &Terms<'_>,
        key: &SigningKey,
    ) -> Result<Self, Error> {
        let mut object = ObjectWriter::new(Dialect::Jcs)
            .string("schema", SCHEMA)
            .string("version", "0.1")
            .string("node_pubkey", &key.public_key().to_string());
        for (name, value) in NAMES.iter().zip(&request.names) {
            object = object.string(name, value);
        }
        for (name, commitment) in [
            ("inputs_commitment", &request.inputs_commitment),
            ("constraints_commitment", &request.constraints_commitment),
            ("llm_commitment", &request.llm_commitment),
        ] {
            if let Some(rounded) = &commitment.rounded {
                return Err(rounded.clone().into());
            }
            object = object.string(name, &commitment.digest.to_string());
        }
        object = object
            .string("output_clean_hash", &Digest::of(output.clean_text()).to_string())
            .string("output_transport_hash", &Digest::of(output.required_text()?).to_string())
            .integer("iat", terms.issued_at.unix())
            .integer("exp", terms.issued_at.unix().saturating_add(terms.lifetime.into()))
            .string("nonce", &Base64::Url.encode(terms.nonce));
        for (name, value) in [("attestation", terms.attestation), ("payment", terms.payment)] {
            object = match value {
                Some(value) => object.value(name, typed_object(value)?)?,
                None => object.raw(name, r#"{"type":"none"}"#),
            };
        }
        let unsigned = Json::parse(object.clone().finish().exact()?.as_str())?;
        let signature = key.sign(payload(unsigned.value())?.exact()?.as_bytes());
        let signed = object.string("sig", &Base64::Url.encode(signature.as_bytes())).finish();
        Self::from_json(signed.as_str())
    }

    /// Reads a receipt.
    ///
    /// # Errors
    /// A member is missing or has the wrong type or value.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads a receipt that is already parsed.
    ///
    /// # Errors
    /// As [`Receipt::from_json`].
    pub fn from_value(receipt: Value<'_>) -> Result<Self, Error> {
        receipt.field("schema")?.require_str(SCHEMA)?;
        let digest = |name| receipt.field(name)?.hex_digest();
        let nonce = receipt.field("nonce")?;
        let nonce = Base64::decode_any(nonce.string()?)
            .and_then(|bytes| bytes.try_into().ok())
            .ok_or_else(|| nonce.invalid("expected 16 bytes in base64url"))?;
        for name in ["attestation", "payment"] {
            receipt.optional(name).map(typed_object).transpose()?;
        }
        let (payload, mut notes) = (payload(receipt)?, Report::default());
        let signature = Signature::from_base64(receipt.field("sig")?.string()?, &mut notes);
        notes.warn_if_rounded(payload.rounded());
        notes.add_unsigned_members("receipt.", receipt, &[&SIGNED[..], &["sig"]].concat());
        Ok(Self {
            json: receipt.to_json(),
            payload,
            names: read_names(receipt)?,
            inputs: digest("inputs_commitment")?,
            constraints: digest("constraints_commitment")?,
            llm: digest("llm_commitment")?,
            clean_text: digest("output_clean_hash")?,
            text: receipt.optional("output_transport_hash").map(Value::hex_digest).transpose()?,
            iat: receipt.field("iat")?.integer()?,
            exp: receipt.field("exp")?.integer()?,
            nonce: NonceId { key: PublicKey::embedded(receipt.field("node_pubkey")?)?, nonce },
            signature: signature.unwrap_or(Signature::UNREADABLE),
            notes,
        })
    }

    /// When the receipt claims to have been issued. Verifying at this time checks an archived
    /// receipt, and says nothing about freshness.
    pub fn claimed_time(&self) -> Timestamp {
        Timestamp::from_unix(self.iat)
    }

    /// The exact bytes that the signature should cover.
    pub fn signed_bytes(&self) -> &[u8] {
        self.payload.as_bytes()
    }
}

impl fmt::Display for Receipt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.json.fmt(f)
    }
}

/// What a node adds to a request and an output when it signs.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Terms<'a> {
    issued_at: Timestamp,
    nonce: [u8; 16],
    lifetime: u32,
    attestation: Option<Value<'a>>,
    payment: Option<Value<'a>>,
}

impl<'a> Terms<'a> {
    /// A receipt that lives for 600 seconds, with neither attestation nor payment. `nonce` must be
    /// fresh random bytes.
    pub fn new(issued_at: Timestamp, nonce: [u8; 16]) -> Self {
        Self { issued_at, nonce, lifetime: 600, attestation: None, payment: None }
    }

    /// Sets the seconds from `iat` to `exp`.
    pub fn lifetime(self, seconds: u32) -> Self {
        Self { lifetime: seconds, ..self }
    }

    /// Sets `attestation`, an object with a `type`. All its members are signed.
    pub fn attestation(self, attestation: impl Into<Option<Value<'a>>>) -> Self {
        Self { attestation: attestation.into(), ..self }
    }

    /// Sets `payment`, an object with a `type`. All its members are signed.
    pub fn payment(self, payment: impl Into<Option<Value<'a>>>) -> Self {
        Self { payment: payment.into(), ..self }
    }
}

/// Section 4.5. A member that the receipt lacks is left out.
fn payload(receipt: Value<'_>) -> Result<Canonical, canon::Error> {
    let mut object = ObjectWriter::new(Dialect::Jcs);
    for name in SIGNED {
        if name == "schema" {
            object = object.string(name, "vin.receipt_payload.v0");
        } else if let Some(value) = receipt.get(name) {
            object = object.value(name, value)?;
        }
    }
    Ok(object.finish())
}

fn typed_object(value: Value<'_>) -> Result<Value<'_>, canon::Error> {
    value.field("type")?.require(Kind::String).map(|_| value)
}

const SCHEMA: &str = "vin.receipt.v0";

/// In RFC 8785 order.
const SIGNED: [&str; 15] = [
    "action_type",
    "attestation",
    "constraints_commitment",
    "exp",
    "iat",
    "inputs_commitment",
    "llm_commitment",
    "node_pubkey",
    "nonce",
    "output_clean_hash",
    "output_transport_hash",
    "payment",
    "policy_id",
    "request_id",
    "schema",
];
