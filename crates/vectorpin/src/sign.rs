use std::collections::BTreeMap;

use canon::{Base64, Dialect, ObjectWriter, Quoted, Timestamp};
use keys::SigningKey;

use crate::hash::HashedVector;
use crate::{
    COLLECTION_ID, Claims, Dtype, Error, Pin, Protocol, RECORD_ID, Record, TENANT_ID, Vector,
    Verified, hash, v2,
};

/// Makes pins with one key for one model. Every pin it returns has passed [`Pin::from_json`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Signer {
    key: SigningKey,
    kid: String,
    model: String,
    protocol: Protocol,
    dtype: Option<Dtype>,
    model_hash: Option<String>,
    extra: BTreeMap<String, String>,
    bind_ids: bool,
}

impl Signer {
    /// A signer of protocol 1 pins.
    pub fn new(key: SigningKey, kid: impl Into<String>, model: impl Into<String>) -> Self {
        Self {
            key,
            kid: kid.into(),
            model: model.into(),
            protocol: Protocol::default(),
            dtype: None,
            model_hash: None,
            extra: BTreeMap::new(),
            bind_ids: true,
        }
    }

    /// Chooses the protocol. Protocol 2 puts `kid`, the model and `extra` in Unicode NFC.
    pub fn protocol(self, protocol: Protocol) -> Self {
        Self { protocol, ..self }
    }

    /// Hashes vectors in this width. The default is the vector's own, and `f32` for JSON.
    pub fn dtype(self, dtype: Dtype) -> Self {
        Self { dtype: Some(dtype), ..self }
    }

    /// Adds the hash of the model's weights to every pin.
    pub fn model_hash(self, hash: impl Into<String>) -> Self {
        Self { model_hash: Some(hash.into()), ..self }
    }

    /// Adds a signed field to every pin. Of the keys that start with `vectorpin.`, only
    /// [`RECORD_ID`], [`COLLECTION_ID`] and [`TENANT_ID`] can be signed.
    pub fn extra(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.extra.insert(key.into(), value.into());
        self
    }

    /// Whether [`Signer::pin_record`] binds each pin to its record's id, as it does by default.
    pub fn bind_ids(self, bind_ids: bool) -> Self {
        Self { bind_ids, ..self }
    }

    /// Pins a vector to its source text. The pin is dated `now`, in whole seconds.
    ///
    /// # Errors
    /// The vector is empty or malformed, or the protocol cannot hold a field.
    pub fn pin<'v>(
        &self,
        source: &str,
        vector: impl Into<Vector<'v>>,
        now: Timestamp,
    ) -> Result<Pin, Error> {
        self.sign(None, source, vector.into(), now)
    }

    /// Like [`Signer::pin`], and binds the pin to one record so that it fits no other.
    ///
    /// # Errors
    /// As [`Signer::pin`].
    pub fn pin_with_id<'v>(
        &self,
        record_id: &str,
        source: &str,
        vector: impl Into<Vector<'v>>,
        now: Timestamp,
    ) -> Result<Pin, Error> {
        self.sign(Some(record_id), source, vector.into(), now)
    }

    /// Pins a record's `vector` to its `text` and, if it has one, its `id`.
    ///
    /// # Errors
    /// The record lacks `text` or `vector`, or as [`Signer::pin`].
    pub fn pin_record(&self, record: &Record<'_>, now: Timestamp) -> Result<Pin, Error> {
        let (text, vector) = (record.object.field("text")?, record.object.field("vector")?);
        self.sign(record.id.filter(|_| self.bind_ids), text.string()?, vector.into(), now)
    }

    fn sign(
        &self,
        record_id: Option<&str>,
        source: &str,
        vector: Vector<'_>,
        now: Timestamp,
    ) -> Result<Pin, Error> {
        let own = if matches!(vector, Vector::F64(_)) { Dtype::F64 } else { Dtype::F32 };
        let dtype = self.dtype.unwrap_or(own);
        self.seal(record_id, hash::source(source), hash::vector(vector, dtype)?, dtype, now)
    }

    /// Signs what `verified` says again, under another key or protocol.
    pub(crate) fn repin(
        key: &SigningKey,
        kid: &str,
        protocol: Protocol,
        verified: &Verified,
        now: Timestamp,
    ) -> Result<Pin, Error> {
        let Claims { model, model_hash, source_hash, vec_hash, dtype, dim, extra, .. } =
            verified.claims().clone();
        let signer = Self { protocol, model_hash, extra, ..Self::new(key.clone(), kid, model) };
        let hashed = HashedVector {
            hash: vec_hash,
            dim: dim as usize,
            finite: verified.finite,
            narrowed: false,
        };
        signer.seal(None, source_hash, hashed, dtype, now)
    }

    fn seal(
        &self,
        record_id: Option<&str>,
        source_hash: String,
        hashed: HashedVector,
        dtype: Dtype,
        now: Timestamp,
    ) -> Result<Pin, Error> {
        let now = now.whole_seconds();
        let dim = u32::try_from(hashed.dim).ok().filter(|&dim| dim > 0);
        let (kid, ts) = (self.normal(&self.kid), now.to_string());
        let claims = Claims {
            protocol: self.protocol,
            model: self.normal(&self.model),
            model_hash: self.model_hash.clone(),
            source_hash,
            vec_hash: hashed.hash,
            dtype,
            dim: dim.ok_or_else(|| Error::Unsignable("the vector is empty or too long".into()))?,
            time: Some(ts.parse().map_err(|error| Error::Unsignable(format!("{error}")))?),
            ts,
            extra: self.entries(record_id)?,
        };
        if self.protocol == Protocol::V2 {
            v2::check(&claims, &kid).map_err(|(_, fault)| Error::Unsignable(fault))?;
            if !hashed.finite {
                return Err(Error::NotFinite);
            }
        }

        let extra = (!claims.extra.is_empty()).then(|| {
            let empty = ObjectWriter::new(Dialect::Python);
            claims.extra.iter().fold(empty, |object, (k, v)| object.string(k, v)).finish()
        });
        let extra = extra.as_ref().map(|extra| extra.as_str());
        let sig = Base64::Url.encode(self.key.sign(&claims.message(extra, &kid)).as_bytes());
        let mut pin = Pin::from_json(claims.json(extra, Some(&kid), Some(&sig)))?;
        if hashed.narrowed {
            pin.notes.warn("narrowed_vector", hash::NARROWED);
        }
        Ok(pin)
    }

    fn entries(&self, record_id: Option<&str>) -> Result<BTreeMap<String, String>, Error> {
        let given = self.extra.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        let mut entries = BTreeMap::new();
        for (key, value) in given.chain(record_id.map(|id| (RECORD_ID, id))) {
            let is_id = [RECORD_ID, COLLECTION_ID, TENANT_ID].contains(&key);
            // Verifiers compare ids exactly, so a normalised id would not match its own record.
            let value = if is_id { value.to_owned() } else { self.normal(value) };
            let fault = if !is_id && key.starts_with("vectorpin.") {
                "is reserved by the specification"
            } else if entries.insert(self.normal(key), value).is_some() {
                "is given twice"
            } else {
                continue;
            };
            return Err(Error::Unsignable(format!("the key {} of extra {fault}", Quoted(key))));
        }
        Ok(entries)
    }

    fn normal(&self, text: &str) -> String {
        match self.protocol {
            Protocol::V1 => text.to_owned(),
            Protocol::V2 => hash::nfc(text).into_owned(),
        }
    }
}
