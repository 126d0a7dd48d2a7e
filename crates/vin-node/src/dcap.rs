//! Checking a quote with `dcap-qvl`, offline.

use std::fmt;

use canon::{Digest, Timestamp, Value};
use dcap_qvl::QuoteCollateralV3;
use vin_receipt::AttestationCheck;

use crate::{Attestation, Error};

/// Judges the `dstack` attestation of receipts, given the quote that their node serves.
pub struct QuoteCheck {
    attestation: Attestation,
    collateral: QuoteCollateralV3,
    allowed: Vec<Digest>,
}

impl QuoteCheck {
    /// `collateral` is Intel's for this quote, in the JSON of `dcap-qvl`. `allowed` holds each
    /// [`Attestation::measurement`] that the caller trusts.
    ///
    /// # Errors
    /// The collateral is malformed.
    pub fn new(
        attestation: Attestation,
        collateral: &[u8],
        allowed: Vec<Digest>,
    ) -> Result<Self, Error> {
        let collateral = serde_json::from_slice(collateral);
        let collateral = collateral
            .map_err(|error| Error::Attestation(format!("the collateral is malformed: {error}")))?;
        Ok(Self { attestation, collateral, allowed })
    }

    /// Everything but Intel's signature.
    fn check_claims(&self, claim: Value<'_>, node_key: &[u8; 32]) -> Result<(), String> {
        let (text, measurement) =
            (|name| claim.get(name).and_then(Value::as_str), self.attestation.measurement());
        let digest = |name| text(name).and_then(Digest::from_hex);
        Err(match () {
            () if text("type") != Some("dstack") => "its type is not dstack".into(),
            () if digest("report_hash") != Some(Digest::of(self.attestation.quote())) => {
                "report_hash is not that of the quote".into()
            }
            () if digest("measurement") != Some(measurement) => {
                "measurement is not that of the quote".into()
            }
            () if !self.allowed.contains(&measurement) => {
                format!("the measurement {measurement} is not allowed")
            }
            () if !self.attestation.binds(node_key) => {
                "the quote does not bind the node's key".into()
            }
            () => return Ok(()),
        })
    }
}

impl AttestationCheck for QuoteCheck {
    fn check(&self, claim: Value<'_>, node_key: &[u8; 32], now: Timestamp) -> Result<(), String> {
        let now = now.unix().try_into().unwrap_or(0);
        let report = dcap_qvl::verify::verify(self.attestation.quote(), &self.collateral, now);
        match report
            .map_err(|error| format!("the quote does not verify: {error:#}"))?
            .status
            .as_str()
        {
            "UpToDate" => self.check_claims(claim, node_key),
            status => Err(format!("the platform's status is {status}")),
        }
    }
}

impl fmt::Debug for QuoteCheck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QuoteCheck").field("allowed", &self.allowed).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;

    use canon::Json;

    use super::*;

    /// A real quote and its collateral, from the source package of `dcap-qvl`.
    fn sample() -> (Vec<u8>, Vec<u8>) {
        let cargo = |words: &str| {
            std::process::Command::new(env!("CARGO"))
                .args(words.split(' '))
                .output()
                .unwrap()
                .stdout
        };
        let version = String::from_utf8(cargo("-vV")).unwrap();
        let host = version.lines().find_map(|line| line.strip_prefix("host: ")).unwrap();
        let metadata = Json::parse(cargo(&format!(
            "metadata --offline --all-features --format-version 1 --filter-platform {host}"
        )))
        .unwrap();
        let text =
            |package: Value<'_>, name| package.get(name).unwrap().string().unwrap().to_owned();
        let package = metadata
            .value()
            .get("packages")
            .unwrap()
            .items()
            .find(|p| text(*p, "name") == "dcap-qvl");
        let folder =
            PathBuf::from(text(package.unwrap(), "manifest_path")).with_file_name("sample");
        ["tdx_quote", "tdx_quote_collateral.json"]
            .map(|name| std::fs::read(folder.join(name)).unwrap())
            .into()
    }

    fn checker(quote: Vec<u8>, collateral: &[u8]) -> (QuoteCheck, String) {
        let (hash, attestation) =
            (Digest::of(&quote).to_string(), Attestation::new(quote).unwrap());
        let (claim, allowed) = (
            attestation.describe().string("report_hash", &hash).finish(),
            vec![attestation.measurement()],
        );
        (QuoteCheck::new(attestation, collateral, allowed).unwrap(), claim.into_string())
    }

    #[test]
    fn each_check_of_a_real_quote_refuses_by_name() {
        let ((quote, collateral), key) = (sample(), [7; 32]);
        let refusal = |check: &QuoteCheck, claim: &str, now| {
            check
                .check(Json::parse(claim).unwrap().value(), &key, Timestamp::from_unix(now))
                .unwrap_err()
        };
        let parsed = dcap_qvl::quote::Quote::parse(&quote).unwrap();
        let td = parsed.report.as_td10().unwrap();
        let (mut check, claim) = checker(quote.clone(), &collateral);
        assert_eq!(
            check.allowed,
            [Digest::of([td.mr_td, td.rt_mr0, td.rt_mr1, td.rt_mr2, td.rt_mr3].concat())]
        );
        // Only the last check stops it: the sample was not made for any key of ours.
        assert_eq!(
            refusal(&check, &claim, 1_751_000_000),
            "the quote does not bind the node's key"
        );
        assert!(refusal(&check, &claim, 1_790_000_000).contains("does not verify"));
        for word in ["dstack", "report_hash", "measurement"] {
            assert!(refusal(&check, &claim.replace(word, "other"), 1_751_000_000).contains(word));
        }
        check.allowed.clear();
        assert!(refusal(&check, &claim, 1_751_000_000).contains("is not allowed"));

        let at = quote.windows(64).position(|window| window == td.report_data).unwrap();
        let forged = [&quote[..at], &Attestation::report_data(&key), &quote[at + 64..]].concat();
        let (check, claim) = checker(forged, &collateral);
        assert_eq!(check.check_claims(Json::parse(&claim).unwrap().value(), &key), Ok(()));
        assert!(refusal(&check, &claim, 1_751_000_000).contains("does not verify"));
    }
}
