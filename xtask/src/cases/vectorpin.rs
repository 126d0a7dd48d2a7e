use std::path::Path;

use anyhow::{Context, Result};
use canon::{Json, Timestamp, Value, quote};

use super::{Run, accepted, base64, counting_seed, json_lines, maybe, text};
use crate::protocol::{Alg, Answer, Key, Op, Options, PackedVector, Request};
use crate::{edit, shell};

pub(super) fn run(folder: &Path, run: &mut Run) -> Result<()> {
    for case in json_lines(folder.join("cases.jsonl"))? {
        recorded(case.value(), run)?;
    }
    let read = |name: &str| {
        Ok::<_, anyhow::Error>(Json::parse(shell::read(folder.join("upstream").join(name))?)?)
    };
    for (protocol, name) in [(1, "v1"), (2, "v2")] {
        let (good, bad) = (read(&format!("{name}.json"))?, read(&format!("negative_{name}.json"))?);
        for fixture in good.value().field("fixtures")?.items() {
            positive(fixture, &key(good.value())?, protocol, run)?;
        }
        // The protocol 1 file is one fixture, under the key of the positive file.
        match bad.value().get("fixtures") {
            Some(all) => {
                all.items().try_for_each(|fixture| negative(fixture, &key(bad.value())?, run))?
            }
            None => negative(bad.value(), &key(good.value())?, run)?,
        }
    }
    Ok(())
}

fn recorded(case: Value<'_>, run: &mut Run) -> Result<()> {
    let (name, pin, expected) =
        (format!("vectorpin/{}", text(case, "name")?), text(case, "pin")?, case.field("expected")?);
    let time =
        |key| case.optional(key).map(|time| time.timestamp().map(Timestamp::unix)).transpose();
    let key = Key::public(Alg::Ed25519, &base64(case, "public_key")?).named(text(case, "kid")?);
    let key = Key { valid_from: time("valid_from")?, valid_until: time("valid_until")?, ..key };
    let packed = |owner: Value<'_>| {
        let vector = owner.optional("vector")?;
        Some(PackedVector { dtype: maybe(vector, "dtype")?, hex: maybe(vector, "hex")? })
    };
    let options = Options {
        source: maybe(case, "source"),
        vector: packed(case),
        model: maybe(expected, "model"),
        record_id: maybe(expected, "record_id"),
        collection_id: maybe(expected, "collection_id"),
        tenant_id: maybe(expected, "tenant_id"),
        ..Options::default()
    };
    let answer = match text(case, "outcome")? {
        "ok" => Answer { signed_hex: maybe(case, "signed_hex"), ..Answer::accepted() },
        reason => Answer::refused(reason),
    };
    run.check(
        &name,
        &Request { options, ..Request::new(Op::Verify, "vectorpin", pin, &[key]) },
        &answer,
    )?;

    let Some(inputs) = case.optional("sign") else { return Ok(()) };
    let key = Key::ed25519(&counting_seed(0)).named(text(inputs, "kid")?);
    let request = signing(inputs, "ts", packed(inputs), key, case.field("protocol")?.integer()?)?;
    let answer = Answer { signature: Some(edit::string(pin, "sig")?), ..Answer::accepted() };
    run.check(&format!("{name} signing"), &request, &answer)
}

fn positive(fixture: Value<'_>, key: &Key, protocol: i64, run: &mut Run) -> Result<()> {
    let (name, inputs) = (
        format!("vectorpin/upstream v{protocol} {}", text(fixture, "name")?),
        fixture.field("input")?,
    );
    let results = fixture.get("expected").unwrap_or(fixture);
    let signed = base64(results, "canonical_header_b64")
        .or_else(|_| base64(results, "expected_canonical_bytes_b64"))?;
    let (pin, vector) = (text(results, "pin_json")?, vector(inputs));
    let sign = signing(inputs, "timestamp", vector, key.clone(), protocol)?;
    let answer = Answer { signature: Some(edit::string(pin, "sig")?), ..accepted(&signed) };
    run.check(&format!("{name} signing"), &sign, &answer)?;
    let verify =
        sign.to_verify(pin).with_options(|options| options.source = maybe(inputs, "source"));
    run.check(&name, &verify, &accepted(signed))
}

fn negative(fixture: Value<'_>, key: &Key, run: &mut Run) -> Result<()> {
    let reason = maybe(fixture, "expected_failure")
        .or(maybe(fixture, "expected_error"))
        .context("no verdict")?;
    let options = Options {
        source: maybe(fixture, "tampered_source"),
        vector: vector(fixture),
        model: maybe(fixture, "expected_model"),
        record_id: maybe(fixture, "expected_record_id"),
        ..Options::default()
    };
    let request =
        Request::new(Op::Verify, "vectorpin", text(fixture, "pin_json")?, &[key.for_verifier()]);
    let name = format!("vectorpin/upstream negative {}", text(fixture, "name")?);
    run.check(&name, &Request { options, ..request }, &Answer::refused(&reason.to_lowercase()))
}

fn signing(
    inputs: Value<'_>,
    time: &str,
    vector: Option<PackedVector>,
    key: Key,
    protocol: i64,
) -> Result<Request> {
    let options = Options {
        protocol: Some(protocol),
        model: maybe(inputs, "model"),
        model_hash: maybe(inputs, "model_hash"),
        dtype: maybe(inputs, "vec_dtype"),
        extra: inputs
            .optional("extra")
            .map(|extra| serde_json::from_str(extra.text()))
            .transpose()?,
        vector,
        ..Options::default()
    };
    let record = format!("{{\"text\":{}}}", quote(text(inputs, "source")?));
    let now = inputs.field(time)?.timestamp()?.unix();
    Ok(Request { now, options, ..Request::new(Op::Sign, "vectorpin", record, &[key]) })
}

/// The vector of an upstream fixture, whichever of its names it has.
fn vector(fixture: Value<'_>) -> Option<PackedVector> {
    let names = ["vector_b64", "vec_b64", "tampered_vector_b64", "tampered_vec_b64", "nan_vec_b64"];
    let bytes = names.iter().find_map(|name| base64(fixture, name).ok())?;
    Some(PackedVector {
        dtype: maybe(fixture, "vec_dtype").unwrap_or("f32".into()),
        hex: canon::to_hex(bytes),
    })
}

fn key(file: Value<'_>) -> Result<Key> {
    let seed = base64(file, "private_seed_b64").or_else(|_| base64(file, "private_key_b64"))?;
    let public = Key::public(Alg::Ed25519, &base64(file, "public_key_b64")?);
    Ok(Key { private: Some(canon::to_hex(seed)), ..public }.named(text(file, "key_id")?))
}
