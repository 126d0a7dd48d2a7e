//! Takes the published `invoance` SDK through every route of a ledger: `invoance URL API_KEY`.

use anyhow::{Context, Result, ensure};
use invoance::InvoanceClient;
use invoance::models::{CreateTraceParams, IngestAttestationParams, VerifyAttestationParams};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let argument = |at| std::env::args().nth(at).context("expected a URL and an API key");
    let client = InvoanceClient::builder().base_url(argument(1)?).api_key(argument(2)?).build()?;
    let (attestations, traces) = (client.attestations(), client.traces());
    ensure!(client.validate().await.valid && client.me().await?["api_key"]["scopes"][1] == "write");

    let open = || traces.create(CreateTraceParams { label: "from Rust".into(), metadata: None });
    let (trace, spare) = (open().await?.trace_id, open().await?.trace_id);
    let params = || IngestAttestationParams {
        r#type: "decision".into(),
        input: "café 😀".into(),
        output: "日本語".into(),
        model_provider: "self-hosted".into(),
        model_name: "m".into(),
        model_version: "1".into(),
        trace_id: Some(trace.clone()),
        ..Default::default()
    };
    let first = attestations.ingest(params()).await?;
    ensure!(
        first.status == "accepted" && attestations.ingest(params()).await?.status == "duplicate"
    );
    let id = &first.attestation_id;
    ensure!(attestations.get(id).await?.attestation_hash == first.payload_hash);
    ensure!(attestations.list(Default::default()).await?.attestations[0].attestation_id == *id);
    ensure!(attestations.get_raw(id).await?["payload"]["output"] == "日本語");
    ensure!(attestations.verify_signature(id).await?.valid);
    let by_hash = VerifyAttestationParams { content_hash: first.input_hash.clone() };
    ensure!(attestations.verify(id, by_hash).await?.matched_field.as_deref() == Some("input_hash"));
    ensure!(!attestations.verify_payload(id, "{}").await?.match_result);

    ensure!(traces.delete(&spare).await?.deleted && traces.seal(&trace).await?.status == "sealed");
    ensure!(traces.list(Default::default()).await?.total == 1);
    ensure!(traces.get(&trace, Default::default()).await?.events[0].event_id == *id);
    ensure!(traces.proof(&trace).await?.verification.all_signatures_valid);
    let refusal = traces.proof_pdf(&trace).await.err().context("there is a PDF")?;
    ensure!(format!("{refusal:?}").contains("feature_not_available"));
    println!("{id}");
    Ok(())
}
