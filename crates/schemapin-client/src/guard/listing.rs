//! Asking a server for all of its tools.

use std::process::Command;
use std::time::Duration;

use canon::{Json, ObjectWriter, Quoted, Value};
use tokio::time::timeout;

use super::GRACE;
use super::catalog::{MAX_TOOLS, Page};
use super::framing::{self, Lines, method};
use super::process::Server;
use crate::tool::object;
use crate::{Error, Tool};

/// Starts a stdio server of any protocol revision, reads every page of its tools, and ends it.
///
/// # Errors
/// It does not start, refuses, lists a malformed tool, or takes more than a minute.
pub async fn list_tools(server: Command) -> Result<Vec<Tool>, Error> {
    let (server, (output, mut input)) = Server::start(server)?;
    let (mut lines, mut count) = (Lines::new(output), 0);
    let mut send = async |name: &str, params: Option<ObjectWriter>| {
        count += 1;
        let (id, gone) = (count.to_string(), || Error::Server("the server ended".into()));
        let line =
            request(params.is_some().then_some(&id), name, params.clone().unwrap_or_else(object));
        framing::write(&mut input, line).await.map_err(|_| gone())?;
        while params.is_some() {
            let Ok(line) = lines.next().await.ok_or_else(gone)? else { continue };
            for message in line.messages() {
                match (method(message), message.get("id")) {
                    (None, Some(answered)) if answered.text() == id => {
                        return result(message).map(Some);
                    }
                    (Some(_), Some(asked)) => {
                        let refusal =
                            framing::error(asked.text(), -32601, "not supported", "unsupported");
                        framing::write(&mut input, refusal.into_bytes())
                            .await
                            .map_err(|_| gone())?;
                    }
                    _ => {}
                }
            }
        }
        Ok(None)
    };
    let conversation = async {
        let us =
            || object().string("name", "attestkit").string("version", env!("CARGO_PKG_VERSION"));
        let hello = object().string("protocolVersion", "2025-11-25").raw("capabilities", "{}");
        let meta = match send("initialize", Some(hello.object("clientInfo", us()))).await {
            Ok(_) => send("notifications/initialized", None).await.map(|_| None)?,
            // Later revisions have no handshake.
            Err(_) => Some(
                object().string(META[0], "2026-07-28").raw(META[1], "{}").object(META[2], us()),
            ),
        };
        let mut listing = Listing::new(meta);
        while let Some(params) = listing.next_params()? {
            send("tools/list", Some(params))
                .await?
                .iter()
                .try_for_each(|page| listing.add(page))?;
        }
        listing.all.faults.into_iter().next().map_or(Ok(listing.all.tools), Err)
    };
    let tools = timeout(PATIENCE, conversation).await.unwrap_or_else(|_| Err(too_slow()));
    drop(input);
    server.end(GRACE).await;
    tools
}

/// The pages of one listing, joined.
pub(super) struct Listing {
    meta: Option<ObjectWriter>,
    pages: usize,
    pub(super) all: Page,
}

impl Listing {
    pub(super) fn new(meta: Option<ObjectWriter>) -> Self {
        Self {
            meta,
            pages: 0,
            all: Page { tools: Vec::new(), faults: Vec::new(), next: None, bytes: 0 },
        }
    }

    /// A listing on behalf of the client that sent `message`, in its protocol revision.
    pub(super) fn like(message: Value<'_>) -> Self {
        let theirs = framing::param(message, "_meta").filter(|meta| meta.get(META[0]).is_some());
        let copy = |theirs: Value<'_>| {
            let members = META.into_iter().filter_map(|key| Some((key, theirs.get(key)?)));
            members.fold(object(), |meta, (key, value)| meta.raw(key, value))
        };
        Self::new(theirs.map(copy))
    }

    /// The parameters that ask for the next page, if there is one.
    pub(super) fn next_params(&self) -> Result<Option<ObjectWriter>, Error> {
        if self.pages > 10_000
            || self.all.bytes > canon::MAX_BYTES
            || self.all.tools.len() > MAX_TOOLS
        {
            return Err(Error::Server("the server's list of tools does not end".into()));
        }
        let params =
            self.meta.iter().fold(object(), |params, meta| params.object("_meta", meta.clone()));
        Ok(match &self.all.next {
            Some(cursor) => Some(params.string("cursor", cursor)),
            None => (self.pages == 0).then_some(params),
        })
    }

    pub(super) fn add(&mut self, result: &Json) -> Result<(), Error> {
        let page = Page::read(result.value())?;
        self.pages += 1;
        self.all.tools.extend(page.tools);
        self.all.faults.extend(page.faults);
        (self.all.next, self.all.bytes) = (page.next, self.all.bytes + page.bytes);
        Ok(())
    }
}

/// `id` is JSON. Without one, this is a notification.
pub(super) fn request(id: Option<&String>, method: &str, params: ObjectWriter) -> Vec<u8> {
    let head =
        id.into_iter().fold(object().string("jsonrpc", "2.0"), |head, id| head.raw("id", id));
    head.string("method", method).object("params", params).finish().into_string().into_bytes()
}

pub(super) fn result(response: Value<'_>) -> Result<Json, Error> {
    response.get("result").map(Value::to_json).ok_or_else(|| {
        let message = response.get("error").and_then(|error| error.get("message")?.as_str());
        Error::Server(format!("the server refused: {}", Quoted(message.unwrap_or_default())))
    })
}

pub(super) fn too_slow() -> Error {
    Error::Server("the server did not list its tools within a minute".into())
}

pub(super) const PATIENCE: Duration = Duration::from_secs(60);

/// What every request carries from the revision of 2026-07-28 on.
const META: [&str; 3] = [
    "io.modelcontextprotocol/protocolVersion",
    "io.modelcontextprotocol/clientCapabilities",
    "io.modelcontextprotocol/clientInfo",
];
