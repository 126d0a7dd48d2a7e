//! The seal of a trace, and its proof. The service does not publish what it signs, so the signed
//! bytes are our own. They are built from the proof's standard members, which every SDK keeps.

use std::fmt;

use canon::{Dialect, Digest, Hasher, Json, Kind, ObjectWriter, Report, Timestamp, Value};
use keys::{KeyHint, PublicKey, Signature, TrustedKey, TrustedKeys};
use uuid::Uuid;

use crate::record::{read_key, read_signature};
use crate::statement::FIELDS;
use crate::{Error, Issuance, Statement};

/// What a tenant signs to close a trace. `Display` writes the exact bytes to sign.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Seal {
    /// The seal's own id.
    pub event_id: String,
    /// The tenant's id.
    pub tenant_id: String,
    /// The tenant's domain.
    pub tenant_domain: String,
    /// The trace's id.
    pub trace_id: String,
    /// The trace's label.
    pub label: String,
    /// When the trace was opened.
    pub created_at: Timestamp,
    /// When it was sealed.
    pub sealed_at: Timestamp,
    /// How many attestations it holds.
    pub event_count: i64,
    /// The SHA-256 of their payload hashes, in lower-case hex and joined in order of ingestion.
    pub composite_hash: Digest,
}

impl Seal {
    /// The seal over `hashes`. `issuance` holds its id, its tenant and its time; `trace` is the
    /// trace's id, label and time of creation.
    pub fn new(
        issuance: &Issuance,
        tenant_domain: &str,
        (trace_id, label, created_at): (Uuid, &str, Timestamp),
        hashes: impl IntoIterator<Item = Digest>,
    ) -> Self {
        let (event_count, composite_hash) = composite(hashes);
        Self {
            event_id: issuance.attestation_id.to_string(),
            tenant_id: issuance.tenant_id.to_string(),
            tenant_domain: tenant_domain.to_owned(),
            trace_id: trace_id.to_string(),
            label: label.to_owned(),
            created_at,
            sealed_at: issuance.created_at,
            event_count,
            composite_hash,
        }
    }

    /// Reads what `Display` wrote.
    ///
    /// # Errors
    /// A member is missing or has the wrong type.
    pub fn from_value(seal: Value<'_>) -> Result<Self, Error> {
        Ok(Self::read(seal, seal.field("event_id")?.string()?, seal.field("tenant_id")?.string()?)?)
    }

    /// The proof, from the seal's signature and the signed bytes and signature of each attestation.
    /// Its `verification` says whether it verifies under `key`.
    ///
    /// # Errors
    /// Some signed bytes are not a statement, or the proof passes the limit on a document's size.
    pub fn proof<'a>(
        &self,
        signature: &Signature,
        key: &PublicKey,
        attestations: impl IntoIterator<Item = (&'a [u8], Signature)>,
    ) -> Result<TraceProof, Error> {
        let event = |id: &str, kind, hash: Digest, time: Timestamp, signature: &Signature| {
            object()
                .string("event_id", id)
                .string("event_type", kind)
                .string("content_hash", &hash.to_string())
                .string("timestamp", &time.to_string())
                .string("signature", &canon::to_hex(signature.as_bytes()))
                .string("public_key", &canon::to_hex(key.as_bytes()))
        };
        let mut events = Vec::new();
        for (signed, signature) in attestations {
            let Statement { attestation_id, hashes, created_at, .. } =
                Statement::from_bytes(signed).map_err(Error::InvalidStatement)?;
            let event = event(&attestation_id, ATTESTATION, hashes.payload, created_at, &signature);
            events
                .push(event.raw("payload", String::from_utf8_lossy(signed)).finish().into_string());
        }
        let proof = self
            .shared(object().string("version", VERSION).string("status", "sealed"))
            .raw("events", format_args!("[{}]", events.join(",")))
            .object(
                "seal_event",
                event(&self.event_id, SEALED, self.composite_hash, self.sealed_at, signature),
            );
        let valid =
            TraceProof::from_json(proof.clone().finish().as_str())?.verify(&(*key).into()).is_ok();
        let verdict =
            object().raw("composite_hash_valid", valid).raw("all_signatures_valid", valid);
        TraceProof::from_json(proof.object("verification", verdict).finish().as_str())
    }

