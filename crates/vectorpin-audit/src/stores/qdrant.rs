//! A Qdrant collection, through its REST API. The pin is an object in the payload.

use canon::{Digest, Json, Kind, Quoted, Value, quote};
use vectorpin::Pin;

use super::http::{Api, PAGE, array, f32_vector};
use super::{Store, fraction, read_only};
use crate::error::refuse;
use crate::options::Columns;
use crate::row::json_id;
use crate::{Error, Options, Row, Shard};

pub(super) struct Qdrant {
    api: Api,
    path: String,
    columns: Columns,
    /// Empty for the unnamed vector.
    vector_name: String,
    shard: Shard,
    writing: bool,
    alters: Option<&'static str>,
    /// The JSON of the id at which the next page starts, or `None` after the last page.
    offset: Option<String>,
    seen: u64,
    total: u64,
}

impl Qdrant {
    pub(super) fn open(location: &str, options: Options) -> Result<Self, Error> {
        let api = Api::new("Qdrant", location, "api-key", &options)?;
        let path = format!("/collections/{}", api.collection);
        let reply = api.call(&path, None)?;
        let about = api.expect(|| reply.value().field("result"))?;
        let vectors = api.expect(|| about.field("config")?.field("params")?.field("vectors"))?;
        let all: Vec<_> = match vectors.get("size").is_some_and(|size| size.kind() == Kind::Number)
        {
            true => vec![("".into(), vectors)],
            false => vectors
                .members()
                .map(|(name, settings)| (name.to_string_lossy(), settings))
                .collect(),
        };
        let chosen = match (&options.columns.vector, &all[..]) {
            (None, [only]) => Some(only),
            (name, _) => all.iter().find(|(known, _)| known == name.as_deref().unwrap_or_default()),
        };
        let Some((name, settings)) = chosen else {
            let names: Vec<_> = all.iter().map(|(name, _)| Quoted(name).to_string()).collect();
            refuse!(
                "give the vector column as one of the collection's vectors: {}",
                names.join(", ")
            );
        };
        let setting = |key| settings.get(key).and_then(Value::as_str);
        let alters = match (setting("distance"), setting("datatype")) {
            (Some("Cosine"), _) => Some("a cosine collection normalises vectors on write"),
            (_, Some("float16" | "uint8")) => {
                Some("the collection rounds vectors to its datatype on write")
            }
            _ => None,
        };
        Ok(Self {
            vector_name: name.to_string(),
            total: about
                .get("points_count")
                .and_then(|count| count.as_i64()?.try_into().ok())
                .unwrap_or(0),
            path: format!("{path}/points"),
            columns: options.columns,
            shard: options.shard,
            writing: options.output.is_some(),
            alters,
            offset: Some("null".into()),
            seen: 0,
            api,
        })
    }

    /// The whole payload is fetched, because Qdrant reads the names in a selection as paths.
    fn contents(&self) -> String {
        let vector = if self.vector_name.is_empty() {
            "true".into()
        } else {
            format!("[{}]", quote(&self.vector_name))
        };
        format!(r#""with_payload":true,"with_vector":{vector}"#)
    }

    /// Qdrant cannot filter by a hash of the id, so a shard lists the ids and then fetches its own.
    fn own_points(&self, listed: Value<'_>) -> Result<Json, Error> {
        let hash =
            |id: &Value<'_>| u64::from_le_bytes(Digest::of(id.text()).as_bytes().as_chunks().0[0]);
        let ids = self.api.expect(|| {
            listed.items().map(|point| point.field("id")).collect::<Result<Vec<_>, _>>()
        })?;
        let own =
            array(ids.iter().filter(|id| self.shard.contains(hash(id))).map(ToString::to_string));
        let reply =
            self.api.call(&self.path, Some(format!(r#"{{"ids":{own},{}}}"#, self.contents())))?;
        self.api.expect(|| reply.value().field("result")?.require(Kind::Array).map(Value::to_json))
    }

    fn row(&self, point: Value<'_>) -> Result<Row, canon::Error> {
        let id = point.field("id")?;
        let mut row = Row::new(id.text());
        row.id = Some(json_id(id)?);
        row.fill(|row| {
            let vector = point.optional("vector");
            let vector = vector.and_then(|v| {
                if v.kind() == Kind::Object { v.get(&self.vector_name) } else { Some(v) }
            });
            row.vector = vector.map(f32_vector).transpose()?;
            row.set_text_and_pin(point.get("payload"), &self.columns)
        });
        Ok(row)
    }
}

impl Store for Qdrant {
    fn read(&mut self) -> Result<Option<Vec<Row>>, Error> {
        let Some(offset) = self.offset.take() else { return Ok(None) };
        let whole = self.shard.count == 1;
        let contents = if whole {
            self.contents()
        } else {
            r#""with_payload":false,"with_vector":false"#.into()
        };
        let body = format!(r#"{{"limit":{PAGE},"offset":{offset},{contents}}}"#);
        let reply = self.api.call(&format!("{}/scroll", self.path), Some(body))?;
        let page = self.api.expect(|| reply.value().field("result"))?;
        let listed = self.api.expect(|| page.field("points")?.require(Kind::Array))?;
        self.offset = page.optional("next_page_offset").map(|id| id.to_string());
        if self.offset.as_ref() == Some(&offset) {
            refuse!("Qdrant gave the same page twice");
        }
        self.seen += listed.items().count() as u64;
        if self.seen == 0 && self.offset.is_none() {
            return Ok(None);
        }
        let points = if whole { listed.to_json() } else { self.own_points(listed)? };
        self.api.expect(|| points.value().items().map(|point| self.row(point)).collect()).map(Some)
    }

    fn write(&mut self, rows: &[Row], pins: &[Option<&Pin>]) -> Result<Vec<usize>, Error> {
        self.writing.then_some(()).ok_or_else(read_only)?;
        let name = quote(self.columns.pin());
        let operations = array(rows.iter().zip(pins).filter_map(|(row, pin)| {
            Some(format!(
                r#"{{"set_payload":{{"payload":{{{name}:{}}},"points":[{}]}}}}"#,
                (*pin)?,
                row.place
            ))
        }));
        if operations != "[]" {
            self.api.call(
                &format!("{}/batch?wait=true", self.path),
                Some(format!(r#"{{"operations":{operations}}}"#)),
            )?;
        }
        Ok(Vec::new())
    }

    fn progress(&self) -> Option<f64> {
        fraction(self.seen, self.total)
    }

    fn alters_vectors(&self) -> Option<&str> {
        self.alters
    }
}
