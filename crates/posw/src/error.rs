use canon::Timestamp;
use keys::TrustError;

/// Why a score was refused, or a round or a score could not be made.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The score or the round is malformed.
    #[error(transparent)]
    Malformed(#[from] canon::Error),
    /// A task does not make a valid request.
    #[error(transparent)]
    Request(#[from] vin_receipt::Error),
    /// The round contradicts itself, or an outcome does not belong to it.
    #[error("{0}")]
    InvalidRound(String),
    /// `valid_until` has passed.
    #[error("the score was valid until {valid_until}, and it is {now}")]
    #[non_exhaustive]
    Expired {
        /// The score's `valid_until`.
        valid_until: Timestamp,
        /// The verifier's time.
        now: Timestamp,
    },
    /// No trusted key vouches for the score.
    #[error(transparent)]
    Trust(#[from] TrustError),
}

impl Error {
    /// The stable name of the refusal.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Malformed(error) => error.reason_or("invalid_schema"),
            Self::Request(error) => error.reason(),
            Self::InvalidRound(_) => "invalid_round",
            Self::Expired { .. } => "expired",
            Self::Trust(error) => error.reason(),
        }
    }
}
