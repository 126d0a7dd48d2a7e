//! `/v1/ai/attestations`.

use std::sync::Arc;

use canon::{Digest, Json, Timestamp, quote};
use invoance_statement::{Envelope, Issuance};
use service::database::Row;
use service::json_array;
use service::server::axum::body::Bytes;
use service::server::axum::extract::State;
use service::server::axum::http::HeaderMap;
use service::server::axum::response::Response;
use service::server::{Problem, json};

use super::{App, Auth, Query, Segment, Shared, bad_request, object, reply};
use crate::error::damaged;
use crate::master_key::derive;
use crate::records::{COLUMNS, Selection, Stored, provider_column};
use crate::tenants::DAY;
use crate::writer::{Entry, PROCESSING, bytes};
use crate::{Scope, Tenant};

pub(super) async fn ingest(
    State(app): Shared,
    auth: Auth,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Problem> {
    let caller = auth.allowed(Scope::Write)?;
    let (tenant, envelope) = (&caller.tenant, Envelope::from_json(&body).map_err(refused)?);
    drop(body);
    if envelope.context().iter().any(|text| text.len() > 256) {
        return Err(Problem::new(
            400,
            "invalid_context",
            "each member of context may have up to 256 bytes",
        ));
    }
    let (id, now) = (caller.attestation_id(&envelope.hashes().payload), service::now());
    let key = headers.get("idempotency-key").filter(|key| !key.is_empty());
    let optional = |text: Option<&str>| text.map_or("null".into(), quote);
    let copies = object()
        .raw("subject_user_id", optional(envelope.user_id()))
        .raw("subject_session_id", optional(envelope.session_id()))
        .raw("trace_id", optional(envelope.trace_id().map(|id| id.to_string()).as_deref()));
    let entry = Arc::new(Entry {
        tenant: tenant.number,
        id,
        created_at: now.unix(),
        signed: Issuance::new(id, tenant.id, now)
            .sign(&envelope, &caller.signing_key)
            .map_err(refused)?,
        provider: provider_column(envelope.context()[0]),
        copies: copies.finish().into_string(),
        key: key.map(|key| derive(tenant.id.as_bytes(), key.as_bytes())),
        envelope,
    });
    let (answer, hashes) = (app.writer.append(&entry).await?, entry.envelope.hashes());
    let status = match answer.status {
        201 => "accepted",
        PROCESSING => "processing",
        _ => "duplicate",
    };
    let body = object()
        .string("attestation_id", &id.to_string())
        .string("created_at", &Timestamp::from_unix(answer.created_at).to_string())
        .string("input_hash", &hashes.input.to_string())
        .string("output_hash", &hashes.output.to_string())
        .string("payload_hash", &hashes.payload.to_string());
    Ok(reply(answer.status, body.string("status", status)))
}

fn refused(error: invoance_statement::Error) -> Problem {
    match &error {
        invoance_statement::Error::Envelope { code, .. } => {
            Problem::new(code.http_status(), code.name(), &error)
        }
        _ => Problem::new(500, "internal_error", error),
    }
}

pub(super) async fn list(
    State(app): Shared,
    auth: Auth,
    query: Query,
) -> Result<Response, Problem> {
    let (tenant, page) = (&auth.allowed(Scope::Read)?.tenant, query.page("", 50, 500)?);
    let selection = Selection {
        tenant: tenant.number,
        from: span(&query, "date_from")?
            .map_or(0, |(first, _)| first)
            .max(tenant.retention.oldest()),
        to: span(&query, "date_to")?.map_or(DAY << 22, |(_, end)| end),
        kind: query.one_of(
            "attestation_type",
            &["output", "decision", "approval"],
            "invalid_attestation_type",
        )?,
        provider: query.get("model_provider"),
    };
    let database = &app.ledger.database;
    let (rows, total) = (
        selection.page(database, page.limit, page.offset()).await?,
        selection.total(database).await?,
    );
    let item = |stored: &Stored| {
        let names =
            ["attestation_id", "attestation_type", "model_provider", "model_name", "created_at"];
        let item =
            names.into_iter().fold(object(), |item, name| item.string(name, stored.signed(name)));
        item.string("attestation_hash", stored.signed("payload_hash"))
            .string("retention_policy", tenant.retention.policy())
            .finish()
    };
    Ok(reply(
        200,
        page.describe(object().raw("attestations", json_array(rows.iter().map(item))), "", total),
    ))
}

/// The first second of a bound, and the first after it. A date stands for its whole day in UTC.
fn span(query: &Query, name: &str) -> Result<Option<(i64, i64)>, Problem> {
    let Some(text) = query.get(name) else { return Ok(None) };
    let (time, length) =
        if text.len() == 10 { (format!("{text}T00:00:00Z"), DAY) } else { (text.to_owned(), 1) };
    let time = time
        .parse::<Timestamp>()
        .map_err(|_| bad_request(format_args!("{name} must be YYYY-MM-DD or RFC 3339")))?;
    Ok(Some((time.unix(), time.unix() + length)))
}

pub(super) async fn get(State(app): Shared, auth: Auth, id: Segment) -> Result<Response, Problem> {
    let tenant = &auth.allowed(Scope::Read)?.tenant;
    let (stored, _) = find(&app, tenant, &id, "").await?;
    Ok(json(200, active(stored, tenant)?.record(tenant)))
}

pub(super) async fn raw(State(app): Shared, auth: Auth, id: Segment) -> Result<Response, Problem> {
    let tenant = &auth.allowed(Scope::Read)?.tenant;
    let (stored, row) = find(&app, tenant, &id, ", raw").await?;
    active(stored, tenant)?;
    Ok(json(200, row.bytes(Stored::WIDTH)?.to_vec()))
}

pub(super) async fn verify(
    State(app): Shared,
    auth: Auth,
    id: Segment,
    body: Bytes,
) -> Result<Response, Problem> {
    let (tenant, request) =
        (&auth.allowed(Scope::Read)?.tenant, Json::parse(body).map_err(bad_request)?);
    let submitted = request
        .value()
        .field("content_hash")
        .and_then(|hash| hash.hex_digest())
        .map_err(bad_request)?;
    let (stored, row) = find(&app, tenant, &id, ", raw").await?;
    let is_submitted = |name: &&str| Digest::from_hex(stored.signed(name)) == Some(submitted);
    let mut matched = ["payload_hash", "input_hash", "output_hash"].into_iter().find(is_submitted);
    let anchored = stored.signed(matched.unwrap_or("payload_hash"));
    if matched.is_none() {
        // This digest is not signed, so it counts only for bytes that have the signed one.
        let raw = row.bytes(Stored::WIDTH)?;
        let ascii = Envelope::from_json(raw)
            .and_then(|envelope| envelope.ascii_payload_hash())
            .map_err(damaged)?;
        matched = (ascii == submitted && Digest::of(raw).to_string() == anchored)
            .then_some("payload_hash_ascii");
    }
    let body = object()
        .string("attestation_id", stored.signed("attestation_id"))
        .raw("match_result", matched.is_some())
        .raw("matched_field", matched.map_or("null".into(), quote))
        .string("anchored_hash", anchored)
        .string("submitted_hash", &submitted.to_string())
        .string("anchored_at", stored.signed("created_at"));
    Ok(reply(200, body.object("organization", tenant.organization())))
}

/// Another tenant's attestation is as absent as one that never was.
async fn find(
    app: &App,
    tenant: &Tenant,
    id: &Segment,
    more: &str,
) -> Result<(Stored, Row), Problem> {
    let sql =
        format!("SELECT {COLUMNS}{more} FROM invoance_attestations WHERE id = $1 AND tenant = $2");
    let row = app
        .ledger
        .database
        .read(&sql, &[bytes(&id.id()), tenant.number.into()])
        .await?
        .pop()
        .ok_or_else(not_found)?;
    Ok((Stored::from_row(&row)?, row))
}

pub(crate) fn not_found() -> Problem {
    Problem::new(404, "attestation_not_found", "there is no such attestation")
}

fn active(stored: Stored, tenant: &Tenant) -> Result<Stored, Problem> {
    match stored.is_sealed(tenant) {
        true => Err(Problem::new(
            410,
            "retention_expired",
            "the attestation is past its retention; it can still be verified",
        )),
        false => Ok(stored),
    }
}
