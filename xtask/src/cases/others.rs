//! SchemaPin, VAOS and Invoance.

use std::path::Path;

use anyhow::Result;
use canon::quote;

use super::{Run, accepted, json_lines, maybe, text};
use crate::edit;
use crate::implementation::{Implementation, Library};
use crate::protocol::{Alg, Answer, Key, Op, Request};

pub(super) fn schemapin(folder: &Path, run: &mut Run) -> Result<()> {
    for case in json_lines(folder.join("cases.jsonl"))? {
        let case = case.value();
        let (name, schema) = (format!("schemapin/{}", text(case, "name")?), text(case, "schema")?);
        let (key, recorded) = (
            schemapin::PublicKey::decode(text(case, "public_key_pem")?)?,
            accepted(text(case, "canonical")?),
        );
        anyhow::ensure!(
            key.fingerprint().to_string() == text(case, "fingerprint")?,
            "{name}: fingerprint"
        );
        let document =
            format!(r#"{{"schema":{schema},"signature":{}}}"#, quote(text(case, "signature")?));
        let keys = [Key::public(Alg::P256, &key.to_der())];
        run.check(&name, &Request::new(Op::Verify, "schemapin", document, &keys), &recorded)?;
        let dialect = text(case, "producer")?.replace("rust", "serde");
        run.check(
            &format!("{name} text"),
            &Request::new(Op::Canon, &dialect, schema, &[]),
            &recorded,
        )?;
    }
    Ok(())
}

pub(super) fn vaos(folder: &Path, run: &mut Run) -> Result<()> {
    for case in json_lines(folder.join("cases.jsonl"))? {
        let case = case.value();
        let (name, receipt) = (format!("vaos/{}", text(case, "name")?), text(case, "receipt")?);
        let key = match maybe(case, "private_seed_hex") {
            None => Key::hmac(text(case, "key")?),
            private => Key {
                private,
                ..Key::public(Alg::Ed25519, keys::PublicKey::decode(text(case, "key")?)?.as_bytes())
            },
        };
        let sign = Request::new(Op::Sign, "vaos", receipt, &[key]);
        let ours = Library.answer(&sign.to_verify(receipt))?;
        // The reference gives no reasons, so any refusal agrees with its refusal.
        let recorded = match text(case, "expected")? {
            "valid" => accepted(text(case, "canonical")?),
            _ => Answer::refused(ours.reason.as_deref().unwrap_or("any reason")),
        };
        run.check(&name, &sign.to_verify(receipt), &recorded)?;
        if recorded.is_ok() && ours.is_ok() {
            run.check(
                &format!("{name} signing"),
                &sign,
                &Answer { signature: maybe(case, "signature"), ..recorded },
            )?;
        }
    }
    Ok(())
}

/// Each envelope that the Python SDK sent must be valid, and hash as the SDK hashes its `/raw` form.
pub(super) fn invoance(folder: &Path, run: &mut Run) -> Result<()> {
    let requests = json_lines(folder.join("sdk-requests.jsonl"))?;
    let body = |name: &str| {
        let request =
            requests.iter().find(|request| text(request.value(), "name").is_ok_and(|n| n == name));
        maybe(request?.value(), "body")
    };
    for request in &requests {
        let Some(name) = text(request.value(), "name")?.strip_prefix("ingest-") else { continue };
        let hash = invoance_statement::Envelope::from_json(text(request.value(), "body")?)?
            .hashes()
            .payload;
        let check = body(&format!("verify_payload-{name}-from-raw-bytes"))
            .or(body(&format!("verify_payload-{name}")));
        let theirs = edit::string(&check.unwrap_or_default(), "content_hash")?;
        let difference =
            (hash.to_string() != theirs).then(|| format!("we hash {hash}, the SDK {theirs}"));
        run.compare(&format!("invoance/{name}"), "ok", difference);
    }
    Ok(())
}