    fn read(members: Value<'_>, event_id: &str, tenant_id: &str) -> Result<Self, canon::Error> {
        let string = |name| members.field(name)?.string().map(str::to_owned);
        Ok(Self {
            event_id: event_id.to_owned(),
            tenant_id: tenant_id.to_owned(),
            tenant_domain: string("tenant_domain")?,
            trace_id: string("trace_id")?,
            label: string("label")?,
            created_at: members.field("created_at")?.timestamp()?,
            sealed_at: members.field("sealed_at")?.timestamp()?,
            event_count: members.field("event_count")?.integer()?,
            composite_hash: members.field("composite_hash")?.hex_digest()?,
        })
    }

    /// The members that the signed bytes and the proof both have.
    fn shared(&self, object: ObjectWriter) -> ObjectWriter {
        object
            .string("tenant_domain", &self.tenant_domain)
            .string("trace_id", &self.trace_id)
            .string("label", &self.label)
            .string("created_at", &self.created_at.to_string())
            .string("sealed_at", &self.sealed_at.to_string())
            .integer("event_count", self.event_count)
            .string("composite_hash", &self.composite_hash.to_string())
    }
}

impl fmt::Display for Seal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let head = object()
            .integer("v", 1)
            .string("event_type", SEALED)
            .string("event_id", &self.event_id);
        self.shared(head.string("tenant_id", &self.tenant_id)).finish().fmt(f)
    }
}

/// A well-formed proof of a sealed trace. Its claims stay hidden until [`TraceProof::verify`]
/// succeeds. `Display` writes its JSON.
#[derive(Clone, Debug)]
pub struct TraceProof {
    json: Json,
    seal: Seal,
    statements: Vec<Statement>,
}

impl TraceProof {
    /// Reads a proof as `GET /v1/traces/{id}/proof` returns it.
    ///
    /// # Errors
    /// It is of another version, has no events, or a member is missing or has the wrong type.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads a proof that is already parsed.
    ///
    /// # Errors
    /// As [`TraceProof::from_json`].
    pub fn from_value(proof: Value<'_>) -> Result<Self, Error> {
        proof.field("version")?.require_str(VERSION)?;
        proof.field("status")?.require_str("sealed")?;
        let events = proof.field("events")?.require(Kind::Array)?;
        let statements = events.items().map(|event| Statement::from_value(event.field("payload")?));
        let statements = statements.collect::<Result<Vec<_>, _>>()?;
        let first = statements.first().ok_or_else(|| events.invalid("expected an event"))?;
        let seal = Seal::read(
            proof,
            proof.field("seal_event")?.field("event_id")?.string()?,
            &first.tenant_id,
        )?;
        Ok(Self { json: proof.to_json(), seal, statements })
    }

