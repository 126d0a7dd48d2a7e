use std::collections::BTreeMap;

use anyhow::Result;
use canon::{Digest, quote};

use super::suite::{NOW, Suite, base64url, ed25519, edited, replaced};
use crate::edit;
use crate::implementation::{Implementation, Library};
use crate::protocol::{Options, PackedVector, Request};

const RECORD: &str = r#"{"id":"doc-7","text":"Otters hold hands.","vector":[0.1,-2.5,0.0,7e-8]}"#;
const VECTOR: [f32; 4] = [0.1, -2.5, 0.0, 7e-8];

pub(super) fn suite() -> Result<Suite> {
    let mut suite = Suite::new("vectorpin");
    for protocol in [1, 2] {
        let sign = suite.signing(RECORD, &ed25519("embedder")).with_options(|options| {
            (options.model, options.protocol) = (Some("mini-embed".into()), Some(protocol));
        });
        let mut own = Suite::new("vectorpin");
        signing(&mut own, &sign, protocol)?;
        let record = own.round_trip("record", &sign, "ok")?;
        records(&mut own, &record)?;
        let pin = Request { document: edit::get(&record.document, "vectorpin")?, ..record };
        bare_pins(&mut own, &pin, protocol)?;
        for mut case in own.cases {
            case.name = case.name.replace('/', &format!("/v{protocol}-"));
            suite.cases.push(case);
        }
    }
    Ok(suite)
}

fn extra(entries: &[(&str, &str)]) -> Option<BTreeMap<String, String>> {
    Some(entries.iter().map(|&(key, value)| (key.to_owned(), value.to_owned())).collect())
}

