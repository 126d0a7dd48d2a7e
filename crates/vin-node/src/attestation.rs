//! A dstack TDX quote that binds the node's key.

use canon::{Base64, Dialect, Digest, Json, ObjectWriter};
use keys::PublicKey;

use crate::Error;

/// A TDX quote of version 4. Holding one says nothing about whether it is genuine.
#[derive(Clone, Debug)]
pub struct Attestation {
    quote: Vec<u8>,
}

impl Attestation {
    /// Asks the dstack guest agent at `socket`, usually `/var/run/dstack.sock`, for a quote.
    ///
    /// # Errors
    /// The agent gives none, or one that does not bind `key`.
    #[cfg(unix)]
    pub async fn from_dstack(socket: &std::path::Path, key: &PublicKey) -> Result<Self, Error> {
        use service::client::{Client, Endpoint};

        let failed = |cause: &dyn std::fmt::Display| {
            Error::Attestation(format!("no quote from {}: {cause}", socket.display()))
        };
        let client = Client::new(std::time::Duration::from_secs(30), 8 << 20).unix_socket(socket);
        let body =
            format!(r#"{{"report_data":"{}"}}"#, canon::to_hex(Self::report_data(key.as_bytes())));
        let reply = client
            .post(&Endpoint::new("http://localhost/GetQuote")?, body)
            .await
            .map_err(|error| failed(&error))?;
        let json = Json::parse(&reply.body).ok().filter(|_| reply.is_success());
        let quote = json.and_then(|json| {
            canon::from_hex(json.value().get("quote")?.as_str()?.trim_start_matches("0x"))
        });
        let quote = quote.ok_or_else(|| {
            failed(&format_args!("an unusable reply with status {}", reply.status))
        })?;
        let attestation = Self::new(quote).map_err(|error| failed(&error))?;
        if !attestation.binds(key.as_bytes()) {
            return Err(failed(&"the quote does not bind the node's key"));
        }
        Ok(attestation)
    }

    /// Takes a quote's bytes.
    ///
    /// # Errors
    /// They do not start as a TDX quote of version 4.
    pub fn new(quote: Vec<u8>) -> Result<Self, Error> {
        match quote.get(..REPORT_DATA.end) {
            Some([4, 0, _, _, 0x81, 0, 0, 0, ..]) => Ok(Self { quote }),
            _ => Err(Error::Attestation("it is not a TDX quote of version 4".into())),
        }
    }

    /// Reads the reply of `/v1/attestation`.
    ///
    /// # Errors
    /// It holds no such quote.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        let report = Json::parse(json)
            .ok()
            .and_then(|json| Base64::decode_any(json.value().get("report")?.as_str()?));
        Self::new(
            report.ok_or_else(|| Error::Attestation("it has no `report` in base64url".into()))?,
        )
    }

    /// What a quote must hold to bind this key: a tagged SHA-256 of it, and 32 zero bytes.
    pub fn report_data(key: &[u8; 32]) -> Vec<u8> {
        [&Digest::of([b"attestkit.vin.node_key.v1", &key[..]].concat()).as_bytes()[..], &[0; 32]]
            .concat()
    }

    /// The SHA-256 of MRTD and RTMR0 to RTMR3, which measure the firmware, the system and the app.
    pub fn measurement(&self) -> Digest {
        Digest::of([&self.quote[MRTD], &self.quote[RTMRS]].concat())
    }

    /// The quote, whose SHA-256 is a receipt's `report_hash`.
    pub fn quote(&self) -> &[u8] {
        &self.quote
    }

    pub(crate) fn binds(&self, key: &[u8; 32]) -> bool {
        self.quote[REPORT_DATA] == Self::report_data(key)
    }

    /// `type` and `measurement`, to which the receipt and the route each add their own.
    pub(crate) fn describe(&self) -> ObjectWriter {
        ObjectWriter::new(Dialect::Jcs)
            .string("type", "dstack")
            .string("measurement", &self.measurement().to_string())
    }
}

const MRTD: std::ops::Range<usize> = 184..232;
const RTMRS: std::ops::Range<usize> = 376..568;
const REPORT_DATA: std::ops::Range<usize> = 568..632;