    /// Checks that one trusted key signed the seal and every event, and that the seal covers exactly
    /// these events in this order.
    ///
    /// # Errors
    /// The first check that fails.
    pub fn verify(&self, keys: &TrustedKeys) -> Result<VerifiedTrace<'_>, Error> {
        let (Self { seal, statements, .. }, proof, mut report) =
            (self, self.json.value(), Report::default());
        let seal_event = proof.field("seal_event")?;
        let key = read_key(seal_event)?;
        let check = |event: Value<'_>, signed: &[u8], id: &str, kind, hash, time| {
            let signer =
                keys.verify(KeyHint::Embedded(&key), Some(time), signed, &read_signature(event)?)?;
            let agreements = [
                ("public_key", read_key(event)? == key),
                ("event_id", event.field("event_id")?.string()? == id),
                ("event_type", event.field("event_type")?.string()? == kind),
                ("content_hash", event.field("content_hash")?.hex_digest()? == hash),
                ("timestamp", event.field("timestamp")?.timestamp()? == time),
            ];
            let wrong = agreements.into_iter().find(|(_, agrees)| !agrees);
            wrong.map_or(Ok(signer), |(name, _)| Err(Error::RecordMismatch(name)))
        };
        let signer = check(
            seal_event,
            &self.signed_bytes(),
            &seal.event_id,
            SEALED,
            seal.composite_hash,
            seal.sealed_at,
        )?;
        signer.record(&mut report);
        if composite(statements.iter().map(|s| s.hashes.payload))
            != (seal.event_count, seal.composite_hash)
        {
            return Err(Error::RecordMismatch("events"));
        }
        report.add_check("composite_hash");
        for (event, statement) in proof.field("events")?.items().zip(statements) {
            let Statement { attestation_id, tenant_id, hashes, created_at, .. } = statement;
            check(
                event,
                &statement.to_bytes(),
                attestation_id,
                ATTESTATION,
                hashes.payload,
                *created_at,
            )?;
            if *tenant_id != seal.tenant_id {
                return Err(Error::RecordMismatch("tenant_id"));
            }
        }
        report.add_check("events");
        self.unsigned_fields().into_iter().for_each(|name| report.add_unsigned(name));
        Ok(VerifiedTrace { proof: self, signer, report })
    }

    /// The members that no signature in the proof covers.
    pub fn unsigned_fields(&self) -> Vec<String> {
        let (proof, signed, mut report) =
            (self.json.value(), [&["v"][..], &FIELDS].concat(), Report::default());
        report.add_unsigned_members("", proof, &PROOF);
        proof
            .get("seal_event")
            .into_iter()
            .for_each(|seal| report.add_unsigned_members("seal_event.", seal, &EVENT[1..]));
        for (at, event) in proof.get("events").into_iter().flat_map(Value::items).enumerate() {
            report.add_unsigned_members(&format!("events.{at}."), event, &EVENT);
            event.get("payload").into_iter().for_each(|payload| {
                report.add_unsigned_members(&format!("events.{at}.payload."), payload, &signed)
            });
        }
        report.unsigned_fields().to_vec()
    }

    /// The exact bytes that the seal's signature should cover.
    pub fn signed_bytes(&self) -> Vec<u8> {
        self.seal.to_string().into_bytes()
    }
}

impl fmt::Display for TraceProof {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.json.fmt(f)
    }
}

/// A proof that passed. Only [`TraceProof::verify`] builds one.
#[derive(Clone, Debug)]
pub struct VerifiedTrace<'a> {
    proof: &'a TraceProof,
    signer: TrustedKey,
    report: Report,
}

impl<'a> VerifiedTrace<'a> {
    /// The signed seal.
    pub fn seal(&self) -> &'a Seal {
        &self.proof.seal
    }

    /// The signed statement of each attestation, in order of ingestion.
    pub fn statements(&self) -> &'a [Statement] {
        &self.proof.statements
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

fn composite(hashes: impl IntoIterator<Item = Digest>) -> (i64, Digest) {
    let (mut count, mut hasher) = (0, Hasher::default());
    for hash in hashes {
        hasher.update(hash.to_string());
        count += 1;
    }
    (count, hasher.finish())
}

fn object() -> ObjectWriter {
    ObjectWriter::new(Dialect::Serde)
}

const VERSION: &str = "attestkit.trace_proof.v1";
const SEALED: &str = "trace.sealed";
const ATTESTATION: &str = "ai_attestation";
/// A seal's event has all but the first.
const EVENT: [&str; 7] =
    ["payload", "event_id", "event_type", "content_hash", "timestamp", "signature", "public_key"];
const PROOF: [&str; 11] = [
    "version",
    "status",
    "tenant_domain",
    "trace_id",
    "label",
    "created_at",
    "sealed_at",
    "event_count",
    "composite_hash",
    "events",
    "seal_event",
];
