use std::fmt;

use canon::{Base64, Canonical, Dialect, Json, ObjectWriter, Report, Timestamp, Value};
use keys::{KeyHint, PublicKey, Signature, SigningKey, TrustedKey, TrustedKeys};

use crate::{Error, Figures};

/// A well-formed `PoSwScoreV0`. Its figures stay hidden until [`Score::verify`] succeeds.
/// `Display` writes its JSON.
#[derive(Clone, Debug)]
pub struct Score {
    json: Json,
    payload: Canonical,
    figures: Figures,
    valid_until: Timestamp,
    key: [u8; 32],
    signature: Signature,
    notes: Report,
}

impl Score {
    /// Signs `figures`. The reference orchestrator makes a score valid for an hour.
    ///
    /// # Errors
    /// A figure is out of its range.
    pub fn sign(
        figures: &Figures,
        valid_until: Timestamp,
        key: &SigningKey,
    ) -> Result<Self, Error> {
        let signals = ObjectWriter::new(Dialect::Jcs)
            .raw("completion_rate", figures.completion_rate)
            .raw("latency_p50_ms", figures.latency_p50_ms)
            .raw("latency_p90_ms", figures.latency_p90_ms)
            .raw("latency_p99_ms", figures.latency_p99_ms)
            .raw("receipt_valid_rate", figures.receipt_valid_rate);
        let unsigned = ObjectWriter::new(Dialect::Jcs)
            .string("schema", SCHEMA)
            .string("round_id", &figures.round_id)
            .raw("nodes_tested", figures.nodes_tested)
            .raw("confidence", figures.confidence)
            .object("signals", signals)
            .integer("valid_until", valid_until.unix());
        Self::sign_value(Json::parse(unsigned.finish().as_str())?.value(), key)
    }

    /// Signs a score given as JSON, setting its `orchestrator_pubkey` and `sig`. Members that the
    /// specification does not name are kept and signed.
    ///
    /// # Errors
    /// The score is malformed, or an integer in it would be rounded.
    pub fn sign_value(score: Value<'_>, key: &SigningKey) -> Result<Self, Error> {
        read_claims(score)?;
        let object = ObjectWriter::new(Dialect::Jcs)
            .copy(score, &["orchestrator_pubkey", "sig"])
            .string("orchestrator_pubkey", &key.public_key().to_string());
        let unsigned = Json::parse(object.clone().finish().as_str())?;
        let signature = key.sign(payload(unsigned.value())?.exact()?.as_bytes());
        let signed = object.string("sig", &Base64::Url.encode(signature.as_bytes())).finish();
        Self::from_json(signed.as_str())
    }

    /// Reads a score.
    ///
    /// # Errors
    /// A member is missing, or has the wrong type or range.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads a score that is already parsed.
    ///
    /// # Errors
    /// As [`Score::from_json`].
    pub fn from_value(score: Value<'_>) -> Result<Self, Error> {
        let (figures, valid_until) = read_claims(score)?;
        let key = PublicKey::embedded(score.field("orchestrator_pubkey")?)?;
        let (payload, mut notes) = (payload(score)?, Report::default());
        let signature = Signature::from_base64(score.field("sig")?.string()?, &mut notes);
        let signature = signature.unwrap_or(Signature::UNREADABLE);
        notes.warn_if_rounded(payload.rounded());
        Ok(Self { json: score.to_json(), payload, figures, valid_until, key, signature, notes })
    }

    /// Checks `valid_until`, the key and the signature. A score does not say when it was signed, so
    /// the key's window is judged at `now`.
    ///
    /// # Errors
    /// The first check that fails.
    pub fn verify(&self, keys: &TrustedKeys, now: Timestamp) -> Result<Verified<'_>, Error> {
        if now.whole_seconds() > self.valid_until {
            return Err(Error::Expired { valid_until: self.valid_until, now: now.whole_seconds() });
        }
        let hint = KeyHint::Embedded(&self.key);
        let signer = keys.verify(hint, Some(now), self.signed_bytes(), &self.signature)?;
        let mut report = self.notes.clone();
        report.add_check("time");
        signer.record(&mut report);
        Ok(Verified { score: self, signer, report })
    }

    /// The only time that a score claims, its `valid_until`. Verifying at this time checks an
    /// archived score, and says nothing about freshness.
    pub fn claimed_time(&self) -> Timestamp {
        self.valid_until
    }

    /// The exact bytes that the signature should cover: the score without `sig`, in RFC 8785.
    pub fn signed_bytes(&self) -> &[u8] {
        self.payload.as_bytes()
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.json.fmt(f)
    }
}

/// A score that passed. Only [`Score::verify`] builds one.
#[derive(Clone, Debug)]
pub struct Verified<'a> {
    score: &'a Score,
    signer: TrustedKey,
    report: Report,
}

impl<'a> Verified<'a> {
    /// The figures.
    pub fn figures(&self) -> &'a Figures {
        &self.score.figures
    }

    /// The last second in which the score is valid.
    pub fn valid_until(&self) -> Timestamp {
        self.score.valid_until
    }

    /// Any member but `sig`. Those that the specification does not name are signed too.
    pub fn get(&self, key: &str) -> Option<Value<'a>> {
        self.score.json.value().get(key).filter(|_| key != "sig")
    }

    /// The trusted key that signed.
    pub fn signer(&self) -> &TrustedKey {
        &self.signer
    }

    /// What was checked, and any warnings.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

fn read_claims(score: Value<'_>) -> Result<(Figures, Timestamp), canon::Error> {
    score.field("schema")?.require_str(SCHEMA)?;
    let (nodes, signals) = (score.field("nodes_tested")?, score.field("signals")?);
    let within = |value: Value<'_>, most: f64, wanted: &str| match value.float()? {
        number if (0.0..=most).contains(&number) => Ok(number),
        _ => Err(value.invalid(format!("expected {wanted}"))),
    };
    let rate = |value| within(value, 1.0, "a rate from 0 to 1");
    let latency = |name| within(signals.field(name)?, f64::MAX, "a latency of 0 or more");
    let figures = Figures {
        round_id: score.field("round_id")?.string()?.to_owned(),
        nodes_tested: nodes.integer()?.try_into().map_err(|_| nodes.invalid("expected a count"))?,
        confidence: rate(score.field("confidence")?)?,
        completion_rate: rate(signals.field("completion_rate")?)?,
        receipt_valid_rate: rate(signals.field("receipt_valid_rate")?)?,
        latency_p50_ms: latency("latency_p50_ms")?,
        latency_p90_ms: latency("latency_p90_ms")?,
        latency_p99_ms: latency("latency_p99_ms")?,
    };
    Ok((figures, Timestamp::from_unix(score.field("valid_until")?.integer()?)))
}

fn payload(score: Value<'_>) -> Result<Canonical, canon::Error> {
    Ok(ObjectWriter::new(Dialect::Jcs).sorted(score, &["sig"])?.finish())
}

const SCHEMA: &str = "posw.score.v0";
