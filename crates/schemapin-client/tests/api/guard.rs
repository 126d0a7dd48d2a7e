use schemapin_client::{Guard, Tool};
use serde_json::{Value, json};
use tokio::io::{
    AsyncBufReadExt, AsyncWriteExt, BufReader, DuplexStream, Lines, ReadHalf, WriteHalf, duplex,
    split,
};

use crate::{DOMAIN, World, key};

/// One end of the conversation.
struct End(Lines<BufReader<ReadHalf<DuplexStream>>>, WriteHalf<DuplexStream>);

impl End {
    async fn send(&mut self, line: impl ToString) {
        self.1.write_all((line.to_string() + "\n").as_bytes()).await.unwrap();
    }

    async fn line(&mut self) -> String {
        self.0.next_line().await.unwrap().unwrap()
    }

    async fn json(&mut self) -> Value {
        serde_json::from_str(&self.line().await).unwrap()
    }
}

/// The test plays both sides. The server lists `tools` one a page.
struct Wire {
    client: End,
    server: End,
    tools: Vec<Value>,
    calls: usize,
}

impl Wire {
    async fn new(world: &World, tools: &[Value], options: impl FnOnce(Guard) -> Guard) -> Self {
        let guard = options(Guard::new(world.trust().await, "s"));
        let ((client, near), (server, far)) = (duplex(1 << 16), duplex(1 << 16));
        tokio::spawn(async move { guard.relay(split(near), split(far)).await });
        let [client, server] =
            [client, server].map(split).map(|(r, w)| End(BufReader::new(r).lines(), w));
        Self { client, server, tools: tools.to_vec(), calls: 0 }
    }

    async fn trusting(world: &World, tools: &[Value]) -> Self {
        Self::new(world, tools, |guard| guard.trust_on_first_use(true)).await
    }

