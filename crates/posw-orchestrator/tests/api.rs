//! Rounds over honest and cheating nodes on loopback.
#![cfg(test)]

use std::sync::{Arc, Mutex};

use canon::{Json, Timestamp};
use keys::{SigningKey, TrustedKeys};
use posw::Score;
use posw_orchestrator::{Node, Orchestrator, recompute};
use service::client::Endpoint;
use service::server::Server;
use service::server::axum::Router;
use service::server::axum::extract::Path;
use service::server::axum::routing::post;
use vin_receipt::{Exchange, Output, Request, Terms};

/// Each kind of node, and what its three tasks earn.
const KINDS: [(&str, &str); 14] = [
    ("honest", "valid 3"),
    ("clock-50s-ahead", "valid 3"),
    ("clock-2m-ahead", "issued_in_future 3"),
    ("clock-1h-behind", "expired 3"),
    ("empty-objects", "invalid_schema 3"),
    ("empty-text", "empty_output 3"),
    ("another-key", "untrusted_key 3"),
    ("edits-the-text", "output_hash_mismatch 3"),
    ("its-own-request", "commitment_mismatch 3"),
    ("one-nonce", "replay_detected 2, valid 1"),
    ("one-receipt", "commitment_mismatch 2, valid 1"),
    ("huge", "too_large 3"),
    ("not-json", "not_json 3"),
    ("missing", "http_404 3"),
];

fn key(kind: &str) -> SigningKey {
    SigningKey::from_seed(canon::Digest::of(kind).as_bytes())
}

fn reply(kind: &str, request: &str, first: &Mutex<Option<String>>) -> String {
    let ahead = [("clock-50s-ahead", 50), ("clock-2m-ahead", 120), ("clock-1h-behind", -3600)];
    let ahead = ahead.into_iter().find(|(name, _)| *name == kind).map_or(0, |(_, seconds)| seconds);
    let nonce = if kind == "one-nonce" { [0; 16] } else { keys::random().unwrap() };
    let terms = Terms::new(Timestamp::from_unix(service::now().unix() + ahead), nonce);
    let request =
        request.replace("Repeat", if kind == "its-own-request" { "Skip" } else { "Repeat" });
    let (output, signer) = (
        Output::plain(if kind == "empty-text" { " " } else { "answer" }),
        key(&kind.replace("another-key", "honest")),
    );
    let signed = Exchange::sign(Request::from_json(request).unwrap(), output, &terms, &signer)
        .unwrap()
        .to_string();
    match kind {
        "empty-objects" => r#"{"output":{},"receipt":{},"valid":true}"#.into(),
        "edits-the-text" => signed.replace("answer", "edited"),
        "one-receipt" => first.lock().unwrap().get_or_insert(signed).clone(),
        "huge" => signed + &" ".repeat(1 << 20),
        "not-json" => "OK".into(),
        _ => signed,
    }
}

#[tokio::test]
async fn only_honest_work_counts_and_the_evidence_shows_it() {
    let first = Arc::new(Mutex::new(None));
    let answer = async move |Path(kind): Path<String>, body: String| reply(&kind, &body, &first);
    let server = Server::bind("127.0.0.1:0").await.unwrap();
    let root = Endpoint::new(&server.url()).unwrap();
    tokio::spawn(
        server
            .run(Router::new().route("/{kind}/v1/generate", post(answer)), std::future::pending()),
    );
    let node =
        |kind: &str| Node::new(root.join(&kind.replace("missing", "a/b")), key(kind).public_key());
    let mut nodes = KINDS.map(|(kind, _)| node(kind)).to_vec();
    nodes.push(Node::new(root.join("a-second-url"), key("honest").public_key()));

    let (file, ours) = (tempfile::NamedTempFile::new().unwrap(), key("orchestrator"));
    let orchestrator = Orchestrator::new(ours.clone()).concurrency(5).deadline(900);
    let report = orchestrator.run(&nodes, file.reopen().unwrap()).await.unwrap();
    for (node, (kind, expected)) in report.nodes.iter().zip(KINDS) {
        let counts = node.faults.iter().map(|(name, count)| format!("{name} {count}"));
        let valid = (node.valid > 0).then(|| format!("valid {}", node.valid));
        assert_eq!(counts.chain(valid).collect::<Vec<_>>().join(", "), expected, "{kind}");
    }
    let figures = &report.figures;
    assert_eq!(
        (figures.nodes_tested, figures.confidence, figures.completion_rate),
        (14, 8.0 / 42.0, 33.0 / 42.0)
    );

    let (evidence, trusted) =
        (std::fs::read_to_string(file).unwrap(), TrustedKeys::from(ours.public_key()));
    assert_eq!(
        recompute(evidence.replace('\n', "\r\n").as_bytes(), &trusted).unwrap().figures,
        *figures
    );
    let lines: Vec<_> = evidence.lines().collect();
    let (score, body) = lines.split_last().unwrap();
    let flattering =
        Json::parse(score.replace(r#""nodes_tested":14"#, r#""nodes_tested":15"#)).unwrap();
    for edited in [
        body.join("\n"),
        [&lines[..1], &lines[2..]].concat().join("\n"),
        evidence.replace("http_404", "timeout"),
        format!("{evidence}{}", lines[1]),
        format!("{}\n{}", body.join("\n"), Score::sign_value(flattering.value(), &ours).unwrap()),
    ] {
        assert_eq!(
            recompute(edited.as_bytes(), &trusted).unwrap_err().reason(),
            "evidence_mismatch"
        );
    }
    assert_eq!(
        recompute(evidence.as_bytes(), &TrustedKeys::new()).unwrap_err().reason(),
        "untrusted_key"
    );
}

#[tokio::test]
async fn a_round_that_cannot_be_fair_is_not_run() {
    let node = Node::new(Endpoint::new("http://node.invalid").unwrap(), key("a").public_key());
    let hasty = Orchestrator::new(key("b")).tasks(100).concurrency(1);
    assert!(
        hasty
            .run(&[node], std::io::sink())
            .await
            .unwrap_err()
            .to_string()
            .contains("under a second")
    );
    assert!(
        hasty.run(&[], std::io::sink()).await.unwrap_err().to_string().contains("needs a node")
    );
}
