use canon::{Canonical, Dialect, Digest, Json, Kind, ObjectWriter, Value};
use uuid::Uuid;

use crate::EnvelopeCode::{
    self, EmptyPayload, InvalidAttestationType, InvalidContext, InvalidPayload, PayloadTooLarge,
    SubjectTooLarge, SubjectTooManyKeys,
};
use crate::Error;

/// A request that passed every validation rule.
#[derive(Clone, Debug)]
pub struct Envelope {
    canonical: Canonical,
    hashes: Hashes,
    pub(crate) attestation_type: String,
    /// The values of [`CONTEXT`].
    pub(crate) context: [String; 3],
    /// The values of [`SUBJECT_IDS`].
    subject_ids: [Option<String>; 2],
    trace_id: Option<Uuid>,
}

impl Envelope {
    /// Reads and validates a request.
    ///
    /// # Errors
    /// Always [`Error::Envelope`], with the service's code for the rule that is broken.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        let too_large = json.as_ref().len() > canon::MAX_BYTES;
        let code = if too_large { PayloadTooLarge } else { InvalidPayload };
        Self::from_value(Json::parse(json).map_err(|cause| code.because(cause))?.value())
    }

    /// Validates a request that is already parsed.
    ///
    /// # Errors
    /// As [`Envelope::from_json`].
    pub fn from_value(request: Value<'_>) -> Result<Self, Error> {
        Self::read(request).map_err(|error| match error {
            Error::Malformed(cause) => InvalidPayload.because(cause),
            other => other,
        })
    }

    fn read(request: Value<'_>) -> Result<Self, Error> {
        closed(request, &["type", "payload", "context", "subject", "trace_id"])?;
        let kind = request.get("type").unwrap_or(request);
        let attestation_type =
            kind.as_str().filter(|name| TYPES.contains(name)).ok_or_else(|| {
                InvalidAttestationType
                    .because(kind.invalid("type must be output, decision or approval"))
            })?;
        let (payload, [input, output]) =
            block(request, "payload", ["input", "output"], EmptyPayload)?;
        let (context_object, context) = block(request, "context", CONTEXT, InvalidContext)?;
        let mut object = ObjectWriter::new(Dialect::Serde)
            .string("type", attestation_type)
            .object("payload", payload)
            .object("context", context_object);

        let mut subject_ids = [None, None];
        if let Some(subject) = request.optional("subject") {
            object = object.object("subject", read_subject(subject, &mut subject_ids)?);
        }
        let trace_id = request.optional("trace_id").map(read_uuid).transpose()?;
        if let Some(trace_id) = trace_id {
            object = object.raw("trace_id", format_args!("\"{trace_id}\""));
        }
        let canonical = object.finish();
        at_most(request, canonical.as_bytes().len(), 1 << 20, "bytes", PayloadTooLarge)?;
        let (input, output) = (Digest::of(input), Digest::of(output));
        Ok(Self {
            hashes: Hashes { input, output, payload: canonical.digest() },
            canonical,
            attestation_type: attestation_type.to_owned(),
            context: context.map(str::to_owned),
            subject_ids,
            trace_id,
        })
    }

    /// The canonical request bytes, which the service serves as `/raw`.
    pub fn canonical(&self) -> &Canonical {
        &self.canonical
    }

    /// The three hashes.
    pub fn hashes(&self) -> &Hashes {
        &self.hashes
    }

    /// The digest that the Python SDK's `verify_payload` computes for the canonical bytes. It writes
    /// them again with Python's numbers and only ASCII, so this is another digest for most languages.
    ///
    /// # Errors
    /// The canonical bytes cannot be written again, which no envelope should cause.
    pub fn ascii_payload_hash(&self) -> Result<Digest, Error> {
        let (json, mut text) = (Json::parse(self.canonical.as_str())?, String::new());
        in_python(json.value(), &mut text)?;
        Ok(Digest::of(canon::escape_non_ascii(&text)))
    }

    /// `output`, `decision` or `approval`.
    pub fn attestation_type(&self) -> &str {
        &self.attestation_type
    }

    /// The model's provider, name and version.
    pub fn context(&self) -> [&str; 3] {
        self.context.each_ref().map(String::as_str)
    }

    /// `subject.user_id`.
    pub fn user_id(&self) -> Option<&str> {
        self.subject_ids[0].as_deref()
    }

    /// `subject.session_id`.
    pub fn session_id(&self) -> Option<&str> {
        self.subject_ids[1].as_deref()
    }

    /// The trace that the attestation belongs to.
    pub fn trace_id(&self) -> Option<Uuid> {
        self.trace_id
    }

    /// The fields that a record copies from the request although the statement does not hold them.
    pub(crate) fn copies(&self) -> [(&'static str, Option<String>); 3] {
        let [user, session] = self.subject_ids.clone();
        let trace = self.trace_id.map(|id| id.to_string());
        [(COPIES[0], user), (COPIES[1], session), (COPIES[2], trace)]
    }
}

