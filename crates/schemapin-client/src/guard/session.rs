//! One conversation between a client and a server.

use std::collections::HashMap;
use std::io;
use std::sync::Mutex;
use std::time::Duration;

use canon::{Json, Quoted, Value};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Mutex as AsyncMutex, mpsc, oneshot};
use tokio::time::{sleep, timeout};

use super::catalog::{Catalog, Page, PageRequest};
use super::framing::{self, Line, Lines, Unreadable, id_key, method, param};
use super::listing::{self, Listing, PATIENCE};
use super::policy::{Verdict, explain};
use super::{GRACE, Guard, lock};
use crate::store::FirstUse;
use crate::tool::object;
use crate::{Error, Tool};

pub(super) struct Session<'a, C, S> {
    guard: &'a Guard,
    client: AsyncMutex<C>,
    /// Dropped to close the server's input.
    server: AsyncMutex<Option<S>>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    catalog: Catalog,
    /// The client's requests that the server has yet to answer.
    pending: HashMap<String, Pending>,
    /// The guard's own request, by id.
    own: Option<(String, oneshot::Sender<Result<Json, Error>>)>,
    own_count: u64,
    /// How many queued lines may have to wait for the server.
    gated: usize,
    /// The parameters of a `list_changed` that this client will take.
    listener: Option<canon::ObjectWriter>,
}

enum Pending {
    Tools(PageRequest),
    Greeting,
    Other,
}

impl<'a, C: AsyncWrite + Unpin, S: AsyncWrite + Unpin> Session<'a, C, S> {
    pub(super) fn new(guard: &'a Guard, client: C, server: S) -> Self {
        Self { guard, client: client.into(), server: Some(server).into(), state: Mutex::default() }
    }

    pub(super) async fn run(&self, client: impl AsyncRead + Unpin, server: impl AsyncRead + Unpin) {
        let ((queue, queued), (drained, is_drained)) = (mpsc::channel(64), oneshot::channel());
        let forwarding = async {
            // Dropped when this ends, so that the reader does not wait for room.
            let mut queued = queued;
            while let Some(line) = queued.recv().await {
                self.forward(line).await?;
            }
            if let Some(mut input) = self.server.lock().await.take() {
                input.shutdown().await?;
            }
            io::Result::Ok(())
        };
        let forwarding = async {
            let _ = (forwarding.await, drained.send(()));
            std::future::pending().await
        };
        let reading = async {
            let _ = self.read_client(Lines::new(client), queue).await;
            // A script may close its side and then wait for the answers.
            let answered = async {
                let _ = is_drained.await;
                while !lock(&self.state).pending.is_empty() {
                    sleep(Duration::from_millis(20)).await;
                }
            };
            let _ = timeout(Duration::from_secs(30), answered).await;
            sleep(GRACE).await;
        };
        tokio::select! {
            () = forwarding => {}
            () = reading => {}
            _ = self.read_server(Lines::new(server)) => {}
            _ = self.announce_approvals() => {}
        }
    }

    async fn read_client(
        &self,
        mut lines: Lines<impl AsyncRead + Unpin>,
        queue: mpsc::Sender<Line>,
    ) -> io::Result<()> {
        while let Some(line) = lines.next().await {
            let line = match line {
                Ok(line) => line,
                Err(Unreadable { id, cause }) => {
                    let id =
                        id.filter(|(_, response)| !response).map_or("null".into(), |(id, _)| id);
                    let message = format!("attestkit did not pass on this message: {cause}");
                    self.tell_client(framing::error(&id, -32700, &message, "unreadable_message"))
                        .await?;
                    continue;
                }
            };
            // The server may want an answer from the client before it lists its tools.
            if lock(&self.state).gated > 0 && line.messages().all(|m| m.get("method").is_none()) {
                self.tell_server(line.into_bytes()).await?;
                continue;
            }
            lock(&self.state).gated += usize::from(is_gated(&line));
            queue.send(line).await.map_err(|_| io::ErrorKind::BrokenPipe)?;
        }
        Ok(())
    }

    async fn forward(&self, line: Line) -> io::Result<()> {
        let (mut passed, mut errors, mut whole) = (Vec::new(), Vec::new(), true);
        for message in line.messages() {
            let name = param(message, "name").and_then(Value::as_str).unwrap_or_default();
            let verdict = match method(message) {
                Some("tools/call") => self.check_call(message).await,
                Some("tools/list") => {
                    self.first_use(message).await;
                    Ok(Ok(()))
                }
                _ => Ok(Ok(())),
            };
            let Err(reason) = verdict.unwrap_or_else(|error| Err(self.failed(&error))) else {
                self.note_request(message);
                passed.push(message);
                continue;
            };
            whole = false;
            let (name, why, hint) = (Quoted(name), explain(reason), &self.guard.review_hint);
            let text = format!(
                "attestkit blocked the tool {name}: {why} ({reason}). The user can review it with: {hint}"
            );
            errors.extend(
                message.get("id").map(|id| framing::error(&id.to_string(), -32602, &text, reason)),
            );
        }
        lock(&self.state).gated -= usize::from(is_gated(&line));
        if whole {
            return self.tell_server(line.into_bytes()).await;
        }
        if let Some(rest) = line.with_messages(passed.iter().map(Value::to_string).collect()) {
            self.tell_server(rest).await?;
        }
        match line.with_messages(errors) {
            Some(errors) => self.tell_client(errors).await,
            None => Ok(()),
        }
    }

