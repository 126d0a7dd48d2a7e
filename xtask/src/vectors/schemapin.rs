use anyhow::{Context, Result};
use canon::Dialect::{self, Go, Go122, JavaScript, Python, Serde, SerdeLegacy};
use canon::{Base64, Digest, Json, quote};
use p256::ecdsa::signature::Signer;
use p256::ecdsa::{Signature, SigningKey};

use super::dialects::SPLITS;
use super::suite::{Suite, ed25519, edited, replaced, seed};
use crate::edit;
use crate::protocol::{Key, Request};

const TOOL: &str = concat!(
    r#"{"name":"get_tide","description":"Returns the next high tide.","inputSchema":"#,
    r#"{"type":"object","properties":{"port":{"type":"string"}},"required":["port"]}}"#,
);

pub(super) fn suite() -> Result<Suite> {
    let mut suite = Suite::new("schemapin");
    let key = Key::p256(&seed("publisher"))?.named("publisher");
    let sign = suite.signing(TOOL, &key);
    let base = suite.round_trip("basic", &sign, "ok")?;
    let everything = format!(
        "{{\"all\":[{}]}}",
        SPLITS.iter().map(|(_, text)| *text).collect::<Vec<_>>().join(",")
    );
    for target in ["python", "go", "go1.21"] {
        let request =
            suite.signing(&everything, &key).with_options(|o| o.target = Some(target.into()));
        suite.round_trip(&format!("for-{target}"), &request, "ok")?;
    }
    suite.round_trip("proto-key-kept-by-python", &edited(&sign, "__proto__", "{}")?, "ok")?;
    let large = edited(&sign, "maximum", "9007199254740993")?;
    suite.round_trip("large-integer-is-exact", &large, "ok")?;
    suite.add(
        "sign-large-integer-for-go",
        &large.with_options(|o| o.target = Some("go".into())),
        "rounded_number",
    )?;
    suite.add("sign-not-an-object", &suite.signing("\"tool\"", &key), "parse_error")?;

    dialects(&mut suite, &base, &everything)?;
    encodings(&mut suite, &base)?;
    trust(&mut suite, &base, &key)?;
    suite.add(
        "repeated-key",
        &replaced(&base, "{\"name\"", "{\"name\":\"x\",\"name\""),
        "duplicate_key",
    )?;
    suite.edits(
        &base,
        &[
            ("metadata-is-unsigned", "metadata", r#"{"developer":"anyone"}"#, "ok"),
            (
                "description-changed",
                "schema/description",
                "\"Reads your keys.\"",
                "signature_invalid",
            ),
            ("member-added", "schema/inputSchema/properties/token", "{}", "signature_invalid"),
            ("overflow", "schema/maximum", "1e400", "number_overflow"),
            ("signature-not-a-string", "signature", "[]", "parse_error"),
        ],
    )?;
    Ok(suite)
}

fn dialects(suite: &mut Suite, base: &Request, everything: &str) -> Result<()> {
    let tool_with = |member: &str| TOOL.replacen('{', &format!("{{{member},"), 1);
    let (cut, replaced) = (tool_with(r#""t":"\ud83d""#), tool_with(r#""t":"\ufffd""#));
    let (even, odd) = (tool_with(r#""n":9007199254740992"#), tool_with(r#""n":9007199254740993"#));
    let (float, odd_float) = (even.replace("0992", "0992.0"), odd.replace("0993", "0993.0"));
    // The schema that was signed, the schema that is shown, the dialect, and whether hashed twice.
    for (name, signed, shown, dialect, twice, verdict) in [
        ("from-javascript", everything, everything, JavaScript, true, "ok"),
        ("from-rust", everything, everything, Serde, true, "ok"),
        ("from-older-rust", everything, everything, SerdeLegacy, true, "ok"),
        ("from-go", TOOL, TOOL, Go122, false, "ok"),
        ("python-text-hashed-once", everything, everything, Python, false, "signature_invalid"),
        ("go-text-hashed-twice", everything, everything, Go, true, "signature_invalid"),
        ("lone-surrogate-kept-by-javascript", &cut, &cut, JavaScript, true, "ok"),
        ("lone-surrogate-replaced-by-go", &replaced, &cut, Go, false, "lone_surrogate"),
        (
            "proto-dropped-by-javascript",
            TOOL,
            &tool_with(r#""__proto__":{"x":1}"#),
            JavaScript,
            true,
            "proto_member",
        ),
        ("fallback-that-rounds", &even, &odd, JavaScript, true, "rounded_number"),
        ("python-rounds-a-float", &float, &odd_float, Python, true, "ok rounded_number"),
    ] {
        let request = with_signature(
            &edited(base, "schema", shown)?,
            sign(signed, dialect, twice)?.to_der().as_bytes(),
        )?;
        suite.add(name, &request, verdict)?;
    }
    Ok(())
}

fn encodings(suite: &mut Suite, base: &Request) -> Result<()> {
    let signature = sign(TOOL, Python, true)?;
    let low = signature.normalize_s();
    let high = Signature::from_scalars(low.r(), -low.s())?;
    let der = low.to_der().as_bytes().to_vec();
    // One more zero byte before `r` is BER, but not DER.
    let padded = [&[0x30, der[1] + 1, 0x02, der[3] + 1, 0], &der[4..]].concat();
    for (name, bytes, verdict) in [
        ("low-s", der.clone(), "ok"),
        ("high-s", high.to_der().as_bytes().to_vec(), "ok"),
        ("raw-r-and-s", signature.to_bytes().to_vec(), "signature_invalid"),
        ("byte-after-der", [&der[..], &[0]].concat(), "signature_invalid"),
        ("der-integer-not-minimal", padded, "signature_invalid"),
        ("zero-r-and-s", vec![0x30, 6, 2, 1, 0, 2, 1, 0], "signature_invalid"),
    ] {
        suite.add(name, &with_signature(base, &bytes)?, verdict)?;
    }

    // Searches for signatures with a rare property, by varying the schema.
    let mut search = |name: &str, wanted: &dyn Fn(&Signature) -> bool| {
        let schemas = (0..20_000).map(|n| format!(r#"{{"name":"tool-{n}"}}"#));
        let mut signed =
            schemas.filter_map(|schema| Some((sign(&schema, Python, true).ok()?, schema)));
        let (signature, schema) =
            signed.find(|(signature, _)| wanted(signature)).context("none found")?;
        let request =
            with_signature(&edited(base, "schema", &schema)?, signature.to_der().as_bytes())?;
        suite.add(name, &request, "ok").map(|_| request)
    };
    let short = |half: &[u8]| half[0] == 0 && half[1] < 0x80;
    search("short-der-r", &|signature| short(&signature.to_bytes()[..32]))?;
    search("short-der-s", &|signature| short(&signature.to_bytes()[32..]))?;
    let spelled = search("base64-with-plus-and-padding", &|signature| {
        let text = Base64::Standard.encode(signature.to_der());
        text.contains('+') && text.ends_with('=')
    })?;
    let text = edit::string(&spelled.document, "signature")?;
    suite.edits(
        &spelled,
        &[
            ("signature-with-line-end", "signature", &quote(&format!("{text}\n")), "ok"),
            (
                "signature-in-url-alphabet",
                "signature",
                &quote(&text.replace('+', "-").replace('/', "_")),
                "signature_invalid",
            ),
            (
                "signature-unpadded",
                "signature",
                &quote(text.trim_end_matches('=')),
                "signature_invalid",
            ),
        ],
    )
}

fn trust(suite: &mut Suite, base: &Request, key: &Key) -> Result<()> {
    let other = Key::p256(&seed("another"))?;
    suite.add(
        "other-key",
        &base.with(|r| r.keys = vec![other.for_verifier()]),
        "signature_invalid",
    )?;
    suite.add(
        "no-p256-key",
        &base.with(|r| r.keys = vec![ed25519("another").for_verifier()]),
        "key_not_found",
    )?;
    suite.add("key-revoked", &base.with(|r| r.keys[0].revoked = Some(true)), "key_revoked")?;

    let public = key.p256_signer()?.public_key();
    let revoking = |key: &Key| {
        Ok::<_, anyhow::Error>(format!("[\"sha256:{}\"]", Digest::of(key.public_bytes()?)))
    };
    let v1_0 =
        format!(r#"{{"schema_version":"1.0","public_key_pem":{}}}"#, quote(&public.to_pem()));
    let v1_1 = edit::set(
        &edit::set_string(&v1_0, "schema_version", "1.1")?,
        "revoked_keys",
        &revoking(&other)?,
    )?;
    let revoked = edit::set(&v1_1, "revoked_keys", &revoking(key)?)?;
    let ed25519_pem = String::from_utf8(
        ed25519("another").ed25519_signer()?.public_key().encode(keys::Encoding::Pem),
    )?;
    for (name, document, verdict) in [
        ("1.0", v1_0.clone(), "ok"),
        ("1.1", v1_1.clone(), "ok"),
        (
            "later-version",
            edit::set(&edit::set_string(&v1_1, "schema_version", "7.3")?, "new", "{}")?,
            "ok",
        ),
        (
            "entry-that-is-no-fingerprint",
            edit::set(&v1_1, "revoked_keys", r#"["sha256:abc"]"#)?,
            "ok",
        ),
        ("revoked", revoked.clone(), "key_revoked"),
        (
            "revoked-in-later-version",
            edit::set_string(&revoked, "schema_version", "7.3")?,
            "key_revoked",
        ),
        (
            "revoked-in-upper-case",
            edit::set(&v1_1, "revoked_keys", &revoking(key)?.to_uppercase())?,
            "key_revoked",
        ),
        (
            "revocations-not-a-list",
            edit::set(&v1_1, "revoked_keys", "\"all\"")?,
            "discovery_invalid",
        ),
        ("no-version", edit::remove(&v1_0, "schema_version")?, "discovery_invalid"),
        (
            "key-not-p256",
            edit::set_string(&v1_0, "public_key_pem", &ed25519_pem)?,
            "discovery_invalid",
        ),
    ] {
        let request = base.with(|r| (r.keys, r.options.well_known) = (Vec::new(), Some(document)));
        suite.add(&format!("well-known-{name}"), &request, verdict)?;
    }
    Ok(())
}

/// Signs as an upstream implementation would, without going through our signer.
fn sign(schema: &str, dialect: Dialect, hashed_twice: bool) -> Result<Signature> {
    let canonical = Json::parse(schema)?.value().canonical(dialect)?;
    let key = SigningKey::from_slice(&seed("publisher"))?;
    Ok(if hashed_twice {
        key.sign(canonical.digest().as_bytes())
    } else {
        key.sign(canonical.as_bytes())
    })
}

fn with_signature(request: &Request, bytes: &[u8]) -> Result<Request> {
    edited(request, "signature", &quote(&Base64::Standard.encode(bytes)))
}
