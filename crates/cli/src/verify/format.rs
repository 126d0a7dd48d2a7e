//! Recognises a document by its shape.

use std::fmt;

use canon::{Kind, Value};

use super::Refusal;

#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Format {
    Vectorpin,
    Vin,
    Posw,
    Schemapin,
    Invoance,
    Vaos,
}

impl Format {
    /// Most formats allow unsigned members, so anyone can dress a genuine document of one format
    /// as another. A document with two shapes is refused: its reader may see the other one.
    pub(crate) fn of(document: Value<'_>) -> Result<Self, Refusal> {
        let has = |key| document.get(key).is_some();
        let inner = |key, member| document.get(key).and_then(|value| value.get(member));
        let schema = document.get("schema");
        let score = schema.and_then(Value::as_str).is_some_and(|s| s.starts_with("posw.score."));
        let record = has("vectorpin") || (has("vector") && (has("id") || has("text")));
        let vin = (has("receipt") && has("request")) || inner("receipt", "node_pubkey").is_some();
        let tool = has("signature") && schema.is_some_and(|s| s.kind() == Kind::Object);
        let vaos = has_two(document, &["agentName", "modelUsed", "safetyResult"]);
        let shapes = [
            (is_bare_pin(document), Self::Vectorpin, "a pin"),
            (record, Self::Vectorpin, "a vector record"),
            (vin, Self::Vin, "a VIN exchange"),
            (score || has("orchestrator_pubkey"), Self::Posw, "a PoSw score"),
            (tool, Self::Schemapin, "a signed schema"),
            (has("signed_payload"), Self::Invoance, "an Invoance record"),
            (inner("record", "signed_payload").is_some(), Self::Invoance, "{record, request}"),
            (is_trace_proof(document), Self::Invoance, "a trace proof"),
            (vaos, Self::Vaos, "a VAOS receipt"),
        ];
        let mut found = shapes.into_iter().filter(|(fits, ..)| *fits);
        match (found.next(), found.next()) {
            (Some((_, format, _)), None) => Ok(format),
            (Some((.., one)), Some((.., other))) => Err(Refusal::new(
                "ambiguous_format",
                format_args!("the document is shaped both as {one} and as {other}; see --format"),
            )),
            (None, _) => Err(Refusal::new(
                "unknown_format",
                match () {
                    () if has("node_pubkey") => {
                        "a VIN receipt is checked as {request, output, receipt}"
                    }
                    () if has("inputSchema") => {
                        "a tool needs its detached signature: --signature FILE"
                    }
                    () => "the document has the shape of no signed format",
                },
            )),
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Vectorpin => "vectorpin",
            Self::Vin => "vin",
            Self::Posw => "posw",
            Self::Schemapin => "schemapin",
            Self::Invoance => "invoance",
            Self::Vaos => "vaos",
        })
    }
}

pub(crate) fn is_trace_proof(document: Value<'_>) -> bool {
    document.get("seal_event").is_some()
}

pub(crate) fn is_bare_pin(document: Value<'_>) -> bool {
    has_two(document, &["source_hash", "vec_hash", "vec_dtype", "vec_dim"])
}

/// Two of a format's own members are enough, so that a damaged document gets its format's error.
fn has_two(document: Value<'_>, keys: &[&str]) -> bool {
    keys.iter().filter(|key| document.get(key).is_some()).count() >= 2
}
