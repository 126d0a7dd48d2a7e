//! A Chroma collection, through version 2 of its REST API. The pin is a string in the metadata.

use canon::{Kind, Value, quote};
use vectorpin::Pin;

use super::http::{Api, PAGE, array, f32_vector};
use super::{Store, fraction, read_only};
use crate::error::refuse;
use crate::options::Columns;
use crate::{Error, Options, Row, Shard};

pub(super) struct Chroma {
    api: Api,
    path: String,
    columns: Columns,
    shard: Shard,
    writing: bool,
    cosine: bool,
    page: u64,
    total: u64,
    /// The collection has records, so even a shard without any owes one batch.
    owes_batch: bool,
}

impl Chroma {
    pub(super) fn open(location: &str, options: Options) -> Result<Self, Error> {
        let api = Api::new("Chroma", location, "x-chroma-token", &options)?;
        if options.columns.vector.is_some() {
            refuse!("a Chroma record has one vector: give no vector column");
        }
        let (mut tenant, mut database) = ("default_tenant".into(), "default_database".into());
        for (key, value) in api.base.query_pairs() {
            match &*key {
                "tenant" => tenant = value,
                "database" => database = value,
                _ => refuse!("a chroma:// location takes only the parameters tenant and database"),
            }
        }
        let mut url = api.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.clear().extend([
                "api",
                "v2",
                "tenants",
                &tenant,
                "databases",
                &database,
                "collections",
            ]);
        }
        let about = api.call(&format!("{}/{}", url.path(), api.collection), None)?;
        let id = api.expect(|| about.value().field("id")?.string())?;
        if let Ok(mut path) = url.path_segments_mut() {
            path.push(id);
        }
        let space =
            |index| about.value().get("configuration_json")?.get(index)?.get("space")?.as_str();
        let count = api.call(&format!("{}/count", url.path()), None)?;
        let total = api.expect(|| count.value().integer())?.try_into().unwrap_or(0);
        Ok(Self {
            cosine: space("hnsw").or(space("spann")) == Some("cosine"),
            path: url.path().to_owned(),
            columns: options.columns,
            page: options.shard.index.into(),
            shard: options.shard,
            writing: options.output.is_some(),
            total,
            owes_batch: total > 0,
            api,
        })
    }

    fn rows(&self, page: Value<'_>) -> Result<Vec<Row>, canon::Error> {
        let list = |name| {
            page.get(name)
                .into_iter()
                .flat_map(Value::items)
                .map(|v| (v.kind() != Kind::Null).then_some(v))
        };
        let [mut vectors, mut metadata, mut documents] =
            ["embeddings", "metadatas", "documents"].map(list);
        let rows = page.field("ids")?.require(Kind::Array)?.items().map(|id| {
            let mut row = Row::new(id.text());
            row.id = Some(id.string()?.to_owned());
            let (vector, metadata, document) =
                (vectors.next().flatten(), metadata.next().flatten(), documents.next().flatten());
            row.fill(|row| {
                row.vector = vector.map(f32_vector).transpose()?;
                if self.columns.text.is_some() {
                    return row.set_text_and_pin(metadata, &self.columns);
                }
                row.pin = metadata
                    .and_then(|all| all.optional(self.columns.pin()))
                    .map(|pin| pin.text().to_owned());
                row.text = document.map(Value::string).transpose()?.map(str::to_owned);
                Ok(())
            });
            Ok(row)
        });
        rows.collect()
    }
}

impl Store for Chroma {
    /// A shard asks only for its own pages.
    fn read(&mut self) -> Result<Option<Vec<Row>>, Error> {
        let include = r#""include":["embeddings","metadatas","documents"]"#;
        let body = format!(r#"{{"limit":{PAGE},"offset":{},{include}}}"#, self.page * PAGE);
        let page = self.api.call(&format!("{}/get", self.path), Some(body))?;
        let rows = self.api.expect(|| self.rows(page.value()))?;
        // A server that caps pages below our size would otherwise have records skipped unseen.
        let end = self.page * PAGE + rows.len() as u64;
        if (rows.len() as u64) < PAGE && end < self.total {
            refuse!(
                "Chroma gave a short page at record {end} of {}; was the collection changed?",
                self.total
            );
        }
        self.page += u64::from(self.shard.count);
        Ok((std::mem::take(&mut self.owes_batch) || !rows.is_empty()).then_some(rows))
    }

    /// Chroma merges the keys of an update into the metadata.
    fn write(&mut self, rows: &[Row], pins: &[Option<&Pin>]) -> Result<Vec<usize>, Error> {
        self.writing.then_some(()).ok_or_else(read_only)?;
        let (name, new) = (quote(self.columns.pin()), || {
            rows.iter().zip(pins).filter_map(|(row, pin)| Some((row, (*pin)?)))
        });
        if new().next().is_some() {
            let ids = array(new().map(|(row, _)| row.place.clone()));
            let metadata =
                array(new().map(|(_, pin)| format!("{{{name}:{}}}", quote(&pin.to_string()))));
            self.api.call(
                &format!("{}/update", self.path),
                Some(format!(r#"{{"ids":{ids},"metadatas":{metadata}}}"#)),
            )?;
        }
        Ok(Vec::new())
    }

    fn progress(&self) -> Option<f64> {
        fraction(self.page * PAGE, self.total)
    }

    fn alters_vectors(&self) -> Option<&str> {
        self.cosine.then_some("a cosine collection changes the last bits of vectors on write")
    }
}
