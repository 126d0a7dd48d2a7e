use canon::{Canonical, Dialect, Json, Kind, ObjectWriter, Value};

use crate::{Error, Receipt, SafetyResult, Secret};

/// The fields of a receipt before it is signed.
#[derive(Clone, Debug)]
pub struct Run {
    pub(crate) json: Json,
    pub(crate) safety: Json,
    pub(crate) projection: Canonical,
}

impl Run {
    /// Reads a receipt's fields. Any signature among them is ignored.
    ///
    /// # Errors
    /// A field is missing or has the wrong type, or a number overflows.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads a run that is already parsed.
    ///
    /// # Errors
    /// As [`Run::from_json`].
    pub fn from_value(run: Value<'_>) -> Result<Self, Error> {
        let mut object = ObjectWriter::new(Dialect::JavaScript).integer("v", 1);
        for name in PROJECTED {
            let value = match name {
                // The reference leaves an undefined input or output out of the projection.
                "input" | "output" => run.get(name),
                "safetyResult" => Some(run.field(name)?.require(Kind::Object)?),
                "durationMs" => Some(run.field(name)?.require(Kind::Number)?),
                _ => Some(run.field(name)?.require(Kind::String)?),
            };
            if let Some(value) = value {
                object = object.value(name, value)?;
            }
        }
        let safety = run.field("safetyResult")?.to_json();
        Ok(Self { json: run.to_json(), safety, projection: object.finish() })
    }

    /// The canonical projection of section 6.
    pub fn projection(&self) -> &Canonical {
        &self.projection
    }

    /// The members that the projection leaves out, apart from the signatures and the echoed text.
    pub fn unsigned_fields(&self) -> Vec<String> {
        let covered = [&PROJECTED[..], &SEAL].concat();
        self.json
            .value()
            .other_keys(&covered)
            .map(|key| key.to_string_lossy().into_owned())
            .collect()
    }

    /// Signs with `v1=`. Other members are kept; old signatures are replaced, and an echoed
    /// `canonical` is brought up to date.
    ///
    /// # Errors
    /// A field breaks section 4 or 5, an integer would be rounded, or there is a `__proto__`
    /// member, which JavaScript verifiers would drop.
    pub fn sign(&self, secret: &Secret) -> Result<Receipt, Error> {
        self.seal(|projection| secret.sign(projection))
    }

    /// Signs with `v2=`: Ed25519 over the 1.0 projection. This is a draft, whose texts disagree.
    ///
    /// # Errors
    /// As [`Run::sign`].
    #[cfg(feature = "ed25519")]
    pub fn sign_ed25519(&self, key: &keys::SigningKey) -> Result<Receipt, Error> {
        self.seal(|projection| {
            let signature = key.sign(projection.as_bytes());
            format!("v2={}", canon::Base64::Standard.encode(signature.as_bytes()))
        })
    }

    fn seal(&self, sign: impl FnOnce(&str) -> String) -> Result<Receipt, Error> {
        self.conforms()?;
        self.refuse_proto()?;
        if let Some(rounded) = self.projection.rounded() {
            return Err(rounded.clone().into());
        }
        let (run, projection) = (self.json.value(), self.projection.as_str());
        let mut object = ObjectWriter::new(Dialect::JavaScript).copy(run, &SEAL);
        if run.get("canonical").is_some() {
            object = object.string("canonical", projection);
        }
        Receipt::from_json(object.string("signature", &sign(projection)).finish().as_str())
    }

    /// The rules of sections 4 and 5 that the reference does not enforce. The `id` may be any
    /// string, as it is in the specification's own vectors.
    pub(crate) fn conforms(&self) -> Result<(), canon::Error> {
        let run = self.json.value();
        run.field("input")?;
        run.field("output")?;
        run.field("createdAt")?.timestamp()?;
        let duration = run.field("durationMs")?;
        if duration.integer()? < 0 {
            return Err(duration.invalid("expected a duration of 0 or more"));
        }
        SafetyResult(self.safety.value()).conforms()
    }

    pub(crate) fn refuse_proto(&self) -> Result<(), canon::Error> {
        let mut signed = PROJECTED.iter().filter_map(|name| self.json.value().get(name));
        signed.try_for_each(Value::refuse_proto)
    }
}

/// In the order of section 6.
const PROJECTED: [&str; 8] =
    ["id", "agentName", "modelUsed", "input", "output", "safetyResult", "durationMs", "createdAt"];

/// The members that signing writes.
const SEAL: [&str; 3] = ["canonical", "signature", "signatures"];
