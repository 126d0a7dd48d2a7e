use anyhow::{Context, Result, bail, ensure};
use canon::{Dialect, Json, Kind, Report, Timestamp, Value, Window};
use invoance_statement::{Envelope, Issuance};
use keys::{PublicKey, TrustedKey, TrustedKeys};
use posw::{Outcome, Round, Score, Tally, Task};
use schemapin::{Revocations, SignedSchema, Target, WellKnown};
use vectorpin::{Dtype, Expected, Pin, Protocol, Vector};
use vin_receipt::{Exchange, MemoryNonceStore, Terms};

use super::Implementation;
use crate::protocol::{Alg, Answer, Floats, Key, Op, Request, unhex};

/// The crates of this workspace.
pub(crate) struct Library;

impl Implementation for Library {
    fn answer(&mut self, request: &Request) -> Result<Answer> {
        let text = request.text();
        let call = Call { request, text: &text, now: Timestamp::from_unix(request.now) };
        let result = match (request.op, request.format.as_str()) {
            (Op::Canon, dialect) => call.canon(dialect.parse()?),
            (Op::Sign, "vectorpin") => call.sign_vectorpin(),
            (Op::Sign, "vin") => call.sign_vin(),
            (Op::Sign, "posw") => call.sign_posw(),
            (Op::Score, "posw") => call.score(),
            (Op::Sign, "schemapin") => call.sign_schemapin(),
            (Op::Sign, "invoance") => call.sign_invoance(),
            (Op::Sign, "vaos") => call.sign_vaos(),
            (Op::Verify, "vectorpin") => call.verify_vectorpin(),
            (Op::Verify, "vin") => call.verify_vin(),
            (Op::Verify, "posw") => call.verify_posw(),
            (Op::Verify, "schemapin") => call.verify_schemapin(),
            (Op::Verify, "invoance") => call.verify_invoance(),
            (Op::Verify, "vaos") => call.verify_vaos(),
            (op, format) => bail!("there is no {op:?} for {format}"),
        };
        result.or_else(|error| reason(&error).map(Answer::refused).ok_or(error))
    }
}

/// The reason, if the error is one of the crates' refusals.
fn reason(error: &anyhow::Error) -> Option<&'static str> {
    macro_rules! first_of {
        ($($library:ident),*) => {
            error.downcast_ref::<canon::Error>().map(|error| error.reason_or("parse_error"))
                $(.or(error.downcast_ref().map($library::Error::reason)))*
        };
    }
    first_of!(vectorpin, vin_receipt, posw, schemapin, invoance_statement, vaos)
}

struct Call<'a> {
    request: &'a Request,
    text: &'a str,
    now: Timestamp,
}