/// The SHA-256 digests of a request.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Hashes {
    /// Of `payload.input` in UTF-8.
    pub input: Digest,
    /// Of `payload.output` in UTF-8.
    pub output: Digest,
    /// Of the canonical request bytes.
    pub payload: Digest,
}

/// Reads an object of exactly these non-empty strings, and writes it in their order.
fn block<'a, const N: usize>(
    request: Value<'a>,
    name: &str,
    keys: [&str; N],
    code: EnvelopeCode,
) -> Result<(ObjectWriter, [&'a str; N]), Error> {
    let block = closed(request.field(name).map_err(|cause| code.because(cause))?, &keys)?;
    let (mut object, mut texts) = (ObjectWriter::new(Dialect::Serde), [""; N]);
    for (key, text) in keys.into_iter().zip(&mut texts) {
        *text = block.optional(key).map(Value::string).transpose()?.unwrap_or_default();
        if text.is_empty() {
            return Err(code.because(block.invalid(format!("{key} is missing or empty"))));
        }
        object = object.string(key, text);
    }
    Ok((object, texts))
}

fn read_subject(subject: Value<'_>, ids: &mut [Option<String>; 2]) -> Result<ObjectWriter, Error> {
    let extras = subject.require(Kind::Object)?.other_keys(&SUBJECT_IDS).count();
    at_most(subject, extras, 20, "extra keys", SubjectTooManyKeys)?;
    let mut object = ObjectWriter::new(Dialect::Serde);
    for (key, id) in SUBJECT_IDS.into_iter().zip(ids) {
        if let Some(value) = subject.optional(key) {
            object = object.string(key, id.insert(value.string()?.to_owned()));
        }
    }
    object = object.sorted(subject, &SUBJECT_IDS)?;
    at_most(subject, object.clone().finish().as_bytes().len(), 8 << 10, "bytes", SubjectTooLarge)?;
    Ok(object)
}

/// The `python` dialect, with the members left in their order.
fn in_python(value: Value<'_>, out: &mut String) -> Result<(), canon::Error> {
    let (open, close) = match value.kind() {
        Kind::Object => ('{', '}'),
        Kind::Array => ('[', ']'),
        _ => return value.canonical(Dialect::Python).map(|text| out.push_str(text.as_str())),
    };
    out.push(open);
    let members = value.members().map(|(key, value)| (Some(key), value));
    for (at, (key, inner)) in members.chain(value.items().map(|item| (None, item))).enumerate() {
        out.extend((at > 0).then_some(','));
        if let Some(key) = key {
            in_python(key, out)?;
            out.push(':');
        }
        in_python(inner, out)?;
    }
    out.push(close);
    Ok(())
}

fn read_uuid(value: Value<'_>) -> Result<Uuid, canon::Error> {
    let text = value.string()?;
    let uuid = Uuid::try_parse(text).ok().filter(|_| text.len() == 36);
    uuid.ok_or_else(|| value.invalid("expected a UUID with hyphens"))
}

/// An unknown member would be left out of the canonical bytes, and so of the signature.
fn closed<'a>(object: Value<'a>, known: &[&str]) -> Result<Value<'a>, canon::Error> {
    match object.require(Kind::Object)?.other_keys(known).next() {
        Some(unknown) => Err(unknown.invalid("the envelope has no such member")),
        None => Ok(object),
    }
}

fn at_most(
    value: Value<'_>,
    count: usize,
    limit: usize,
    unit: &str,
    code: EnvelopeCode,
) -> Result<(), Error> {
    match count <= limit {
        true => Ok(()),
        false => {
            Err(code.because(value.invalid(format!("{count} {unit} pass the limit of {limit}"))))
        }
    }
}

pub(crate) const CONTEXT: [&str; 3] = ["model_provider", "model_name", "model_version"];
pub(crate) const COPIES: [&str; 3] = ["subject_user_id", "subject_session_id", "trace_id"];
const SUBJECT_IDS: [&str; 2] = ["user_id", "session_id"];
const TYPES: [&str; 3] = ["output", "decision", "approval"];
