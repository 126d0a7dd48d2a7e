//! The public API, over real sockets and files.
#![cfg(test)]
#![cfg(all(feature = "client", feature = "database", feature = "server"))]

use std::sync::Arc;
use std::time::Duration;

use service::client::{Client, Endpoint};
use service::database::{Database, Migration, Schema, placeholders};
use service::server::axum::Router;
use service::server::axum::routing::post;
use service::server::{Limits, Server, with_fallbacks};
use service::{Batcher, Error};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{Notify, Semaphore, oneshot};

fn client() -> Client {
    Client::new(Duration::from_secs(60), 1 << 20)
}

async fn start(router: Router) -> Endpoint {
    let server = Server::bind("127.0.0.1:0").await.unwrap();
    let root = Endpoint::new(&server.url()).unwrap();
    tokio::spawn(server.run(with_fallbacks(router), std::future::pending()));
    root
}

/// A route that says when it has begun, and ends when it is given a permit.
fn held() -> (Router, Arc<Notify>, Arc<Semaphore>) {
    let (begun, release) = (Arc::new(Notify::new()), Arc::new(Semaphore::new(0)));
    let shared = (begun.clone(), release.clone());
    let route = post(async move || {
        shared.0.notify_one();
        shared.1.acquire().await.unwrap().forget();
    });
    (Router::new().route("/", route), begun, release)
}