fn signing(suite: &mut Suite, sign: &Request, protocol: i64) -> Result<()> {
    let with_extra = |entries: &[_]| sign.with_options(|options| options.extra = extra(entries));
    let order = with_extra(&[("～", "a"), ("🔑", "b"), ("20", "<&>\u{2028}\x7f"), ("3", "\"\\/")]);
    suite.round_trip("extra-key-order-and-escapes", &order, "ok")?;
    let nfd = with_extra(&[("cle\u{301}", "A\u{30a}")]);
    suite.round_trip(
        "nfd-model-and-extra",
        &nfd.with_options(|o| o.model = Some("mode\u{300}le".into())),
        "ok",
    )?;
    let nfd = suite.round_trip("nfd-source", &edited(sign, "text", r#""cafe\u0301""#)?, "ok")?;
    suite.edits(&nfd, &[("nfc-source-fits-too", "text", r#""caf\u00e9""#, "ok")])?;
    suite.round_trip(
        "empty-source-and-integer-id",
        &edited(&edited(sign, "id", "12")?, "text", "\"\"")?,
        "ok",
    )?;
    // By way of a double, the first number comes out one bit higher.
    suite.round_trip(
        "f32-text-read-straight",
        &edited(sign, "vector", "[7.038531e-26,-0.0,1e-45]")?,
        "ok",
    )?;
    // This double is halfway between two f32s, and its text lies just above it.
    suite.round_trip(
        "double-text-narrowed",
        &edited(sign, "vector", "[1.0000000596046448]")?,
        "ok narrowed_vector",
    )?;

    let weights = format!("sha256:{}", Digest::of("weights"));
    let full = with_extra(&[("vectorpin.collection_id", "faq"), ("vectorpin.tenant_id", "acme")])
        .with_options(|o| (o.dtype, o.model_hash) = (Some("f64".into()), Some(weights.clone())));
    let full = suite.round_trip("f64-model-hash-and-ids", &full, "ok")?.with_options(|options| {
        (options.model, options.model_hash) = (Some("mini-embed".into()), Some(weights.clone()));
        (options.collection_id, options.tenant_id) = (Some("faq".into()), Some("acme".into()));
    });
    let other = || Some("other".to_owned());
    suite.add("all-expectations-met", &full, "ok")?;
    suite.add("other-model", &full.with_options(|o| o.model = other()), "model_mismatch")?;
    suite.add(
        "other-model-hash",
        &full.with_options(|o| o.model_hash = other()),
        "model_mismatch",
    )?;
    suite.add(
        "other-collection",
        &full.with_options(|o| o.collection_id = other()),
        "collection_mismatch",
    )?;
    suite.add("other-tenant", &full.with_options(|o| o.tenant_id = other()), "tenant_mismatch")?;
    suite.edits(&full, &[("f64-low-bit", "vector/0", "0.10000000000000002", "vector_tampered")])?;

    let many: Vec<_> = (0..33).map(|n| n.to_string()).collect();
    let many: Vec<_> = many.iter().map(|key| (key.as_str(), "")).collect();
    let not_finite = suite.signing(r#"{"text":""}"#, &sign.keys[0]).with(|request| {
        let vector = Some(PackedVector::of_f32(&[f32::NAN, f32::INFINITY]));
        request.options = Options { vector, ..sign.options.clone() };
    });
    let only_v1 = if protocol == 1 { "ok" } else { "parse_error" };
    for (name, request, verdict) in [
        ("sign-reserved-key", with_extra(&[("vectorpin.mine", "x")]), "parse_error"),
        ("sign-empty-vector", edited(sign, "vector", "[]")?, "parse_error"),
        ("sign-f32-overflow", edited(sign, "vector", "[4e38]")?, "parse_error"),
        ("sign-lone-surrogate", edited(sign, "text", r#""\ud83d""#)?, "lone_surrogate"),
        ("sign-control-character", with_extra(&[("k", "a\nb")]), only_v1),
        ("sign-bidi-override", with_extra(&[("k", "a\u{202e}b")]), only_v1),
        ("sign-keys-equal-in-nfc", with_extra(&[("e\u{301}", "1"), ("é", "2")]), only_v1),
        ("sign-nfd-record-id", edited(sign, "id", r#""e\u0301""#)?, only_v1),
        ("sign-32-entries", with_extra(&many[..31]), "ok"),
        ("sign-33-entries", with_extra(&many[..32]), only_v1),
        ("sign-longest-entry", with_extra(&[(&"k".repeat(128), &"é".repeat(512))]), "ok"),
        ("sign-long-key", with_extra(&[(&"k".repeat(129), "")]), only_v1),
        ("sign-long-value", with_extra(&[("k", &"é".repeat(513))]), only_v1),
        (
            "sign-free-model-hash",
            sign.with_options(|o| o.model_hash = Some("rev-9".into())),
            only_v1,
        ),
        ("sign-empty-model", sign.with_options(|o| o.model = Some(String::new())), only_v1),
        ("sign-nan", not_finite, only_v1),
    ] {
        suite.add(name, &request, verdict)?;
    }
    Ok(())
}

fn records(suite: &mut Suite, record: &Request) -> Result<()> {
    let as_string = quote(&edit::get(&record.document, "vectorpin")?);
    let both = edited(&edited(record, "text", "\"x\"")?, "vector/0", "1")?;
    suite.add("source-is-checked-before-vector", &both, "source_mismatch")?;
    suite.add(
        "expected-id-beside-own-id",
        &record.with_options(|o| o.record_id = Some("x".into())),
        "record_mismatch",
    )?;
    suite.edits(
        record,
        &[
            ("pin-as-string", "vectorpin", &as_string, "ok"),
            ("no-pin", "vectorpin", "", "unpinned"),
            ("null-pin", "vectorpin", "null", "unpinned"),
            ("empty-pin", "vectorpin", "\"\"", "parse_error"),
            ("other-members-are-unsigned", "lang", "\"en\"", "ok"),
            ("text-changed", "text", "\"Otters hold hands. \"", "source_mismatch"),
            ("text-missing", "text", "", "ok source_not_checked"),
            ("vector-widened", "vector/0", "0.10000000149011612", "ok"),
            ("vector-low-bits-of-double", "vector/0", "0.10000000149011613", "ok narrowed_vector"),
            ("vector-one-ulp", "vector/0", "0.10000001", "vector_tampered"),
            ("vector-negative-zero", "vector/2", "-0.0", "vector_tampered"),
            ("vector-short", "vector", "[0.1,-2.5,0.0]", "shape_mismatch"),
            ("vector-of-strings", "vector/0", "\"0.1\"", "parse_error"),
            ("vector-overflow", "vector/0", "1e999", "number_overflow"),
            ("vector-missing", "vector", "", "ok vector_not_checked"),
            ("moved-to-another-record", "id", "\"doc-8\"", "record_mismatch"),
            ("id-missing", "id", "", "ok record_id_not_checked"),
        ],
    )
}

fn bare_pins(suite: &mut Suite, pin: &Request, protocol: i64) -> Result<()> {
    let by = |v1, v2| if protocol == 1 { v1 } else { v2 };
    let vector = |packed| pin.with_options(|options| options.vector = Some(packed));
    let window =
        |from, until| pin.with_options(|o| (o.pinned_from, o.pinned_until) = (from, until));
    let content = vector(PackedVector::of_f32(&VECTOR));
    let renamed = edited(pin, "kid", "\"alias\"")?.with(|r| r.keys[0].id = Some("alias".into()));
    for (name, request, verdict) in [
        ("pin-alone", pin.clone(), "ok"),
        (
            "pin-with-content",
            content.with_options(|o| o.source = Some("Otters hold hands.".into())),
            "ok",
        ),
        (
            "f64-for-f32-pin",
            vector(PackedVector::of_f64(&[0.100_000_000_001, -2.5, 0.0, 7e-8])),
            "ok narrowed_vector",
        ),
        (
            "nan-supplied",
            vector(PackedVector::of_f32(&[f32::NAN; 4])),
            by("vector_tampered", "parse_error"),
        ),
        (
            "tenant-absent",
            pin.with_options(|o| o.tenant_id = Some("acme".into())),
            "tenant_mismatch",
        ),
        (
            "minimum-protocol-2",
            pin.with_options(|o| o.min_protocol = Some(2)),
            by("unsupported_version", "ok"),
        ),
        ("inside-time-window", window(Some(NOW), Some(NOW + 1)), "ok"),
        ("before-time-window", window(Some(NOW + 1), None), "outside_time_window"),
        ("after-time-window", window(None, Some(NOW)), "outside_time_window"),
        ("kid-renamed", renamed, by("ok", "signature_invalid")),
        (
            "repeated-key",
            replaced(pin, "\"model\":", "\"model\":\"x\",\"model\":"),
            "duplicate_key",
        ),
        (
            "oversize",
            replaced(pin, "{\"extra\":{", "{\"extra\":{\"k\":\"@@@\",")
                .with_options(|o| o.fill = Some(70_000)),
            by("signature_invalid", "parse_error"),
        ),
    ] {
        suite.add(name, &request, verdict)?;
    }
    suite.ed25519_cases("", pin, "sig", "unknown_key")?;
    let padded = quote(&(edit::string(&pin.document, "sig")? + "=="));
    suite.edits(
        pin,
        &[
            ("version-3", "v", "3", "unsupported_version"),
            (
                "version-past-32-bits",
                "v",
                &(protocol + (1 << 32)).to_string(),
                "unsupported_version",
            ),
            ("version-swapped", "v", &(3 - protocol).to_string(), "signature_invalid"),
            ("version-as-float", "v", &format!("{protocol}.0"), "ok noncanonical_encoding"),
            ("signature-padded", "sig", &padded, "ok noncanonical_encoding"),
            ("signature-short", "sig", "\"AAAA\"", by("signature_invalid", "parse_error")),
            ("unknown-member", "note", "\"added\"", by("ok", "parse_error")),
            ("model-changed", "model", "\"maxi-embed\"", "signature_invalid"),
            ("model-missing", "model", "", "parse_error"),
            ("model-not-nfc", "model", r#""e\u0301""#, by("signature_invalid", "parse_error")),
            ("model-hash-null", "model_hash", "null", "ok"),
            (
                "hash-in-upper-case",
                "vec_hash",
                &quote(&format!("sha256:{}", "AB".repeat(32))),
                by("signature_invalid", "parse_error"),
            ),
            ("extra-null", "extra", "null", "parse_error"),
            ("extra-number", "extra/page", "3", by("signature_invalid", "parse_error")),
            ("dtype-unknown", "vec_dtype", "\"f16\"", "parse_error"),
            ("dim-zero", "vec_dim", "0", by("signature_invalid", "parse_error")),
            ("dim-past-limit", "vec_dim", "1048577", by("signature_invalid", "parse_error")),
            (
                "ts-with-fraction",
                "ts",
                "\"2027-01-15T08:00:00.000Z\"",
                by("signature_invalid", "parse_error"),
            ),
            (
                "ts-30-february",
                "ts",
                "\"2027-02-30T08:00:00Z\"",
                by("signature_invalid", "parse_error"),
            ),
        ],
    )?;
    if protocol == 1 {
        // What the protocol 1 release signs although its specification does not allow it.
        for (name, path, value) in
            [("signed-extra-number", "extra/page", "3"), ("signed-free-ts", "ts", "\"today\"")]
        {
            let loose = edited(pin, path, value)?;
            let message = ::vectorpin::Pin::from_json(&loose.document)?.signed_bytes().to_vec();
            let signature = ed25519("embedder").ed25519_signer()?.sign(&message);
            let loose = edited(&loose, "sig", &quote(&base64url(signature.as_bytes())))?;
            suite.add(name, &loose, "ok nonconforming_field")?;
            let windowed = loose.with(|request| request.keys[0].valid_from = Some(0));
            let verdict = if path == "ts" { "key_expired" } else { "ok nonconforming_field" };
            suite.add(&format!("{name}-under-key-window"), &windowed, verdict)?;
        }
    }
    let unbound = suite.signing(&edit::remove(RECORD, "id")?, &ed25519("embedder"));
    let unbound =
        unbound.with_options(|o| (o.model, o.protocol) = (Some("m".into()), Some(protocol)));
    let unbound = unbound.to_verify(Library.sign(&unbound)?);
    suite.edits(
        &unbound,
        &[
            ("empty-extra-is-absent", "vectorpin/extra", "{}", "ok"),
            ("unbound-id-is-unsigned", "id", "\"any\"", "ok"),
        ],
    )
}
