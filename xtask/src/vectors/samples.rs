//! One valid document of each format, and the keyring that trusts their signers.

use std::fmt::Write;

use anyhow::{Context, Result};
use canon::{Base64, Json, Kind, Value};

use super::vaos::SECRET;
use crate::protocol::{Alg, Case};

const SAMPLES: [&str; 6] = [
    "vectorpin/v1-record",
    "vin/basic",
    "posw/mixed-round",
    "schemapin/basic",
    "invoance/record-and-request",
    "vaos/basic",
];

/// Each file's name and text.
pub(super) fn files(cases: &[Case]) -> Result<Vec<(String, String)>> {
    let mut keyring =
        "# Test keys, whose private halves are public. Trust them for nothing else.\nversion = 1\n"
            .to_owned();
    let mut files = vec![("samples/vaos.secret".to_owned(), format!("{SECRET}\n"))];
    for name in SAMPLES {
        let request = &cases.iter().find(|case| case.name == name).context(name)?.request;
        let (format, key) = (&request.format, &request.keys[0]);
        let source = match key.alg {
            Some(Alg::Hmac) => "secret_file = \"vaos.secret\"".to_owned(),
            Some(Alg::P256) => {
                format!(
                    "public_key = \"\"\"\n{}\"\"\"",
                    schemapin::PublicKey::decode(key.public_bytes()?)?.to_pem()
                )
            }
            _ => format!("public_key = \"{}\"", Base64::Url.encode(key.public_bytes()?)),
        };
        let id = key.id.as_deref().unwrap_or("issuer");
        write!(keyring, "\n[[key]]\nid = \"{id}\"\nprotocols = [\"{format}\"]\n{source}\n")?;
        let text = pretty(Json::parse(&request.document)?.value(), "\n") + "\n";
        files.push((format!("samples/{format}.json"), text));
    }
    files.push(("samples/keyring.toml".to_owned(), keyring));
    Ok(files)
}

fn pretty(value: Value<'_>, line_start: &str) -> String {
    if value.kind() != Kind::Object || value.members().next().is_none() {
        return value.to_string();
    }
    let inner = format!("{line_start}  ");
    let members =
        value.members().map(|(key, value)| format!("{inner}{key}: {}", pretty(value, &inner)));
    format!("{{{}{line_start}}}", members.collect::<Vec<_>>().join(","))
}
