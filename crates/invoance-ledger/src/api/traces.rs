//! `/v1/traces`.

use canon::{Json, Kind, ObjectWriter, Timestamp, Value, quote};
use invoance_statement::{Issuance, Seal};
use keys::Signature;
use service::database::{Row, Transaction};
use service::server::axum::body::Bytes;
use service::server::axum::extract::State;
use service::server::axum::response::Response;
use service::server::{Problem, json};
use service::{Error, json_array};
use uuid::Uuid;

use super::{App, Auth, Query, Segment, Shared, bad_request, object, reply};
use crate::error::damaged;
use crate::tenants::new_id;
use crate::writer::bytes;
use crate::{Scope, Tenant};

pub(super) async fn create(
    State(app): Shared,
    auth: Auth,
    body: Bytes,
) -> Result<Response, Problem> {
    let (tenant, request) =
        (&auth.allowed(Scope::Write)?.tenant, Json::parse(body).map_err(bad_request)?);
    let request = request.value().require(Kind::Object).map_err(bad_request)?;
    let label = request
        .get("label")
        .and_then(Value::as_str)
        .filter(|label| !label.trim().is_empty() && label.chars().count() <= 255);
    let label = label
        .ok_or_else(|| Problem::new(400, "invalid_label", "label must have 1 to 255 characters"))?;
    let metadata = request
        .optional("metadata")
        .map(|value| value.require(Kind::Object)?.canonical(canon::Dialect::Python));
    let metadata = metadata.transpose().map_err(bad_request)?.map(canon::Canonical::into_string);
    if metadata.as_ref().is_some_and(|text| text.len() > 16 << 10) {
        return Err(Problem::new(
            400,
            "metadata_too_large",
            "metadata may have up to 16,384 bytes",
        ));
    }
    let sql = format!(
        "INSERT INTO invoance_traces (id, tenant, created_at, label, metadata, event_count)
         VALUES ($1, $2, $3, $4, $5, 0) RETURNING {COLUMNS}"
    );
    let (id, label) = (new_id()?, quote(label));
    let row = [
        bytes(&id),
        tenant.number.into(),
        service::now().unix().into(),
        (&label).into(),
        metadata.as_deref().into(),
    ];
    Ok(reply(201, Trace::first(app.ledger.database.write(&sql, &row).await?)?.summary()))
}

pub(super) async fn list(
    State(app): Shared,
    auth: Auth,
    query: Query,
) -> Result<Response, Problem> {
    let (tenant, page) =
        (auth.allowed(Scope::Read)?.tenant.number.into(), query.page("", 25, 100)?);
    let condition = match query.one_of("status", &["open", "sealed"], "bad_request")? {
        Some("open") => "AND seal IS NULL",
        Some(_) => "AND seal IS NOT NULL",
        None => "",
    };
    let (from, database) =
        (format!("FROM invoance_traces WHERE tenant = $1 {condition}"), &app.ledger.database);
    let sql = format!("SELECT {COLUMNS} {from} ORDER BY seq DESC LIMIT $2 OFFSET $3");
    let rows = database.read(&sql, &[tenant, page.limit.into(), page.offset().into()]).await?;
    let traces = rows
        .iter()
        .map(|row| Ok(Trace::from_row(row)?.summary().finish()))
        .collect::<Result<Vec<_>, Error>>()?;
    let total = database.read(&format!("SELECT count(*) {from}"), &[tenant]).await?;
    let total = total.first().map_or(Ok(0), |row| row.integer(0))?;
    Ok(reply(200, page.describe(object().raw("traces", json_array(traces)), "", total)))
}

pub(super) async fn get(
    State(app): Shared,
    auth: Auth,
    id: Segment,
    query: Query,
) -> Result<Response, Problem> {
    let (tenant, page) = (&auth.allowed(Scope::Read)?.tenant, query.page("event_", 50, 200)?);
    let trace = find(&app, tenant, &id).await?;
    let window = [trace.seq.into(), page.limit.into(), page.offset().into()];
    let event = |row: &Row| {
        let statement = row.json(0)?;
        let member = |name| statement.value().field(name).map_err(damaged);
        let event = object()
            .raw("event_id", member("attestation_id")?)
            .string("event_type", "ai_attestation");
        Ok(event
            .raw("payload_hash", member("payload_hash")?)
            .raw("ingested_at", member("created_at")?)
            .finish())
    };
    let rows = app.ledger.database.read(&format!("{EVENTS} LIMIT $2 OFFSET $3"), &window).await?;
    let body = trace
        .summary()
        .raw(
            "seal_event_id",
            trace.seal.as_ref().map_or("null".into(), |(seal, _)| quote(&seal.event_id)),
        )
        .raw("metadata", trace.metadata.as_deref().unwrap_or("null"))
        .raw("events", json_array(rows.iter().map(event).collect::<Result<Vec<_>, Error>>()?));
    Ok(reply(200, page.describe(body, "event_", trace.event_count)))
}

pub(super) async fn delete(
    State(app): Shared,
    auth: Auth,
    id: Segment,
) -> Result<Response, Problem> {
    let (mut change, trace) = lock_open(&app, &auth.allowed(Scope::Write)?.tenant, &id).await?;
    if trace.event_count > 0 {
        return Err(Problem::new(
            409,
            "trace_not_empty",
            "a trace with attestations is sealed, not deleted",
        ));
    }
    change.run("DELETE FROM invoance_traces WHERE seq = $1", &[trace.seq.into()]).await?;
    change.commit().await?;
    Ok(reply(200, object().string("trace_id", &trace.id.to_string()).raw("deleted", true)))
}

