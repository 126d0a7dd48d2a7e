//! VIN receipts and PoSw scores.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use anyhow::{Context, Result};
use canon::Value;

use super::{Run, accepted, base64, counting_seed, json_lines, maybe, text};
use crate::edit;
use crate::implementation::{Implementation, Library};
use crate::protocol::{Answer, Key, Op, Request};

pub(super) fn run(folder: &Path, run: &mut Run) -> Result<()> {
    let mut documents = HashMap::new();
    for case in json_lines(folder.join("cases.jsonl"))? {
        receipt(case.value(), &mut documents, run)?;
    }
    json_lines(folder.join("scores.jsonl"))?.iter().try_for_each(|case| score(case.value(), run))
}

fn receipt(case: Value<'_>, documents: &mut HashMap<String, String>, run: &mut Run) -> Result<()> {
    let (name, receipt, key) =
        (text(case, "name")?, case.field("receipt")?, Key::ed25519(&counting_seed(0)));
    let parts =
        format!(r#""request":{},"output":{}"#, text(case, "request")?, case.field("output")?);
    let document = format!(r#"{{{parts},"receipt":{receipt}}}"#);
    documents.insert(name.to_owned(), document.clone());
    let prior = case.field("prior")?.items().map(|name| documents.get(name.as_str()?).cloned());

    let mut verify = Request::new(Op::Verify, "vin", document, &[key.for_verifier()]);
    verify.now = case.field("now")?.integer()?;
    verify.options.prior = Some(prior.collect::<Option<_>>().context("unknown prior case")?);
    // The reference trusts any key, so only the strictness of our check may refuse one.
    verify.options.trust_embedded_key = Some(true);
    let recorded = match maybe(case.field("expected")?, "reason") {
        None => accepted(text(case.field("canonical")?, "payload")?),
        Some(reason) => Answer::refused(specified_name(&reason)),
    };
    let name = format!("vin/{name}");
    run.check(&name, &verify, &recorded)?;

    let untouched = case.field("receipt_edited")?.as_bool() == Some(false);
    if untouched && recorded.is_ok() && Library.answer(&verify)?.is_ok() {
        let terms = format!(
            r#""attestation":{},"payment":{}"#,
            receipt.field("attestation")?,
            receipt.field("payment")?
        );
        let mut sign = Request::new(Op::Sign, "vin", format!("{{{parts},{terms}}}"), &[key]);
        (sign.now, sign.options.nonce) =
            (receipt.field("iat")?.integer()?, Some(canon::to_hex(base64(receipt, "nonce")?)));
        run.check(
            &format!("{name} signing"),
            &sign,
            &Answer { signature: maybe(receipt, "sig"), ..recorded },
        )?;
    }
    Ok(())
}

/// We use the reason names of the specification, where the reference has its own or throws.
fn specified_name(reason: &str) -> &str {
    match reason {
        _ if reason.ends_with("_commitment_mismatch") => "commitment_mismatch",
        _ if reason.starts_with("output_") => "output_hash_mismatch",
        _ if reason.starts_with("verification_error: RangeError") => "signature_invalid",
        _ if reason.starts_with("verification_error") => "invalid_schema",
        _ => reason,
    }
}

fn score(case: Value<'_>, run: &mut Run) -> Result<()> {
    let (name, score) = (format!("posw/{}", text(case, "name")?), case.field("score")?);
    let sign = Request::new(Op::Sign, "posw", score.text(), &[Key::ed25519(&counting_seed(32))]);
    let sign = Request { now: case.field("now")?.integer()?, ..sign };
    if case.field("expected")?.field("valid")?.as_bool() != Some(true) {
        return run.check(
            &name,
            &sign.to_verify(score.text()),
            &Answer::refused("signature_invalid"),
        );
    }
    let recorded = accepted(text(case, "payload")?);
    run.check(&name, &sign.to_verify(score.text()), &recorded)?;
    let signed = Answer { signature: maybe(score, "sig"), ..recorded };
    run.check(&format!("{name} signing"), &sign, &signed)?;

    let (mut nodes, mut tasks, mut results) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
    for result in case.field("results")?.items() {
        let (node, task) = (text(result, "node_id")?, text(result, "task_id")?);
        let outcome = match ["success", "receipt_valid"].map(|key| result.get(key)?.as_bool()) {
            [Some(true), Some(true)] => "valid_receipt",
            [Some(true), _] => "invalid_receipt",
            _ => "failed",
        };
        let micros = (result.field("latency_ms")?.float()? * 1000.0).round();
        results.push(format!(
            r#"{{"node":{node:?},"task":{task:?},"outcome":"{outcome}","latency_us":{micros}}}"#
        ));
        nodes.insert(node);
        tasks.insert(task);
    }
    let (nodes, tasks, id) =
        (Vec::from_iter(nodes), Vec::from_iter(tasks), score.field("round_id")?);
    let document = format!(
        r#"{{"round_id":{id},"nodes":{nodes:?},"tasks":{tasks:?},"results":[{}]}}"#,
        results.join(",")
    );
    let tally = Request { op: Op::Score, document, ..sign.clone() };
    run.check(&format!("{name} scoring"), &tally, &signed)?;
    // With the reference's confidence put back, every other figure must be the reference's.
    let document =
        edit::set(&Library.sign(&tally)?, "confidence", score.field("confidence")?.text())?;
    run.check(&format!("{name} signals"), &Request { document, ..sign }, &signed)
}
