//! The stdio transport: one JSON-RPC message a line. A line passes only if every parser would read
//! it as the guard does.

use std::io;

use canon::{Json, Kind, Quoted, Value};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};

use crate::tool::object;

pub(super) struct Lines<R>(BufReader<R>);

impl<R: AsyncRead + Unpin> Lines<R> {
    pub(super) fn new(input: R) -> Self {
        Self(BufReader::with_capacity(1 << 16, input))
    }

    /// The next line that is not blank. `None` when the input ends or fails.
    pub(super) async fn next(&mut self) -> Option<Result<Line, Unreadable>> {
        loop {
            let mut bytes = self.chunk(canon::MAX_BYTES + 1).await?;
            if bytes.last() == Some(&b'\n') {
                bytes.pop();
            } else if bytes.len() > canon::MAX_BYTES {
                drop(bytes);
                while self.chunk(1 << 16).await?.last() != Some(&b'\n') {}
                return Some(Err(Unreadable {
                    id: None,
                    cause: "it is longer than 64 MiB".into(),
                }));
            }
            if !bytes.trim_ascii().is_empty() {
                return Some(Line::parse(bytes));
            }
        }
    }

    async fn chunk(&mut self, most: usize) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        let count = (&mut self.0).take(most as u64).read_until(b'\n', &mut bytes).await.ok()?;
        (count > 0).then_some(bytes)
    }
}

/// One message, or a batch of them as in the revision of 2025-03-26.
pub(super) struct Line {
    json: Json,
    bytes: Vec<u8>,
}

/// A line that is not passed on.
pub(super) struct Unreadable {
    /// Its id and whether it is a response, if a lenient parser finds them.
    pub(super) id: Option<(String, bool)>,
    pub(super) cause: String,
}

impl Line {
    pub(super) fn parse(mut bytes: Vec<u8>) -> Result<Self, Unreadable> {
        let checked = Json::parse(&bytes).map_err(|error| error.to_string()).and_then(|json| {
            let checked = messages(json.value()).try_for_each(check);
            checked.map(|()| json)
        });
        let json = checked.map_err(|cause| Unreadable { id: lenient_id(&bytes), cause })?;
        // Python's text streams end a line at a carriage return too, and would find other messages.
        if bytes.strip_suffix(b"\r").unwrap_or(&bytes).contains(&b'\r') {
            bytes = json.to_string().into_bytes();
        }
        Ok(Self { json, bytes })
    }

    pub(super) fn messages(&self) -> impl Iterator<Item = Value<'_>> {
        messages(self.json.value())
    }

    /// The line as it came.
    pub(super) fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// A line of these messages, which is a batch if this one is.
    pub(super) fn with_messages(&self, mut messages: Vec<String>) -> Option<Vec<u8>> {
        let batch = self.json.value().kind() == Kind::Array && !messages.is_empty();
        if batch { Some(service::json_array(messages)) } else { messages.pop() }
            .map(String::into_bytes)
    }
}

pub(super) async fn write(
    output: &mut (impl AsyncWrite + Unpin),
    mut line: Vec<u8>,
) -> io::Result<()> {
    line.push(b'\n');
    output.write_all(&line).await?;
    output.flush().await
}

pub(super) fn method(message: Value<'_>) -> Option<&str> {
    message.get("method")?.as_str()
}

pub(super) fn param<'a>(message: Value<'a>, name: &str) -> Option<Value<'a>> {
    message.get("params")?.optional(name)
}

/// One spelling for each id, so that `"\u0061"` answers `"a"`.
pub(super) fn id_key(id: Value<'_>) -> String {
    id.as_str().map_or_else(|| id.text().to_owned(), canon::quote)
}

/// `id` is JSON.
pub(super) fn error(id: &str, code: i64, message: &str, reason: &str) -> String {
    let data = object().string("reason", reason);
    let error = object().integer("code", code).string("message", message).object("data", data);
    object().string("jsonrpc", "2.0").raw("id", id).object("error", error).finish().into_string()
}

fn messages(line: Value<'_>) -> impl Iterator<Item = Value<'_>> {
    line.items().chain((line.kind() != Kind::Array).then_some(line))
}

/// Go's parser matches keys without regard to case, so it would take `Tools` for `tools`.
fn check(message: Value<'_>) -> Result<(), String> {
    message.require(Kind::Object).map_err(|error| error.to_string())?;
    let call = message.get("params").filter(|_| method(message) == Some("tools/call"));
    for (object, names) in [
        (Some(message), &["id", "method", "params", "result"][..]),
        (message.get("result"), &["tools", "instructions"]),
        (call, &["name"]),
    ] {
        for key in object.into_iter().flat_map(|object| object.other_keys(names)) {
            let key = key.to_string_lossy();
            if names.contains(&key.to_uppercase().to_lowercase().as_str()) {
                return Err(format!("some parsers would take {} for another member", Quoted(&key)));
            }
        }
    }
    Ok(())
}

fn lenient_id(line: &[u8]) -> Option<(String, bool)> {
    // A tree of values takes many times the room of its text.
    let text = String::from_utf8_lossy(Some(line).filter(|line| line.len() <= 4 << 20)?);
    let message: serde_json::Value = serde_json::from_str(&text).ok()?;
    let id = message.get("id").filter(|id| id.is_string() || id.is_number())?;
    Some((id.to_string(), message.get("method").is_none()))
}
