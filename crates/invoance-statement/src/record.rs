use std::fmt;

use canon::{Dialect, Json, ObjectWriter, Report, Value};
use keys::{KeyHint, Signature, SigningKey, TrustedKey, TrustedKeys};

use crate::envelope::COPIES;
use crate::statement::FIELDS;
use crate::{Envelope, Error, Issuance, Statement};

/// A stored record. Its statement stays hidden until [`Record::verify`] succeeds. `Display` writes
/// its JSON.
#[derive(Clone, Debug)]
pub struct Record {
    json: Json,
    signed: Vec<u8>,
    signature: Signature,
    key: [u8; 32],
}

impl Record {
    /// Signs the statement for `envelope`. The record is active and kept indefinitely.
    ///
    /// # Errors
    /// An integer in the subject would be rounded, or the time is outside the years 0 to 9999.
    pub fn sign(envelope: &Envelope, issuance: &Issuance, key: &SigningKey) -> Result<Self, Error> {
        let (signed, signature) = issuance.sign(envelope, key)?;
        let statement = Statement::new(envelope, issuance);

        let mut object = ObjectWriter::new(Dialect::Serde);
        for (name, value) in statement.fields() {
            object = object.string(if name == "payload_hash" { ROOT_HASH } else { name }, &value);
        }
        object = object
            .string("signed_payload", &canon::to_hex(&signed))
            .string("signature", &canon::to_hex(signature.as_bytes()))
            .string("signature_alg", "ed25519")
            .string("public_key", &canon::to_hex(key.public_key().as_bytes()));
        for (name, value) in envelope.copies() {
            object = object.raw(name, value.map_or("null".into(), |text| canon::quote(&text)));
        }
        let object = object.string("retention_policy", "indefinite").raw("expires_at", "null");
        Self::from_json(object.string("access_tier", "active").finish().as_str())
    }

    /// Reads a record as `GET /v1/ai/attestations/{id}` returns it.
    ///
    /// # Errors
    /// The signed bytes, the signature or the key is missing or not hex, or the algorithm is not
    /// `ed25519`.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads a record that is already parsed.
    ///
    /// # Errors
    /// As [`Record::from_json`].
    pub fn from_value(record: Value<'_>) -> Result<Self, Error> {
        let signed = record.field("signed_payload")?;
        let (key, signature) = (read_key(record)?, read_signature(record)?);
        record.get("signature_alg").map_or(Ok(()), |name| name.require_str("ed25519"))?;
        let signed =
            canon::from_hex(signed.string()?).ok_or_else(|| signed.invalid("expected hex"))?;
        Ok(Self { json: record.to_json(), signed, signature, key })
    }

    /// Checks that a trusted key signed the stored bytes, and that every field of the record agrees
    /// with the statement in them. Given the request, also checks its three hashes, and the subject
    /// and trace that the record copies from it.
    ///
    /// # Errors
    /// The first check that fails.
    pub fn verify(
        &self,
        keys: &TrustedKeys,
        request: Option<&Envelope>,
    ) -> Result<Verified, Error> {
        let statement = Statement::from_bytes(&self.signed);
        let created_at = statement.as_ref().ok().map(|statement| statement.created_at);
        let hint = KeyHint::Embedded(&self.key);
        let signer = keys.verify(hint, created_at, &self.signed, &self.signature)?;
        let statement = statement.map_err(Error::InvalidStatement)?;
        let mut report = Report::default();
        signer.record(&mut report);

        let root = (ROOT_HASH, statement.hashes.payload.to_string());
        for (name, signed) in statement.fields().chain([root]) {
            // The service may print one instant in two ways.
            let agrees = |value: Value<'_>| match name {
                "created_at" => value.timestamp() == Ok(statement.created_at),
                _ => value.as_str() == Some(&signed),
            };
            match self.json.value().optional(name) {
                Some(value) if !agrees(value) => return Err(Error::RecordMismatch(name)),
                None if name != "payload_hash" => {
                    report.warn("record_field_missing", format!("the record has no {name}"));
                }
                _ => {}
            }
        }
        report.add_check("record");

