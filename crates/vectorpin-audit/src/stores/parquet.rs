use std::collections::VecDeque;
use std::fmt::Display;
use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, RecordBatch, StringArray, downcast_integer_array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use canon::Quoted;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::file::properties::WriterProperties;
use vectorpin::Pin;

use super::sink::Sink;
use super::{Store, fraction, read_only};
use crate::error::refuse;
use crate::options::Columns;
use crate::{Embedding, Error, Options, Row, Shard};

pub(super) struct Parquet {
    path: PathBuf,
    reader: ParquetRecordBatchReader,
    columns: Columns,
    shard: Shard,
    rewrite: Option<Rewrite>,
    position: u64,
    total: u64,
}

struct Rewrite {
    writer: ArrowWriter<Sink>,
    schema: SchemaRef,
    /// The batches that were read and wait for their pins.
    waiting: VecDeque<RecordBatch>,
}

impl Parquet {
    pub(super) fn open(path: &Path, options: Options) -> Result<Self, Error> {
        let (file, columns) = (File::open(path).map_err(Error::reading(path))?, options.columns);
        let mut builder = guarded(path, || ParquetRecordBatchReaderBuilder::try_new(file))?;
        let schema = Arc::clone(builder.schema());
        check_columns(&schema, &columns, options.output.is_some())?;
        let total = builder.metadata().file_metadata().num_rows().try_into().unwrap_or(0);

        let mut rewrite = None;
        if let Some(output) = options.output {
            let first =
                builder.metadata().row_groups().first().and_then(|group| group.columns().first());
            let compression =
                first.map_or(parquet::basic::Compression::SNAPPY, |column| column.compression());
            let metadata = builder.metadata().file_metadata().key_value_metadata().cloned();
            let properties = WriterProperties::builder()
                .set_compression(compression)
                .set_key_value_metadata(metadata);
            let (schema, sink) =
                (with_pin_column(&schema, columns.pin()), Sink::create(path, output)?);
            let writer = ArrowWriter::try_new(sink, Arc::clone(&schema), Some(properties.build()))
                .map_err(unwritable)?;
            rewrite = Some(Rewrite { writer, schema, waiting: VecDeque::new() });
        } else {
            let names = [columns.id(), columns.text(), columns.vector(), columns.pin()];
            let wanted = names.iter().filter_map(|name| schema.index_of(name).ok());
            let mask = ProjectionMask::roots(builder.parquet_schema(), wanted);
            builder = builder.with_projection(mask);
        }
        let reader = guarded(path, || builder.with_batch_size(128).build())?;
        Ok(Self {
            path: path.to_owned(),
            reader,
            columns,
            shard: options.shard,
            rewrite,
            position: 0,
            total,
        })
    }

    fn row(&self, batch: &RecordBatch, at: usize, position: u64) -> Row {
        let column = |name| batch.column_by_name(name).filter(|column| column.is_valid(at));
        let text = |name| column(name).and_then(|column| text_at(column, at));
        let mut row = Row::new(format!("row {position}"));
        (row.id, row.text, row.pin) =
            (text(self.columns.id()), text(self.columns.text()), text(self.columns.pin()));
        row.needs_text = self.columns.text.is_some();
        if let Some(column) = column(self.columns.vector()) {
            row.vector = vector_at(column, at);
            if row.vector.is_none() {
                row.fail("the vector holds a null");
            }
        }
        row
    }
}

impl Store for Parquet {
    fn read(&mut self) -> Result<Option<Vec<Row>>, Error> {
        let Some(batch) = guarded(&self.path, || self.reader.next().transpose())? else {
            return Ok(None);
        };
        let own =
            (0..batch.num_rows()).zip(self.position..).filter(|&(_, n)| self.shard.contains(n));
        let rows = own.map(|(at, position)| self.row(&batch, at, position)).collect();
        self.position += batch.num_rows() as u64;
        if let Some(rewrite) = &mut self.rewrite {
            rewrite.waiting.push_back(batch);
        }
        Ok(Some(rows))
    }

    fn write(&mut self, rows: &[Row], pins: &[Option<&Pin>]) -> Result<Vec<usize>, Error> {
        let Rewrite { writer, schema, waiting } = self.rewrite.as_mut().ok_or_else(read_only)?;
        let batch = waiting.pop_front().ok_or_else(|| unwritable("a batch came back twice"))?;
        let pins =
            rows.iter().zip(pins).map(|(row, pin)| pin.map(Pin::to_string).or(row.pin.clone()));
        let (mut columns, pins) =
            (batch.columns().to_vec(), Arc::new(StringArray::from_iter(pins)));
        match batch.schema().index_of(self.columns.pin()) {
            Ok(at) => columns[at] = pins,
            Err(_) => columns.push(pins),
        }
        let batch = RecordBatch::try_new(Arc::clone(schema), columns).map_err(unwritable)?;
        writer.write(&batch).map_err(unwritable)?;
        if writer.memory_size() > 64 << 20 {
            writer.flush().map_err(unwritable)?;
        }
        Ok(Vec::new())
    }

