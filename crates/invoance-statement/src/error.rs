use keys::TrustError;

/// Why an envelope or a record was refused.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The envelope breaks a validation rule.
    #[error("{cause}")]
    #[non_exhaustive]
    Envelope {
        /// The service's error code.
        code: EnvelopeCode,
        /// What is wrong, and where.
        cause: canon::Error,
    },
    /// The record is malformed.
    #[error(transparent)]
    Malformed(#[from] canon::Error),
    /// No trusted key vouches for the record.
    #[error(transparent)]
    Trust(#[from] TrustError),
    /// The signed bytes are not a version 1 statement.
    #[error("signed_payload is not a statement: {0}")]
    InvalidStatement(canon::Error),
    /// This field of the record contradicts the statement or the request.
    #[error("the record's {0} is not what was signed")]
    RecordMismatch(&'static str),
    /// The request's input is not the attested one.
    #[error("the request's payload.input is not what the statement hashed")]
    InputMismatch,
    /// The request's output is not the attested one.
    #[error("the request's payload.output is not what the statement hashed")]
    OutputMismatch,
    /// Something else in the request is not as attested.
    #[error("the request's type, context, subject or trace_id is not what the statement covers")]
    PayloadMismatch,
}

impl Error {
    /// The stable name of the refusal. For an envelope it is the service's code, unless the fault
    /// could hide content from the signature and so has a name of its own.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Envelope { code: code @ EnvelopeCode::PayloadTooLarge, .. } => code.name(),
            Self::Envelope { code, cause } => cause.reason_or(code.name()),
            Self::Malformed(error) => error.reason_or("parse_error"),
            Self::Trust(error) => error.reason(),
            Self::InvalidStatement(error) => error.reason_or("invalid_statement"),
            Self::RecordMismatch(_) => "record_mismatch",
            Self::InputMismatch => "input_hash_mismatch",
            Self::OutputMismatch => "output_hash_mismatch",
            Self::PayloadMismatch => "payload_hash_mismatch",
        }
    }
}

/// The service's error codes for an envelope.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum EnvelopeCode {
    /// It is not JSON of the right shape.
    InvalidPayload,
    /// `type` is not `output`, `decision` or `approval`.
    InvalidAttestationType,
    /// The input or the output is missing or empty.
    EmptyPayload,
    /// A member of `context` is missing or empty.
    InvalidContext,
    /// `subject` passes 8,192 canonical bytes.
    SubjectTooLarge,
    /// `subject` has more than 20 keys beyond `user_id` and `session_id`.
    SubjectTooManyKeys,
    /// The envelope passes 1,048,576 canonical bytes.
    PayloadTooLarge,
}

impl EnvelopeCode {
    /// The code as the service writes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::InvalidPayload => "invalid_payload",
            Self::InvalidAttestationType => "invalid_attestation_type",
            Self::EmptyPayload => "empty_payload",
            Self::InvalidContext => "invalid_context",
            Self::SubjectTooLarge => "subject_too_large",
            Self::SubjectTooManyKeys => "subject_too_many_keys",
            Self::PayloadTooLarge => "payload_too_large",
        }
    }

    /// The HTTP status that goes with it.
    pub fn http_status(self) -> u16 {
        if self == Self::PayloadTooLarge { 413 } else { 400 }
    }

    pub(crate) fn because(self, cause: canon::Error) -> Error {
        Error::Envelope { code: self, cause }
    }
}
