use anyhow::Result;
use canon::{Base64, Dialect, Digest, Json, quote};

use super::dialects::SPLITS;
use super::suite::{NOW, Suite, base64url, ed25519, edited, replaced};
use crate::edit;
use crate::protocol::Request;

const EXCHANGE: &str = concat!(
    r#"{"request":{"schema":"vin.action_request.v0","request_id":"post-31","action_type":"compose_post","#,
    r#""policy_id":"P0_COMPOSE_POST_V1","inputs":{"topic":"glaciers"},"constraints":{"max_chars":140},"#,
    r#""llm":{"provider":"local","model_id":"small-2","params":{"temperature":0.2}},"client":{"agent_id":"bot"}},"#,
    r#""output":{"schema":"vin.output.v0","format":"plain","text":"Ice flows.","clean_text":"Ice flows."}}"#,
);

pub(super) fn suite() -> Result<Suite> {
    let mut suite = Suite::new("vin");
    let sign = suite.signing(EXCHANGE, &ed25519("node"));
    let sign = sign
        .with_options(|options| options.nonce = Some("fbefbe00112233445566778899aabbcc".into()));
    let base = suite.round_trip("basic", &sign, "ok")?;
    for (name, inputs) in SPLITS {
        suite.round_trip(name, &edited(&sign, "request/inputs", inputs)?, "ok")?;
    }
    commitments(&mut suite, &sign, &base)?;
    outputs(&mut suite, &sign, &base)?;
    time_and_replay(&mut suite, &base)?;
    suite.embedded_key_cases(&base, ["receipt/node_pubkey", "receipt/sig"], base64url)?;

    let attested =
        edited(&sign, "attestation", r#"{"type":"dstack","report_hash":"00","measurement":"m"}"#)?;
    let attested =
        edited(&attested, "payment", r#"{"type":"x402","payment_ref":"0x1","network":"base"}"#)?;
    let attested =
        suite.round_trip("attestation-and-payment", &attested, "ok attestation_not_checked")?;
    suite.edits(
        &attested,
        &[("payment-member-changed", "receipt/payment/network", "\"x\"", "signature_invalid")],
    )?;
    for (name, request) in [
        ("attestation-required-but-absent", &base),
        ("attestation-required-but-unchecked", &attested),
    ] {
        suite.add(
            name,
            &request.with_options(|o| o.require_attestation = Some(true)),
            "attestation_invalid",
        )?;
    }
    let bare = edited(&edited(&base, "receipt/attestation", "")?, "receipt/payment", "")?;
    suite.add("attestation-and-payment-absent", &signed_again(&bare)?, "ok")?;

    let signature =
        Base64::Url.decode(&edit::string(&base.document, "receipt/sig")?).unwrap_or_default();
    suite.edits(
        &base,
        &[
            ("version-is-unsigned", "receipt/version", "\"9\"", "ok"),
            ("unknown-members-are-unsigned", "proof_bundle", "{}", "ok"),
            (
                "signature-in-standard-base64",
                "receipt/sig",
                &quote(&Base64::Standard.encode(&signature)),
                "ok noncanonical_encoding",
            ),
            (
                "signature-short",
                "receipt/sig",
                &quote(&base64url(&signature[..63])),
                "signature_invalid",
            ),
            ("empty-sub-field-added", "receipt/payment/payment_ref", "\"\"", "signature_invalid"),
            ("receipt-schema", "receipt/schema", "\"vin.receipt.v1\"", "invalid_schema"),
            ("request-schema", "request/schema", "\"vin.action_request.v1\"", "invalid_schema"),
            ("output-schema", "output/schema", "\"vin.output.v1\"", "invalid_schema"),
            ("inputs-missing", "request/inputs", "", "invalid_schema"),
            ("constraints-not-an-object", "request/constraints", "[]", "invalid_schema"),
            ("attestation-without-type", "receipt/attestation", "{}", "invalid_schema"),
            ("nonce-short", "receipt/nonce", "\"AAAA\"", "invalid_schema"),
            ("iat-as-string", "receipt/iat", "\"1800000000\"", "invalid_schema"),
        ],
    )?;
    Ok(suite)
}

fn commitments(suite: &mut Suite, sign: &Request, base: &Request) -> Result<()> {
    let sparse = edited(&edited(sign, "request/llm", "")?, "request/constraints", "null")?;
    suite.round_trip("absent-llm-and-null-constraints", &sparse, "ok")?;
    suite.round_trip("llm-without-params", &edited(sign, "request/llm/params", "")?, "ok")?;
    let three = suite.round_trip(
        "fourth-llm-key-is-unsigned",
        &edited(sign, "request/llm/region", "\"eu\"")?,
        "ok",
    )?;
    let llm =
        Json::parse(edit::get(&three.document, "request/llm")?)?.value().canonical(Dialect::Jcs)?;
    let whole = signed_again(&edited(
        &three,
        "receipt/llm_commitment",
        &quote(&llm.digest().to_string()),
    )?)?;
    suite.add("whole-llm-commitment", &whole, "ok")?;
    suite.edits(
        &whole,
        &[("whole-llm-changed", "request/llm/region", "\"us\"", "commitment_mismatch")],
    )?;

    let large =
        suite.round_trip("2-53", &edited(sign, "request/inputs", "[9007199254740992]")?, "ok")?;
    suite.edits(
        &large,
        &[("rounded-integer", "request/inputs/0", "9007199254740993", "ok rounded_number")],
    )?;
    suite.edits(
        sign,
        &[
            (
                "sign-rounded-integer",
                "request/llm/params/seed",
                "9007199254740993",
                "rounded_number",
            ),
            (
                "sign-rounded-payment",
                "payment",
                r#"{"type":"x402","amount":9007199254740993}"#,
                "rounded_number",
            ),
            ("sign-without-text", "output/text", "", "invalid_schema"),
        ],
    )?;
    suite.add(
        "repeated-key",
        &replaced(base, "{\"topic\"", "{\"topic\":1,\"topic\""),
        "duplicate_key",
    )?;
    suite.edits(
        base,
        &[
            ("inputs-changed", "request/inputs/topic", "\"deserts\"", "commitment_mismatch"),
            ("constraints-changed", "request/constraints/max_chars", "141", "commitment_mismatch"),
            ("llm-changed", "request/llm/model_id", "\"large-9\"", "commitment_mismatch"),
            ("client-is-unsigned", "request/client/agent_id", "\"other\"", "ok"),
            ("other-request-id", "request/request_id", "\"post-32\"", "request_mismatch"),
            ("other-action", "request/action_type", "\"generic\"", "request_mismatch"),
            ("other-policy", "request/policy_id", "\"P9\"", "request_mismatch"),
            ("lone-surrogate", "request/inputs/topic", r#""\ud83d""#, "lone_surrogate"),
            ("overflow", "request/inputs/topic", "1e400", "number_overflow"),
        ],
    )
}

fn outputs(suite: &mut Suite, sign: &Request, base: &Request) -> Result<()> {
    suite.edits(
        base,
        &[
            ("clean-text-changed", "output/clean_text", "\"Ice stays.\"", "output_hash_mismatch"),
            ("text-changed", "output/text", "\"Ice stays.\"", "output_hash_mismatch"),
        ],
    )?;
    let marked = edited(sign, "output/text", r#""I \u2764\ufe0f ice\ufeff\udb40\udd33\ufe01""#)?;
    let marked = edited(&marked, "output/clean_text", r#""I \u2764\ufe0f ice""#)?;
    let marked = suite.round_trip("invisible-metadata", &marked, "ok")?;
    suite.edits(
        &marked,
        &[("stripped-text", "output/text", r#""I \u2764\ufe0f ice""#, "output_hash_mismatch")],
    )?;
    let allowed = marked.with_options(|options| options.allow_stripped_text = Some(true));
    suite.edits(
        &allowed,
        &[
            (
                "stripped-text-allowed",
                "output/text",
                r#""I \u2764\ufe0f ice""#,
                "ok transport_text_stripped",
            ),
            ("missing-text-allowed", "output/text", "", "ok transport_text_stripped"),
            ("other-text-never-allowed", "output/text", "\"I hate ice\"", "output_hash_mismatch"),
            (
                "stripped-clean-text-never-allowed",
                "output/clean_text",
                r#""I \u2764 ice""#,
                "output_hash_mismatch",
            ),
        ],
    )
}

fn time_and_replay(suite: &mut Suite, base: &Request) -> Result<()> {
    for (name, offset, skew, verdict) in [
        ("one-second-early", -1, None, "issued_in_future"),
        ("last-second", 600, None, "ok"),
        ("one-second-late", 601, None, "expired"),
        ("early-within-skew", -60, Some(60), "ok"),
        ("early-past-skew", -61, Some(60), "issued_in_future"),
        ("late-within-skew", 660, Some(60), "ok"),
        ("late-past-skew", 661, Some(60), "expired"),
    ] {
        suite.add(name, &base.with(|r| (r.now, r.options.skew) = (NOW + offset, skew)), verdict)?;
    }
    let extended = edited(base, "receipt/exp", &(NOW + 9000).to_string())?;
    let after = |prior: &Request, request: &Request| {
        request.with_options(|o| o.prior = Some(vec![prior.document.clone()]))
    };
    let respelled = signed_again(&edited(base, "receipt/nonce", "\"++++ABEiM0RVZneImaq7zA==\"")?)?;
    let fresh = signed_again(&edited(
        base,
        "receipt/nonce",
        &quote(&base64url(&Digest::of("").as_bytes()[..16])),
    )?)?;
    for (name, request, verdict) in [
        ("exp-extended", extended.clone(), "signature_invalid"),
        ("lifetime-at-limit", base.with_options(|o| o.max_lifetime = Some(600)), "ok"),
        (
            "lifetime-past-limit",
            base.with_options(|o| o.max_lifetime = Some(599)),
            "lifetime_too_long",
        ),
        ("replay", after(base, base), "replay_detected"),
        ("replay-is-checked-before-signature", after(base, &extended), "replay_detected"),
        ("replay-with-nonce-respelled", after(base, &respelled), "replay_detected"),
        ("forged-copy-uses-up-nothing", after(&extended, base), "ok"),
        ("other-nonce", after(base, &fresh), "ok"),
        (
            "nonce-store-full",
            after(base, &fresh).with_options(|o| o.nonce_capacity = Some(1)),
            "nonce_store_unavailable",
        ),
    ] {
        suite.add(name, &request, verdict)?;
    }
    Ok(())
}

/// Signs a receipt that our signer would not have written.
fn signed_again(request: &Request) -> Result<Request> {
    let receipt = vin_receipt::Receipt::from_json(edit::get(&request.document, "receipt")?)?;
    let signature = ed25519("node").ed25519_signer()?.sign(receipt.signed_bytes());
    edited(request, "receipt/sig", &quote(&base64url(signature.as_bytes())))
}
