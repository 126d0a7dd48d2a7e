//! The router, mounted in another application.
#![cfg(test)]

use service::server::axum::Router;
use service::server::axum::body::{Body, to_bytes};
use service::server::axum::http::Request;
use service::server::axum::routing::get;
use tower::ServiceExt;
use vaos::Secret;
use vaos_server::{Endpoint, default_limits};

/// Vector A of section 12, with the signature that OpenSSL gives.
const A: &str = r#"{"v":1,"id":"abc","agentName":"hello","modelUsed":"x","input":{},"output":{},"safetyResult":{},"durationMs":0,"createdAt":"2026-05-10T00:00:00.000Z"}"#;
const SIGNATURE: &str = "v1=506e255111d8731dca79cc17636e6a0d7877b3503130a9970a22e560cd71717b";

fn application(per_minute: u32) -> Router {
    let [new, old] = ["another secret, long enough", "test_secret_with_enough_entropy_aaaa"]
        .map(|s| Secret::new(s).unwrap());
    let endpoint =
        Endpoint::new(new).older_secret(old).limits(default_limits().per_minute(per_minute));
    Router::new().route("/", get(async || "ours")).merge(endpoint.router())
}

async fn send(application: &Router, method: &str, body: &str) -> (u16, String) {
    let request =
        Request::builder().method(method).uri("/api/verify").body(Body::from(body.to_owned()));
    let response = application.clone().oneshot(request.unwrap()).await.unwrap();
    assert_eq!(response.headers()["access-control-allow-origin"], "*");
    assert!(!response.headers().contains_key("access-control-allow-credentials"));
    let status = response.status().as_u16();
    (
        status,
        String::from_utf8(to_bytes(response.into_body(), 1 << 20).await.unwrap().into()).unwrap(),
    )
}

#[tokio::test]
async fn it_answers_as_section_8_1_says() {
    let (application, echo) = (
        application(0),
        r#","id":"abc","agentName":"hello","createdAt":"2026-05-10T00:00:00.000Z""#,
    );
    for (canonical, signature, valid, echo) in [
        (A, SIGNATURE, true, echo),
        (A, &SIGNATURE.replace("506e", "506E"), false, echo),
        (A, "unsigned", false, echo),
        ("not JSON", SIGNATURE, false, ""),
        (r#"{"id":7,"agentName":"\ud800"}"#, SIGNATURE, false, r#","agentName":"\ud800""#),
    ] {
        let body =
            format!(r#"{{"canonical":{},"signature":"{signature}"}}"#, canon::quote(canonical));
        let expected =
            format!(r#"{{"valid":{valid},"algorithm":"HMAC-SHA256","canonicalVersion":1{echo}}}"#);
        assert_eq!(send(&application, "POST", &body).await, (200, expected));
    }
    for body in ["", "[]", r#"{"canonical":"a"}"#, r#"{"canonical":{},"signature":"a"}"#] {
        assert_eq!(send(&application, "POST", body).await.0, 400);
    }
}

#[tokio::test]
async fn the_limit_spares_preflights_and_the_rest_of_the_application() {
    let application = application(1);
    for (method, status) in [("OPTIONS", 204), ("POST", 400), ("POST", 429), ("OPTIONS", 204)] {
        assert_eq!(send(&application, method, "").await.0, status);
    }
    for (path, status) in [("/", 200), ("/absent", 404)] {
        let response = application
            .clone()
            .oneshot(Request::get(path).body(Body::empty()).unwrap())
            .await
            .unwrap();
        assert_eq!(response.status(), status);
        assert!(!response.headers().contains_key("access-control-allow-origin"));
    }
}
