//! What a document's signature would cover, worked out without a key.

use canon::{Json, Value};
use invoance_statement::TraceProof;

use crate::verify::{Format, Refusal, is_bare_pin, is_trace_proof};

pub(crate) struct Anatomy {
    /// The exact bytes that the signature should cover.
    pub(crate) bytes: Vec<u8>,
    /// The string that holds the signature.
    pub(crate) signature: Option<Json>,
    pub(crate) unsigned: Vec<String>,
    /// The members whose own members are listed one by one.
    parts: &'static [&'static str],
}

impl Anatomy {
    pub(crate) fn of(format: Format, document: Value<'_>) -> Result<Self, Refusal> {
        let new = |bytes: &[u8], signature: Option<Value<'_>>, unsigned, parts| {
            Ok(Self {
                bytes: bytes.to_vec(),
                signature: signature.map(Value::to_json),
                unsigned,
                parts,
            })
        };
        let inner = |part, name| document.get(part)?.get(name);
        let within = |part: &str, names: &[String]| {
            names.iter().map(|name| format!("{part}.{name}")).collect::<Vec<_>>()
        };
        match format {
            Format::Vectorpin if is_bare_pin(document) => {
                let pin = vectorpin::Pin::from_value(document)?;
                new(
                    pin.signed_bytes(),
                    document.get("sig"),
                    pin.notes().unsigned_fields().to_vec(),
                    &[],
                )
            }
            Format::Vectorpin => {
                let record = vectorpin::Record::from_value(document)?;
                let pin = record.pin()?;
                let unsigned = [
                    record.unsigned_fields(&pin),
                    within("vectorpin", pin.notes().unsigned_fields()),
                ]
                .concat();
                // The pin may be stored as a string.
                new(
                    pin.signed_bytes(),
                    Json::parse(pin.to_string())?.value().get("sig"),
                    unsigned,
                    &["vectorpin"],
                )
            }
            Format::Vin => {
                let exchange = vin_receipt::Exchange::from_value(document)?;
                let parts = &["request", "output", "receipt"];
                new(
                    exchange.receipt().signed_bytes(),
                    inner("receipt", "sig"),
                    exchange.unsigned_fields(),
                    parts,
                )
            }
            Format::Posw => new(
                posw::Score::from_value(document)?.signed_bytes(),
                document.get("sig"),
                Vec::new(),
                &[],
            ),
            Format::Schemapin => {
                let signed = match document.get("schema") {
                    Some(_) => schemapin::SignedSchema::from_value(document)?,
                    None => schemapin::SignedSchema::detached(document, "")?,
                };
                new(
                    signed.signed_text()?.as_bytes(),
                    document.get("signature"),
                    signed.unsigned_fields(),
                    &[],
                )
            }
            Format::Invoance if is_trace_proof(document) => {
                let proof = TraceProof::from_value(document)?;
                new(
                    &proof.signed_bytes(),
                    inner("seal_event", "signature"),
                    proof.unsigned_fields(),
                    &["seal_event"],
                )
            }
            Format::Invoance => {
                let Some(stored) =
                    document.get("record").filter(|_| document.get("signed_payload").is_none())
                else {
                    let record = invoance_statement::Record::from_value(document)?;
                    return new(
                        record.signed_bytes(),
                        document.get("signature"),
                        record.unsigned_fields(false),
                        &[],
                    );
                };
                let record = invoance_statement::Record::from_value(stored)?;
                let mut unsigned = within(
                    "record",
                    &record.unsigned_fields(document.optional("request").is_some()),
                );
                unsigned.extend(
                    document
                        .other_keys(&["record", "request"])
                        .map(|key| key.to_string_lossy().into_owned()),
                );
                new(record.signed_bytes(), stored.get("signature"), unsigned, &["record"])
            }
            Format::Vaos => {
                let run = vaos::Run::from_value(document)?;
                new(
                    run.projection().as_bytes(),
                    document.get("signature"),
                    run.unsigned_fields(),
                    &[],
                )
            }
        }
    }

    /// The members that are signed, themselves or through a hash. Those that hold the signature or a
    /// copy of the signed text are neither signed nor unsigned.
    pub(crate) fn signed(&self, format: Format, document: Value<'_>) -> Vec<String> {
        let seal: &[&str] = match format {
            Format::Vectorpin | Format::Vin | Format::Posw => &["sig"],
            Format::Schemapin => &["signature"],
            Format::Invoance => &["signature", "signature_alg", "signed_payload", "public_key"],
            Format::Vaos => &["signature", "signatures", "canonical"],
        };
        let mut names = Vec::new();
        for key in document.other_keys(seal) {
            let name = key.to_string_lossy();
            match self.parts.contains(&&*name).then(|| document.get(&name)).flatten() {
                Some(part) if part.members().next().is_some() => {
                    names.extend(
                        part.other_keys(seal)
                            .map(|key| format!("{name}.{}", key.to_string_lossy())),
                    );
                }
                _ => names.push(name.into_owned()),
            }
        }
        let unsigned: std::collections::HashSet<_> = self.unsigned.iter().collect();
        names.retain(|name| !unsigned.contains(name));
        names
    }
}
