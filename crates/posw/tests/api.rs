//! What the test vectors cannot say about the Rust API.
#![cfg(test)]

use std::collections::HashSet;
use std::time::Duration;

use posw::canon::{Json, Timestamp};
use posw::keys::SigningKey;
use posw::{Outcome, Round, Score, Tally, Task};

const ROUND: &str = r#"{"schema":"posw.round.v0","round_id":"r","issued_at":10,"expires_at":70,"tasks":[{"task_id":"t","action_type":"generic","policy_id":"P","inputs":{"q":1.0},"constraints":{"max_chars":9}}]}"#;

#[test]
fn a_round_reads_back_and_its_tasks_become_requests() {
    let round = Round::from_json(ROUND).unwrap();
    assert_eq!(round.to_string(), ROUND);
    assert_eq!((round.issued_at().unix(), round.expires_at().unix()), (10, 70));
    // The id is what `printf '["r","t","n"]' | sha256sum` prints.
    let expected = r#"{"schema":"vin.action_request.v0","request_id":"26e2f03720d308c1662f488025cb18509fe2c14dc56c88f322c053d68732b628","action_type":"generic","policy_id":"P","inputs":{"q":1.0},"constraints":{"max_chars":9}}"#;
    assert_eq!(round.request(&round.tasks()[0], "n").unwrap().to_string(), expected);
    for (from, to) in [("70", "9"), (r#"{"max_chars":9}"#, "[]"), ("round.v0", "round.v1")] {
        assert!(Round::from_json(ROUND.replace(from, to)).is_err(), "{to}");
    }
}

#[test]
fn no_two_pairs_share_a_request_id() {
    let tasks = ["a", "a-b"].map(|id| Task::challenge(id, Json::parse("{}").unwrap())).to_vec();
    let round = Round::new("r", Timestamp::from_unix(0), Timestamp::from_unix(1), tasks).unwrap();
    let requests =
        round.tasks().iter().flat_map(|task| ["b-c", "c"].map(|node| round.request(task, node)));
    let ids: HashSet<_> =
        requests.map(|request| request.unwrap().request_id().to_owned()).collect();
    assert_eq!(ids.len(), 4);
}

#[test]
fn figures_survive_signing_and_impossible_ones_are_not_signed() {
    let (round, key, now) = (
        Round::from_json(ROUND).unwrap(),
        SigningKey::from_seed(&[1; 32]),
        Timestamp::from_unix(0),
    );
    let mut tally = Tally::new(&round, ["a", "b", "c", "a"]);
    tally.record("a", "t", Outcome::ValidReceipt(Duration::from_millis(30))).unwrap();
    tally.record("b", "t", Outcome::InvalidReceipt(Duration::from_millis(10))).unwrap();
    let figures = tally.figures();
    assert_eq!(
        (figures.nodes_tested, figures.confidence, figures.completion_rate),
        (3, 1.0 / 3.0, 2.0 / 3.0)
    );
    assert_eq!((figures.latency_p50_ms, figures.latency_p99_ms), (10.0, 30.0));

    let score = Score::sign(&figures, now, &key).unwrap();
    let verified = score.verify(&key.public_key().into(), now).unwrap();
    assert_eq!((verified.figures(), verified.valid_until()), (&figures, now));
    assert!(verified.get("round_id").is_some() && verified.get("sig").is_none());
    for confidence in [f64::NAN, f64::INFINITY, 1.5, -0.5] {
        let mut wrong = figures.clone();
        wrong.confidence = confidence;
        assert!(Score::sign(&wrong, now, &key).is_err());
    }
}
