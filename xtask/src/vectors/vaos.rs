use anyhow::Result;
use canon::{Base64, quote};

use super::dialects::SPLITS;
use super::suite::{Suite, ed25519, edited, replaced, seed};
use crate::edit;
use crate::implementation::{Implementation, Library};
use crate::protocol::{Key, Request, unhex};

const RUN: &str = concat!(
    r#"{"id":"c2a4e0d6-71b3-4f8a-b5d9-3e6c1f0a8b47","agentName":"triage","modelUsed":"small-2","#,
    r#""input":{"ticket":41,"body":"The export hangs."},"output":{"queue":"storage"},"#,
    r#""safetyResult":{"quality":91,"pii":"pass","toxicity":{"score":0.02}},"durationMs":812,"#,
    r#""trustDecision":"auto-approved","createdAt":"2027-01-15T08:00:00.000Z"}"#,
);

pub(super) const SECRET: &str = "attestkit test secret, known to everyone";

pub(super) fn suite() -> Result<Suite> {
    let mut suite = Suite::new("vaos");
    let sign = suite.signing(RUN, &Key::hmac(SECRET));
    let base = suite.round_trip("basic", &sign, "ok")?;
    contents(&mut suite, &sign, &base)?;
    signatures(&mut suite, &sign, &base)?;
    drafts(&mut suite, &base)?;
    Ok(suite)
}