impl Call<'_> {
    fn canon(&self, dialect: Dialect) -> Result<Answer> {
        let json = Json::parse(self.text)?;
        let canonical = json.value().canonical(dialect)?;
        // The typed route runs through `serde_json`, whose features must change no byte.
        if dialect == Dialect::Jcs {
            let typed =
                Json::from_serialize(&to_serde(json.value())?)?.value().canonical(dialect)?;
            ensure!(typed.as_str() == canonical.as_str(), "the typed value gives {typed}");
        }
        let mut report = Report::default();
        report.warn_if_rounded(canonical.rounded());
        Ok(Answer { unsigned_fields: None, ..verified(canonical.as_bytes(), &report) })
    }

    fn sign_vectorpin(&self) -> Result<Answer> {
        let (options, key) = (&self.request.options, self.key()?);
        let (kid, model) = key.id.as_ref().zip(options.model.as_ref()).context("no id or model")?;
        let mut signer = vectorpin::Signer::new(key.ed25519_signer()?, kid, model)
            .protocol(protocol(options.protocol)?);
        if let Some(dtype) = &options.dtype {
            signer = signer.dtype(Dtype::from_name(dtype).context("unknown dtype")?);
        }
        signer = options.model_hash.iter().fold(signer, vectorpin::Signer::model_hash);
        signer = options.extra.iter().flatten().fold(signer, |signer, (k, v)| signer.extra(k, v));
        let json = Json::parse(self.text)?;
        let record = vectorpin::Record::from_value(json.value())?;
        let pin = match options.vector.as_ref().map(|vector| vector.unpack()).transpose()? {
            Some(floats) => {
                signer.pin(json.value().field("text")?.string()?, view(&floats), self.now)?
            }
            None => signer.pin_record(&record, self.now)?,
        };
        signed(pin.signed_bytes(), record.with_pin(&pin), "vectorpin/sig")
    }

    fn verify_vectorpin(&self) -> Result<Answer> {
        let (options, keys) = (&self.request.options, self.trusted()?);
        let mut verifier =
            vectorpin::Verifier::new(&keys).min_protocol(protocol(options.min_protocol)?);
        if options.pinned_from.or(options.pinned_until).is_some() {
            verifier = verifier.window(window(options.pinned_from, options.pinned_until));
        }
        let floats = options.vector.as_ref().map(|vector| vector.unpack()).transpose()?;
        let expected = floats.iter().map(view).fold(Expected::new(), Expected::vector);
        let expected = expected
            .source(options.source.as_deref())
            .model(options.model.as_deref())
            .model_hash(options.model_hash.as_deref())
            .record_id(options.record_id.as_deref())
            .collection_id(options.collection_id.as_deref())
            .tenant_id(options.tenant_id.as_deref());
        let json = Json::parse(self.text)?;
        if json.value().get("vec_hash").is_some() {
            let pin = Pin::from_value(json.value())?;
            return Ok(verified(pin.signed_bytes(), verifier.verify(&pin, &expected)?.report()));
        }
        let record = vectorpin::Record::from_value(json.value())?;
        let passed = verifier.verify_record(&record, &expected)?;
        Ok(verified(record.pin()?.signed_bytes(), passed.report()))
    }

    fn sign_vin(&self) -> Result<Answer> {
        let nonce = unhex(self.request.options.nonce.as_deref())?.as_slice().try_into()?;
        let (json, key) = (Json::parse(self.text)?, self.key()?.ed25519_signer()?);
        let exchange = Exchange::sign_value(json.value(), &Terms::new(self.now, nonce), &key)?;
        signed(exchange.receipt().signed_bytes(), exchange.to_string(), "receipt/sig")
    }

    fn verify_vin(&self) -> Result<Answer> {
        let (options, keys) = (&self.request.options, self.trusted()?);
        let nonces = MemoryNonceStore::new(options.nonce_capacity.unwrap_or(100));
        let verifier = vin_receipt::Verifier::new(&keys)
            .nonces(&nonces)
            .clock_skew(options.skew.unwrap_or(0))
            .allow_stripped_text(options.allow_stripped_text == Some(true))
            .require_attestation(options.require_attestation == Some(true));
        let verifier = options.max_lifetime.map_or(verifier, |most| verifier.max_lifetime(most));
        for prior in options.prior.iter().flatten() {
            let _ = verifier.verify(&Exchange::from_json(prior)?, self.now);
        }
        let exchange = Exchange::from_json(self.text)?;
        Ok(verified(
            exchange.receipt().signed_bytes(),
            verifier.verify(&exchange, self.now)?.report(),
        ))
    }

    fn sign_posw(&self) -> Result<Answer> {
        let score =
            Score::sign_value(Json::parse(self.text)?.value(), &self.key()?.ed25519_signer()?)?;
        signed(score.signed_bytes(), score.to_string(), "sig")
    }

    fn score(&self) -> Result<Answer> {
        let (json, inputs) = (Json::parse(self.text)?, Json::parse("{}")?);
        let document = json.value();
        let names =
            |key| document.field(key)?.items().map(Value::string).collect::<Result<Vec<_>, _>>();
        let tasks =
            names("tasks")?.into_iter().map(|id| Task::challenge(id, inputs.clone())).collect();
        let round = Round::new(document.field("round_id")?.string()?, self.now, self.now, tasks)?;
        let mut tally = Tally::new(&round, names("nodes")?);
        for result in document.field("results")?.items() {
            let micros = result.get("latency_us").map_or(Ok(0), Value::integer)?;
            let latency = std::time::Duration::from_micros(micros.try_into()?);
            let outcome = match result.field("outcome")?.string()? {
                "valid_receipt" => Outcome::ValidReceipt(latency),
                "invalid_receipt" => Outcome::InvalidReceipt(latency),
                _ => Outcome::Failed,
            };
            tally.record(
                result.field("node")?.string()?,
                result.field("task")?.string()?,
                outcome,
            )?;
        }
        let until = Timestamp::from_unix(self.request.now + 3600);
        let score = Score::sign(&tally.figures(), until, &self.key()?.ed25519_signer()?)?;
        signed(score.signed_bytes(), score.to_string(), "sig")
    }

    fn verify_posw(&self) -> Result<Answer> {
        let score = Score::from_json(self.text)?;
        Ok(verified(score.signed_bytes(), score.verify(&self.trusted()?, self.now)?.report()))
    }

    fn sign_schemapin(&self) -> Result<Answer> {
        let target = match self.request.options.target.as_deref() {
            None | Some("python") => Target::Python,
            Some("go") => Target::Go,
            Some("go1.21") => Target::Go121,
            Some(other) => bail!("unknown target {other}"),
        };
        let json = Json::parse(self.text)?;
        let schema = SignedSchema::sign(json.value(), &self.key()?.p256_signer()?, target)?;
        signed(
            json.value().canonical(target.dialect())?.as_bytes(),
            schema.to_string(),
            "signature",
        )
    }

    fn verify_schemapin(&self) -> Result<Answer> {
        let schema = SignedSchema::from_json(self.text)?;
        let given = self.request.keys.iter().find(|key| key.is(Alg::P256));
        let (key, revoked) = match (&self.request.options.well_known, given) {
            (Some(text), _) => {
                let document = WellKnown::from_json(text)?;
                (*document.public_key(), document.revocations().clone())
            }
            (None, Some(given)) => {
                let key = schemapin::PublicKey::decode(given.public_bytes()?)?;
                (
                    key,
                    Revocations::from_iter(
                        (given.revoked == Some(true)).then(|| key.fingerprint()),
                    ),
                )
            }
            (None, None) => return Ok(Answer::refused("key_not_found")),
        };
        let passed = schema.verify(&key, &revoked)?;
        let answer = verified(passed.canonical().as_bytes(), passed.report());
        Ok(Answer { dialect: Some(passed.dialect().to_string()), ..answer })
    }

    fn sign_invoance(&self) -> Result<Answer> {
        let options = &self.request.options;
        let uuid =
            |id: &Option<String>| id.as_ref().and_then(|id| id.parse().ok()).context("no UUID");
        let issuance =
            Issuance::new(uuid(&options.attestation_id)?, uuid(&options.tenant_id)?, self.now);
        let (envelope, key) = (Envelope::from_json(self.text)?, self.key()?.ed25519_signer()?);
        let record = invoance_statement::Record::sign(&envelope, &issuance, &key)?;
        let document = format!(r#"{{"record":{record},"request":{}}}"#, self.text);
        signed(record.signed_bytes(), document, "record/signature")
    }

    fn verify_invoance(&self) -> Result<Answer> {
        let json = Json::parse(self.text)?;
        let passed = invoance_statement::Record::verify_document(json.value(), &self.trusted()?)?;
        let record = json.value().get("record").unwrap_or(json.value());
        Ok(verified(
            invoance_statement::Record::from_value(record)?.signed_bytes(),
            passed.report(),
        ))
    }

    fn sign_vaos(&self) -> Result<Answer> {
        let (run, key) = (vaos::Run::from_json(self.text)?, self.key()?);
        let receipt = match key.is(Alg::Hmac) {
            true => run.sign(&vaos::Secret::new(key.private_bytes()?)?)?,
            false => run.sign_ed25519(&key.ed25519_signer()?)?,
        };
        signed(receipt.canonical().as_bytes(), receipt.to_string(), "signature")
    }

    fn verify_vaos(&self) -> Result<Answer> {
        let (mut secrets, keys) = (Vec::new(), self.trusted()?);
        for key in self.request.keys.iter().filter(|key| key.is(Alg::Hmac)) {
            secrets.push(vaos::Secret::new(key.private_bytes()?)?);
        }
        let verifier =
            secrets.iter().fold(vaos::Verifier::new().keys(&keys), vaos::Verifier::secret);
        let receipt = vaos::Receipt::from_json(self.text)?;
        Ok(verified(receipt.canonical().as_bytes(), verifier.verify(&receipt)?.report()))
    }

    fn key(&self) -> Result<&Key> {
        self.request.keys.first().context("signing needs a key")
    }

    fn trusted(&self) -> Result<TrustedKeys> {
        let mut keys = TrustedKeys::new();
        for key in self.request.keys.iter().filter(|key| key.is(Alg::Ed25519)) {
            let public = PublicKey::decode(key.public_bytes()?)?;
            let trusted =
                TrustedKey::new(public).with_window(window(key.valid_from, key.valid_until));
            keys.insert(key.id.iter().fold(trusted, TrustedKey::with_id))?;
            if key.revoked == Some(true) {
                keys.revoke(&public);
            }
        }
        if self.request.options.trust_embedded_key == Some(true) {
            keys.danger_trust_embedded_keys();
        }
        Ok(keys)
    }
}