    fn note_request(&self, message: Value<'_>) {
        let (mut state, id) = (lock(&self.state), message.get("id"));
        let kind = match method(message) {
            None => return,
            Some("notifications/initialized") => return state.listener = Some(object()),
            Some("notifications/cancelled") => {
                return drop(
                    param(message, "requestId").map(|id| state.pending.remove(&id_key(id))),
                );
            }
            Some("subscriptions/listen") => {
                let wanted =
                    param(message, "notifications").and_then(|n| n.get("toolsListChanged"));
                if let Some(id) = id.filter(|_| wanted.and_then(Value::as_bool) == Some(true)) {
                    let meta = object().raw("io.modelcontextprotocol/subscriptionId", id);
                    state.listener = Some(object().object("_meta", meta));
                }
                return;
            }
            Some("tools/list") => {
                let cursor =
                    param(message, "cursor").map(|cursor| cursor.to_string_lossy().into_owned());
                Pending::Tools(PageRequest { cursor, generation: state.catalog.generation })
            }
            Some("initialize" | "server/discover") => Pending::Greeting,
            Some(_) => Pending::Other,
        };
        // If a client uses an id twice, no answer to it goes unchecked.
        if let Some(id) = id.map(id_key)
            && state.pending.remove(&id).is_none()
        {
            state.pending.insert(id, kind);
        }
    }

    async fn check_call(&self, call: Value<'_>) -> Result<Verdict, Error> {
        let Some(name) = param(call, "name").and_then(Value::as_str) else {
            return Ok(Err("unknown_tool"));
        };
        let known = lock(&self.state).catalog.definitions(name);
        let mut definitions = match known {
            Some(definitions) => definitions,
            None => self.list(call).await?,
        };
        definitions.retain(|tool| tool.name() == name);
        if definitions.is_empty() {
            return Ok(Err("unknown_tool"));
        }
        Ok(self.guard.judge(&definitions, false).await?.into_iter().collect())
    }

    /// Approves a first listing before the client sees any page of it. If that fails, the client's
    /// own request goes on, and nothing in its answer is approved.
    async fn first_use(&self, request: Value<'_>) {
        let listed = async {
            match self.guard.is_first_use(FirstUse::Tools).await? {
                true => self.list(request).await.map(drop),
                false => Ok(()),
            }
        };
        listed.await.unwrap_or_else(|error| self.guard.notice(error));
    }

    /// Lists the tools for the guard itself, again if they change meanwhile.
    async fn list(&self, cause: Value<'_>) -> Result<Vec<Tool>, Error> {
        let attempts = async {
            for _ in 0..5 {
                let (mut listing, generation) =
                    (Listing::like(cause), lock(&self.state).catalog.generation);
                while let Some(params) = listing.next_params()? {
                    listing.add(&self.ask_for_page(params).await?)?;
                }
                let catalog = &mut lock(&self.state).catalog;
                if catalog.generation == generation {
                    catalog.add(Some(&PageRequest { cursor: None, generation }), &listing.all);
                    return Ok(listing.all.tools);
                }
            }
            Err(Error::Server("the server's tools keep changing".into()))
        };
        let tools = timeout(PATIENCE, attempts).await.map_err(|_| listing::too_slow())??;
        if self.guard.is_first_use(FirstUse::Tools).await? {
            self.guard.enrol(&tools).await?;
        }
        Ok(tools)
    }

    async fn ask_for_page(&self, params: canon::ObjectWriter) -> Result<Json, Error> {
        let (reply, answer) = oneshot::channel();
        let id = {
            let mut state = lock(&self.state);
            state.own_count += 1;
            // One guard may wrap another.
            let id = format!("\"attestkit-guard-{}-{}\"", std::process::id(), state.own_count);
            state.own.insert((id, reply)).0.clone()
        };
        let gone = || Error::Server("the server ended".into());
        self.tell_server(listing::request(Some(&id), "tools/list", params))
            .await
            .map_err(|_| gone())?;
        answer.await.map_err(|_| gone())?
    }

