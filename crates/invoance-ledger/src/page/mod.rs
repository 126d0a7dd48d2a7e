//! The public proof page. Its queries never select the payload.

use std::sync::LazyLock;

use canon::{Base64, Digest, Value};
use invoance_statement::Record;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use service::server::axum::extract::State;
use service::server::axum::http::StatusCode;
use service::server::axum::response::{IntoResponse, Response};
use service::server::{Problem, json};

use crate::api::{App, Segment, Shared, attestations};
use crate::records::{COLUMNS, Stored};
use crate::writer::bytes;
use crate::{Tenant, tenants};

pub(crate) async fn record(State(app): Shared, id: Segment) -> Result<Response, Problem> {
    let (stored, tenant) = find(&app, &id).await?.ok_or_else(attestations::not_found)?;
    Ok(json(200, stored.record(&tenant)))
}

pub(crate) async fn proof(State(app): Shared, id: Segment) -> Result<Response, Problem> {
    let Some((stored, tenant)) = find(&app, &id).await? else {
        let advice =
            html! { h1 { "No such attestation" } p { "Check that you have the whole link." } };
        return Ok(page(StatusCode::NOT_FOUND, "No such attestation", &advice));
    };
    let verified = Record::from_json(stored.record(&tenant))
        .and_then(|record| record.verify(&tenant.public_key.into(), None));
    if !verified.is_ok_and(|verified| verified.statement().attestation_id == id.id().to_string()) {
        tracing::error!("a stored attestation does not verify");
        let warning = html! { h1 { "This record is damaged" } p.verdict.bad { "Its signature does not verify, so it proves nothing." } };
        return Ok(page(StatusCode::INTERNAL_SERVER_ERROR, "Damaged record", &warning));
    }
    Ok(page(StatusCode::OK, "AI attestation", &details(&stored, &tenant)))
}

fn details(stored: &Stored, tenant: &Tenant) -> Markup {
    let (id, time) = (stored.signed("attestation_id"), stored.signed("created_at"));
    let subject = [("User", "subject_user_id"), ("Session", "subject_session_id")].into_iter();
    let subject = subject.filter_map(|(label, name)| {
        Some((label, stored.copies.value().get(name).and_then(Value::as_str)?))
    });
    html! {
        h1 { "AI attestation" }
        p.verdict.good { "Signed by " strong { bdi { (tenant.name) } } ". The signature verifies under their registered key." }
        dl {
            dt { "Domain" } dd { (tenant.domain) small { "as entered by this ledger's operator" } }
            dt { "Time" } dd { time datetime=(time) { (time.replace('T', " ").replace('Z', " UTC")) } }
            dt { "Type" } dd { (stored.signed("attestation_type")) }
            @for (label, name) in [("Provider", "model_provider"), ("Model", "model_name"), ("Version", "model_version")] {
                dt { (label) } dd { bdi { (stored.signed(name)) } }
            }
            @for (label, text) in subject { dt { (label) } dd { bdi { (text) } } }
            @if stored.is_sealed(tenant) { dt { "Retention" } dd { "Ended. The attestation can still be checked." } }
        }
        h2 { "Check your text" }
        p { "Is a text the input or the output that was attested? It is hashed in your browser and sent nowhere." }
        label for="text" { "Paste the text" }
        textarea #text rows="6" spellcheck="false" autocomplete="off" {}
        label for="file" { "or choose a file" }
        input #file type="file";
        p #result role="status" {}
        noscript { p { "The check needs JavaScript. You can also compare the text's SHA-256 with those below." } }
        h2 { "What was signed" }
        dl {
            @for (label, name) in [("Input", "input_hash"), ("Output", "output_hash"), ("Whole request", "payload_hash")] {
                dt { (label) } dd { code id=(name) { (stored.signed(name)) } small { "SHA-256" } }
            }
            dt { "Attestation" } dd { code { (id) } }
            dt { "Public key" } dd { code { (tenant.public_key) } small { "Ed25519" } }
        }
        footer {
            p {
                "A signature shows who vouched for this text, not that it is true. To check it without trusting this page, "
                a href={ (id) "/record" } download={ (id) ".json" } { "download the record" }
                " and run " code { "attestkit verify" } " with the signer's key."
            }
            p { "This is a self-hosted attestkit ledger, independent of Invoance." }
        }
        script type="module" { (PreEscaped(SCRIPT)) }
    }
}

fn page(status: StatusCode, title: &str, body: &Markup) -> Response {
    static POLICY: LazyLock<String> = LazyLock::new(|| {
        let [script, style] =
            [SCRIPT, STYLE].map(|text| Base64::Standard.encode(Digest::of(text).as_bytes()));
        format!(
            "default-src 'none'; script-src 'sha256-{script}'; style-src 'sha256-{style}'; img-src data:; \
             base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
        )
    });
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="robots" content="noindex";
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body { main { (body) } }
        }
    };
    let headers = [
        ("content-type", "text/html; charset=utf-8"),
        ("content-security-policy", POLICY.as_str()),
        ("referrer-policy", "no-referrer"),
        ("x-content-type-options", "nosniff"),
    ];
    (status, headers, page.into_string()).into_response()
}

async fn find(app: &App, id: &Segment) -> Result<Option<(Stored, Tenant)>, service::Error> {
    let sql = format!(
        "SELECT {COLUMNS}, {} FROM invoance_attestations a JOIN invoance_tenants t ON t.number = a.tenant WHERE a.id = $1",
        tenants::COLUMNS
    );
    let rows = app.ledger.database.read(&sql, &[bytes(&id.id())]).await?;
    rows.first()
        .map(|row| Ok((Stored::from_row(row)?, Tenant::from_row(row, Stored::WIDTH)?)))
        .transpose()
}

const SCRIPT: &str = include_str!("check.js");
const STYLE: &str = include_str!("style.css");
