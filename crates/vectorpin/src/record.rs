use canon::{Dialect, Kind, ObjectWriter, Value};

use crate::{Error, Pin};

/// A row of a vector store as JSON: `{id, text, vector, vectorpin}`. Any member may be missing or
/// null, and there may be others.
#[derive(Clone, Debug)]
pub struct Record<'a> {
    pub(crate) object: Value<'a>,
    pub(crate) id: Option<&'a str>,
    pub(crate) text: Option<&'a str>,
    pub(crate) vector: Option<Value<'a>>,
    pin: Option<Value<'a>>,
}

impl<'a> Record<'a> {
    /// Reads a record. Its pin is not read yet.
    ///
    /// # Errors
    /// It is not an object, or a member has the wrong type.
    pub fn from_value(object: Value<'a>) -> Result<Self, Error> {
        let id = object.require(Kind::Object)?.optional("id").map(Self::read_id);
        Ok(Self {
            object,
            id: id.transpose()?,
            text: object.optional("text").map(Value::string).transpose()?,
            vector: object.optional("vector").map(|v| v.require(Kind::Array)).transpose()?,
            pin: object.optional("vectorpin"),
        })
    }

    /// The text of a record's id, which is a string or an integer.
    ///
    /// # Errors
    /// It is neither.
    pub fn read_id(id: Value<'a>) -> Result<&'a str, canon::Error> {
        match id.kind() {
            Kind::Number if !id.text().contains(['.', 'e', 'E']) => Ok(id.text()),
            Kind::String => id.string(),
            _ => Err(id.invalid("expected a string or an integer")),
        }
    }

    /// The id. An integer gives its digits.
    pub fn id(&self) -> Option<&'a str> {
        self.id
    }

    /// Whether the record has a pin, sound or not.
    pub fn is_pinned(&self) -> bool {
        self.pin.is_some()
    }

    /// Reads the record's pin.
    ///
    /// # Errors
    /// There is none, or it is malformed.
    pub fn pin(&self) -> Result<Pin, Error> {
        Pin::from_value(self.pin.ok_or(Error::Unpinned)?)
    }

    /// The members of the record that `pin` does not cover. [`Pin::notes`] has those of the pin.
    pub fn unsigned_fields(&self, pin: &Pin) -> Vec<String> {
        let covered =
            &["id", "text", "vector", "vectorpin"][usize::from(pin.record_id().is_none())..];
        self.object.other_keys(covered).map(|key| key.to_string_lossy().into_owned()).collect()
    }

    /// The record on one line with `pin` in place of any pin it had. All else is as it was written.
    pub fn with_pin(&self, pin: &Pin) -> String {
        let others = ObjectWriter::new(Dialect::Python).copy(self.object, &["vectorpin"]);
        others.raw("vectorpin", pin).finish().into_string()
    }
}
