use anyhow::Result;
use canon::quote;

use super::dialects::SPLITS;
use super::suite::{Suite, ed25519, edited, replaced};
use crate::edit;
use crate::protocol::{Request, unhex};

const ENVELOPE: &str = concat!(
    r#"{"trace_id":"7D3F1C58-2B6A-4E09-9C41-5A8E0B7D6F23","subject":{"zone":"b","Case":12,"session_id":"s-4","user_id":"u-9"},"#,
    r#""context":{"model_version":"3","model_name":"reviewer","model_provider":"self-hosted"},"#,
    r#""payload":{"output":"Approved: café ☕","input":"Refund order 88?"},"type":"decision"}"#,
);

pub(super) fn suite() -> Result<Suite> {
    let mut suite = Suite::new("invoance");
    let sign = suite.signing(ENVELOPE, &ed25519("tenant")).with_options(|options| {
        options.attestation_id = Some("01a3185c-5000-7b1e-8d20-64c9f0a7e315".into());
        options.tenant_id = Some("5b0c7a52-9d1e-4f63-8a77-0c2f6e4b9d10".into());
    });
    let both = suite.round_trip("record-and-request", &sign, "ok")?;
    envelopes(&mut suite, &sign)?;
    requests(&mut suite, &sign, &both)?;
    records(&mut suite, &Request { document: edit::get(&both.document, "record")?, ..both })?;
    Ok(suite)
}

