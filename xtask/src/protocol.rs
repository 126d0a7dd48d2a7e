//! The vector format, which is also the JSON Lines protocol. `test-vectors/README.md` defines it.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

/// One line of a vector file.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Case {
    pub(crate) name: String,
    pub(crate) request: Request,
    pub(crate) expect: Answer,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Request {
    pub(crate) op: Op,
    pub(crate) format: String,
    pub(crate) document: String,
    #[serde(default)]
    pub(crate) keys: Vec<Key>,
    #[serde(default)]
    pub(crate) now: i64,
    #[serde(default)]
    pub(crate) options: Options,
}

impl Request {
    pub(crate) fn new(op: Op, format: &str, document: impl Into<String>, keys: &[Key]) -> Self {
        let (format, document, keys) = (format.to_owned(), document.into(), keys.to_vec());
        Self { op, format, document, keys, now: 0, options: Options::default() }
    }

    /// The request that verifies what this signing request gave.
    pub(crate) fn to_verify(&self, document: impl Into<String>) -> Self {
        let keys: Vec<_> = self.keys.iter().map(Key::for_verifier).collect();
        let options = Options { vector: self.options.vector.clone(), ..Options::default() };
        Self { now: self.now, options, ..Self::new(Op::Verify, &self.format, document, &keys) }
    }

    pub(crate) fn with(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut request = self.clone();
        change(&mut request);
        request
    }

    pub(crate) fn with_options(&self, change: impl FnOnce(&mut Options)) -> Self {
        self.with(|request| change(&mut request.options))
    }