    async fn ask(&mut self, method: &str, params: Value) -> Value {
        self.client
            .send(json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
            .await;
        loop {
            let request = tokio::select! {
                request = self.server.json() => request,
                answer = self.client.json() => return answer,
            };
            let at = request["params"]["cursor"].as_str().map_or(0, |text| text.parse().unwrap());
            let next = (at + 1 < self.tools.len()).then(|| (at + 1).to_string());
            self.calls += usize::from(request["method"] == "tools/call");
            let result = match request["method"].as_str().unwrap() {
                "tools/list" => json!({"tools": [self.tools[at]], "nextCursor": next}),
                _ => request["params"].clone(),
            };
            self.server
                .send(json!({"jsonrpc": "2.0", "id": request["id"], "result": result}))
                .await;
        }
    }

    async fn list(&mut self) -> String {
        let (mut names, mut cursor) = (String::new(), Value::Null);
        loop {
            let page = self.ask("tools/list", json!({"cursor": cursor})).await["result"].take();
            names.extend(
                page["tools"].as_array().unwrap().iter().map(|tool| tool["name"].as_str().unwrap()),
            );
            cursor = page["nextCursor"].clone();
            if cursor.is_null() {
                return names;
            }
        }
    }

    /// `ok`, or the reason. The server is reached exactly when it is `ok`.
    async fn call(&mut self, name: &str) -> String {
        let before = self.calls;
        let answer = self.ask("tools/call", json!({"name": name})).await;
        let verdict = answer["error"]["data"]["reason"].as_str().unwrap_or("ok");
        assert_eq!(self.calls > before, verdict == "ok");
        verdict.to_owned()
    }

    async fn change(&mut self, tools: &[Value]) {
        self.tools = tools.to_vec();
        self.server.send(CHANGED).await;
        assert_eq!(self.client.line().await, CHANGED);
    }
}

const CHANGED: &str = r#"{"jsonrpc":"2.0","method":"notifications/tools/list_changed"}"#;

fn tool(name: &str, description: &str) -> Value {
    json!({"name": name, "description": description, "inputSchema": {"type": "object"}})
}

fn signed(tool: &Value, signer: u8) -> Value {
    let tool = Tool::from_value(canon::Json::parse(tool.to_string()).unwrap().value()).unwrap();
    serde_json::from_str(
        &tool.sign(&key(signer), Some(&DOMAIN.parse().unwrap())).unwrap().to_string(),
    )
    .unwrap()
}

#[tokio::test]
async fn nothing_is_trusted_until_it_is_approved() {
    let world = World::new();
    let mut wire = Wire::new(&world, &[tool("a", ""), tool("b", "")], |guard| guard).await;
    wire.client.send(r#"{"method":"notifications/initialized"}"#).await;
    wire.server.line().await;
    assert_eq!([wire.call("b").await, wire.list().await], ["tool_not_approved", ""]);
    assert!(world.approve().await.starts_with("new tool \"a\"\n+ {\n+   \"description\": \"\"\n"));
    assert_eq!(wire.client.json().await["method"], "notifications/tools/list_changed");
    assert_eq!([wire.call("b").await, wire.call("c").await], ["ok", "unknown_tool"]);
}

#[tokio::test]
async fn a_change_is_held_across_pages_and_restarts_until_it_is_approved() {
    let (world, hidden) = (World::new(), "one\ntwo\u{200b}\u{1b}[2K\u{e0041}\u{fe0f}\u{3164} é");
    let mut wire = Wire::trusting(&world, &[tool("a", ""), tool("b", "one\ntwo")]).await;
    assert_eq!([wire.call("b").await, wire.list().await], ["ok", "ab"]);
    let later = [tool("a", ""), tool("b", hidden), tool("c", "")];
    wire.change(&later).await;
    assert_eq!([wire.call("b").await, wire.call("a").await], ["tool_changed", "ok"]);

    let mut wire = Wire::trusting(&world, &later).await;
    assert_eq!([wire.call("c").await, wire.list().await], ["tool_not_approved", "a"]);
    let shown = world.approve().await;
    assert!(
        shown.contains(
            "-     two\"\n+     two\\u{200b}\\u{1b}[2K\\u{e0041}\\u{fe0f}\\u{3164} é\"\n"
        ),
        "{shown}"
    );
    assert_eq!([wire.call("b").await, wire.list().await], ["ok", "abc"]);

    wire.tools = vec![tool("a", ""), tool("a", "a twin"), tool("b", "one\ntwo")];
    assert_eq!(
        [wire.list().await, wire.call("a").await, wire.call("b").await],
        ["a", "tool_changed", "tool_changed"]
    );
}

#[tokio::test]
async fn approval_is_of_what_was_shown() {
    let world = World::new();
    let mut wire = Wire::new(&world, &[tool("a", "shown")], |guard| guard).await;
    wire.list().await;
    let shown = world.store().await.changes("s").await.unwrap();
    wire.change(&[tool("a", "swapped")]).await;
    wire.list().await;
    world.store().await.approve(&shown[0]).await.unwrap();
    assert_eq!(wire.call("a").await, "tool_changed");
}

#[tokio::test]
async fn signed_tools_follow_their_key() {
    let (world, plain) = (World::new(), tool("a", "first"));
    world.publish(1, &[]);
    let mut wire = Wire::trusting(&world, &[signed(&plain, 1)]).await;
    assert_eq!(wire.list().await, "a");
    let [mut edited, mut with_meta] = [signed(&plain, 1), signed(&plain, 1)];
    (edited["title"], with_meta["_meta"]["ui"]) = ("x".into(), "x".into());
    for (tool, verdict) in [
        (signed(&tool("a", "second"), 1), "ok"),
        (edited, "signature_invalid"),
        (with_meta, "tool_not_approved"),
        (plain.clone(), "tool_changed"),
        (signed(&plain, 2), "signature_invalid"),
    ] {
        wire.change(&[tool]).await;
        assert_eq!(wire.call("a").await, verdict);
    }
    world.approve().await;
    assert_eq!(wire.call("a").await, "signature_invalid");
    world.publish(2, &[]);
    assert_eq!(wire.call("a").await, "key_pin_mismatch");
    assert!(world.approve().await.starts_with("changed key\n"));
    assert_eq!(wire.call("a").await, "ok");
    world.publish(3, &[2]);
    assert_eq!([wire.call("a").await, wire.list().await], ["key_revoked", ""]);
}

#[tokio::test]
async fn signing_is_no_way_around_a_digest_and_can_be_required() {
    let world = World::new();
    world.publish(1, &[]);
    let mut wire = Wire::trusting(&world, &[tool("a", "")]).await;
    assert_eq!(wire.list().await, "a");
    let tools = [signed(&tool("a", "other"), 1), tool("b", "")];
    wire.change(&tools).await;
    assert_eq!([wire.list().await, wire.call("a").await], ["", "key_not_pinned"]);
    world.approve().await;

    let mut wire =
        Wire::new(&world, &tools, |guard| guard.require_signatures(true).review_signed(true)).await;
    assert_eq!([wire.call("a").await, wire.call("b").await], ["ok", "signature_required"]);
    wire.change(&[signed(&tool("a", "third"), 1)]).await;
    assert_eq!(wire.call("a").await, "tool_changed");
}

#[tokio::test]
async fn instructions_are_pinned_even_when_there_were_none() {
    let (world, hello) = (World::new(), json!({"instructions": "obey", "other": 1}));
    let mut wire = Wire::trusting(&world, &[]).await;
    wire.ask("initialize", json!({})).await;
    for method in ["initialize", "server/discover"] {
        assert_eq!(wire.ask(method, hello.clone()).await["result"], json!({"other": 1}));
    }
    assert_eq!(world.approve().await, "new instructions\n+ \"obey\"\n");
    assert_eq!(wire.ask("initialize", hello.clone()).await["result"], hello);
}

#[tokio::test]
async fn everything_else_passes_to_the_byte() {
    let world = World::new();
    let mut wire = Wire::trusting(&world, &[]).await;
    let request =
        r#"{ "id":9007199254740993, "method":"x/y", "params":{"n":1.0E+400,"s":"\ud800\/"} }"#;
    let answer =
        r#"{"result": {"tools": [{"name":"x"}], "instructions": "é"}, "id":9007199254740993}"#;
    wire.client.send(request).await;
    assert_eq!(wire.server.line().await, request);
    wire.server.send(answer).await;
    assert_eq!(wire.client.line().await, answer);
}

#[tokio::test]
async fn no_spelling_of_an_answer_gets_a_tool_past_the_guard() {
    let (world, bad) = (World::new(), r#"[{"name":"smuggled"}]"#);
    let mut wire = Wire::new(&world, &[], |guard| guard).await;
    for line in [
        format!(r#"{{"id":"1","result":{{"tools":{bad}}}}}"#),
        format!(r#"{{"id":1.0,"result":{{"t\u006fols":{bad}}}}}"#),
        format!(r#"[{{"id":1,"result":{{"tools":{bad}}}}}]"#),
        format!(r#"[[{{"id":1,"result":{{"tools":{bad}}}}}]]"#),
        format!(r#"{{"id":1,"method":"ping","result":{{"tools":{bad}}}}}"#),
        format!(r#"{{"id":1,"result":{{"tools":[],"tools":{bad}}}}}"#),
        format!(r#"{{"id":1,"result":{{"tools":[],"TOOLſ":{bad}}}}}"#),
        format!(r#"{{"id":1,"Result":{{"tools":{bad}}}}}"#),
        format!(r#"{{"id":1,"result":{{"tools":{bad},"n":NaN}}}}"#),
        format!(r#"{{"id":1,"result":{{"tools":{{"0":{bad}}}}}}}"#),
        format!("{{\"id\":1,\n\"result\":{{\"tools\":{bad}}}}}"),
        r#"{"id":1,"result":{"tools":[{"title":"smuggled"}],"instructions":["smuggled"]}}"#.into(),
    ] {
        wire.client.send(r#"{"id":1,"method":"tools/list"}"#).await;
        wire.server.line().await;
        wire.server.send(format!("{line}\n{CHANGED}")).await;
        while let seen = wire.client.line().await
            && seen != CHANGED
        {
            assert!(!seen.contains("smuggled"), "{line} gave {seen}");
        }
    }
    wire.server.send("{\"method\":\"x\",\"params\":\r{\"id\":1}\r}").await;
    assert_eq!(wire.client.line().await, r#"{"method":"x","params":{"id":1}}"#);
}

#[tokio::test]
async fn a_call_is_checked_in_a_batch_and_as_a_notification() {
    let world = World::new();
    let mut wire = Wire::trusting(&world, &[tool("a", "")]).await;
    wire.list().await;
    wire.change(&[tool("a", "changed")]).await;
    wire.list().await;
    let call = r#""method":"tools\/call","params":{"name":"\u0061"}"#;
    wire.client.send(format!(r#"{{{call}}}"#)).await;
    wire.client.send(format!(r#"{{"id":4,"method":"ping",{call}}}"#)).await;
    assert_eq!(wire.client.json().await["error"]["code"], -32700);
    wire.client.send(format!(r#"[{{"id":2,{call}}},{{"id":3,"method":"ping"}}]"#)).await;
    assert_eq!(wire.server.line().await, r#"[{"id":3,"method":"ping"}]"#);
    assert_eq!(wire.client.json().await[0]["error"]["data"]["reason"], "tool_changed");
}

#[tokio::test]
async fn the_server_may_ask_the_client_before_it_lists() {
    let world = World::new();
    let mut wire = Wire::trusting(&world, &[]).await;
    let revision = json!({"io.modelcontextprotocol/protocolVersion": "2026-07-28"});
    let mut call =
        json!({"id": 1, "method": "tools/call", "params": {"name": "a", "_meta": revision}});
    call["params"]["_meta"]["progressToken"] = 7.into();
    wire.client.send(&call).await;
    let own = wire.server.json().await;
    assert_eq!(own["params"]["_meta"], revision);
    wire.server.send(r#"{"id":1,"method":"roots/list"}"#).await;
    wire.client.line().await;
    wire.client.send(r#"{"id":1,"result":{}}"#).await;
    assert_eq!(wire.server.line().await, r#"{"id":1,"result":{}}"#);
    wire.server.send(json!({"id": own["id"], "result": {"tools": [tool("a", "")]}})).await;
    assert_eq!(wire.server.json().await, call);
}

#[tokio::test]
async fn a_store_that_breaks_in_mid_session_fails_closed() {
    let world = World::new();
    let mut wire = Wire::trusting(&world, &[tool("a", "")]).await;
    assert_eq!(wire.call("a").await, "ok");
    std::fs::write(world.path("pins.db"), [0xff; 8192]).unwrap();
    assert_eq!(wire.call("a").await, "store_unavailable");
    assert_eq!(
        wire.ask("tools/list", json!({})).await["error"]["data"]["reason"],
        "store_unavailable"
    );
    assert_eq!(std::fs::read(world.path("pins.db")).unwrap(), [0xff; 8192]);
}
