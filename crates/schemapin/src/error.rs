use crate::{Fingerprint, SkillChanges};

/// Why a schema was refused, or could not be signed.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The document is malformed, or the schema holds something that no signature can cover.
    #[error(transparent)]
    Malformed(#[from] canon::Error),
    /// The well-known document is malformed.
    #[error("the well-known document is invalid: {0}")]
    DiscoveryInvalid(canon::Error),
    /// The key is revoked.
    #[error("the key {0} is revoked")]
    KeyRevoked(Fingerprint),
    /// The signature is not an ECDSA signature in DER and standard base64.
    #[error("the signature is not ECDSA in DER and padded standard base64")]
    SignatureUnreadable,
    /// The signature does not verify.
    #[error("the signature does not verify in any implementation's dialect")]
    SignatureInvalid,
    /// The key signed the skill, whose files have changed since.
    #[error("the folder is not as it was signed: {0}")]
    SkillChanged(SkillChanges),
}

impl Error {
    /// The stable name of the refusal: the upstream error code where there is one.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Malformed(error) => error.reason_or("parse_error"),
            Self::DiscoveryInvalid(_) => "discovery_invalid",
            Self::KeyRevoked(_) => "key_revoked",
            Self::SignatureUnreadable | Self::SignatureInvalid | Self::SkillChanged(_) => {
                "signature_invalid"
            }
        }
    }
}