    /// The document with its filler written out.
    pub(crate) fn text(&self) -> String {
        match self.options.fill {
            Some(count) => self.document.replace("@@@", &"a".repeat(count)),
            None => self.document.clone(),
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Op {
    Canon,
    Sign,
    Verify,
    Score,
}

/// Declares a struct whose fields are all optional, and are left out when unset.
macro_rules! sparse {
    ($(#[$doc:meta])* $name:ident { $($field:ident: $type:ty,)* }) => {
        #[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
        $(#[$doc])*
        pub(crate) struct $name {
            $(#[serde(skip_serializing_if = "Option::is_none")]
            pub(crate) $field: Option<$type>,)*
        }
    };
}

sparse!(
    #[serde(deny_unknown_fields)]
    Key {
        alg: Alg,
        id: String,
        public: String,
        private: String,
        valid_from: i64,
        valid_until: i64,
        revoked: bool,
    }
);

#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Alg {
    Ed25519,
    P256,
    Hmac,
}

impl Key {
    pub(crate) fn ed25519(seed: &[u8; 32]) -> Self {
        let public = keys::SigningKey::from_seed(seed).public_key();
        Self { private: Some(canon::to_hex(seed)), ..Self::public(Alg::Ed25519, public.as_bytes()) }
    }

    pub(crate) fn p256(scalar: &[u8; 32]) -> Result<Self> {
        let public = schemapin::SigningKey::from_bytes(scalar)?.public_key().to_der();
        Ok(Self { private: Some(canon::to_hex(scalar)), ..Self::public(Alg::P256, &public) })
    }

    pub(crate) fn hmac(secret: impl AsRef<[u8]>) -> Self {
        Self { alg: Some(Alg::Hmac), private: Some(canon::to_hex(secret)), ..Self::default() }
    }

    pub(crate) fn public(alg: Alg, bytes: &[u8]) -> Self {
        Self { alg: Some(alg), public: Some(canon::to_hex(bytes)), ..Self::default() }
    }

    pub(crate) fn named(self, id: &str) -> Self {
        Self { id: Some(id.to_owned()), ..self }
    }

    pub(crate) fn for_verifier(&self) -> Self {
        Self { private: self.private.clone().filter(|_| self.is(Alg::Hmac)), ..self.clone() }
    }

    pub(crate) fn is(&self, alg: Alg) -> bool {
        self.alg == Some(alg)
    }

    pub(crate) fn public_bytes(&self) -> Result<Vec<u8>> {
        unhex(self.public.as_deref())
    }

    pub(crate) fn private_bytes(&self) -> Result<Vec<u8>> {
        unhex(self.private.as_deref())
    }

    pub(crate) fn ed25519_signer(&self) -> Result<keys::SigningKey> {
        Ok(keys::SigningKey::decode(self.private_bytes()?)?)
    }

    pub(crate) fn p256_signer(&self) -> Result<schemapin::SigningKey> {
        Ok(schemapin::SigningKey::from_bytes(self.private_bytes()?.as_slice().try_into()?)?)
    }
}

pub(crate) fn unhex(text: Option<&str>) -> Result<Vec<u8>> {
    text.and_then(canon::from_hex).context("a hex field is missing or is not hex")
}

sparse!(#[serde(deny_unknown_fields)] Options {
    fill: usize,
    trust_embedded_key: bool,
    // VectorPin
    protocol: i64,
    min_protocol: i64,
    model: String,
    model_hash: String,
    dtype: String,
    extra: BTreeMap<String, String>,
    source: String,
    vector: PackedVector,
    record_id: String,
    collection_id: String,
    tenant_id: String,
    pinned_from: i64,
    pinned_until: i64,
    // VIN
    nonce: String,
    skew: u32,
    max_lifetime: u32,
    allow_stripped_text: bool,
    require_attestation: bool,
    nonce_capacity: usize,
    prior: Vec<String>,
    // SchemaPin
    target: String,
    well_known: String,
    // Invoance, which also takes `tenant_id`
    attestation_id: String,
});

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub(crate) struct PackedVector {
    pub(crate) dtype: String,
    pub(crate) hex: String,
}

impl PackedVector {
    pub(crate) fn of_f32(values: &[f32]) -> Self {
        let bytes: Vec<_> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        Self { dtype: "f32".into(), hex: canon::to_hex(bytes) }
    }

    pub(crate) fn of_f64(values: &[f64]) -> Self {
        let bytes: Vec<_> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        Self { dtype: "f64".into(), hex: canon::to_hex(bytes) }
    }

    pub(crate) fn unpack(&self) -> Result<Floats> {
        let bytes = unhex(Some(&self.hex))?;
        Ok(match self.dtype.as_str() {
            "f32" => {
                Floats::F32(bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect())
            }
            _ => Floats::F64(bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect()),
        })
    }
}

pub(crate) enum Floats {
    F32(Vec<f32>),
    F64(Vec<f64>),
}

sparse!(Answer {
    ok: bool,
    skip: bool,
    reason: String,
    signed_hex: String,
    signature: String,
    document: String,
    warnings: Vec<String>,
    unsigned_fields: Vec<String>,
    dialect: String,
});

impl Answer {
    pub(crate) fn accepted() -> Self {
        Self { ok: Some(true), ..Self::default() }
    }

    pub(crate) fn refused(reason: &str) -> Self {
        Self { ok: Some(false), reason: Some(reason.to_owned()), ..Self::default() }
    }

    pub(crate) fn skipped() -> Self {
        Self { skip: Some(true), ..Self::default() }
    }

    pub(crate) fn is_ok(&self) -> bool {
        self.ok == Some(true)
    }

    /// `ok`, or the reason.
    pub(crate) fn verdict(&self) -> &str {
        if self.is_ok() { "ok" } else { self.reason.as_deref().unwrap_or("no reason") }
    }

    /// How this answer departs from `expected`. The lists and the dialect count only if given.
    pub(crate) fn difference(&self, expected: &Self) -> Option<String> {
        let differs = |name: &str, got: Option<String>, wanted: Option<String>| {
            let show = |text: Option<String>| text.unwrap_or_else(|| "nothing".into());
            (wanted.is_some() && got != wanted)
                .then(|| format!("{name}: expected {}, got {}", show(wanted), show(got)))
        };
        let set = |list: &Option<Vec<String>>| {
            list.as_ref().map(|list| format!("{:?}", std::collections::BTreeSet::from_iter(list)))
        };
        let required = [
            ("verdict", Some(self.verdict().to_owned()), Some(expected.verdict().to_owned())),
            ("signed_hex", self.signed_hex.clone(), expected.signed_hex.clone()),
            ("signature", self.signature.clone(), expected.signature.clone()),
        ];
        let optional = [
            ("warnings", set(&self.warnings), set(&expected.warnings)),
            ("unsigned_fields", set(&self.unsigned_fields), set(&expected.unsigned_fields)),
            ("dialect", self.dialect.clone(), expected.dialect.clone()),
        ];
        let given = optional.into_iter().filter(|(_, got, _)| got.is_some());
        required.into_iter().chain(given).find_map(|(name, got, wanted)| differs(name, got, wanted))
    }
}

/// One line of JSON in ASCII, which no tool splits or re-encodes wrongly.
pub(crate) fn to_line(value: &impl Serialize) -> Result<String> {
    let mut line = String::new();
    for character in serde_json::to_string(value)?.chars() {
        match character {
            ' '..='~' => line.push(character),
            _ => line
                .extend(character.encode_utf16(&mut [0; 2]).iter().map(|u| format!("\\u{u:04x}"))),
        }
    }
    Ok(line + "\n")
}