fn signed(bytes: &[u8], document: String, signature_path: &str) -> Result<Answer> {
    Ok(Answer {
        signed_hex: Some(canon::to_hex(bytes)),
        signature: Some(crate::edit::string(&document, signature_path)?),
        document: Some(document),
        ..Answer::accepted()
    })
}

fn verified(bytes: &[u8], report: &Report) -> Answer {
    Answer {
        signed_hex: Some(canon::to_hex(bytes)),
        warnings: Some(report.warnings().iter().map(|warning| warning.code().to_owned()).collect()),
        unsigned_fields: Some(report.unsigned_fields().to_vec()),
        ..Answer::accepted()
    }
}

fn protocol(number: Option<i64>) -> Result<Protocol> {
    Protocol::from_number(number.unwrap_or(1)).context("unknown protocol")
}

fn window(from: Option<i64>, until: Option<i64>) -> Window {
    Window::new(from.map(Timestamp::from_unix), until.map(Timestamp::from_unix))
}

fn view(floats: &Floats) -> Vector<'_> {
    match floats {
        Floats::F32(values) => values.into(),
        Floats::F64(values) => values.into(),
    }
}

fn to_serde(value: Value<'_>) -> Result<serde_json::Value, canon::Error> {
    let member = |(k, v): (Value<'_>, _)| Ok((k.string()?.to_owned(), to_serde(v)?));
    Ok(match value.kind() {
        Kind::Null | Kind::Bool => value.as_bool().into(),
        Kind::Number => value.as_i64().map_or(value.float()?.into(), Into::into),
        Kind::String => value.string()?.into(),
        Kind::Array => value.items().map(to_serde).collect::<Result<Vec<_>, _>>()?.into(),
        Kind::Object => value.members().map(member).collect::<Result<_, canon::Error>>()?,
    })
}
