use canon::Digest;
use invoance_statement::TraceProof;
use serde_json::{Value, json};
use tokio::task::JoinSet;

use crate::{World, envelope, with};

/// The JSON pointer of every string and number.
fn leaves(value: &Value, at: String) -> Vec<String> {
    match value {
        Value::Object(members) => {
            members.iter().flat_map(|(key, value)| leaves(value, format!("{at}/{key}"))).collect()
        }
        Value::Array(items) => {
            (0..).zip(items).flat_map(|(n, item)| leaves(item, format!("{at}/{n}"))).collect()
        }
        Value::Bool(_) => Vec::new(),
        _ => vec![at],
    }
}

pub(crate) async fn a_trace_is_sealed_and_its_proof_covers_every_value(world: World) {
    let (us, mut joined) = (&world.us, String::new());
    let (id, spare) = (us.open_trace().await, us.open_trace().await);
    let outcome =
        async |line: &str| us.call(line.replace("ID", &format!("/v1/traces/{id}"))).await.outcome();
    assert_eq!(
        [outcome("POST ID/seal").await, outcome("GET ID/proof").await],
        ["400 trace_empty", "409 trace_not_sealed"]
    );
    for output in 0..3 {
        joined += &us.ingest(with(envelope(output), "trace_id", &*id)).await.text("payload_hash");
    }
    assert_eq!(
        [outcome("DELETE ID").await, outcome("POST ID/seal").await],
        ["409 trace_not_empty", "202 sealed"]
    );
    assert_eq!(
        [outcome("DELETE ID").await, outcome("POST ID/seal").await],
        ["409 trace_not_open"; 2]
    );
    for (output, expected) in [(2, "200 duplicate"), (3, "409 trace_not_open")] {
        assert_eq!(us.ingest(with(envelope(output), "trace_id", &*id)).await.outcome(), expected);
    }
    let detail = us.call(format!("GET /v1/traces/{id}?event_limit=2&event_page=2")).await.json();
    assert_eq!(detail["composite_hash"], Digest::of(&joined).to_string());
    assert_eq!(
        (&detail["events"][0]["payload_hash"], &detail["metadata"]),
        (&json!(joined[128..]), &json!({"a": "\0"}))
    );
    assert_eq!(us.call("GET /v1/traces?status=open").await.json()["traces"][0]["trace_id"], spare);
    assert_eq!(us.call(format!("DELETE /v1/traces/{spare}")).await.json()["deleted"], true);
    assert_eq!(us.call("GET /v1/traces").await.json()["total"], 1);
    for (body, expected) in [
        (json!({"label": "é".repeat(256)}), "400 invalid_label"),
        (json!({"label": "x", "metadata": {"a": "x".repeat(16_384)}}), "400 metadata_too_large"),
    ] {
        assert_eq!(us.send("POST /v1/traces", &[], body).await.outcome(), expected);
    }

    let (proof, keys) = (
        us.call(format!("GET /v1/traces/{id}/proof")).await.json(),
        world.tenant.public_key.into(),
    );
    assert_eq!(
        proof["verification"],
        json!({"composite_hash_valid": true, "all_signatures_valid": true})
    );
    let verifies = |proof: &Value| {
        TraceProof::from_json(proof.to_string()).is_ok_and(|proof| proof.verify(&keys).is_ok())
    };
    assert!(verifies(&proof));
    for pointer in leaves(&proof, String::new()) {
        let mut edited = proof.clone();
        let leaf = edited.pointer_mut(&pointer).unwrap();
        // The first character, so that a time, a hash or an id stays well formed.
        *leaf = leaf.as_str().map_or(json!(2), |text| {
            json!(format!("{}{}", u8::from(!text.starts_with('1')), &text[1..]))
        });
        assert!(!verifies(&edited), "{pointer}");
    }
}

pub(crate) async fn nothing_slips_in_while_a_trace_is_sealed(world: World) {
    let (id, other, mut writers) =
        (world.us.open_trace().await, world.replica().await, JoinSet::new());
    for output in 0..100 {
        let (client, body) = (world.us.clone(), with(envelope(output), "trace_id", &*id));
        writers.spawn(async move {
            tokio::time::sleep(std::time::Duration::from_millis(output * 3)).await;
            client
                .send("POST /v1/ai/attestations", &[("idempotency-key", &output.to_string())], body)
                .await
        });
    }
    let mut replies = vec![writers.join_next().await.unwrap().unwrap()];
    assert_eq!(other.call(format!("POST /v1/traces/{id}/seal")).await.0, 202);
    replies.extend(writers.join_all().await);
    assert!(replies.iter().all(|reply| reply.0 == 201 || reply.outcome() == "409 trace_not_open"));

    let proof =
        TraceProof::from_json(other.call(format!("GET /v1/traces/{id}/proof")).await.1).unwrap();
    let sealed = proof.verify(&world.tenant.public_key.into()).unwrap().statements().len();
    assert_eq!(replies.iter().filter(|reply| reply.0 == 201).count(), sealed);
    assert_eq!(other.call("GET /v1/ai/attestations").await.json()["total"], sealed);
}
