use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use canon::{Dialect, Documents, ObjectWriter};
use vectorpin::Pin;

use super::sink::Sink;
use super::{Store, fraction, read_only};
use crate::options::Columns;
use crate::{Error, Options, Row, Shard};

pub(super) struct JsonLines {
    path: PathBuf,
    documents: Documents<Box<dyn Read + Send>>,
    columns: Arc<Columns>,
    shard: Shard,
    sink: Option<Sink>,
    position: u64,
    bytes_read: u64,
    size: u64,
    /// An error that waits until the records before it are handed out.
    error: Option<Error>,
}

impl JsonLines {
    pub(super) fn open(path: &Path, options: Options) -> Result<Self, Error> {
        let (input, size): (Box<dyn Read + Send>, _) = if path == Path::new("-") {
            (Box::new(io::stdin()), 0)
        } else {
            let file = File::open(path).map_err(Error::reading(path))?;
            let size = file.metadata().map_or(0, |metadata| metadata.len());
            (Box::new(file), size)
        };
        Ok(Self {
            path: path.to_owned(),
            documents: Documents::new(input),
            columns: Arc::new(options.columns),
            shard: options.shard,
            sink: options.output.map(|output| Sink::create(path, output)).transpose()?,
            position: 0,
            bytes_read: 0,
            size,
            error: None,
        })
    }

    /// A batch of the rows that `next` gives, less those of other shards. `next` gets the file's
    /// next row, if it has one.
    pub(super) fn read_with(
        &mut self,
        mut next: impl FnMut(Option<Row>) -> Result<Option<Row>, Error>,
    ) -> Result<Option<Vec<Row>>, Error> {
        let (first, start, mut rows) = (self.position, self.bytes_read, Vec::new());
        while self.error.is_none()
            && self.position - first < 64
            && self.bytes_read - start < 1 << 18
        {
            match self.next_row().and_then(&mut next) {
                Ok(Some(row)) => rows.extend(self.shard.contains(self.position).then_some(row)),
                Ok(None) => break,
                Err(error) => {
                    self.error = Some(error);
                    break;
                }
            }
            self.position += 1;
        }
        if self.position > first { Ok(Some(rows)) } else { self.error.take().map_or(Ok(None), Err) }
    }

    fn next_row(&mut self) -> Result<Option<Row>, Error> {
        let document = self.documents.next().transpose().map_err(Error::reading(&self.path))?;
        Ok(document.map(|document| {
            self.bytes_read += document.as_bytes().len() as u64 + 1;
            let place = format!("line {}", document.line());
            Row { line: Some((document, Arc::clone(&self.columns))), ..Row::new(place) }
        }))
    }
}

impl Store for JsonLines {
    fn read(&mut self) -> Result<Option<Vec<Row>>, Error> {
        self.read_with(Ok)
    }

    fn write(&mut self, rows: &[Row], pins: &[Option<&Pin>]) -> Result<Vec<usize>, Error> {
        let (sink, name) = (self.sink.as_mut().ok_or_else(read_only)?, self.columns.pin());
        let written = rows.iter().zip(pins).try_for_each(|(row, pin)| {
            let line = row.line.as_ref().map_or(&[][..], |(document, _)| document.as_bytes());
            match (&row.parsed, pin) {
                (Some(json), Some(pin)) => {
                    let others = ObjectWriter::new(Dialect::Python).copy(json.value(), &[name]);
                    sink.write_all(others.raw(name, pin).finish().as_bytes())?;
                }
                (Some(json), None) if line.contains(&b'\n') => write!(sink, "{json}")?,
                _ => sink.write_all(line)?,
            }
            sink.write_all(b"\n")
        });
        written.map(|()| Vec::new()).map_err(sink.error())
    }

    fn finish(&mut self) -> Result<(), Error> {
        self.sink.as_mut().ok_or_else(read_only)?.commit()
    }

    fn progress(&self) -> Option<f64> {
        fraction(self.bytes_read, self.size)
    }
}
