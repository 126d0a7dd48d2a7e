use std::collections::BTreeMap;
use std::fmt;

use canon::{Dialect, ObjectWriter, Timestamp};

use crate::Dtype;

/// The key in `extra` that names the record.
pub const RECORD_ID: &str = "vectorpin.record_id";
/// The key in `extra` that names the collection.
pub const COLLECTION_ID: &str = "vectorpin.collection_id";
/// The key in `extra` that names the tenant.
pub const TENANT_ID: &str = "vectorpin.tenant_id";

/// A version of the pin format.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Protocol {
    /// The published specification. `kid` is outside the signature.
    #[default]
    V1,
    /// Also signs `kid` and a domain tag, and limits sizes and characters.
    V2,
}

impl Protocol {
    /// The protocol whose `v` is `number`.
    pub fn from_number(number: i64) -> Option<Self> {
        [Self::V1, Self::V2].into_iter().find(|protocol| protocol.number() == number)
    }

    /// The value of `v`.
    pub fn number(self) -> i64 {
        match self {
            Self::V1 => 1,
            Self::V2 => 2,
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}

/// The signed fields of a pin, as [`Verified::claims`](crate::Verified::claims) gives them.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Claims {
    pub(crate) protocol: Protocol,
    pub(crate) model: String,
    pub(crate) model_hash: Option<String>,
    pub(crate) source_hash: String,
    pub(crate) vec_hash: String,
    pub(crate) dtype: Dtype,
    pub(crate) dim: u32,
    pub(crate) ts: String,
    pub(crate) time: Option<Timestamp>,
    pub(crate) extra: BTreeMap<String, String>,
}

impl Claims {
    /// The version of the pin.
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// The embedding model.
    pub fn model(&self) -> &str {
        &self.model
    }

    /// The hash of the model's weights.
    pub fn model_hash(&self) -> Option<&str> {
        self.model_hash.as_deref()
    }

    /// `sha256:` and the hash of the text in NFC.
    pub fn source_hash(&self) -> &str {
        &self.source_hash
    }

    /// `sha256:` and the hash of the packed vector.
    pub fn vec_hash(&self) -> &str {
        &self.vec_hash
    }

    /// The width in which the vector was hashed.
    pub fn dtype(&self) -> Dtype {
        self.dtype
    }

    /// The length of the vector.
    pub fn dim(&self) -> usize {
        self.dim as usize
    }

    /// When the signer says it signed. `None` for a protocol 1 pin whose `ts` is not RFC 3339.
    pub fn time(&self) -> Option<Timestamp> {
        self.time
    }

    /// The producer's own fields, and the reserved ids such as [`RECORD_ID`].
    pub fn extra(&self) -> &BTreeMap<String, String> {
        &self.extra
    }

    /// The bytes that are signed. `extra` is the canonical text of that member, if it has entries.
    pub(crate) fn message(&self, extra: Option<&str>, kid: &str) -> Vec<u8> {
        match self.protocol {
            Protocol::V1 => self.json(extra, None, None).into_bytes(),
            Protocol::V2 => ["vectorpin/v2\0", &self.json(extra, Some(kid), None)].concat().into(),
        }
    }

    /// The fields in sorted order.
    pub(crate) fn json(&self, extra: Option<&str>, kid: Option<&str>, sig: Option<&str>) -> String {
        let mut object = ObjectWriter::new(Dialect::Python);
        if let Some(extra) = extra {
            object = object.raw("extra", extra);
        }
        for (key, value) in [
            ("kid", kid),
            ("model", Some(&self.model)),
            ("model_hash", self.model_hash()),
            ("sig", sig),
            ("source_hash", Some(&self.source_hash)),
            ("ts", Some(&self.ts)),
        ] {
            if let Some(value) = value {
                object = object.string(key, value);
            }
        }
        object
            .integer("v", self.protocol.number())
            .integer("vec_dim", self.dim.into())
            .string("vec_dtype", self.dtype.name())
            .string("vec_hash", &self.vec_hash)
            .finish()
            .into_string()
    }
}
