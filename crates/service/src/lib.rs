#![doc = include_str!("../README.md")]

mod batch;
#[cfg(feature = "client")]
pub mod client;
#[cfg(feature = "database")]
pub mod database;
mod error;
#[cfg(feature = "server")]
pub mod server;

use std::net::IpAddr;
use std::time::SystemTime;

pub use batch::Batcher;
pub use error::Error;
pub use {canon, tokio};

/// The present, by the system's clock.
pub fn now() -> canon::Timestamp {
    SystemTime::now().into()
}

/// Whether a URL's host is this machine, so that plain text sent to it crosses no network.
pub fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host == "localhost" || address.is_ok_and(|address| address.is_loopback())
}

/// A text file in UTF-8, however it was saved. It is cut just past the size that `canon` parses.
///
/// # Errors
/// The file cannot be read.
pub fn read_text(path: &std::path::Path) -> Result<Vec<u8>, Error> {
    let text = std::fs::File::open(path).and_then(|file| canon::TextReader::new(file).into_bytes());
    text.map_err(Error::io(format!("cannot read {}", path.display())))
}

/// Writes a JSON array of items that each display as JSON.
pub fn json_array(items: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    format!("[{}]", items.join(","))
}

/// Resolves when the process is told to stop: on Ctrl-C or SIGTERM. The signals are caught
/// from the moment of this call, which must be made inside a runtime.
///
/// # Errors
/// The handlers cannot be installed.
pub fn stop_signal() -> Result<impl Future<Output = ()>, Error> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};

        let catch = |kind| signal(kind).map_err(Error::io("cannot catch signals"));
        let (mut interrupt, mut terminate) =
            (catch(SignalKind::interrupt())?, catch(SignalKind::terminate())?);
        Ok(async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        })
    }
    #[cfg(not(unix))]
    Ok(async {
        let _ = tokio::signal::ctrl_c().await;
    })
}
