use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use canon::{Dialect, Json, Kind, Report, Value};
use keys::Signature;

use crate::{Claims, Dtype, Error, Protocol, v2};

/// A well-formed pin. Its claims stay hidden until a [`Verifier`](crate::Verifier) accepts it.
/// `Display` writes the JSON to store.
#[derive(Clone, Debug)]
pub struct Pin {
    json: Json,
    kid: String,
    message: Vec<u8>,
    pub(crate) claims: Arc<Claims>,
    pub(crate) signature: Signature,
    /// What reading or signing noticed.
    pub(crate) notes: Report,
}

impl Pin {
    /// Reads a pin of either protocol.
    ///
    /// # Errors
    /// The pin is malformed, or of an unknown version.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads a pin from an object, or from a string that holds its JSON, as some stores keep it.
    ///
    /// # Errors
    /// As [`Pin::from_json`].
    pub fn from_value(value: Value<'_>) -> Result<Self, Error> {
        match value.kind() {
            Kind::String => Self::from_object(Json::parse(value.string()?)?.value()),
            _ => Self::from_object(value),
        }
    }

    fn from_object(pin: Value<'_>) -> Result<Self, Error> {
        let version = pin.field("v")?.require(Kind::Number)?;
        let protocol = version.as_i64().and_then(Protocol::from_number);
        let protocol = protocol.ok_or_else(|| Error::UnsupportedVersion(version.to_string()))?;
        let string = |name| pin.field(name)?.string().map(str::to_owned);
        let (dtype, dim, sig) = (pin.field("vec_dtype")?, pin.field("vec_dim")?, pin.field("sig")?);
        let (kid, ts, mut notes) = (string("kid")?, string("ts")?, Report::default());
        let extra = pin.get("extra").map(|extra| extra.require(Kind::Object)).transpose()?;
        let claims = Claims {
            protocol,
            model: string("model")?,
            model_hash: pin.optional("model_hash").map(|_| string("model_hash")).transpose()?,
            source_hash: string("source_hash")?,
            vec_hash: string("vec_hash")?,
            dtype: Dtype::from_name(dtype.string()?)
                .ok_or_else(|| dtype.invalid("expected \"f32\" or \"f64\""))?,
            dim: dim.integer()?.try_into().map_err(|_| dim.invalid("expected a vector length"))?,
            time: ts.parse().ok(),
            ts,
            extra: read_extra(extra, protocol, &mut notes)?,
        };
        let signature = Signature::from_base64(sig.string()?, &mut notes);
        if [version, dim].iter().any(|number| number.text().contains(['.', 'e', 'E'])) {
            notes.warn("noncanonical_encoding", "v or vec_dim is not written as an integer");
        }

        if protocol == Protocol::V1 {
            notes.add_unsigned("kid");
            notes.add_unsigned_members("", pin, MEMBERS);
            if claims.time.is_none() {
                notes.warn("nonconforming_field", "ts is not an RFC 3339 time");
            }
        } else {
            v2::check_size(pin.text()).map_err(|fault| pin.invalid(fault))?;
            if let Some(unknown) = pin.other_keys(MEMBERS).next() {
                return Err(unknown.invalid("protocol 2 has no such member").into());
            }
            v2::check(&claims, &kid)
                .map_err(|(at, why)| pin.get(at).unwrap_or(pin).invalid(why))?;
            signature.ok_or_else(|| sig.invalid("expected 64 bytes in base64url"))?;
        }

        let extra = extra.filter(|_| !claims.extra.is_empty());
        let extra = extra.map(|extra| extra.canonical(Dialect::Python)).transpose()?;
        notes.warn_if_rounded(extra.as_ref().and_then(|extra| extra.rounded()));
        let message = claims.message(extra.as_ref().map(|extra| extra.as_str()), &kid);
        let signature = signature.unwrap_or(Signature::UNREADABLE);
        Ok(Self { json: pin.to_json(), kid, message, claims: claims.into(), signature, notes })
    }

    /// The version of the pin.
    pub fn protocol(&self) -> Protocol {
        self.claims.protocol
    }

    /// The id of the key that the pin claims.
    pub fn kid(&self) -> &str {
        &self.kid
    }

    /// The id of the record that the pin claims to belong to.
    pub fn record_id(&self) -> Option<&str> {
        self.claims.extra.get(crate::RECORD_ID).map(String::as_str)
    }

    /// The exact bytes that the signature should cover.
    pub fn signed_bytes(&self) -> &[u8] {
        &self.message
    }

    /// What reading or signing noticed, such as the warning `narrowed_vector`. It holds no checks.
    pub fn notes(&self) -> &Report {
        &self.notes
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.json.fmt(f)
    }
}

fn read_extra(
    extra: Option<Value<'_>>,
    protocol: Protocol,
    notes: &mut Report,
) -> Result<BTreeMap<String, String>, canon::Error> {
    let mut entries = BTreeMap::new();
    for (key, value) in extra.into_iter().flat_map(Value::members) {
        // The protocol 1 release signs any JSON here, and the signature covers all of it.
        let value = if protocol == Protocol::V1 && value.kind() != Kind::String {
            notes.warn("nonconforming_field", "a value of extra is not a string");
            value.canonical(Dialect::Python)?.into_string()
        } else {
            value.string()?.to_owned()
        };
        entries.insert(key.string()?.to_owned(), value);
    }
    Ok(entries)
}

const MEMBERS: &[&str] = &[
    "extra",
    "kid",
    "model",
    "model_hash",
    "sig",
    "source_hash",
    "ts",
    "v",
    "vec_dim",
    "vec_dtype",
    "vec_hash",
];
