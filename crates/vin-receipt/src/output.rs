use std::fmt;

use canon::{Dialect, Json, ObjectWriter, Report, Value};

use crate::{Error, check_schema};

/// A well-formed `OutputV0`. `Display` writes its JSON.
#[derive(Clone, Debug)]
pub struct Output {
    text: Option<String>,
    clean_text: String,
    /// The object as it was read.
    json: Option<Json>,
}

impl Output {
    /// An output with nothing invisible in it: `text` and `clean_text` are the same.
    pub fn plain(text: impl Into<String>) -> Self {
        let text = text.into();
        Self::new(text.clone(), text)
    }

    /// An output whose `text` may carry invisible metadata that `clean_text` does not.
    pub fn new(text: impl Into<String>, clean_text: impl Into<String>) -> Self {
        Self { text: Some(text.into()), clean_text: clean_text.into(), json: None }
    }

    /// Reads an output.
    ///
    /// # Errors
    /// `clean_text` is missing, or a member has the wrong type.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads an output that is already parsed.
    ///
    /// # Errors
    /// As [`Output::from_json`].
    pub fn from_value(output: Value<'_>) -> Result<Self, Error> {
        check_schema(output, SCHEMA)?;
        Ok(Self {
            clean_text: output.field("clean_text")?.string()?.to_owned(),
            text: output.optional("text").map(Value::string).transpose()?.map(str::to_owned),
            json: Some(output.to_json()),
        })
    }

    /// The text as the node returned it, unless it was lost on the way.
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }

    /// The visible text.
    pub fn clean_text(&self) -> &str {
        &self.clean_text
    }

    /// The text, which a signer must have.
    pub(crate) fn required_text(&self) -> Result<&str, canon::Error> {
        match &self.json {
            Some(json) => json.value().field("text")?.string(),
            None => Ok(self.text().unwrap_or_default()),
        }
    }

    /// Whether `text` shows a reader nothing but `clean_text`.
    pub(crate) fn text_looks_clean(&self) -> bool {
        let visible = |c: &char| !matches!(c, '\u{feff}' | '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}');
        let clean = self.clean_text.chars().filter(visible);
        self.text().is_none_or(|text| text.chars().filter(visible).eq(clean))
    }

    pub(crate) fn list_unsigned(&self, text_signed: bool, report: &mut Report) {
        let covered = ["text", "schema", "clean_text"];
        if let Some(json) = &self.json {
            let covered = &covered[usize::from(!text_signed)..];
            report.add_unsigned_members("output.", json.value(), covered);
        } else if !text_signed {
            report.add_unsigned("output.text");
        }
    }
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(json) = &self.json {
            return json.fmt(f);
        }
        ObjectWriter::new(Dialect::Jcs)
            .string("schema", SCHEMA)
            .string("format", "plain")
            .string("text", self.text().unwrap_or_default())
            .string("clean_text", &self.clean_text)
            .finish()
            .fmt(f)
    }
}

const SCHEMA: &str = "vin.output.v0";
