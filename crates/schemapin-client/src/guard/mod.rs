//! The guard between an MCP client and a stdio server.

mod catalog;
mod framing;
mod listing;
mod policy;
mod process;
mod session;

use std::collections::HashSet;
use std::fmt;
use std::process::{Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use canon::Digest;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;

pub use self::listing::list_tools;
use self::process::Server;
use self::session::Session;
use crate::{Domain, Error, Signatures, Subject, Trust};

/// Relays MCP between a client and a server, and keeps from the client every tool that is new,
/// changed or badly signed. A call to such a tool gets an error and never reaches the server.
#[must_use]
pub struct Guard {
    trust: Trust,
    name: String,
    domain: Option<Domain>,
    signatures: Option<Signatures>,
    trust_on_first_use: bool,
    require_signatures: bool,
    review_signed: bool,
    review_hint: String,
    on_notice: Box<dyn Fn(&str) + Send + Sync>,
    noticed: Mutex<HashSet<Digest>>,
    /// The digests that were held back, and whose approval the client should hear of.
    waiting: Mutex<std::collections::HashMap<(Subject, String), String>>,
}

impl Guard {
    /// A guard whose pins and approvals are stored under `name`. It trusts nothing at first.
    pub fn new(trust: Trust, name: impl Into<String>) -> Self {
        Self {
            trust,
            name: name.into(),
            domain: None,
            signatures: None,
            trust_on_first_use: false,
            require_signatures: false,
            review_signed: false,
            review_hint: "attestkit schemapin approve".into(),
            on_notice: Box::new(|_| ()),
            noticed: Mutex::default(),
            waiting: Mutex::default(),
        }
    }

    /// Approves the first complete listing that this name ever shows, with its key, and its first
    /// instructions. Later additions and changes are held back all the same.
    pub fn trust_on_first_use(self, trust_on_first_use: bool) -> Self {
        Self { trust_on_first_use, ..self }
    }

    /// Refuses unsigned tools, instead of pinning their digests.
    pub fn require_signatures(self, require_signatures: bool) -> Self {
        Self { require_signatures, ..self }
    }

    /// Holds back a new or changed tool even if the pinned key signed it.
    pub fn review_signed(self, review_signed: bool) -> Self {
        Self { review_signed, ..self }
    }

    /// Names the publisher, instead of going by what the server says on first use.
    pub fn domain(self, domain: Option<Domain>) -> Self {
        Self { domain, ..self }
    }

    /// Takes signatures from a file, for a server that does not send them.
    pub fn signatures(self, signatures: Option<Signatures>) -> Self {
        Self { signatures, ..self }
    }

    /// Sets the command that errors tell the user to run.
    pub fn review_hint(self, command: impl Into<String>) -> Self {
        Self { review_hint: command.into(), ..self }
    }

    /// Receives each remark for the user once. Escape it before it reaches a terminal.
    pub fn on_notice(self, receive: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { on_notice: Box::new(receive), ..self }
    }

    /// Starts the server, and relays until either side ends or `stop` resolves. The server then has
    /// its input closed, and is sent SIGTERM and SIGKILL if it stays. Returns its status if it
    /// ended by itself.
    ///
    /// # Errors
    /// The server cannot be started.
    pub async fn run(
        &self,
        server: Command,
        client: (impl AsyncRead + Unpin, impl AsyncWrite + Unpin),
        stop: impl Future<Output = ()>,
    ) -> Result<Option<ExitStatus>, Error> {
        let (mut server, pipes) = Server::start(server)?;
        let mut relay = Box::pin(self.relay(client, pipes));
        let patience = tokio::select! {
            () = &mut relay => GRACE,
            () = stop => Duration::ZERO,
            () = server.exited() => {
                // Its last lines may still be in the pipe, which a process of its own may keep open.
                let _ = timeout(GRACE, &mut relay).await;
                Duration::ZERO
            }
        };
        drop(relay);
        Ok(server.end(patience).await)
    }

    /// Relays between two pairs of streams until either side ends.
    pub async fn relay(
        &self,
        client: (impl AsyncRead + Unpin, impl AsyncWrite + Unpin),
        server: (impl AsyncRead + Unpin, impl AsyncWrite + Unpin),
    ) {
        Session::new(self, client.1, server.1).run(client.0, server.0).await;
    }

    fn notice(&self, text: impl fmt::Display) {
        let (text, mut noticed) = (text.to_string(), lock(&self.noticed));
        if noticed.len() >= 10_000 {
            noticed.clear();
        }
        if noticed.insert(Digest::of(&text)) {
            (self.on_notice)(&text);
        }
    }
}

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").field("name", &self.name).finish_non_exhaustive()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// How long a server gets at each step of a shutdown.
const GRACE: Duration = Duration::from_secs(1);
