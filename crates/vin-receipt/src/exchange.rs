use std::fmt;

use canon::{Dialect, Json, ObjectWriter, Report, Value};
use keys::SigningKey;

use crate::{Error, Output, Receipt, Request, Terms};

/// A request, its output and the receipt for both: `{request, output, receipt}`. `Display` writes
/// its JSON.
#[derive(Clone, Debug)]
pub struct Exchange {
    pub(crate) request: Request,
    pub(crate) output: Output,
    pub(crate) receipt: Receipt,
    /// The object as it was read, which may have more members.
    pub(crate) json: Option<Json>,
}

impl Exchange {
    /// Joins the request that was sent with what the node answered.
    pub fn new(request: Request, output: Output, receipt: Receipt) -> Self {
        Self { request, output, receipt, json: None }
    }

    /// Signs for `output` as the answer to `request`.
    ///
    /// # Errors
    /// As [`Receipt::sign`].
    pub fn sign(
        request: Request,
        output: Output,
        terms: &Terms<'_>,
        key: &SigningKey,
    ) -> Result<Self, Error> {
        let receipt = Receipt::sign(&request, &output, terms, key)?;
        Ok(Self::new(request, output, receipt))
    }

    /// Signs the document `{request, output}`. Its `attestation` and `payment`, if it has them, move
    /// into the receipt; an old receipt is replaced; other members are kept, unsigned.
    ///
    /// # Errors
    /// The request or the output is malformed, or as [`Receipt::sign`].
    pub fn sign_value<'a>(
        document: Value<'a>,
        terms: &Terms<'a>,
        key: &SigningKey,
    ) -> Result<Self, Error> {
        let request = Request::from_value(document.field("request")?)?;
        let output = Output::from_value(document.field("output")?)?;
        let terms = document.optional("attestation").map_or(*terms, |v| terms.attestation(v));
        let terms = document.optional("payment").map_or(terms, |v| terms.payment(v));
        let receipt = Receipt::sign(&request, &output, &terms, key)?;
        let object = ObjectWriter::new(Dialect::Jcs);
        let object = object.copy(document, &["attestation", "payment", "receipt"]);
        Self::from_json(object.raw("receipt", receipt).finish().as_str())
    }

    /// Reads `{request, output, receipt}`.
    ///
    /// # Errors
    /// One of the three is missing or malformed.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads an exchange that is already parsed.
    ///
    /// # Errors
    /// As [`Exchange::from_json`].
    pub fn from_value(document: Value<'_>) -> Result<Self, Error> {
        Ok(Self {
            receipt: Receipt::from_value(document.field("receipt")?)?,
            request: Request::from_value(document.field("request")?)?,
            output: Output::from_value(document.field("output")?)?,
            json: Some(document.to_json()),
        })
    }

    /// The receipt, not yet verified.
    pub fn receipt(&self) -> &Receipt {
        &self.receipt
    }

    /// The members that the signature would leave out, as a verifier's report names them.
    pub fn unsigned_fields(&self) -> Vec<String> {
        let Self { request, output, receipt, .. } = self;
        let mut report = receipt.notes.clone();
        request.list_unsigned(request.llm_commitment.digest != receipt.llm, &mut report);
        output.list_unsigned(receipt.text.is_some(), &mut report);
        self.list_unsigned(&mut report);
        report.unsigned_fields().to_vec()
    }

    pub(crate) fn list_unsigned(&self, report: &mut Report) {
        if let Some(json) = &self.json {
            report.add_unsigned_members("", json.value(), &["request", "output", "receipt"]);
        }
    }
}

impl fmt::Display for Exchange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(json) = &self.json {
            return json.fmt(f);
        }
        let Self { request, output, receipt, .. } = self;
        write!(f, r#"{{"request":{request},"output":{output},"receipt":{receipt}}}"#)
    }
}
