//! One suite for both databases. Its PostgreSQL half is ignored unless asked for, and needs
//! `ATTESTKIT_TEST_POSTGRES` to name a server on which it may create databases.
#![cfg(test)]

mod attestations;
mod storage;
mod traces;

use std::path::PathBuf;

use invoance_ledger::{Ledger, Retention, Scope, Tenant, default_limits};
use serde_json::{Value, json};
use service::database::{Database, Schema};
use service::server::axum::Router;
use service::server::axum::body::{Body, to_bytes};
use service::server::axum::http::Request;
use tower::ServiceExt;

macro_rules! on_both {
    ($($module:ident::$test:ident,)*) => {
        mod sqlite {$(
            #[tokio::test(flavor = "multi_thread")]
            async fn $test() {
                crate::$module::$test(crate::World::new(None).await).await;
            }
        )*}
        mod postgres {$(
            #[tokio::test(flavor = "multi_thread")]
            #[ignore = "needs PostgreSQL; `cargo xtask services` runs it"]
            async fn $test() {
                let server = std::env::var("ATTESTKIT_TEST_POSTGRES").unwrap();
                crate::$module::$test(crate::World::new(Some(server)).await).await;
            }
        )*}
    };
}

on_both! {
    attestations::the_schema_pages_example_is_stored_and_verifies,
    attestations::each_bad_envelope_has_its_code,
    attestations::the_idempotency_table_holds,
    attestations::copies_on_two_replicas_make_one_record,
    attestations::keys_are_scoped_revocable_and_see_one_tenant,
    attestations::retention_seals_and_unseals,
    attestations::lists_are_filtered_and_counted_across_days,
    storage::the_database_refuses_to_change_history,
    storage::secrets_are_not_stored_and_the_master_key_must_fit,
    traces::a_trace_is_sealed_and_its_proof_covers_every_value,
    traces::nothing_slips_in_while_a_trace_is_sealed,
}

struct World {
    folder: tempfile::TempDir,
    location: String,
    ledger: Ledger,
    tenant: Tenant,
    us: Client,
    /// For what only an operator with SQL could do.
    sql: Database,
}

impl World {
    async fn new(postgres: Option<String>) -> Self {
        const NONE: Schema = Schema::new("none", &[]);
        let folder = tempfile::tempdir().unwrap();
        let mut location = folder.path().join("db").to_str().unwrap().to_owned();
        if let Some(server) = postgres {
            let name = format!("t{}", canon::to_hex(keys::random::<8>().unwrap()));
            Database::open(&server, &NONE)
                .await
                .unwrap()
                .write(&format!("CREATE DATABASE {name}"), &[])
                .await
                .unwrap();
            location = format!("{}/{name}", server.rsplit_once('/').unwrap().0);
        }
        let ledger = Ledger::open(&location, Some(&folder.path().join("master"))).await.unwrap();
        let tenant =
            ledger.add_tenant("Example.com", "Example", Retention::default()).await.unwrap();
        let key = ledger.add_api_key(&tenant, "k", &[Scope::Read, Scope::Write]).await.unwrap().1;
        let (us, sql) = (
            Client { router: ledger.router(&default_limits()), key },
            Database::open(&location, &NONE).await.unwrap(),
        );
        Self { folder, location, ledger, tenant, us, sql }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Our client, at another replica.
    async fn replica(&self) -> Client {
        let ledger = Ledger::open(&self.location, Some(&self.path("master"))).await.unwrap();
        Client { router: ledger.router(&default_limits()), key: self.us.key.clone() }
    }

    fn with_key(&self, key: &str) -> Client {
        Client { key: key.to_owned(), ..self.us.clone() }
    }
}

#[derive(Clone)]
struct Client {
    router: Router,
    key: String,
}

#[derive(Debug, PartialEq)]
struct Reply(u16, String);

impl Reply {
    fn json(&self) -> Value {
        serde_json::from_str(&self.1).unwrap()
    }

    fn text(&self, name: &str) -> String {
        self.json()[name].as_str().unwrap_or_else(|| panic!("no {name} in {self:?}")).to_owned()
    }

    /// The status, and the error code or the `status` member.
    fn outcome(&self) -> String {
        let json = self.json();
        format!("{} {}", self.0, json["error"].as_str().or(json["status"].as_str()).unwrap_or("ok"))
    }
}

impl Client {
    async fn send(&self, line: &str, headers: &[(&str, &str)], body: impl ToString) -> Reply {
        let (method, path) = line.split_once(' ').unwrap();
        let request = Request::builder().method(method).uri(path);
        let key = [("x-api-key", &*self.key)].into_iter().filter(|(_, key)| !key.is_empty());
        let request = key
            .chain(headers.iter().copied())
            .fold(request, |request, (name, value)| request.header(name, value));
        let response = self
            .router
            .clone()
            .oneshot(request.body(Body::from(body.to_string())).unwrap())
            .await
            .unwrap();
        let (status, body) =
            (response.status().as_u16(), to_bytes(response.into_body(), usize::MAX).await.unwrap());
        Reply(status, String::from_utf8(body.into()).unwrap())
    }

    async fn call(&self, line: impl AsRef<str>) -> Reply {
        self.send(line.as_ref(), &[], "{}").await
    }

    async fn ingest(&self, body: impl ToString) -> Reply {
        self.send("POST /v1/ai/attestations", &[], body).await
    }

    async fn open_trace(&self) -> String {
        self.send("POST /v1/traces", &[], json!({"label": "l\0é", "metadata": {"a": "\0"}}))
            .await
            .text("trace_id")
    }
}

fn envelope(output: impl ToString) -> Value {
    let context = json!({"model_provider": "p", "model_name": "n", "model_version": "1"});
    json!({"type": "output", "payload": {"input": "in", "output": output.to_string()}, "context": context})
}

fn with(mut envelope: Value, name: &str, value: impl Into<Value>) -> Value {
    envelope[name] = value.into();
    envelope
}
