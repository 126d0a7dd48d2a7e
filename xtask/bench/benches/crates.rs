//! Each group has `attestkit` and its peers. `cargo xtask bench` turns the times into ratios.

use std::hint::black_box;
use std::time::Duration;

use canon::{Dialect, Digest, Json, Timestamp};
use criterion::{BatchSize, Criterion, criterion_group, criterion_main};
use keys::{SigningKey, TrustedKey, TrustedKeys};
use serde_json::{Value, json};
use vectorpin::{Expected, Pin, Protocol, Signer, Verifier};

const SEED: [u8; 32] = [7; 32];
const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);
/// Enough pins that their data and the tables do not stay in the nearest caches.
const BULK: usize = 1024;

fn key() -> SigningKey {
    SigningKey::from_seed(&SEED)
}

/// A new registry has no table, so it verifies as a program that sees one document does.
fn fresh_keys() -> TrustedKeys {
    TrustedKey::new(key().public_key()).with_id("k").into()
}

fn prose(seed: usize, bytes: usize) -> String {
    let words = "the harbour pilot reads each tide table before a loaded ship may cross that bar"
        .split(' ');
    let words: Vec<_> = words.collect();
    let chosen = (0..bytes)
        .map(|n| words[usize::from(Digest::of(format!("{seed} {n}")).as_bytes()[0]) % words.len()]);
    chosen.collect::<Vec<_>>().join(" ")[..bytes].to_owned()
}

fn pins(c: &mut Criterion) {
    let ours = Signer::new(key(), "k", "model").protocol(Protocol::V2);
    let rows: Vec<_> = (0..BULK)
        .map(|row| {
            let (text, vector) = (
                prose(row, 1024),
                Vec::from_iter((0..1536).map(|n| ((row * 1536 + n) as f32).sin())),
            );
            (ours.pin(&text, &vector, NOW).unwrap().to_string(), text, vector)
        })
        .collect();
    let mut theirs = upstream::Verifier::new();
    theirs.add_key("k", *key().public_key().as_bytes()).unwrap();
    let their_verify = |(pin, text, vector): &(String, String, Vec<f32>)| {
        let pin = upstream::Pin::from_json(pin).unwrap();
        theirs.verify_full(&pin, Some(text), Some(vector.as_slice()), None).unwrap();
    };

    let (mut group, keys) = (c.benchmark_group("pins-in-bulk"), fresh_keys());
    group.bench_function("attestkit", |b| {
        b.iter(|| {
            for batch in rows.chunks(64) {
                let pins: Vec<_> =
                    batch.iter().map(|(pin, ..)| Pin::from_json(pin).unwrap()).collect();
                let expected = batch
                    .iter()
                    .map(|(_, text, vector)| Expected::new().source(text.as_str()).vector(vector));
                let verdicts =
                    Verifier::new(&keys).verify_all(&pins.iter().zip(expected).collect::<Vec<_>>());
                assert!(verdicts.iter().all(Result::is_ok));
            }
        });
    });
    group.bench_function("vectorpin", |b| b.iter(|| rows.iter().for_each(their_verify)));
    group.finish();

    let (mut group, (pin, text, vector)) = (c.benchmark_group("one-pin"), &rows[0]);
    group.bench_function("attestkit", |b| {
        let expected = Expected::new().source(text.as_str()).vector(vector);
        let verify = |keys: &mut _| {
            Verifier::new(keys).verify(&Pin::from_json(pin).unwrap(), &expected).unwrap()
        };
        b.iter_batched_ref(fresh_keys, verify, BatchSize::SmallInput);
    });
    group.bench_function("vectorpin", |b| b.iter(|| their_verify(&rows[0])));
    group.finish();

    let mut group = c.benchmark_group("sign-pin");
    let theirs = upstream::Signer::from_private_bytes(&SEED, "k".into()).unwrap();
    let now = || std::time::SystemTime::now().into();
    group.bench_function("attestkit", |b| {
        b.iter(|| ours.pin(text, vector, now()).unwrap().to_string())
    });
    group.bench_function("vectorpin", |b| {
        b.iter(|| theirs.pin(text, "model", vector.as_slice()).unwrap().to_json())
    });
    // What any signer must do.
    let (key, packed) = (key(), vec![0; 1536 * 4]);
    let message = Pin::from_json(pin).unwrap().signed_bytes().to_vec();
    group.bench_function("bare", |b| {
        b.iter(|| (Digest::of(text), Digest::of(&packed), key.sign(&message)))
    });
    group.finish();
}

