//! The options of `verify` that need more than keys: a VAOS endpoint, and a TDX quote.

use std::path::PathBuf;

use anyhow::{Context, Result};
use tokio::runtime::{Builder, Runtime};
use vaos_server::Remote;

#[derive(clap::Args)]
#[command(next_help_heading = "VAOS")]
pub(super) struct EndpointArgs {
    /// Ask the issuer's endpoint in place of a secret. It is sent each run, and its word is trusted
    #[arg(long, value_name = "URL", conflicts_with = "secret_file")]
    endpoint: Option<String>,
    /// Also trust the certificate authorities in this PEM file
    #[arg(long, value_name = "FILE", requires = "endpoint")]
    ca_file: Option<PathBuf>,
}

pub(super) struct Endpoint(Remote, Runtime);

impl EndpointArgs {
    pub(super) fn open(&self) -> Result<Option<Endpoint>> {
        let Some(url) = &self.endpoint else { return Ok(None) };
        let remote = Remote::new(url, self.ca_file.as_deref()).context("--endpoint")?;
        Ok(Some(Endpoint(remote, Builder::new_current_thread().enable_all().build()?)))
    }
}

impl Endpoint {
    /// The outer error says that the endpoint gave no verdict, which is no refusal.
    pub(super) fn verify(
        &self,
        verifier: &vaos::Verifier<'_>,
        receipt: &vaos::Receipt,
    ) -> Result<super::Outcome> {
        let (Self(remote, runtime), mut failure) = (self, None);
        let verified = verifier.verify_with_endpoint(receipt, |canonical, signature| {
            runtime
                .block_on(remote.ask(canonical, signature))
                .map_err(|error| failure = Some(error))
                == Ok(true)
        });
        failure.map_or(Ok(()), Err).with_context(|| format!("cannot ask {remote}"))?;
        Ok(verified.map_err(Into::into).map(|verified| match verified.signer() {
            vaos::Signer::Key(key) => {
                super::Acceptance::new(format_args!("{key}, draft v2"), verified.report())
            }
            _ => {
                super::Acceptance::new(format_args!("the issuer, says {remote}"), verified.report())
            }
        }))
    }
}

#[cfg(feature = "dcap")]
#[derive(clap::Args)]
#[command(next_help_heading = "VIN attestation")]
pub(super) struct QuoteArgs {
    /// Require an attestation, and check it against this saved reply of /v1/attestation
    #[arg(long, value_name = "FILE", requires_all = ["collateral", "allow_measurement"])]
    attestation: Option<PathBuf>,
    /// Intel's collateral for that quote, in the JSON of dcap-qvl
    #[arg(long, value_name = "FILE", requires = "attestation")]
    collateral: Option<PathBuf>,
    /// A measurement that you trust; may be repeated
    #[arg(long, value_name = "HEX", requires = "attestation")]
    allow_measurement: Vec<String>,
}

#[cfg(feature = "dcap")]
impl QuoteArgs {
    pub(super) fn open(&self) -> Result<Option<Box<dyn vin_receipt::AttestationCheck>>> {
        use crate::input;

        let Some((report, collateral)) = self.attestation.as_ref().zip(self.collateral.as_ref())
        else {
            return Ok(None);
        };
        let quote = vin_node::Attestation::from_json(input::text(report)?)
            .with_context(|| input::cannot_read(report))?;
        let allowed = self
            .allow_measurement
            .iter()
            .map(|text| canon::Digest::from_hex(&text.to_ascii_lowercase()));
        let allowed = allowed.collect::<Option<_>>().context("a measurement is 64 hex digits")?;
        Ok(Some(Box::new(vin_node::QuoteCheck::new(quote, &input::text(collateral)?, allowed)?)))
    }
}
