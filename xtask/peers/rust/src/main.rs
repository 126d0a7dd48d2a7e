//! Answers the vector protocol with the published `vectorpin` and `schemapin` crates.

use std::collections::HashMap;

use anyhow::{Context, Result};
use p256::pkcs8::{DecodePublicKey, EncodePrivateKey, EncodePublicKey, LineEnding};
use schemapin::canonicalize::{canonicalize_and_hash, canonicalize_schema};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use vectorpin::signer::PinOptions;
use vectorpin::{LegacyV1Verifier, Signer, VecDtype, VerifyOptions};

fn main() -> Result<()> {
    for line in std::io::stdin().lines() {
        let answer = answer(&serde_json::from_str(&line?)?);
        println!(
            "{}",
            answer.unwrap_or_else(|error| json!({"ok": false, "reason": error.to_string()}))
        );
    }
    Ok(())
}

fn answer(request: &Value) -> Result<Value> {
    let (text, key) = (string(&request["document"])?, &request["keys"][0]);
    let document: Value = serde_json::from_str(text)?;
    // The signed document is spliced as text, so that this program respells no number.
    let signed = |document: String| json!({"ok": true, "document": document});
    Ok(match (string(&request["format"])?, string(&request["op"])?) {
        ("vectorpin", "sign") => {
            let pin = Value::from(sign_pin(&document, &vector(text)?, key, &request["options"])?);
            signed(format!(r#"{{"vectorpin":{pin},{}"#, &text[1..]))
        }
        ("vectorpin", _) => json!({"ok": verify_pin(&document, &vector(text)?, key)?}),
        (_, "sign") => {
            let pem = p256::SecretKey::from_slice(&bytes(&key["private"])?)?
                .to_pkcs8_pem(LineEnding::LF)?;
            let signature = schemapin::crypto::sign_data(&pem, &canonicalize_and_hash(&document))?;
            let mut answer = signed(format!(r#"{{"schema":{text},"signature":"{signature}"}}"#));
            answer["signed_hex"] = hex::encode(canonicalize_schema(&document)).into();
            answer
        }
        _ => {
            let pem = p256::PublicKey::from_public_key_der(&bytes(&key["public"])?)?
                .to_public_key_pem(LineEnding::LF)?;
            let digest = canonicalize_and_hash(&document["schema"]);
            json!({"ok": schemapin::crypto::verify_signature(&pem, &digest, string(&document["signature"])?)?})
        }
    })
}

fn sign_pin(record: &Value, vector: &[f64], key: &Value, options: &Value) -> Result<String> {
    let mut pin_options = PinOptions {
        dtype: Some(if options["dtype"] == "f64" { VecDtype::F64 } else { VecDtype::F32 }),
        model_hash: options["model_hash"].as_str().map(str::to_owned),
        timestamp: None,
        extra: serde_json::from_value(options["extra"].clone())?,
    };
    pin_options.extra.insert("vectorpin.record_id".into(), string(&record["id"])?.into());
    let signer = Signer::from_private_bytes(&bytes(&key["private"])?, string(&key["id"])?.into())?;
    let (text, model) = (string(&record["text"])?, string(&options["model"])?);
    Ok(signer.pin_with_options(text, model, vector, pin_options)?.to_json())
}

fn verify_pin(record: &Value, vector: &[f64], key: &Value) -> Result<bool> {
    let stored = &record["vectorpin"];
    let pin =
        LegacyV1Verifier::parse_pin(&stored.as_str().map_or(stored.to_string(), str::to_owned))?;
    let mut verifier = LegacyV1Verifier::new();
    verifier.add_key(string(&key["id"])?, bytes(&key["public"])?.as_slice().try_into()?)?;
    let source = record["text"].as_str();
    let options = VerifyOptions { source, vector: Some(vector.into()), ..Default::default() };
    Ok(verifier.verify(&pin, options).is_ok())
}

/// The crate takes floats, not JSON, so reading them exactly is this program's job. With its default
/// features `serde_json` does not, and `float_roundtrip` would change how `schemapin` behaves.
fn vector(record: &str) -> Result<Vec<f64>> {
    let members: HashMap<String, &RawValue> = serde_json::from_str(record)?;
    let items: Vec<&RawValue> =
        serde_json::from_str(members.get("vector").context("no vector")?.get())?;
    items.iter().map(|item| Ok(item.get().parse()?)).collect()
}

fn string(value: &Value) -> Result<&str> {
    value.as_str().context("expected a string")
}

fn bytes(value: &Value) -> Result<Vec<u8>> {
    Ok(hex::decode(string(value)?)?)
}
