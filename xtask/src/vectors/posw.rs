use anyhow::Result;

use super::dialects::SPLITS;
use super::suite::{NOW, Suite, base64url, ed25519, edited, replaced};
use crate::protocol::{Op, Request};

const ROUND: &str = concat!(
    r#"{"round_id":"round-9","nodes":["a","b","c"],"tasks":["t1","t2"],"results":["#,
    r#"{"node":"a","task":"t1","outcome":"valid_receipt","latency_us":90499},"#,
    r#"{"node":"a","task":"t2","outcome":"valid_receipt","latency_us":140500},"#,
    r#"{"node":"b","task":"t1","outcome":"invalid_receipt","latency_us":2000},"#,
    r#"{"node":"b","task":"t2","outcome":"invalid_receipt","latency_us":710000},"#,
    r#"{"node":"c","task":"t1","outcome":"failed"}]}"#,
);

pub(super) fn suite() -> Result<Suite> {
    let mut suite = Suite::new("posw");
    let score = Request { op: Op::Score, ..suite.signing(ROUND, &ed25519("orchestrator")) };
    let base = suite.round_trip("mixed-round", &score, "ok")?;
    suite.add(
        "score-no-valid-receipt",
        &replaced(&score, "\"valid_receipt", "\"invalid_receipt"),
        "ok",
    )?;
    suite.add(
        "score-no-nodes",
        &edited(&edited(&score, "results", "[]")?, "nodes", "[]")?,
        "ok",
    )?;
    let hundred = (0..101).map(|n| {
        format!(r#"{{"node":"a","task":"{n}","outcome":"valid_receipt","latency_us":{n}500}}"#)
            .replace(":0500", ":500")
    });
    let tasks: Vec<_> = (0..101).map(|n| n.to_string()).collect();
    let ranks = edited(&score, "results", &format!("[{}]", hundred.collect::<Vec<_>>().join(",")))?;
    suite.add("score-nearest-rank", &edited(&ranks, "tasks", &format!("{tasks:?}"))?, "ok")?;
    suite.edits(
        &score,
        &[
            ("score-no-answers", "results", "[]", "ok"),
            ("score-unknown-node", "results/0/node", "\"z\"", "invalid_round"),
            ("score-unknown-task", "results/0/task", "\"t9\"", "invalid_round"),
            ("score-pair-counted-twice", "results/1/task", "\"t1\"", "invalid_round"),
            ("score-repeated-task", "tasks", r#"["t1","t2","t1"]"#, "invalid_round"),
        ],
    )?;

    let unsigned = edited(&edited(&base, "sig", "")?, "orchestrator_pubkey", "")?;
    let sign = suite.signing(&unsigned.document, &ed25519("orchestrator"));
    let all: Vec<_> = SPLITS.iter().map(|(_, text)| *text).collect();
    let extended = edited(&sign, "x_notes", &format!("[{}]", all.join(",")))?;
    let extended = suite.round_trip("unknown-members-are-signed", &extended, "ok")?;
    suite.edits(&extended, &[("unknown-member-removed", "x_notes", "", "signature_invalid")])?;
    let large = suite.round_trip("2-53", &edited(&sign, "x_seed", "9007199254740992")?, "ok")?;
    suite
        .edits(&large, &[("rounded-integer", "x_seed", "9007199254740993", "ok rounded_number")])?;
    suite.edits(
        &sign,
        &[("sign-rounded-integer", "x_seed", "9007199254740993", "rounded_number")],
    )?;

    suite.add("last-second", &base.with(|request| request.now = NOW + 3600), "ok")?;
    suite.add("one-second-late", &base.with(|request| request.now = NOW + 3601), "expired")?;
    suite.add(
        "repeated-key",
        &replaced(&base, "\"confidence\"", "\"confidence\":1,\"confidence\""),
        "duplicate_key",
    )?;
    suite.embedded_key_cases(&base, ["orchestrator_pubkey", "sig"], base64url)?;
    suite.edits(
        &base,
        &[
            ("number-respelled", "nodes_tested", "3.0", "ok"),
            ("confidence-raised", "confidence", "1", "signature_invalid"),
            ("validity-extended", "valid_until", "1900000000", "signature_invalid"),
            ("unknown-member-added", "x_notes", "0", "signature_invalid"),
            ("other-schema", "schema", "\"posw.score.v1\"", "invalid_schema"),
            ("rate-above-1", "signals/completion_rate", "1.5", "invalid_schema"),
            ("negative-latency", "signals/latency_p50_ms", "-1", "invalid_schema"),
            ("signals-missing", "signals", "", "invalid_schema"),
        ],
    )?;
    Ok(suite)
}
