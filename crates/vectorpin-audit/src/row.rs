use std::sync::Arc;

use canon::{Document, Json, Kind, Value};
use vectorpin::{Pin, Vector};

use crate::event::{Fault, Finding};
use crate::options::Columns;

/// One record of a [`Store`](crate::Store).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Row {
    /// The record's id.
    pub id: Option<String>,
    /// Its source text.
    pub text: Option<String>,
    /// Its vector, as the store returns it.
    pub vector: Option<Embedding>,
    /// The JSON text of its pin: an object, or a string that holds one.
    pub pin: Option<String>,
    /// Where the store finds the record again, such as `line 7`. It names a record that has no id.
    pub place: String,
    pub(crate) fault: Option<Fault>,
    /// The user named the text's column, so a record without text is damaged.
    pub(crate) needs_text: bool,
    /// The line that the fields come from. Workers parse it, so that reading stays cheap.
    pub(crate) line: Option<(Document, Arc<Columns>)>,
    pub(crate) parsed: Option<Json>,
}

impl Row {
    /// A record with nothing in it yet.
    pub fn new(place: impl Into<String>) -> Self {
        Self { place: place.into(), ..Self::default() }
    }

    /// Marks the record as unreadable. It is reported as `parse_error`, and the run goes on.
    pub fn fail(&mut self, detail: impl Into<String>) {
        self.fault = Some(Fault::new("parse_error", detail));
    }

    /// Fills the fields from the line, if the record has one.
    pub(crate) fn parse(&mut self) {
        let Some((document, columns)) = &self.line else { return };
        let (parsed, columns) = (document.parse(), Arc::clone(columns));
        self.fill(|row| {
            let json = parsed?;
            let object = json.value().require(Kind::Object)?;
            row.id = object.optional(columns.id()).map(json_id).transpose()?;
            row.set_text_and_pin(Some(object), &columns)?;
            if row.vector.is_none() {
                row.vector =
                    object.optional(columns.vector()).map(|v| Embedding::Json(v.to_json()));
            }
            row.parsed = Some(json);
            Ok(())
        });
    }

    /// Runs `read`, and keeps its error as the record's fault.
    pub(crate) fn fill(&mut self, read: impl FnOnce(&mut Self) -> Result<(), canon::Error>) {
        if let Err(error) = read(self) {
            self.fault = Some(error.into());
        }
    }

    pub(crate) fn set_text_and_pin(
        &mut self,
        object: Option<Value<'_>>,
        columns: &Columns,
    ) -> Result<(), canon::Error> {
        let member = |name| object.and_then(|object| object.optional(name));
        self.pin = member(columns.pin()).map(|pin| pin.text().to_owned());
        self.text = member(columns.text()).map(Value::string).transpose()?.map(str::to_owned);
        self.needs_text = columns.text.is_some();
        Ok(())
    }

    /// Whether there is something in the pin's place that writing a pin would destroy.
    pub(crate) fn has_pin(&self) -> bool {
        self.pin.as_deref().is_some_and(|pin| !["", "\"\"", "null"].contains(&pin))
    }

    pub(crate) fn read_pin(&self) -> Result<Pin, Fault> {
        self.sound()?;
        match self.pin.as_deref() {
            None | Some("null") => Err(vectorpin::Error::Unpinned.into()),
            Some(text) => Ok(Pin::from_json(text)?),
        }
    }

    pub(crate) fn sound(&self) -> Result<(), Fault> {
        self.fault.clone().map_or(Ok(()), Err)
    }

    pub(crate) fn required_text(&self) -> Result<&str, Fault> {
        self.text.as_deref().ok_or_else(|| Fault::new("source_missing", "the record has no text"))
    }

    pub(crate) fn required_vector(&self) -> Result<Vector<'_>, Fault> {
        let missing = || Fault::new("vector_missing", "the record has no vector");
        self.vector.as_ref().map(Vector::from).ok_or_else(missing)
    }

    pub(crate) fn finding(&self, Fault { reason, detail }: Fault) -> Finding {
        let detail = if self.id.is_none() { format!("{}: {detail}", self.place) } else { detail };
        Finding { id: self.id.clone(), reason, detail }
    }
}

/// A vector as a store returns it. Half precision is widened to `F32`, which is exact.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Embedding {
    /// Single precision.
    F32(Vec<f32>),
    /// Double precision.
    F64(Vec<f64>),
    /// A JSON array, whose width the pin decides.
    Json(Json),
}

impl<'a> From<&'a Embedding> for Vector<'a> {
    fn from(embedding: &'a Embedding) -> Self {
        match embedding {
            Embedding::F32(values) => values.into(),
            Embedding::F64(values) => values.into(),
            Embedding::Json(json) => json.value().into(),
        }
    }
}

pub(crate) fn json_id(id: Value<'_>) -> Result<String, canon::Error> {
    vectorpin::Record::read_id(id).map(str::to_owned)
}