/// The trace is read and sealed under the lock that ingest takes, so nothing can enter in between.
pub(super) async fn seal(State(app): Shared, auth: Auth, id: Segment) -> Result<Response, Problem> {
    let caller = auth.allowed(Scope::Write)?;
    let (mut change, trace) = lock_open(&app, &caller.tenant, &id).await?;
    if trace.event_count == 0 {
        return Err(Problem::new(
            400,
            "trace_empty",
            "a trace without attestations is deleted, not sealed",
        ));
    }
    let hash = |row: &Row| {
        row.json(0)?.value().field("payload_hash").and_then(Value::hex_digest).map_err(damaged)
    };
    let hashes = change
        .run(EVENTS, &[trace.seq.into()])
        .await?
        .iter()
        .map(hash)
        .collect::<Result<Vec<_>, _>>()?;
    let issuance = Issuance::new(new_id()?, caller.tenant.id, service::now());
    let seal = Seal::new(
        &issuance,
        &caller.tenant.domain,
        (trace.id, &trace.label, trace.created_at),
        hashes,
    )
    .to_string();
    let signature = caller.signing_key.sign(seal.as_bytes());
    let sql = "UPDATE invoance_traces SET seal = $2, seal_signature = $3 WHERE seq = $1";
    change.run(sql, &[trace.seq.into(), (&seal).into(), signature.as_bytes()[..].into()]).await?;
    change.commit().await?;
    let body = object().string("trace_id", &trace.id.to_string()).string("status", "sealed");
    Ok(reply(202, body.string("message", "the trace is sealed, and its proof is ready")))
}

pub(super) async fn proof(
    State(app): Shared,
    auth: Auth,
    id: Segment,
) -> Result<Response, Problem> {
    let tenant = &auth.allowed(Scope::Read)?.tenant;
    let (trace, key) = (find(&app, tenant, &id).await?, tenant.public_key);
    let (seal, signature) = trace
        .seal
        .ok_or_else(|| Problem::new(409, "trace_not_sealed", "an open trace has no proof"))?;
    let rows = app.ledger.database.read(EVENTS, &[trace.seq.into()]).await?;
    let proof = tokio::task::spawn_blocking(move || {
        let events = rows.iter().map(|row| Ok((row.text(0)?.as_bytes(), read_signature(row, 1)?)));
        let events = events.collect::<Result<Vec<_>, Error>>()?;
        seal.proof(&signature, &key, events).map(|proof| proof.to_string()).map_err(damaged)
    });
    Ok(json(200, proof.await.map_err(damaged)??))
}

struct Trace {
    seq: i64,
    id: Uuid,
    created_at: Timestamp,
    label: String,
    metadata: Option<String>,
    event_count: i64,
    seal: Option<(Seal, Signature)>,
}

impl Trace {
    fn first(rows: Vec<Row>) -> Result<Self, Problem> {
        Ok(Self::from_row(rows.first().ok_or_else(not_found)?)?)
    }

    fn from_row(row: &Row) -> Result<Self, Error> {
        let seal = |_| {
            Ok::<_, Error>((
                Seal::from_value(row.json(6)?.value()).map_err(damaged)?,
                read_signature(row, 7)?,
            ))
        };
        Ok(Self {
            seq: row.integer(0)?,
            id: Uuid::from_slice(row.bytes(1)?).map_err(damaged)?,
            created_at: Timestamp::from_unix(row.integer(2)?),
            label: row.json(3)?.value().string().map_err(damaged)?.to_owned(),
            metadata: row.optional_text(4)?.map(str::to_owned),
            event_count: row.integer(5)?,
            seal: row.optional_text(6)?.map(seal).transpose()?,
        })
    }

    fn summary(&self) -> ObjectWriter {
        let sealed = |text: fn(&Seal) -> String| {
            self.seal.as_ref().map_or("null".into(), |(seal, _)| quote(&text(seal)))
        };
        object()
            .string("trace_id", &self.id.to_string())
            .string("label", &self.label)
            .string("status", if self.seal.is_some() { "sealed" } else { "open" })
            .string("created_at", &self.created_at.to_string())
            .integer("event_count", self.event_count)
            .raw("sealed_at", sealed(|seal| seal.sealed_at.to_string()))
            .raw("composite_hash", sealed(|seal| seal.composite_hash.to_string()))
    }
}

async fn find(app: &App, tenant: &Tenant, id: &Segment) -> Result<Trace, Problem> {
    Trace::first(app.ledger.database.read(&one(), &[bytes(&id.id()), tenant.number.into()]).await?)
}

async fn lock_open(
    app: &App,
    tenant: &Tenant,
    id: &Segment,
) -> Result<(Transaction, Trace), Problem> {
    let mut change = app.ledger.database.begin().await?;
    change.lock(tenant.number).await?;
    let trace = Trace::first(change.run(&one(), &[bytes(&id.id()), tenant.number.into()]).await?)?;
    if trace.seal.is_some() { Err(not_open()) } else { Ok((change, trace)) }
}

fn one() -> String {
    format!("SELECT {COLUMNS} FROM invoance_traces WHERE id = $1 AND tenant = $2")
}

fn read_signature(row: &Row, column: usize) -> Result<Signature, Error> {
    Signature::from_slice(row.bytes(column)?)
        .ok_or_else(|| damaged("a signature has another length"))
}

pub(crate) fn not_found() -> Problem {
    Problem::new(404, "trace_not_found", "there is no such trace")
}

pub(crate) fn not_open() -> Problem {
    Problem::new(409, "trace_not_open", "the trace is sealed")
}

const COLUMNS: &str = "seq, id, created_at, label, metadata, event_count, seal, seal_signature";
const EVENTS: &str =
    "SELECT statement, signature FROM invoance_attestations WHERE trace = $1 ORDER BY seq";
