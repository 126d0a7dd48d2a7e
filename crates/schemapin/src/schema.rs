use std::fmt;

use canon::{Base64, Canonical, Dialect, ErrorKind, Json, Kind, ObjectWriter, Report, Value};
use p256::ecdsa::Signature;

use crate::{Error, PublicKey, Revocations, SigningKey};

/// A tool schema and its signature. The schema stays hidden until [`SignedSchema::verify`]
/// succeeds. `Display` writes `{schema, signature}`.
#[derive(Clone, Debug)]
pub struct SignedSchema {
    schema: Json,
    signature: String,
    /// The document as it was read, which may have more members.
    document: Option<Json>,
}

impl SignedSchema {
    /// Signs a schema. The signature is deterministic.
    ///
    /// # Errors
    /// The schema is not an object, or the target's dialect cannot write it exactly.
    pub fn sign(schema: Value<'_>, key: &SigningKey, target: Target) -> Result<Self, Error> {
        let canonical = schema.require(Kind::Object)?.canonical(target.dialect())?.exact()?;
        let signature = key.sign(&message(&canonical, target.dialect())).to_der();
        Self::detached(schema, &Base64::Standard.encode(signature))
    }

    /// Joins a schema with a signature that travelled apart from it. White space around the
    /// signature is ignored.
    ///
    /// # Errors
    /// The schema is not an object.
    pub fn detached(schema: Value<'_>, signature: &str) -> Result<Self, Error> {
        let schema = schema.require(Kind::Object)?.to_json();
        Ok(Self { schema, signature: signature.trim().to_owned(), document: None })
    }

    /// Reads `{schema, signature}`, as the upstream signing commands write it.
    ///
    /// # Errors
    /// Either member is missing or has the wrong type.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads a document that is already parsed.
    ///
    /// # Errors
    /// As [`SignedSchema::from_json`].
    pub fn from_value(document: Value<'_>) -> Result<Self, Error> {
        let (schema, signature) = (document.field("schema")?, document.field("signature")?);
        Ok(Self {
            document: Some(document.to_json()),
            ..Self::detached(schema, signature.string()?)?
        })
    }

    /// The detached signature: DER in standard base64.
    pub fn signature(&self) -> &str {
        &self.signature
    }

    /// The text that Python signs for the schema. Most schemas have the same in the other dialects.
    ///
    /// # Errors
    /// Python cannot write the schema.
    pub fn signed_text(&self) -> Result<Canonical, Error> {
        Ok(self.schema.value().canonical(DIALECTS[0])?)
    }

    /// The members of the document that the signature leaves out.
    pub fn unsigned_fields(&self) -> Vec<String> {
        let others =
            self.document.iter().flat_map(|json| json.value().other_keys(&["schema", "signature"]));
        others.map(|key| key.to_string_lossy().into_owned()).collect()
    }

    /// Whether `key` made the signature over `text`, hashed once or twice. This is for finding the
    /// cause of a refusal: it says nothing about the schema.
    pub fn is_over_text(&self, text: &str, key: &PublicKey) -> bool {
        let messages = [text.as_bytes().to_vec(), canon::Digest::of(text).as_bytes().to_vec()];
        read_signature(&self.signature)
            .is_ok_and(|signature| messages.iter().any(|m| key.verifies(m, &signature)))
    }

    /// The DER for a signature of 64 bytes, `r` and then `s`, as Web Crypto makes them.
    pub fn raw_to_der(raw: &[u8]) -> Option<Vec<u8>> {
        Signature::from_slice(raw).ok().map(|signature| signature.to_der().as_bytes().to_vec())
    }

    /// Checks that `key` is not revoked, and then that it signed the schema as one of the four
    /// upstream implementations would. Python's way is tried first; another counts only if its
    /// dialect rounds no integer of the schema.
    ///
    /// # Errors
    /// The key is revoked or did not sign. If the schema holds something that an upstream signer
    /// drops, replaces or rounds, the error names that.
    pub fn verify(&self, key: &PublicKey, revoked: &Revocations) -> Result<Verified<'_>, Error> {
        if revoked.contains(&key.fingerprint()) {
            return Err(Error::KeyRevoked(key.fingerprint()));
        }
        let signature = read_signature(&self.signature)?;