        if let Some(request) = request {
            check_request(request, &statement, &mut report)?;
            for (name, signed) in request.copies() {
                let copy = self.json.value().optional(name);
                if copy.is_some_and(|copy| signed.is_none() || copy.as_str() != signed.as_deref()) {
                    return Err(Error::RecordMismatch(name));
                }
            }
        }
        self.unsigned_fields(request.is_some())
            .into_iter()
            .for_each(|name| report.add_unsigned(name));
        Ok(Verified { statement, signer, report })
    }

    /// Verifies a document that is either a record or `{record, request}`.
    ///
    /// # Errors
    /// Either part is malformed, or as [`Record::verify`].
    pub fn verify_document(document: Value<'_>, keys: &TrustedKeys) -> Result<Verified, Error> {
        let Some(record) =
            document.get("record").filter(|_| document.get("signed_payload").is_none())
        else {
            return Self::from_value(document)?.verify(keys, None);
        };
        let record = Self::from_value(record)?;
        let request = document.optional("request").map(Envelope::from_value).transpose()?;
        let mut verified = record.verify(keys, request.as_ref())?;
        verified.report.add_unsigned_members("", document, &["record", "request"]);
        Ok(verified)
    }

    /// The exact bytes that the signature should cover.
    pub fn signed_bytes(&self) -> &[u8] {
        &self.signed
    }

    /// The members that nothing signed covers. The request covers the subject and the trace.
    pub fn unsigned_fields(&self, with_request: bool) -> Vec<String> {
        let seal = ["signed_payload", "signature", "signature_alg", "public_key", ROOT_HASH];
        let covered = [&seal[..], &FIELDS, if with_request { &COPIES } else { &[] }].concat();
        self.json
            .value()
            .other_keys(&covered)
            .map(|key| key.to_string_lossy().into_owned())
            .collect()
    }
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.json.fmt(f)
    }
}

pub(crate) fn read_key(object: Value<'_>) -> Result<[u8; 32], canon::Error> {
    let key = object.field("public_key")?;
    let bytes = canon::from_hex(key.string()?).and_then(|bytes| bytes.try_into().ok());
    bytes.ok_or_else(|| key.invalid("expected a 32-byte key in hex"))
}

pub(crate) fn read_signature(object: Value<'_>) -> Result<Signature, canon::Error> {
    let bytes = canon::from_hex(object.field("signature")?.string()?);
    Ok(bytes.and_then(|bytes| Signature::from_slice(&bytes)).unwrap_or(Signature::UNREADABLE))
}

fn check_request(request: &Envelope, signed: &Statement, report: &mut Report) -> Result<(), Error> {
    let model = [&signed.model_provider, &signed.model_name, &signed.model_version];
    // An issuer could sign one model beside the hash of a request that names another.
    let same_payload = request.hashes().payload == signed.hashes.payload
        && request.attestation_type == signed.attestation_type
        && request.context.each_ref() == model;
    for (name, agrees, error) in [
        ("input_hash", request.hashes().input == signed.hashes.input, Error::InputMismatch),
        ("output_hash", request.hashes().output == signed.hashes.output, Error::OutputMismatch),
        ("payload_hash", same_payload, Error::PayloadMismatch),
    ] {
        if !agrees {
            return Err(error);
        }
        report.add_check(name);
    }
    report.warn_if_rounded(request.canonical().rounded());
    Ok(())
}

/// A record that passed. Only [`Record::verify`] builds one.
#[derive(Clone, Debug)]
pub struct Verified {
    statement: Statement,
    signer: TrustedKey,
    report: Report,
}

impl Verified {
    /// The signed statement.
    pub fn statement(&self) -> &Statement {
        &self.statement
    }

    /// The trusted key that signed.
    pub fn signer(&self) -> &TrustedKey {
        &self.signer
    }

    /// What was checked, what is unsigned, and any warnings.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

/// The record's name for the statement's `payload_hash`.
const ROOT_HASH: &str = "attestation_hash";