    fn finish(&mut self) -> Result<(), Error> {
        self.rewrite.take().ok_or_else(read_only)?.writer.into_inner().map_err(unwritable)?.commit()
    }

    fn progress(&self) -> Option<f64> {
        fraction(self.position, self.total)
    }
}

fn check_columns(schema: &Schema, columns: &Columns, writing: bool) -> Result<(), Error> {
    type Fits = fn(&DataType) -> bool;
    let wanted: [(&str, bool, Fits, &str); 4] = [
        (
            columns.id(),
            columns.id.is_some(),
            |kind| is_text(kind) || kind.is_integer(),
            "text or integers",
        ),
        (columns.text(), columns.text.is_some() || writing, is_text, "text"),
        (columns.vector(), true, is_vector, "lists of floats"),
        (columns.pin(), false, |kind| is_text(kind) || kind.is_null(), "text"),
    ];
    for (name, required, fits, what) in wanted {
        match Vec::from_iter(schema.fields().iter().filter(|field| field.name() == name))[..] {
            [] if required => refuse!("the Parquet file has no column {}", Quoted(name)),
            [field] if !fits(field.data_type()) => {
                refuse!("the column {} holds {}, not {what}", Quoted(name), field.data_type())
            }
            [_, _, ..] => refuse!("the Parquet file has two columns named {}", Quoted(name)),
            _ => {}
        }
    }
    Ok(())
}

fn is_text(kind: &DataType) -> bool {
    match kind {
        DataType::Dictionary(_, values) => is_text(values),
        _ => matches!(kind, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View),
    }
}

fn is_vector(kind: &DataType) -> bool {
    use DataType::{FixedSizeList, LargeList, List};
    matches!(kind, List(item) | LargeList(item) | FixedSizeList(item, _) if item.data_type().is_floating())
}

fn text_at(column: &dyn Array, at: usize) -> Option<String> {
    if column.is_null(at) {
        return None;
    }
    downcast_integer_array!(
        column => Some(column.value(at).to_string()),
        DataType::Utf8 => Some(column.as_string::<i32>().value(at).to_owned()),
        DataType::LargeUtf8 => Some(column.as_string::<i64>().value(at).to_owned()),
        DataType::Utf8View => Some(column.as_string_view().value(at).to_owned()),
        _ => {
            let dictionary = column.as_any_dictionary_opt()?;
            text_at(dictionary.values(), text_at(dictionary.keys(), at)?.parse().ok()?)
        }
    )
}

fn vector_at(column: &ArrayRef, at: usize) -> Option<Embedding> {
    let values = match column.data_type() {
        DataType::List(_) => column.as_list::<i32>().value(at),
        DataType::LargeList(_) => column.as_list::<i64>().value(at),
        _ => column.as_fixed_size_list_opt()?.value(at),
    };
    Some(match values.data_type() {
        _ if values.null_count() > 0 => return None,
        DataType::Float16 => Embedding::F32(
            values.as_primitive::<Float16Type>().values().iter().map(|v| v.to_f32()).collect(),
        ),
        DataType::Float32 => Embedding::F32(values.as_primitive::<Float32Type>().values().to_vec()),
        _ => Embedding::F64(values.as_primitive_opt::<Float64Type>()?.values().to_vec()),
    })
}

fn with_pin_column(schema: &Schema, name: &str) -> SchemaRef {
    let (mut fields, pin) =
        (schema.fields().to_vec(), Arc::new(Field::new(name, DataType::Utf8, true)));
    match schema.index_of(name) {
        Ok(at) => fields[at] = pin,
        Err(_) => fields.push(pin),
    }
    Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
}

/// The `parquet` crate panics on some damaged files.
fn guarded<T, E: Display>(path: &Path, read: impl FnOnce() -> Result<T, E>) -> Result<T, Error> {
    let result = catch_unwind(AssertUnwindSafe(read)).map_err(|_| "the file is damaged".to_owned());
    let result = result.and_then(|result| result.map_err(|error| error.to_string()));
    result.map_err(|cause| Error::Store(format!("cannot read {}: {cause}", path.display())))
}

fn unwritable(cause: impl Display) -> Error {
    Error::Store(format!("cannot write the Parquet file: {cause}"))
}