        let schema = self.schema.value();
        let (mut tried, mut unwritable) = (Vec::new(), None);
        for dialect in DIALECTS {
            let canonical = match schema.canonical(dialect) {
                Ok(canonical) => canonical,
                // Python writes an integer of any length, so only it can call one an overflow.
                Err(error) if error.kind() == ErrorKind::NumberOverflow && !tried.is_empty() => {
                    continue;
                }
                Err(error) => {
                    unwritable.get_or_insert(error);
                    continue;
                }
            };
            let message = message(&canonical, dialect);
            if tried.contains(&message) {
                continue;
            }
            if key.verifies(&message, &signature) {
                let canonical =
                    if dialect == DIALECTS[0] { canonical } else { canonical.exact()? };
                return Ok(self.verified(key, dialect, canonical));
            }
            tried.push(message);
        }
        Err(unwritable.or(schema.refuse_proto().err()).map_or(Error::SignatureInvalid, Error::from))
    }

    fn verified(&self, key: &PublicKey, dialect: Dialect, canonical: Canonical) -> Verified<'_> {
        let mut report = Report::default();
        report.add_check("key");
        report.add_check("signature");
        report.warn_if_rounded(canonical.rounded());
        self.unsigned_fields().into_iter().for_each(|name| report.add_unsigned(name));
        Verified { schema: self.schema.value(), signer: *key, dialect, canonical, report }
    }
}

impl fmt::Display for SignedSchema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(document) = &self.document {
            return document.fmt(f);
        }
        let object = ObjectWriter::new(Dialect::Python).raw("schema", &self.schema);
        object.string("signature", &self.signature).finish().fmt(f)
    }
}

/// Whose verifier a signature is made for. attestkit verifies all of them.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub enum Target {
    /// Python's, and for most schemas JavaScript's and Rust's: the digest is hashed again.
    #[default]
    Python,
    /// Go's, built with Go 1.22 or later: the text is hashed once.
    Go,
    /// Go's, built with Go 1.21 or earlier. It differs only on U+0008 and U+000C.
    Go121,
}

impl Target {
    /// The dialect of the canonical form.
    pub fn dialect(self) -> Dialect {
        match self {
            Self::Python => Dialect::Python,
            Self::Go => Dialect::Go122,
            Self::Go121 => Dialect::Go,
        }
    }

    /// The dialects of the upstream verifiers that usually accept this target's signatures, but
    /// write `schema` differently and so will refuse it.
    pub fn incompatible_dialects(self, schema: Value<'_>) -> Vec<Dialect> {
        let text = |dialect| schema.canonical(dialect).ok().map(Canonical::into_string);
        let others: &[Dialect] = match self {
            Self::Python => &[Dialect::JavaScript, Dialect::Serde],
            Self::Go | Self::Go121 => &[Dialect::Go, Dialect::Go122],
        };
        let ours = text(self.dialect());
        let drops = |dialect| dialect == Dialect::JavaScript && schema.refuse_proto().is_err();
        others.iter().copied().filter(|&other| drops(other) || text(other) != ours).collect()
    }
}

/// A schema that passed. Only [`SignedSchema::verify`] builds one.
#[derive(Clone, Debug)]
pub struct Verified<'a> {
    schema: Value<'a>,
    signer: PublicKey,
    dialect: Dialect,
    canonical: Canonical,
    report: Report,
}

impl<'a> Verified<'a> {
    /// The schema, all of which is signed.
    pub fn schema(&self) -> Value<'a> {
        self.schema
    }

    /// The key that signed.
    pub fn signer(&self) -> &PublicKey {
        &self.signer
    }

    /// The first dialect in which the signature verified. Most schemas have one text in Python,
    /// JavaScript and Rust, and then this is [`Dialect::Python`] whoever signed.
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    /// The text that was signed.
    pub fn canonical(&self) -> &Canonical {
        &self.canonical
    }

    /// What was checked, what is unsigned, and any warnings.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

pub(crate) fn read_signature(text: &str) -> Result<Signature, Error> {
    let der = Base64::Standard.decode(text);
    der.and_then(|der| Signature::from_der(&der).ok()).ok_or(Error::SignatureUnreadable)
}

/// What ECDSA is given. It hashes that once more.
fn message(canonical: &Canonical, dialect: Dialect) -> Vec<u8> {
    match dialect {
        Dialect::Go | Dialect::Go122 => canonical.as_bytes().to_vec(),
        _ => canonical.digest().as_bytes().to_vec(),
    }
}

const DIALECTS: [Dialect; 6] = [
    Dialect::Python,
    Dialect::JavaScript,
    Dialect::Serde,
    Dialect::SerdeLegacy,
    Dialect::Go,
    Dialect::Go122,
];
