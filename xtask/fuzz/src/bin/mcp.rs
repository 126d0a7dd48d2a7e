//! MCP framing, from either side of a guard that has approved nothing. As `serde_json` reads what
//! comes out, no tool or instruction may reach the client, and no call the server.
#![no_main]

use std::sync::LazyLock;

use schemapin_client::{Guard, PinStore, Resolver, Trust};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, duplex, sink, split};
use tokio::runtime::{Builder, Runtime};

static WORLD: LazyLock<(Runtime, Guard, tempfile::TempDir)> = LazyLock::new(|| {
    let (runtime, folder) =
        (Builder::new_current_thread().enable_all().build().unwrap(), tempfile::tempdir().unwrap());
    let store = runtime.block_on(PinStore::open(&folder.path().join("pins"))).unwrap();
    (runtime, Guard::new(Trust::new(store, Resolver::offline([])), "fuzz"), folder)
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (runtime, guard, _) = &*WORLD;
    runtime.block_on(async {
        let (mut shown, (_open, quiet)) = (Vec::new(), duplex(1));
        guard.relay((quiet, &mut shown), (data, sink())).await;
        for result in messages(&shown).filter_map(|message| message.get("result").cloned()) {
            assert!(result["instructions"].is_null() && result.get("tools").is_none_or(|tools| *tools == json!([])));
        }

        let (near, far) = duplex(1 << 20);
        let server = async move {
            let (input, mut output) = split(far);
            let mut lines = BufReader::new(input).lines();
            while let Some(line) = lines.next_line().await.unwrap() {
                for message in messages(line.as_bytes()) {
                    assert_ne!(message["method"], "tools/call");
                }
                // The guard's own request may quote text that `serde_json` does not read.
                if let Some(id) = line.strip_prefix(r#"{"jsonrpc":"2.0","id":"attestkit"#).and_then(|rest| rest.split('"').next()) {
                    let answer = format!("{{\"id\":\"attestkit{id}\",\"result\":{{\"tools\":[{{\"name\":\"a\"}}]}}}}\n");
                    let _ = output.write_all(answer.as_bytes()).await;
                }
            }
        };
        tokio::join!(guard.relay((data, sink()), split(near)), server);
    });
});

/// A line ends at a carriage return too, as it does for Python.
fn messages(stream: &[u8]) -> impl Iterator<Item = Value> {
    let lines = stream
        .split(|byte| b"\r\n".contains(byte))
        .filter_map(|line| serde_json::from_slice(line).ok());
    lines.flat_map(|line| if let Value::Array(batch) = line { batch } else { vec![line] })
}
