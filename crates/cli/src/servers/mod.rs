//! The servers and the orchestrator, and the options that every server has.

pub(crate) mod invoance;
pub(crate) mod posw;
pub(crate) mod vaos;
pub(crate) mod vin;

use std::path::PathBuf;

use anyhow::{Context, Result};
use service::server::axum::Router;
use service::server::{Limits, Server};

use crate::output::Status;

#[derive(clap::Args)]
#[command(next_help_heading = "Serving")]
pub(crate) struct ServerArgs {
    /// HOST:PORT, or a port alone for loopback. With port 0 the log names the one chosen
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Requests a minute for each client; 0 is no limit
    #[arg(long, value_name = "N")]
    rate_limit: Option<u32>,
    /// Requests at once, beyond which the answer is 503
    #[arg(long, value_name = "N")]
    max_concurrency: Option<std::num::NonZeroUsize>,
    /// The largest body, in bytes
    #[arg(long, value_name = "N")]
    max_body: Option<std::num::NonZeroUsize>,
    /// Believe X-Forwarded-For from this address or CIDR range; may be repeated
    #[arg(long, value_name = "RANGE")]
    trust_proxy: Vec<String>,
    /// Serve /metrics here instead of on the public address
    #[arg(long, value_name = "ADDR")]
    metrics_listen: Option<String>,
    /// How much to log on standard error; info has a line for each request
    #[arg(long, default_value = "info", value_parser = ["off", "error", "warn", "info"])]
    log_level: String,
}

impl ServerArgs {
    fn limits(&self, defaults: Limits) -> Result<Limits> {
        let limits = self.rate_limit.into_iter().fold(defaults, Limits::per_minute);
        let limits =
            self.max_concurrency.map(usize::from).into_iter().fold(limits, Limits::concurrency);
        let limits = self.max_body.map(usize::from).into_iter().fold(limits, Limits::body_bytes);
        self.trust_proxy
            .iter()
            .try_fold(limits, |limits, range| limits.trust_proxy(range))
            .context("--trust-proxy")
    }

    async fn serve(&self, default_port: &str, router: Router) -> Result<Status> {
        let stop = service::stop_signal()?;
        let mut server =
            Server::bind(&address(self.listen.as_deref().unwrap_or(default_port))).await?;
        if let Some((certificate, key)) = self.tls_cert.as_ref().zip(self.tls_key.as_ref()) {
            server = server.tls(certificate, key)?;
        }
        if let Some(private) = &self.metrics_listen {
            server = server.metrics_at(&address(private)).await?;
        }
        service::server::log_to_stderr(&self.log_level)?;
        server.run(router, stop).await;
        Ok(Status::Done)
    }
}

fn address(given: &str) -> String {
    given
        .trim_start_matches(':')
        .parse::<u16>()
        .map_or(given.to_owned(), |port| format!("127.0.0.1:{port}"))
}
