//! Where we depart from a recorded result on purpose. The rules are those of "What valid means" in
//! `docs/architecture.md`.

/// The check, our verdict on it, and the rule that causes the difference.
pub(super) const KNOWN: &[(&str, &str, &str)] = &[
    ("jcs/y_object_duplicated_key.json", "duplicate_key", REPEATED),
    ("jcs/y_object_duplicated_key_and_value.json", "duplicate_key", REPEATED),
    ("vectorpin/v1_source_and_vector_changed", "source_mismatch", ORDER),
    ("vectorpin/v2_source_and_vector_changed", "source_mismatch", ORDER),
    (
        "vectorpin/v2_extra_33_entries signing",
        "parse_error",
        "rule 7: signing keeps the protocol's limits",
    ),
    ("schemapin/key-proto/javascript", "proto_member", PROTO),
    ("schemapin/key-proto/javascript text", "ok", "rule 3: canon never drops __proto__"),
    ("schemapin/int-64-bit/javascript", "rounded_number", FALLBACK),
    ("schemapin/int-over-64-bit/javascript", "rounded_number", FALLBACK),
    ("schemapin/int-over-64-bit/rust", "rounded_number", FALLBACK),
    ("schemapin/float-17-digits/rust", "signature_invalid", MISREAD),
    ("schemapin/float-17-digits/rust text", "ok", MISREAD),
    ("schemapin/duplicate-keys/python", "duplicate_key", REPEATED),
    ("schemapin/duplicate-keys/python text", "duplicate_key", REPEATED),
    ("schemapin/lone-surrogate/go", "lone_surrogate", SURROGATE),
    ("schemapin/lone-surrogate/go text", "lone_surrogate", SURROGATE),
    (
        "vin/iat_60s_ahead",
        "issued_in_future",
        "rule 7: clock skew weakens the time check, so it is opt-in",
    ),
    ("vin/duplicate_keys", "duplicate_key", REPEATED),
    ("vin/lone_surrogate", "lone_surrogate", SURROGATE),
    (
        "vin/other_request_id_and_policy",
        "request_mismatch",
        "rule 1: the key did not sign this request",
    ),
    ("vin/small_order_key", "signature_invalid", "rule 4: no small-order key or R"),
    (
        "vin/genuine_after_failed_attempt",
        "ok",
        "rule 6: a nonce is recorded only after every check",
    ),
    ("vin/llm_extra_key signing", "ok", "rule 7: the specification commits to three llm keys"),
    ("vin/big_integers signing", "rounded_number", ROUNDED),
    ("posw/mixed scoring", "ok", CONFIDENCE),
    ("posw/no_valid_receipt scoring", "ok", CONFIDENCE),
    ("vaos/keys-proto", "proto_member", PROTO),
    ("vaos/keys-proto-null-then-others", "proto_member", PROTO),
    ("vaos/keys-duplicate", "duplicate_key", REPEATED),
    ("vaos/duplicate-top-level-field", "duplicate_key", REPEATED),
    ("vaos/numbers-overflow", "number_overflow", "rule 3: a number that overflows is refused"),
    (
        "vaos/v2-sorted-top-level",
        "canonical_mismatch",
        "rule 1: the signed text is recomputed, as the 1.0 projection",
    ),
    ("vaos/numbers-exponent-thresholds signing", "rounded_number", ROUNDED),
    ("vaos/numbers-above-2-53 signing", "rounded_number", ROUNDED),
    ("vaos/missing-input signing", "parse_error", "rule 7: the specification requires input"),
    ("invoance/non-ascii", "ok", SDK),
    ("invoance/del-character", "ok", SDK),
    ("invoance/subject-numbers", "ok", SDK),
];

const REPEATED: &str = "rule 3: a repeated key is refused";
const PROTO: &str = "rule 3: a __proto__ member that the signer dropped is refused";
const SURROGATE: &str = "rule 3: only the javascript dialect keeps a lone surrogate";
const FALLBACK: &str = "rule 3: a fallback dialect that rounds does not count";
const ROUNDED: &str = "rule 3: signers refuse a rounded integer";
const MISREAD: &str = "rule 1: the signer misread a float, and signed other content";
const ORDER: &str = "rule 6: the specification checks the source before the vector";
const CONFIDENCE: &str = "docs/posw.md: confidence counts only valid receipts";
const SDK: &str =
    "docs/invoance.md: the hash is of the serde dialect; the SDK hashes Python's JSON";