fn contents(suite: &mut Suite, sign: &Request, base: &Request) -> Result<()> {
    for (name, input) in SPLITS {
        suite.round_trip(name, &edited(sign, "input", input)?, "ok")?;
    }
    suite.round_trip("output-cut-mid-emoji", &edited(sign, "output", r#""done \ud83c""#)?, "ok")?;
    let null = suite.round_trip("null-input", &edited(sign, "input", "null")?, "ok")?;
    suite.edits(
        &null,
        &[
            ("overflow-is-not-null", "input", "1e400", "number_overflow"),
            ("absent-is-not-null", "input", "", "signature_invalid"),
        ],
    )?;
    let large = suite.round_trip("2-53", &edited(sign, "output", "9007199254740992")?, "ok")?;
    suite
        .edits(&large, &[("rounded-integer", "output", "9007199254740993", "ok rounded_number")])?;
    suite.edits(
        sign,
        &[
            ("sign-rounded-integer", "output", "9007199254740993", "rounded_number"),
            ("sign-proto-member", "input/__proto__", "1", "proto_member"),
            ("sign-without-output", "output", "", "parse_error"),
            ("sign-negative-duration", "durationMs", "-1", "parse_error"),
            ("sign-fractional-duration", "durationMs", "1.5", "parse_error"),
            ("sign-date-without-time", "createdAt", "\"2027-01-15\"", "parse_error"),
            ("sign-safety-placeholder", "safetyResult/critic", "\"skipped\"", "parse_error"),
            ("sign-quality-above-100", "safetyResult/quality", "101", "parse_error"),
        ],
    )?;

    let projection = String::from_utf8(unhex(Library.answer(base)?.signed_hex.as_deref())?)?;
    let echoed = edited(base, "canonical", &quote(&projection))?;
    suite.add("echo-matches", &echoed, "ok")?;
    suite.edits(
        &echoed,
        &[("echo-hides-a-change", "output/queue", "\"billing\"", "canonical_mismatch")],
    )?;
    suite.add(
        "repeated-key",
        &replaced(base, "\"output\"", "\"output\":0,\"output\""),
        "duplicate_key",
    )?;
    suite.edits(
        base,
        &[
            ("trust-decision-is-unsigned", "trustDecision", "\"blocked\"", "ok"),
            ("duration-respelled", "durationMs", "8.12e2", "ok"),
            ("output-changed", "output/queue", "\"billing\"", "signature_invalid"),
            (
                "unknown-safety-field-changed",
                "safetyResult/toxicity/score",
                "0.9",
                "signature_invalid",
            ),
            ("created-at-respelled", "createdAt", "\"2027-01-15T08:00:00Z\"", "signature_invalid"),
            ("proto-member-added", "output/__proto__", r#"{"admin":true}"#, "proto_member"),
            ("id-missing", "id", "", "parse_error"),
            ("safety-not-an-object", "safetyResult", "\"pass\"", "parse_error"),
        ],
    )
}

fn signatures(suite: &mut Suite, sign: &Request, base: &Request) -> Result<()> {
    let secret = |request: &Request, text: &str| request.with(|r| r.keys = vec![Key::hmac(text)]);
    suite.round_trip("secret-of-16-bytes", &secret(sign, &"é".repeat(8)), "ok")?;
    suite.round_trip("secret-longer-than-a-block", &secret(sign, &SECRET.repeat(2)), "ok")?;
    suite.add("secret-of-15-bytes", &secret(base, &"s".repeat(15)), "unusable_secret")?;
    suite.add("other-secret", &secret(base, "some other test secret"), "signature_invalid")?;
    suite.add(
        "older-secret",
        &base.with(|r| r.keys.insert(0, Key::hmac("a newer test secret"))),
        "ok",
    )?;

    let text = edit::string(&base.document, "signature")?;
    let (good, bad) = (quote(&text), quote(&format!("v1={}", "0".repeat(64))));
    suite.edits(
        base,
        &[
            ("unsigned", "signature", "\"unsigned\"", "unsigned"),
            ("unknown-prefix", "signature", &good.replace("v1=", "v9="), "unsupported_signature"),
            ("no-prefix", "signature", &good.replace("v1=", ""), "unsupported_signature"),
            (
                "upper-case-hex",
                "signature",
                &good.to_uppercase().replace('V', "v"),
                "signature_invalid",
            ),
            ("truncated", "signature", &quote(&text[..35]), "signature_invalid"),
            ("no-signature", "signature", "", "parse_error"),
            ("17-signatures", "signatures", &format!("{:?}", vec!["v9=0"; 17]), "parse_error"),
        ],
    )?;
    let listed = edited(base, "signatures", &format!(r#"["v9=later",{bad},{good}]"#))?;
    suite.edits(
        &listed,
        &[
            ("signatures-alone", "signature", "", "ok"),
            ("signatures-beside-unknown-prefix", "signature", "\"v9=later\"", "ok"),
            ("signatures-do-not-rescue-a-wrong-one", "signature", &bad, "signature_invalid"),
            ("signatures-do-not-rescue-unsigned", "signature", "\"unsigned\"", "unsigned"),
        ],
    )
}

fn drafts(suite: &mut Suite, base: &Request) -> Result<()> {
    let key = ed25519("issuer");
    let v2 = suite.round_trip("v2", &suite.signing(RUN, &key), "ok")?;
    suite.ed25519_cases("v2-", &v2, "signature", "signature_invalid")?;
    let text = edit::string(&v2.document, "signature")?;
    suite.edits(
        &v2,
        &[("v2-unpadded", "signature", &quote(text.trim_end_matches('=')), "signature_invalid")],
    )?;
    suite.add("v2-with-only-a-secret", &v2.with(|r| r.keys = base.keys.clone()), "unknown_key")?;
    let both = edited(base, "signatures", &format!("[{}]", quote(&text)))?;
    suite.add("v2-in-signatures", &both.with(|r| r.keys = v2.keys.clone()), "ok")?;

    // Anyone can compute an HMAC under a public key.
    let forge = suite.signing(RUN, &Key::hmac(key.public_bytes()?));
    let forged = Request { document: Library.sign(&forge)?, ..v2.clone() };
    suite.add("public-key-is-no-secret", &forged, "unknown_key")?;

    // The reference signs these, although sections 4 and 5 forbid them.
    for (name, path, value) in [
        ("input-absent", "input", ""),
        ("fractional-duration", "durationMs", "0.5"),
        ("safety-placeholder", "safetyResult/pii", "\"skipped\""),
    ] {
        let loose = edited(&v2, path, value)?;
        let receipt = ::vaos::Receipt::from_json(&loose.document)?;
        let signature =
            keys::SigningKey::from_seed(&seed("issuer")).sign(receipt.canonical().as_bytes());
        let signature = format!("v2={}", Base64::Standard.encode(signature.as_bytes()));
        suite.add(
            &format!("signed-{name}"),
            &edited(&loose, "signature", &quote(&signature))?,
            "ok nonconforming_field",
        )?;
    }
    Ok(())
}
