use canon::{Digest, Json};
use invoance_ledger::Scope;
use invoance_statement::Record;
use serde_json::json;
use tokio::task::JoinSet;

use crate::{World, envelope, with};

const A: &str = "/v1/ai/attestations";

pub(crate) async fn the_schema_pages_example_is_stored_and_verifies(world: World) {
    let request = json!({
        "trace_id": null,
        "subject": {"ticket": "SUP-1042", "user_id": "user\u{0}42"},
        "context": {"model_version": "2024-11-20", "model_name": "gpt-4o", "model_provider": "open\u{0}ai"},
        "payload": {"output": "日本語", "input": "Summarize the attached contract for a non-lawyer."},
        "type": "output",
    });
    let reply = world.us.ingest(format!("{request:#}")).await;
    assert_eq!(reply.outcome(), "201 accepted");
    assert_eq!(
        reply.text("input_hash"),
        "e355a3a21433a653ac013a6d8b095a1c9b5d0f87b30c823652b4030da43bbd02"
    );
    let one = format!("{A}/{}", reply.text("attestation_id"));
    let (record, raw) = (
        world.us.call(format!("GET {one}")).await,
        world.us.call(format!("GET {one}/raw")).await.1,
    );
    assert!(
        raw.starts_with(r#"{"type":"output","payload":{"input":"#)
            && Digest::of(&raw).to_string() == reply.text("payload_hash")
    );

    let published = world.with_key("").call("GET /keys/EXAMPLE.com").await.text("public_key");
    let both = Json::parse(format!(r#"{{"record":{},"request":{raw}}}"#, record.1)).unwrap();
    let verified = Record::verify_document(
        both.value(),
        &published.parse::<keys::PublicKey>().unwrap().into(),
    )
    .unwrap();
    assert_eq!(
        verified.report().unsigned_fields(),
        ["retention_policy", "expires_at", "access_tier", "organization"]
    );

    let escaped = raw.replace("日本語", r"\u65e5\u672c\u8a9e");
    for (text, field) in [
        (&*raw, json!("payload_hash")),
        ("日本語", json!("output_hash")),
        (&escaped, json!("payload_hash_ascii")),
        ("x", json!(null)),
    ] {
        let body = json!({"content_hash": Digest::of(text).to_string()});
        let verdict = world.us.send(&format!("POST {one}/verify"), &[], body).await.json();
        assert_eq!(
            (&verdict["matched_field"], &verdict["match_result"]),
            (&field, &json!(!field.is_null()))
        );
    }
    assert_eq!(world.us.call(format!("GET {A}?model_provider=open%00ai")).await.json()["total"], 1);
    for path in [format!("{A}/x"), format!("{A}/%ff"), "/keys/a%00".into()] {
        assert_eq!(world.us.call(format!("GET {path}")).await.0, 404);
    }
}

pub(crate) async fn each_bad_envelope_has_its_code(world: World) {
    let many: serde_json::Map<_, _> = (0..21).map(|n| (n.to_string(), json!(n))).collect();
    let long_name =
        json!({"model_provider": "p", "model_name": "n".repeat(257), "model_version": "1"});
    for (body, outcome) in [
        (json!([]), "400 invalid_payload"),
        (with(envelope(1), "type", "other"), "400 invalid_attestation_type"),
        (envelope(""), "400 empty_payload"),
        (with(envelope(1), "context", json!({})), "400 invalid_context"),
        (with(envelope(1), "context", long_name), "400 invalid_context"),
        (with(envelope(1), "subject", many), "400 subject_too_many_keys"),
        (with(envelope(1), "subject", json!({"a": "x".repeat(8192)})), "400 subject_too_large"),
        (
            with(envelope(1), "trace_id", "018f6b2a-7c4d-7e9a-b3f1-2a5c8d9e0f11"),
            "404 trace_not_found",
        ),
        (envelope("x".repeat(1 << 20)), "413 payload_too_large"),
        (envelope("x".repeat(5 << 20)), "413 payload_too_large"),
        (envelope("x".repeat(1_000_000)), "201 accepted"),
    ] {
        assert_eq!(world.us.ingest(body).await.outcome(), outcome);
    }
    for route in [
        "POST /v1/events",
        "GET /v1/audit/events",
        "POST /v1/document/anchor",
        "GET /v1/traces/x/proof/pdf",
    ] {
        assert_eq!(world.us.call(route).await.outcome(), "403 feature_not_available");
    }
}

pub(crate) async fn the_idempotency_table_holds(world: World) {
    let keyed = async |key, body| {
        world.us.send(&format!("POST {A}"), &[("idempotency-key", key)], body).await
    };
    let sql = async |change: &str| {
        drop(
            world
                .sql
                .write(&format!("UPDATE invoance_idempotency SET {change}"), &[])
                .await
                .unwrap(),
        )
    };
    let seconds_left = async || {
        let rows = world
            .sql
            .read("SELECT min(kept_until - created_at) FROM invoance_idempotency", &[])
            .await
            .unwrap();
        rows[0].integer(0).unwrap()
    };
    let first = keyed("a", envelope(1)).await;
    assert_eq!((first.outcome(), &keyed("a", envelope(1)).await), ("201 accepted".into(), &first));
    assert!((86_400..87_000).contains(&seconds_left().await));
    assert_eq!(keyed("a", envelope(2)).await.outcome(), "409 idempotency_key_reuse_mismatch");
    for copy in [keyed("b", envelope(1)).await, world.us.ingest(envelope(1)).await] {
        assert_eq!((copy.0, copy.1), (200, first.1.replace("accepted", "duplicate")));
    }
    sql("kept_until = kept_until - 87000").await;
    assert_eq!(keyed("a", envelope(2)).await.outcome(), "201 accepted");

    // A refused request uses up no key.
    let lost = with(envelope(3), "trace_id", "018f6b2a-7c4d-7e9a-b3f1-2a5c8d9e0f11");
    assert_eq!([keyed("c", lost).await.0, keyed("c", envelope(3)).await.0], [404, 201]);

    // A store that takes the reservation and nothing more stands for a server that died in between.
    world.sql.write("DELETE FROM invoance_idempotency", &[]).await.unwrap();
    let (on, off) = match world.location.contains("://") {
        true => (
            "BEFORE INSERT ON invoance_tallies EXECUTE FUNCTION invoance_refuse()",
            " ON invoance_tallies",
        ),
        false => ("BEFORE INSERT ON invoance_tallies BEGIN SELECT RAISE(ABORT, 'no'); END", ""),
    };
    let keep = on.replace("INSERT ON invoance_tallies", "DELETE ON invoance_idempotency");
    for statement in [format!("CREATE TRIGGER broken {on}"), format!("CREATE TRIGGER keep {keep}")]
    {
        world.sql.write(&statement, &[]).await.unwrap();
    }
    assert_eq!(keyed("d", envelope(4)).await.outcome(), "503 storage_unavailable");
    world.sql.write(&format!("DROP TRIGGER broken{off}"), &[]).await.unwrap();
    let waiting = keyed("d", envelope(4)).await;
    assert_eq!(
        (waiting.outcome(), keyed("d", envelope(5)).await.0),
        ("202 processing".into(), 409)
    );
    assert!((120..720).contains(&seconds_left().await));
    sql("kept_until = created_at").await;
    let stored = keyed("d", envelope(4)).await;
    assert_eq!(stored.0, 201);
    for name in ["attestation_id", "input_hash", "output_hash", "payload_hash"] {
        assert_eq!(waiting.text(name), stored.text(name));
    }
}

pub(crate) async fn copies_on_two_replicas_make_one_record(world: World) {
    let replicas = [world.us.clone(), world.replica().await];
    for (body, keys) in [(1, 0), (2, 1), (3, 100)] {
        let mut copies = JoinSet::new();
        for at in 0..100 {
            let (client, key) =
                (replicas[at % 2].clone(), at.checked_rem(keys).map(|key| format!("{body}-{key}")));
            copies.spawn(async move {
                let header = key.as_deref().map(|key| ("idempotency-key", key));
                client.send(&format!("POST {A}"), header.as_slice(), envelope(body)).await
            });
        }
        let replies = copies.join_all().await;
        let created = replies.iter().filter(|reply| reply.0 == 201).count();
        assert!(created == 1 || (keys == 1 && created > 1), "{created}");
        let identity =
            |reply: &crate::Reply| (reply.text("attestation_id"), reply.text("created_at"));
        assert!(replies.iter().all(|reply| identity(reply) == identity(&replies[0])));
        assert_eq!(world.us.call(format!("GET {A}")).await.json()["total"], body);
    }
}

pub(crate) async fn keys_are_scoped_revocable_and_see_one_tenant(world: World) {
    let other =
        world.ledger.add_tenant("other.example", "Other", Default::default()).await.unwrap();
    assert!(world.ledger.add_tenant("other.example", "Again", Default::default()).await.is_err());
    let key = async |tenant, scopes: &[Scope]| {
        world.ledger.add_api_key(tenant, "k", scopes).await.unwrap()
    };
    let them = world.with_key(&key(&other, &[Scope::Read, Scope::Write]).await.1);
    let ((reader_id, reader), (_, writer)) =
        (key(&world.tenant, &[Scope::Read]).await, key(&world.tenant, &[Scope::Write]).await);

    let same_key = [("idempotency-key", "k")];
    let ours =
        world.us.send(&format!("POST {A}"), &same_key, envelope(1)).await.text("attestation_id");
    let trace = world.us.open_trace().await;
    let hash = json!({"content_hash": Digest::of("in").to_string()});
    for (route, scope) in [
        (format!("GET {A}/{ours}"), Scope::Read),
        (format!("GET {A}/{ours}/raw"), Scope::Read),
        (format!("POST {A}/{ours}/verify"), Scope::Read),
        (format!("GET /v1/traces/{trace}"), Scope::Read),
        (format!("GET /v1/traces/{trace}/proof"), Scope::Read),
        (format!("POST /v1/traces/{trace}/seal"), Scope::Write),
        (format!("DELETE /v1/traces/{trace}"), Scope::Write),
        (format!("GET {A}"), Scope::Read),
        ("GET /v1/traces".into(), Scope::Read),
        (format!("POST {A}"), Scope::Write),
        ("POST /v1/traces".into(), Scope::Write),
    ] {
        let lacking = world.with_key(if scope == Scope::Read { &writer } else { &reader });
        assert_eq!(
            lacking.send(&route, &[], &hash).await.outcome(),
            "403 insufficient_scope",
            "{route}"
        );
        assert_eq!(
            world.with_key("").send(&route, &[], &hash).await.outcome(),
            "401 missing_api_key"
        );
        let theirs = them.send(&route, &[], &hash).await;
        assert!(
            [400, 404].contains(&theirs.0) || theirs.json()["total"] == 0,
            "{route}: {theirs:?}"
        );
    }
    assert_eq!(
        them.ingest(with(envelope(1), "trace_id", trace)).await.outcome(),
        "404 trace_not_found"
    );
    let theirs = them.send(&format!("POST {A}"), &same_key, envelope(1)).await;
    assert!(theirs.0 == 201 && theirs.text("attestation_id") != ours);

    let me = async |value: &str| {
        world.with_key("").send("GET /v1/me", &[("authorization", value)], "").await.outcome()
    };
    assert_eq!(me(&format!("bearer {reader}")).await, "200 ok");
    world.ledger.revoke_api_key(reader_id).await.unwrap();
    assert_eq!(me(&format!("Bearer {reader}")).await, "401 api_key_revoked");
    assert_eq!(me(&format!("Bearer {reader}0")).await, "401 invalid_api_key");
    assert_eq!(
        [me("Bearer sk-1").await, me("Basic eA==").await],
        ["401 invalid_api_key_format", "401 invalid_authorization_scheme"]
    );
}

pub(crate) async fn retention_seals_and_unseals(world: World) {
    let id = world.us.ingest(envelope("private")).await.text("attestation_id");
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    for (retention, status, total) in [("1s", 410, 0), ("400d", 200, 1)] {
        world.ledger.set_retention(&world.tenant, retention.parse().unwrap()).await.unwrap();
        for route in [format!("GET {A}/{id}"), format!("GET {A}/{id}/raw")] {
            assert_eq!(world.us.call(route).await.0, status);
        }
        let list = world.us.call(format!("GET {A}")).await.json();
        assert_eq!(
            (&list["total"], list["attestations"].as_array().unwrap().len()),
            (&json!(total), total)
        );
        let hash = json!({"content_hash": Digest::of("private").to_string()});
        assert_eq!(
            world.us.send(&format!("POST {A}/{id}/verify"), &[], hash).await.json()["match_result"],
            true
        );
        let page = world.with_key("").call(format!("GET /proof/{id}")).await;
        assert!(page.0 == 200 && !page.1.contains("private"));

        let (tenant, mut export) = (world.ledger.tenant("example.com").await.unwrap(), Vec::new());
        assert_eq!(world.ledger.export(&tenant, &mut export).await, Ok(1));
        let line = Json::parse(export).unwrap();
        assert_eq!(line.value().get("request").is_some(), total == 1);
        Record::verify_document(line.value(), &tenant.public_key.into()).unwrap();
    }
    assert_eq!(world.us.call(format!("GET {A}/{id}")).await.text("retention_policy"), "extended");
}

pub(crate) async fn lists_are_filtered_and_counted_across_days(world: World) {
    for (at, kind) in ["output", "decision", "output"].into_iter().enumerate() {
        world.us.ingest(with(envelope(at), "type", kind)).await;
    }
    // Copies of those rows, at 06:00 and 18:00 on 2 and 3 January 1970.
    for (at, hour) in [30, 42, 54, 66].into_iter().enumerate() {
        let columns = "tenant, type, provider, statement, signature, copies, raw";
        let copy = format!(
            "INSERT INTO invoance_attestations (id, created_at, {columns}) SELECT $1, $2, {columns} FROM invoance_attestations WHERE seq = 1"
        );
        world
            .sql
            .write(&copy, &[[u8::try_from(at).unwrap(); 16][..].into(), (hour * 3600).into()])
            .await
            .unwrap();
    }
    world.sql.write(r#"INSERT INTO invoance_tallies VALUES (1, 1, 'output', '"p"', 2), (1, 2, 'output', '"p"', 2)"#, &[]).await.unwrap();
    for (query, total, shown, more) in [
        ("", 7, 7, false),
        ("limit=3&page=2", 7, 3, true),
        ("limit=3&page=3", 7, 1, false),
        ("limit=9999&page=4294967295", 7, 0, false),
        ("attestation_type=decision&model_provider=p", 1, 1, false),
        ("model_provider=q", 0, 0, false),
        ("date_to=1970-01-02", 2, 2, false),
        ("date_from=1970-01-03&date_to=", 5, 5, false),
        ("date_from=1970-01-02T18:00:00Z&date_to=1970-01-03T06:00:00Z", 2, 2, false),
        ("date_from=1970-01-02T06:00:01Z&date_to=1970-01-02T17:59:59Z", 0, 0, false),
        ("date_from=1970-01-03&date_to=1970-01-02", 0, 0, false),
    ] {
        let list = world.us.call(format!("GET {A}?{query}")).await.json();
        let found =
            (&list["total"], list["attestations"].as_array().unwrap().len(), &list["has_more"]);
        assert_eq!(found, (&json!(total), shown, &json!(more)), "{query}");
    }
    let second = world.us.call(format!("GET {A}?limit=1&page=2")).await.json();
    assert_eq!(second["attestations"][0]["attestation_type"], "decision");
    for query in ["page=0", "limit=x", "date_from=yesterday", "attestation_type=x"] {
        assert_eq!(world.us.call(format!("GET {A}?{query}")).await.0, 400);
    }
    assert_eq!(world.ledger.export(&world.tenant, std::io::sink()).await, Ok(7));
    let misfiled = world.us.call("GET /proof/01010101-0101-0101-0101-010101010101").await;
    assert!(misfiled.0 == 500 && misfiled.1.contains("proves nothing"));
}