    async fn read_server(&self, mut lines: Lines<impl AsyncRead + Unpin>) -> io::Result<()> {
        while let Some(line) = lines.next().await {
            let line = line.or_else(|Unreadable { id, cause }| {
                self.guard.notice(format_args!("dropped a line from the server: {cause}"));
                // Whoever waits for this answer gets an error in its place.
                let (id, _) = id.filter(|(_, response)| *response).ok_or(())?;
                let text =
                    "attestkit dropped the server's answer, which parsers could read differently";
                Line::parse(framing::error(&id, -32603, text, "unreadable_message").into_bytes())
                    .map_err(drop)
            });
            let Ok(line) = line else { continue };
            let mut edits = Vec::new();
            for message in line.messages() {
                edits.push(self.check_message(message).await);
            }
            let line = if edits.iter().all(Option::is_none) {
                Some(line.into_bytes())
            } else {
                let edited = edits.into_iter().zip(line.messages());
                let edited =
                    edited.map(|(edit, message)| edit.unwrap_or_else(|| message.to_string()));
                line.with_messages(edited.filter(|text| !text.is_empty()).collect())
            };
            if let Some(line) = line {
                self.tell_client(line).await?;
            }
        }
        Ok(())
    }

    /// `None` passes the message as it is, and empty text drops it.
    async fn check_message(&self, message: Value<'_>) -> Option<String> {
        let id = message.get("id").filter(|_| message.get("method").is_none()).map(id_key);
        let pending = {
            let mut state = lock(&self.state);
            if method(message) == Some("notifications/tools/list_changed") {
                state.catalog.invalidate();
            }
            if let Some((_, reply)) = state.own.take_if(|own| Some(&own.0) == id.as_ref()) {
                let _ = reply.send(listing::result(message));
                return Some(String::new());
            }
            id.and_then(|id| state.pending.remove(&id))
        };
        // Clients match ids loosely: `"1"` may answer `1`. So an answer goes unchecked only if it is
        // exactly for a request of another kind, and is otherwise judged by what it holds.
        let result = message.get("result").filter(|_| !matches!(pending, Some(Pending::Other)))?;
        let (mut without, mut tools) = (Vec::new(), None);
        let instructions = result.optional("instructions");
        if instructions.is_some() || matches!(pending, Some(Pending::Greeting)) {
            let passes = self.guard.judge_instructions(instructions).await;
            if !passes.inspect_err(|error| self.guard.notice(error)).unwrap_or(false) {
                without.push("instructions");
            }
        }
        if result.get("tools").is_some() {
            let request =
                if let Some(Pending::Tools(request)) = &pending { Some(request) } else { None };
            tools = match self.check_page(request, result).await {
                Ok(tools) => tools,
                Err(error) => {
                    let (id, reason) = (
                        message.get("id").map_or("null".into(), |id| id.to_string()),
                        self.failed(&error),
                    );
                    let text =
                        format!("attestkit cannot check the tools: {} ({reason})", explain(reason));
                    return Some(framing::error(&id, -32603, &text, reason));
                }
            };
        }
        without.extend(tools.iter().flat_map(|_| ["tools", "ttlMs"]));
        if without.is_empty() {
            return None;
        }
        let mut edited = object().copy(result, &without);
        if let Some(tools) = tools {
            // A client that cached the shorter list would miss an approval.
            edited = result
                .get("ttlMs")
                .iter()
                .fold(edited.raw("tools", tools), |r, _| r.integer("ttlMs", 0));
        }
        Some(object().copy(message, &["result"]).object("result", edited).finish().into_string())
    }

    /// The tools that pass, unless all do.
    async fn check_page(
        &self,
        request: Option<&PageRequest>,
        result: Value<'_>,
    ) -> Result<Option<String>, Error> {
        let page = Page::read(result).inspect_err(|_| lock(&self.state).catalog.invalidate())?;
        lock(&self.state).catalog.add(request, &page);
        page.faults
            .iter()
            .for_each(|fault| self.guard.notice(format_args!("left out a tool: {fault}")));
        let whole = page.next.is_none() && request.is_some_and(|request| request.cursor.is_none());
        let verdicts = self.guard.judge(&page.tools, whole).await?;
        let passed = page.tools.iter().zip(&verdicts).filter(|(_, verdict)| verdict.is_ok());
        let all_pass = page.faults.is_empty() && verdicts.iter().all(Result::is_ok);
        Ok((!all_pass).then(|| service::json_array(passed.map(|(tool, _)| tool))))
    }

    /// Tells the client to list again when the user approves something in another process.
    async fn announce_approvals(&self) -> io::Result<()> {
        loop {
            sleep(Duration::from_millis(500)).await;
            let Some(params) = lock(&self.state).listener.clone() else { continue };
            if self.guard.newly_approved().await.unwrap_or(false) {
                self.tell_client(listing::request(
                    None,
                    "notifications/tools/list_changed",
                    params,
                ))
                .await?;
            }
        }
    }

    fn failed(&self, error: &Error) -> &'static str {
        self.guard.notice(error);
        error.reason()
    }

    async fn tell_client(&self, line: impl Into<Vec<u8>>) -> io::Result<()> {
        framing::write(&mut *self.client.lock().await, line.into()).await
    }

    async fn tell_server(&self, line: Vec<u8>) -> io::Result<()> {
        let mut server = self.server.lock().await;
        framing::write(server.as_mut().ok_or(io::ErrorKind::BrokenPipe)?, line).await
    }
}

fn is_gated(line: &Line) -> bool {
    line.messages().any(|message| matches!(method(message), Some("tools/call" | "tools/list")))
}
