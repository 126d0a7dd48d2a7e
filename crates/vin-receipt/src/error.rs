use canon::{Quoted, Timestamp};
use keys::TrustError;

use crate::StoreError;

/// Why a receipt was refused, or could not be made.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The request, the output or the receipt is malformed.
    #[error(transparent)]
    Malformed(#[from] canon::Error),
    /// `iat` is later than now.
    #[error("the receipt is issued at {issued_at}, which is later than {now}")]
    #[non_exhaustive]
    IssuedInFuture {
        /// The receipt's `iat`.
        issued_at: Timestamp,
        /// The verifier's time.
        now: Timestamp,
    },
    /// `exp` has passed.
    #[error("the receipt expired at {expired_at}, and it is {now}")]
    #[non_exhaustive]
    Expired {
        /// The receipt's `exp`.
        expired_at: Timestamp,
        /// The verifier's time.
        now: Timestamp,
    },
    /// The receipt lives longer, in seconds, than the verifier allows.
    #[error("the receipt lives for {0} s, which is longer than allowed")]
    LifetimeTooLong(i64),
    /// The nonce has been seen.
    #[error("a receipt with this key and nonce has been accepted before")]
    Replay,
    /// The nonce store could not answer, so the receipt is not accepted.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The receipt is for another request.
    #[error(
        "the request's {field} is {}, but the receipt's is {}",
        Quoted(request),
        Quoted(receipt)
    )]
    #[non_exhaustive]
    RequestMismatch {
        /// `request_id`, `action_type` or `policy_id`.
        field: &'static str,
        /// The request's value.
        request: String,
        /// The receipt's value.
        receipt: String,
    },
    /// This member of the request is not what the receipt commits to.
    #[error("request.{0} is not what the receipt commits to")]
    CommitmentMismatch(&'static str),
    /// This member of the output is not what the receipt hashed.
    #[error("output.{0} is not what the receipt hashed")]
    OutputMismatch(&'static str),
    /// The attestation was refused, or is required and absent.
    #[error("the attestation is refused: {0}")]
    AttestationInvalid(String),
    /// No trusted key vouches for the receipt.
    #[error(transparent)]
    Trust(#[from] TrustError),
}

impl Error {
    /// The stable name of the refusal: that of section 9 where it has one.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Malformed(error) => error.reason_or("invalid_schema"),
            Self::IssuedInFuture { .. } => "issued_in_future",
            Self::Expired { .. } => "expired",
            Self::LifetimeTooLong(_) => "lifetime_too_long",
            Self::Replay => "replay_detected",
            Self::Store(_) => "nonce_store_unavailable",
            Self::RequestMismatch { .. } => "request_mismatch",
            Self::CommitmentMismatch(_) => "commitment_mismatch",
            Self::OutputMismatch(_) => "output_hash_mismatch",
            Self::AttestationInvalid(_) => "attestation_invalid",
            Self::Trust(error) => error.reason(),
        }
    }
}