/// A `tools/list` reply of 50 KB, compact and with its keys unsorted, as a server sends it.
fn tool_list() -> String {
    let mut tools = Vec::new();
    while tools.iter().map(String::len).sum::<usize>() < 50_000 {
        let n = tools.len();
        let text = |part: usize, bytes| json!(prose(n * 10 + part, bytes));
        let path = format!(r#""path":{{"type":"string","description":{}}}"#, text(0, 60));
        let limit = format!(
            r#""limit":{{"type":"number","minimum":0.5,"maximum":1000,"description":{}}}"#,
            text(1, 50)
        );
        let order = r#""order":{"type":"string","enum":["name","size","date"],"default":"name"}"#;
        let input = format!(
            r#"{{"type":"object","properties":{{{path},{limit},{order}}},"required":["path"],"additionalProperties":false}}"#
        );
        let output = r#"{"type":"object","properties":{"content":{"type":"string"}},"required":["content"]}"#;
        let description =
            json!(format!("{}.\nUse \"{}\" — it’s safe.", prose(n, 240), prose(n, 12)));
        let hints = r#"{"readOnlyHint":true,"idempotentHint":false}"#;
        tools.push(format!(
            r#"{{"name":"tool_{n}","title":{},"description":{description},"inputSchema":{input},"outputSchema":{output},"annotations":{hints}}}"#,
            text(2, 20)
        ));
    }
    format!(r#"{{"tools":[{}]}}"#, tools.join(","))
}

fn jcs(c: &mut Criterion) {
    let (mut group, text) = (c.benchmark_group("jcs"), tool_list());
    let ours = || Json::parse(&text).unwrap().value().canonical(Dialect::Jcs).unwrap();
    group.bench_function("attestkit", |b| b.iter(ours));
    type Write = fn(&Value) -> serde_json::Result<Vec<u8>>;
    let peers: [(&str, Write); 3] = [
        ("serde_jcs", serde_jcs::to_vec),
        ("serde_json_canonicalizer", serde_json_canonicalizer::to_vec),
        ("json-canon", json_canon::to_vec),
    ];
    for (name, write) in peers {
        let theirs = || write(&serde_json::from_str(&text).unwrap()).unwrap();
        assert_eq!(theirs(), ours().as_bytes());
        group.bench_function(name, |b| b.iter(theirs));
    }
    group.finish();
}

/// Times `verify` beside one strict signature check of `message` and one hash of `content`.
fn beside_bare(
    c: &mut Criterion,
    name: &str,
    message: &[u8],
    content: &str,
    verify: impl Fn(&TrustedKeys),
) {
    let (mut group, public, signature) =
        (c.benchmark_group(name), key().public_key(), key().sign(message));
    group.bench_function("attestkit", |b| {
        b.iter_batched_ref(fresh_keys, |keys| verify(keys), BatchSize::SmallInput)
    });
    group.bench_function("bare", |b| {
        b.iter(|| (Digest::of(content), assert!(public.verifies(message, &signature))))
    });
    group.finish();
}

fn documents(c: &mut Criterion) {
    let (input, output) = (prose(1, 512), prose(2, 512));
    let content = [input.as_str(), &output].concat();

    let inputs = Json::parse(json!({"prompt": input}).to_string()).unwrap();
    let request =
        vin_receipt::Request::builder("r", "generic", "P", inputs.value()).build().unwrap();
    let terms = vin_receipt::Terms::new(NOW, [1; 16]);
    let exchange =
        vin_receipt::Exchange::sign(request, vin_receipt::Output::plain(&output), &terms, &key())
            .unwrap();
    let text = exchange.to_string();
    beside_bare(c, "vin", exchange.receipt().signed_bytes(), &content, |keys| {
        let exchange = vin_receipt::Exchange::from_json(&text).unwrap();
        black_box(vin_receipt::Verifier::new(keys).verify(&exchange, NOW).unwrap());
    });

    use invoance_statement::{Envelope, Issuance, Record, Uuid};
    let context = json!({"model_provider": "p", "model_name": "n", "model_version": "1"});
    let request = json!({"type": "output", "payload": {"input": input, "output": output}, "context": context});
    let envelope = Envelope::from_json(request.to_string()).unwrap();
    let record =
        Record::sign(&envelope, &Issuance::new(Uuid::nil(), Uuid::nil(), NOW), &key()).unwrap();
    let text = format!(r#"{{"record":{record},"request":{request}}}"#);
    beside_bare(
        c,
        "invoance",
        record.signed_bytes(),
        &[&content, envelope.canonical().as_str()].concat(),
        |keys| {
            black_box(Record::verify_document(Json::parse(&text).unwrap().value(), keys).unwrap());
        },
    );

    let run = json!({
        "id": "i", "agentName": "a", "modelUsed": "m", "input": {"prompt": input}, "output": {"text": output},
        "safetyResult": {"pii": "pass"}, "durationMs": 9, "createdAt": "2027-01-15T08:00:00.000Z",
    });
    let secret = vaos::Secret::new(SEED).unwrap();
    let receipt = vaos::Run::from_json(run.to_string()).unwrap().sign(&secret).unwrap();
    let (mut group, text, verifier) =
        (c.benchmark_group("vaos"), receipt.to_string(), vaos::Verifier::new().secret(&secret));
    group.bench_function("attestkit", |b| {
        b.iter(|| assert!(verifier.verify(&vaos::Receipt::from_json(&text).unwrap()).is_ok()))
    });
    group.bench_function("bare", |b| {
        b.iter(|| assert!(secret.verifies(receipt.canonical(), &receipt.signatures()[0])))
    });
    group.finish();
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(30).warm_up_time(Duration::from_secs(1)).measurement_time(Duration::from_secs(5));
    targets = pins, jcs, documents
}
criterion_main!(benches);
