//! `attestkit vaos serve`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use vaos_server::{Endpoint, default_limits};

use super::ServerArgs;
use crate::key_files::SecretFile;
use crate::output::Status;

/// Serve POST /api/verify, so that people without the secret can check receipts
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit vaos serve --secret-file issuer.key --listen 8500")]
pub(crate) struct Serve {
    /// Holds the HMAC secret; repeat it for older secrets during a rotation
    #[arg(long, value_name = "FILE", required = true)]
    secret_file: Vec<PathBuf>,
    #[command(flatten)]
    server: ServerArgs,
}

impl Serve {
    pub(crate) async fn run(self) -> Result<Status> {
        let readings = self.secret_file.iter().map(|path| SecretFile::read(path)?.hmac_secrets());
        let mut secrets = readings.collect::<Result<Vec<_>>>()?.into_iter().flatten();
        let endpoint = Endpoint::new(secrets.next().context("give a secret")?);
        let endpoint = secrets.fold(endpoint, Endpoint::older_secret);
        self.server
            .serve("8500", endpoint.limits(self.server.limits(default_limits())?).application())
            .await
    }
}
