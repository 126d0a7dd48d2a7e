use invoance_ledger::{Error, Ledger};

use crate::{World, envelope, with};

pub(crate) async fn the_database_refuses_to_change_history(world: World) {
    let trace = world.us.open_trace().await;
    world.us.ingest(with(envelope(1), "trace_id", &*trace)).await;
    world.us.call(format!("POST /v1/traces/{trace}/seal")).await;
    let columns = "tenant, created_at, type, provider, trace, statement, signature, copies, raw";
    let mut statements = vec![
        "UPDATE invoance_attestations SET type = 'x'".to_owned(),
        "UPDATE invoance_tenants SET public_key = 'x'".into(),
        "UPDATE invoance_traces SET seal = NULL".into(),
        format!(
            "INSERT INTO invoance_attestations (id, {columns}) SELECT raw, {columns} FROM invoance_attestations"
        ),
    ];
    for table in ["invoance_attestations", "invoance_tenants", "invoance_traces"] {
        statements.push(format!("DELETE FROM {table}"));
        statements.push(match world.location.contains("://") {
            true => format!("TRUNCATE {table}"),
            false => format!("INSERT OR REPLACE INTO {table} SELECT * FROM {table}"),
        });
    }
    for statement in statements {
        let refusal = world.sql.write(&statement, &[]).await.unwrap_err().to_string();
        assert!(refusal.contains("append-only"), "{statement}: {refusal}");
    }
}

pub(crate) async fn secrets_are_not_stored_and_the_master_key_must_fit(world: World) {
    let rows = world
        .sql
        .read("SELECT sealed_key, hash FROM invoance_tenants, invoance_api_keys", &[])
        .await
        .unwrap();
    let is_seed = |bytes: &[u8]| {
        keys::SigningKey::from_seed(bytes.try_into().unwrap()).public_key()
            == world.tenant.public_key
    };
    assert!(!rows[0].bytes(0).unwrap().windows(32).any(is_seed));
    assert_eq!(rows[0].bytes(1).unwrap(), canon::Digest::of(&world.us.key).as_bytes());
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&world.path("master").metadata().unwrap()) & 0o777,
        0o600
    );

    std::fs::write(world.path("wrong"), format!("attestkit-master-key-v1:{}", "0".repeat(64)))
        .unwrap();
    std::fs::write(world.path("short"), "attestkit-master-key-v1:00").unwrap();
    for file in ["wrong", "short", "lost"] {
        let refusal = Ledger::open(&world.location, Some(&world.path(file))).await.unwrap_err();
        assert!(matches!(refusal, Error::MasterKey(_)), "{refusal}");
    }
    assert!(!world.path("lost").exists());
}
