/// Why a receipt was refused, or a run or a secret cannot be used.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The receipt is malformed, or holds something that its signature does not cover.
    #[error(transparent)]
    Malformed(#[from] canon::Error),
    /// The secret has only this many bytes.
    #[error("the secret has {0} bytes, but VAOS needs at least 16")]
    SecretTooShort(usize),
    /// The secret is a key file of a signature algorithm.
    #[error(
        "this is a PEM or JWK key, not an HMAC secret; a public key as the secret would let anyone sign"
    )]
    SecretIsKey,
    /// The echoed `canonical` is not the projection of the receipt's fields.
    #[error("the echoed canonical text is not the projection of the receipt's fields")]
    CanonicalMismatch,
    /// The signature is the sentinel `unsigned`.
    #[error("the receipt says that it is unsigned")]
    Unsigned,
    /// No signature has a prefix that is implemented.
    #[error("the signature's prefix is not one that is implemented")]
    UnsupportedSignature,
    /// The verifier has no key of the kind that this prefix needs.
    #[error("the receipt has a {0} signature, and no key of that kind is trusted")]
    NoKey(&'static str),
    /// The signature does not verify.
    #[error("the signature does not verify")]
    SignatureInvalid,
    /// No trusted key vouches for the `v2=` signature.
    #[cfg(feature = "ed25519")]
    #[error(transparent)]
    Trust(#[from] keys::TrustError),
}

impl Error {
    /// The stable name of the refusal.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Malformed(error) => error.reason_or("parse_error"),
            Self::SecretTooShort(_) | Self::SecretIsKey => "unusable_secret",
            Self::CanonicalMismatch => "canonical_mismatch",
            Self::Unsigned => "unsigned",
            Self::UnsupportedSignature => "unsupported_signature",
            Self::NoKey(_) => "unknown_key",
            Self::SignatureInvalid => "signature_invalid",
            #[cfg(feature = "ed25519")]
            Self::Trust(error) => error.reason(),
        }
    }
}