fn envelopes(suite: &mut Suite, sign: &Request) -> Result<()> {
    for (name, subject) in SPLITS {
        suite.round_trip(name, &edited(sign, "subject", subject)?, "ok")?;
    }
    let minimal = edited(&edited(sign, "subject", "")?, "trace_id", "null")?;
    suite.round_trip("minimal", &minimal, "ok")?;
    let keys = |count| {
        format!(
            "{{\"user_id\":\"u\"{}}}",
            (0..count).map(|n| format!(",\"k{n}\":0")).collect::<String>()
        )
    };
    suite.edits(
        sign,
        &[
            ("sign-empty-subject", "subject", "{}", "ok"),
            ("sign-null-user-id", "subject/user_id", "null", "ok"),
            ("sign-64-bit-integer", "subject/n", "18446744073709551615", "ok"),
            ("sign-rounded-integer", "subject/n", "18446744073709551617", "rounded_number"),
            ("sign-20-extra-keys", "subject", &keys(20), "ok"),
            ("sign-21-extra-keys", "subject", &keys(21), "subject_too_many_keys"),
            ("sign-unknown-type", "type", "\"Output\"", "invalid_attestation_type"),
            ("sign-no-type", "type", "", "invalid_attestation_type"),
            ("sign-empty-input", "payload/input", "\"\"", "empty_payload"),
            ("sign-no-output", "payload/output", "", "empty_payload"),
            ("sign-no-payload", "payload", "", "empty_payload"),
            ("sign-empty-model", "context/model_name", "\"\"", "invalid_context"),
            ("sign-no-context", "context", "", "invalid_context"),
            ("sign-input-not-a-string", "payload/input", "7", "invalid_payload"),
            ("sign-user-id-not-a-string", "subject/user_id", "7", "invalid_payload"),
            ("sign-subject-not-an-object", "subject", "[]", "invalid_payload"),
            (
                "sign-trace-id-without-hyphens",
                "trace_id",
                "\"7d3f1c582b6a4e099c415a8e0b7d6f23\"",
                "invalid_payload",
            ),
            ("sign-unknown-member", "note", "1", "invalid_payload"),
            ("sign-unknown-context-member", "context/temperature", "1", "invalid_payload"),
            ("sign-lone-surrogate", "payload/output", r#""\ud83d""#, "lone_surrogate"),
        ],
    )?;

    let subject = edited(&minimal, "subject", r#"{"k":"@@@"}"#)?;
    let payload = edited(&minimal, "payload", r#"{"input":"@@@","output":"o"}"#)?;
    let frame = r#"{"type":"decision","payload":{"input":"","output":"o"},"context":{"model_provider":"self-hosted","model_name":"reviewer","model_version":"3"}}"#;
    for (name, request, fill, verdict) in [
        ("sign-largest-subject", &subject, 8192 - 8, "ok"),
        ("sign-subject-too-large", &subject, 8193 - 8, "subject_too_large"),
        ("sign-largest-envelope", &payload, (1 << 20) - frame.len(), "ok"),
        ("sign-envelope-too-large", &payload, (1 << 20) + 1 - frame.len(), "payload_too_large"),
    ] {
        suite.add(name, &request.with_options(|options| options.fill = Some(fill)), verdict)?;
    }
    Ok(())
}

fn requests(suite: &mut Suite, sign: &Request, both: &Request) -> Result<()> {
    suite.edits(
        both,
        &[
            (
                "input-changed",
                "request/payload/input",
                "\"Refund order 89?\"",
                "input_hash_mismatch",
            ),
            (
                "output-in-nfd",
                "request/payload/output",
                r#""Approved: cafe\u0301 ☕""#,
                "output_hash_mismatch",
            ),
            ("subject-changed", "request/subject/Case", "13", "payload_hash_mismatch"),
            ("trace-removed", "request/trace_id", "", "payload_hash_mismatch"),
            ("request-member-added", "request/approved_by", "\"cfo\"", "invalid_payload"),
            ("user-id-contradicts-request", "record/subject_user_id", "\"u-1\"", "record_mismatch"),
            (
                "session-id-contradicts-request",
                "record/subject_session_id",
                "\"s-1\"",
                "record_mismatch",
            ),
            (
                "trace-id-contradicts-request",
                "record/trace_id",
                "\"00000000-0000-4000-8000-000000000000\"",
                "record_mismatch",
            ),
        ],
    )?;
    let large =
        suite.round_trip("past-64-bits", &edited(sign, "subject", r#"{"n":2e19}"#)?, "ok")?;
    suite.edits(
        &large,
        &[
            ("rounded-integer", "request/subject/n", "20000000000000000001", "ok rounded_number"),
            (
                "user-id-that-the-request-lacks",
                "record/subject_user_id",
                "\"u-1\"",
                "record_mismatch",
            ),
        ],
    )?;
    // The issuer signs another model, or type, beside the true hash of the request.
    for (name, from, to) in [("model", "reviewer", "oracle"), ("type", "decision", "approval")] {
        let record = edit::get(&both.document, "record")?.replace(from, to);
        let record = restated(&Request { document: record, ..both.clone() }, from, to)?;
        suite.add(
            &format!("statement-contradicts-request-{name}"),
            &edited(both, "record", &record.document)?,
            "payload_hash_mismatch",
        )?;
    }
    Ok(())
}

fn records(suite: &mut Suite, record: &Request) -> Result<()> {
    suite.add("record-alone", record, "ok")?;
    suite.embedded_key_cases(record, ["public_key", "signature"], |bytes| canon::to_hex(bytes))?;
    let zeros = quote(&"0".repeat(64));
    for name in [
        "attestation_id",
        "tenant_id",
        "attestation_type",
        "attestation_hash",
        "payload_hash",
        "input_hash",
        "output_hash",
        "model_provider",
        "model_name",
        "model_version",
    ] {
        suite.edits(
            record,
            &[(
                &format!("record-{}-changed", name.replace('_', "-")),
                name,
                &zeros,
                "record_mismatch",
            )],
        )?;
    }
    suite.add("statement-with-spaces", &restated(record, "\",\"", "\", \"")?, "ok")?;
    suite.add(
        "statement-version-2",
        &restated(record, "\"v\":1", "\"v\":2")?,
        "invalid_statement",
    )?;
    suite.add(
        "statement-without-tenant",
        &restated(record, "tenant_id", "tenant")?,
        "invalid_statement",
    )?;
    suite.add(
        "statement-with-repeated-key",
        &restated(record, "\"v\":1", "\"v\":1,\"v\":1")?,
        "duplicate_key",
    )?;
    suite.add(
        "statement-edited",
        &replaced(record, &canon::to_hex("reviewer"), &canon::to_hex("reviewed")),
        "signature_invalid",
    )?;
    suite.edits(
        record,
        &[
            ("created-at-changed", "created_at", "\"2027-01-15T08:00:01Z\"", "record_mismatch"),
            ("created-at-respelled", "created_at", "\"2027-01-15T09:00:00.000+01:00\"", "ok"),
            ("null-model", "model_name", "null", "ok record_field_missing"),
            ("user-id-is-unsigned-without-request", "subject_user_id", "\"u-1\"", "ok"),
            ("organization-is-unsigned", "organization", r#"{"domain_verified":true}"#, "ok"),
            ("other-algorithm", "signature_alg", "\"none\"", "parse_error"),
            ("payload-not-hex", "signed_payload", "\"zz\"", "parse_error"),
        ],
    )
}

/// Changes the text of the statement and signs it again.
fn restated(record: &Request, from: &str, to: &str) -> Result<Request> {
    let statement = unhex(Some(&edit::string(&record.document, "signed_payload")?))?;
    let statement = String::from_utf8(statement)?.replace(from, to);
    let signature = ed25519("tenant").ed25519_signer()?.sign(statement.as_bytes());
    let record = edited(record, "signed_payload", &quote(&canon::to_hex(statement)))?;
    edited(&record, "signature", &quote(&canon::to_hex(signature.as_bytes())))
}