#[tokio::test]
async fn size_and_rate_are_limited_and_counted() {
    let echo = Router::new().route("/", post(async |body: String| body));
    let root = start(Limits::new().body_bytes(4).per_minute(3).apply(echo)).await;
    assert_eq!(client().post(&root, "1234".into()).await.unwrap().body, b"1234");
    assert_eq!(client().post(&root, "12345".into()).await.unwrap().status, 413);
    assert_eq!(client().post(&root, "1".repeat(8 << 20)).await.unwrap().status, 413);
    let refused = client().post(&root, String::new()).await.unwrap();
    assert_eq!(refused.status, 429);
    assert!(refused.retry_after.is_some_and(|seconds| (1..=20).contains(&seconds)));
    assert_eq!(client().get(root.join("secret").url()).await.unwrap().status, 404);

    let page = client().get(root.join("metrics").url()).await.unwrap().body;
    let page = String::from_utf8(page).unwrap();
    assert!(page.contains(r#"attestkit_http_requests_total{route="/",status="413"} 2"#), "{page}");
    assert!(page.contains("attestkit_http_requests_in_flight 0") && !page.contains("secret"));
    let small = Client::new(Duration::from_secs(60), 10);
    assert_eq!(small.get(root.join("metrics").url()).await.unwrap_err(), Error::TooLarge(10));
}

#[tokio::test]
async fn a_slow_handler_times_out_and_keeps_its_slot() {
    let (router, _, _release) = held();
    let root =
        start(Limits::new().concurrency(1).time(Duration::from_millis(200)).apply(router)).await;
    assert_eq!(client().post(&root, String::new()).await.unwrap().status, 504);
    let busy = client().post(&root, String::new()).await.unwrap();
    assert_eq!((busy.status, busy.retry_after), (503, Some(1)));
}

#[tokio::test]
async fn a_body_that_never_ends_is_refused() {
    let root = start(Limits::new().time(Duration::from_millis(50)).apply(held().0)).await;
    for (length, status) in [(5u64, "408"), (1 << 40, "413")] {
        let address = ("127.0.0.1", root.url().port().unwrap());
        let mut socket = tokio::net::TcpStream::connect(address).await.unwrap();
        let head = format!("POST / HTTP/1.1\r\nhost: x\r\ncontent-length: {length}\r\n\r\n1");
        socket.write_all(head.as_bytes()).await.unwrap();
        let mut line = [0; 12];
        socket.read_exact(&mut line).await.unwrap();
        assert_eq!(line, format!("HTTP/1.1 {status}").as_bytes());
    }
}

#[tokio::test]
async fn a_stop_waits_for_work_whose_client_has_left() {
    let ((router, begun, release), (stop, stopped)) = (held(), oneshot::channel());
    let server = Server::bind("127.0.0.1:0").await.unwrap();
    let root = Endpoint::new(&server.url()).unwrap();
    let mut running = tokio::spawn(server.run(Limits::new().apply(router), async {
        stopped.await.unwrap();
    }));
    let leaving = client();
    tokio::select! {
        _ = leaving.post(&root, String::new()) => unreachable!(),
        () = begun.notified() => {}
    }
    stop.send(()).unwrap();
    assert!(tokio::time::timeout(Duration::from_millis(200), &mut running).await.is_err());
    assert!(matches!(client().get(root.url()).await, Err(Error::Unreachable(_))));
    release.add_permits(1);
    running.await.unwrap();
    assert_eq!(release.available_permits(), 0);
}

#[test]
fn a_token_travels_only_over_https_or_to_this_machine() {
    let with_token = |url| Endpoint::new(url).and_then(|to| to.with_bearer(b"t")).is_ok();
    assert!(with_token("https://a.invalid") && with_token("http://[::1]:1/v1"));
    assert!(!with_token("http://localhost.invalid") && !with_token("https://u:p@a.invalid"));
    let keyed = Endpoint::new("https://a.invalid/v1/?key=secret").unwrap().join("x");
    assert_eq!(keyed.url().as_str(), "https://a.invalid/v1/x?key=secret");
    assert_eq!(format!("{keyed:?}"), "Endpoint(https://a.invalid/v1/x)");
}

#[tokio::test]
async fn jobs_that_wait_are_committed_together() {
    let sizes = async |jobs: Vec<u8>| Ok(jobs.iter().map(|&job| (job, jobs.len())).collect());
    let batcher = Batcher::spawn(2, sizes);
    let all = tokio::join!(batcher.submit(7), batcher.submit(8), batcher.submit(9));
    assert_eq!(all, (Ok((7, 2)), Ok((8, 2)), Ok((9, 1))));
}

const STEPS: [Migration; 2] = [
    Migration::new("CREATE TABLE t (n BIGINT)", ""),
    Migration::new("ALTER TABLE t ADD COLUMN s TEXT", ""),
];
const OLD: Schema = Schema::new("test", STEPS.split_at(1).0);
const NEW: Schema = Schema::new("test", &STEPS);

#[tokio::test]
async fn migrations_keep_rows_and_never_run_backwards() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new folder/a?b#c%20.db");
    let open = |schema| Database::open(path.to_str().unwrap(), schema);
    let insert = format!("INSERT INTO t VALUES {}", placeholders(2, 1));
    open(&OLD).await.unwrap().write(&insert, &[1.into(), 2.into()]).await.unwrap();
    let rows = open(&NEW).await.unwrap().read("SELECT sum(n), max(s) FROM t", &[]).await.unwrap();
    assert_eq!((rows[0].integer(0), rows[0].optional_text(1)), (Ok(3), Ok(None)));
    assert!(open(&OLD).await.unwrap_err().to_string().contains("have version 2"));
    assert!(path.exists());
}

#[tokio::test]
async fn a_checked_file_that_is_damaged_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.db");
    Database::open_checked(&path, &NEW).await.unwrap().close().await;
    let whole = std::fs::read(&path).unwrap();
    assert!(Database::open_checked(&path, &Schema::new("other", &STEPS)).await.is_err());
    let mut scribbled = whole.clone();
    scribbled[whole.len() - 4096..].fill(0xff);
    for damaged in [&[][..], b"x", b"not a database at all", &whole[..5000], &scribbled] {
        std::fs::write(&path, damaged).unwrap();
        let error = Database::open_checked(&path, &NEW).await.unwrap_err();
        assert!(error.to_string().contains("left it as it is"), "{error}");
        assert_eq!(std::fs::read(&path).unwrap(), damaged);
    }
}
