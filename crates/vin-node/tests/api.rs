//! A node on loopback, before a stand-in for the model's API that echoes what it was sent.
#![cfg(test)]

use std::sync::{Arc, Mutex};
use std::time::Duration;

use canon::{Json, quote};
use keys::SigningKey;
use service::client::{Client, Endpoint};
use service::server::axum::Router;
use service::server::axum::routing::post;
use service::server::{Server, json};
use vin_node::{Backend, Node, Policies, without_manifest};
use vin_receipt::{Exchange, Output, Request, Terms};

struct Fixture {
    node: Endpoint,
    sent: Arc<Mutex<Vec<String>>>,
    _folder: tempfile::TempDir,
}

fn key() -> SigningKey {
    SigningKey::from_seed(&[7; 32])
}

async fn serve(router: Router) -> Endpoint {
    let server = Server::bind("127.0.0.1:0").await.unwrap();
    let root = Endpoint::new(&server.url()).unwrap();
    tokio::spawn(server.run(router, std::future::pending()));
    root
}

impl Fixture {
    async fn new(options: impl FnOnce(Node) -> Node) -> Self {
        let (sent, folder) = (Arc::new(Mutex::new(Vec::new())), tempfile::tempdir().unwrap());
        let log = Arc::clone(&sent);
        let echo = async move |body: String| {
            let request = Json::parse(&body).unwrap();
            log.lock().unwrap().push(body);
            let prompt = request.value().get("messages").unwrap().items().last().unwrap();
            let status = prompt.get("content").unwrap().string().unwrap().parse().unwrap_or(200);
            json(status, format!(r#"{{"choices":[{{"message":{prompt}}}]}}"#))
        };
        let api = serve(Router::new().route("/v1/chat/completions", post(echo))).await;
        let node = options(Node::new(key(), Backend::new(&api.join("v1"), "m").max_tokens(50)));
        let router = node.router(folder.path().join("db").to_str().unwrap()).await.unwrap();
        Self { node: serve(router).await, sent, _folder: folder }
    }

    async fn post(&self, route: &str, body: &str) -> (u16, Json) {
        let client = Client::new(Duration::from_secs(120), 1 << 20);
        let reply = client.post(&self.node.join(route), body.to_owned()).await.unwrap();
        (reply.status, Json::parse(reply.body).unwrap())
    }

    async fn verdict(&self, exchange: &str) -> String {
        let (status, verdict) = self.post("v1/verify", exchange).await;
        assert_eq!(status, 200);
        verdict
            .value()
            .get("reason")
            .map_or(verdict.to_string(), |reason| reason.string().unwrap().into())
    }
}

fn request(id: &str, prompt: &str, more: &str) -> String {
    let head = r#""action_type":"compose_post","policy_id":"P0_COMPOSE_POST_V1""#;
    format!(r#"{{"request_id":"{id}",{head},"inputs":{{"prompt":{}}}{more}}}"#, quote(prompt))
}

fn output<'a>(reply: &'a Json, name: &str) -> &'a str {
    reply.value().get("output").unwrap().get(name).unwrap().string().unwrap()
}

#[tokio::test]
async fn what_is_signed_is_what_was_run() {
    let node = Fixture::new(|node| node).await;
    let llm = r#","llm":{"provider":"local","model_id":"m","params":{"seed":3,"stop":["x"],"max_tokens":5}}"#;
    let honoured = request("a", "hello", llm);
    let (status, reply) = node.post("v1/generate", &honoured).await;
    assert_eq!((status, output(&reply, "clean_text")), (200, "hello"));
    assert!(
        node.sent.lock().unwrap()[0]
            .starts_with(r#"{"model":"m","seed":3,"stop":["x"],"max_tokens":5,"#)
    );

    for more in [
        r#""llm":{"model_id":"gpt-9"}"#,
        r#""llm":{"provider":"openai"}"#,
        r#""llm":{"base_url":"x"}"#,
        r#""llm":{"params":{"max_tokens":51}}"#,
        r#""llm":{"params":{"temperature":"0"}}"#,
        r#""llm":{"params":{"seed":1.5}}"#,
        r#""llm":{"params":{"stop":[1]}}"#,
        r#""llm":{"params":{"model":"other"}}"#,
        r#""constraints":{"max_chars":0}"#,
        r#""constraints":{"rhyme":true}"#,
        r#""inputs":{}"#,
    ] {
        assert_eq!(
            node.post("v1/generate", &request("b", "x", &format!(",{more}"))).await.0,
            400,
            "{more}"
        );
    }
    for (from, to, status) in [
        (r#"{"prompt":"x"}"#, "[9007199254740993]", 400),
        (r#"{"prompt":"x"}"#, r#""free text""#, 400),
        ("compose_post", "generic", 400),
        ("P0_", "P9_", 403),
    ] {
        assert_eq!(
            node.post("v1/generate", &request("b", "x", "").replace(from, to)).await.0,
            status,
            "{to}"
        );
    }
    assert_eq!(node.sent.lock().unwrap().len(), 1);

    // A forged copy comes first, and does not use up the nonce.
    let exchange = reply.to_string().replacen('{', &format!(r#"{{"request":{honoured},"#), 1);
    let forged = exchange.replace(r#""seed":3"#, r#""seed":4"#);
    for (document, verdict) in [
        (&*forged, "commitment_mismatch"),
        (&exchange, r#"{"valid":true}"#),
        (&exchange, "replay_detected"),
        (&forged, "replay_detected"),
        ("{", "invalid_schema"),
    ] {
        assert_eq!(node.verdict(document).await, verdict);
    }
}

#[tokio::test]
async fn verify_trusts_only_its_keys_and_stores_nothing_for_long() {
    let (node, claim) =
        (Fixture::new(|node| node).await, Json::parse(r#"{"type":"dstack"}"#).unwrap());
    let terms = Terms::new(service::now(), [0; 16]);
    for (terms, signer, verdict) in [
        (terms, SigningKey::from_seed(&[8; 32]), "untrusted_key"),
        (terms.lifetime(u32::MAX), key(), "lifetime_too_long"),
        (
            terms.attestation(claim.value()),
            key(),
            r#"{"valid":true,"warnings":["attestation_not_checked"]}"#,
        ),
    ] {
        let exchange = Exchange::sign(
            Request::from_json(request("a", "", "")).unwrap(),
            Output::plain("x"),
            &terms,
            &signer,
        );
        assert_eq!(node.verdict(&exchange.unwrap().to_string()).await, verdict);
    }
}

#[tokio::test]
async fn an_id_runs_once_unless_it_fails() {
    let node = Fixture::new(|node| node).await;
    for (prompt, status) in [("503", 500), ("400", 400), (" ", 500), ("fine", 200), ("other", 409)]
    {
        assert_eq!(node.post("v1/generate", &request("a", prompt, "")).await.0, status, "{prompt}");
    }
}

#[tokio::test]
async fn max_chars_holds_and_the_manifest_takes_nothing_else_with_it() {
    let policies =
        "version = 1\n[[policy]]\nid = 'SHORT'\naction_type = 'compose_post'\nmax_chars = 2";
    let node =
        Fixture::new(|node| node.manifest(true).policies(Policies::from_toml(policies).unwrap()))
            .await;
    let visible = "e\u{301}\u{f900}葛\u{e0100}\u{feff}1\u{fe0f}\u{20e3}❤\u{fe0f}";
    let (_, reply) = node.post("v1/generate", &request("a", visible, "")).await;
    let text = output(&reply, "text");
    assert_eq!([output(&reply, "clean_text"), &without_manifest(text)], [visible; 2]);

    let manifest =
        Json::parse(c2pa_text::extract_manifest(text).unwrap().manifest.unwrap()).unwrap();
    let (manifest, receipt) = (manifest.value(), reply.value().get("receipt").unwrap());
    for name in ["nonce", "iat", "node_pubkey", "output_clean_hash"] {
        assert_eq!(manifest.get(name).unwrap().text(), receipt.get(name).unwrap().text());
    }
    let signed =
        canon::ObjectWriter::new(canon::Dialect::Jcs).sorted(manifest, &["sig"]).unwrap().finish();
    let signature =
        canon::Base64::Url.decode(manifest.get("sig").unwrap().string().unwrap()).unwrap();
    assert!(
        key()
            .public_key()
            .verifies(signed.as_bytes(), &keys::Signature::from_slice(&signature).unwrap())
    );

    let (_, echoed) = node.post("v1/generate", &request("b", &text.repeat(2), "")).await;
    assert_eq!(output(&echoed, "clean_text"), visible.repeat(2));
    let limited = request("c", "ab🔑❤\u{fe0f}", r#","constraints":{"max_chars":4}"#);
    assert_eq!(output(&node.post("v1/generate", &limited).await.1, "clean_text"), "ab🔑");
    let by_policy = limited.replace("P0_COMPOSE_POST_V1", "SHORT").replace(r#""c""#, r#""d""#);
    assert_eq!(output(&node.post("v1/generate", &by_policy).await.1, "clean_text"), "ab");
}

#[test]
fn a_policy_file_is_strict() {
    for (text, cause) in [
        ("version = 2", "version = 1"),
        (
            "version = 1\n[[policy]]\nid = 'a'\naction_type = 'b'\nmax_char = 1",
            "line 5: unknown field",
        ),
        (
            "version = 1\nbuilt_in = false\n[[policy]]\nid = 'P0_COMPOSE_POST_V1'\naction_type = 'b'",
            "is taken",
        ),
    ] {
        assert!(Policies::from_toml(text).unwrap_err().to_string().contains(cause), "{text}");
    }
}
