//! A NumPy matrix whose row `n` is the vector of record `n` in the JSON Lines file beside it.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use vectorpin::Pin;

use super::Store;
use super::json_lines::JsonLines;
use crate::error::refuse;
use crate::{Embedding, Error, Options, Row};

pub(super) struct Npy {
    matrix: Matrix,
    lines: JsonLines,
    writing: bool,
}

impl Npy {
    pub(super) fn open(path: &Path, options: Options) -> Result<Self, Error> {
        let (matrix, writing) = (Matrix::open(path)?, options.output.is_some());
        Ok(Self {
            matrix,
            lines: JsonLines::open(&path.with_extension("jsonl"), options)?,
            writing,
        })
    }
}

impl Store for Npy {
    fn read(&mut self) -> Result<Option<Vec<Row>>, Error> {
        self.lines.read_with(|line| {
            let (place, vector) =
                (format!("row {} of the matrix", self.matrix.read), self.matrix.next()?);
            // One missing line would pin every later vector to the wrong text.
            if self.writing && line.is_some() != vector.is_some() {
                let (path, rows) = (self.matrix.path.display(), self.matrix.rows);
                refuse!("{path} has {rows} rows, and the file beside it another number of records");
            }
            Ok(match (line, vector) {
                (None, None) => None,
                (Some(line), None) => {
                    let mut row = line;
                    row.fault = row.required_vector().err();
                    Some(row)
                }
                (line, vector) => Some(Row { vector, ..line.unwrap_or(Row::new(place)) }),
            })
        })
    }

    fn write(&mut self, rows: &[Row], pins: &[Option<&Pin>]) -> Result<Vec<usize>, Error> {
        self.lines.write(rows, pins)
    }

    fn finish(&mut self) -> Result<(), Error> {
        self.lines.finish()
    }

    fn progress(&self) -> Option<f64> {
        self.lines.progress()
    }
}

/// Reads a `.npy` file that holds one vector.
///
/// # Errors
/// The file cannot be read, or is not one vector of floats.
pub fn read_npy_vector(path: impl AsRef<Path>) -> Result<Embedding, Error> {
    let mut matrix = Matrix::open(path.as_ref())?;
    match matrix.next()? {
        Some(vector) if matrix.rows == 1 => Ok(vector),
        _ => refuse!("{} holds {} vectors, not one", matrix.path.display(), matrix.rows),
    }
}

struct Matrix {
    path: PathBuf,
    file: BufReader<File>,
    rows: u64,
    read: u64,
    width: usize,
    big_endian: bool,
    buffer: Vec<u8>,
}

impl Matrix {
    fn open(path: &Path) -> Result<Self, Error> {
        let mut file =
            BufReader::with_capacity(1 << 16, File::open(path).map_err(Error::reading(path))?);
        let (header, name) =
            (read_header(&mut file).map_err(Error::reading(path))?, path.display());
        let (width, big_endian) = match header.dtype() {
            DType::Plain(kind)
                if kind.type_char() == TypeChar::Float
                    && [2, 4, 8].contains(&kind.size_field()) =>
            {
                (kind.num_bytes().unwrap_or(8), kind.endianness() == Endianness::Big)
            }
            _ => refuse!("{name} does not hold float16, float32 or float64"),
        };
        let (rows, dim) = match *header.shape() {
            [dim] => (1, dim),
            [rows, dim] if header.order() == Order::C => (rows, dim),
            [_, _] => {
                refuse!("{name} is in Fortran order; save it through numpy.ascontiguousarray")
            }
            _ => refuse!("{name} is not a vector or a matrix"),
        };
        let Ok(dim @ 1..=MAX_DIM) = usize::try_from(dim) else {
            refuse!("{name} has vectors of {dim} dimensions; the limits are 1 and {MAX_DIM}");
        };
        Ok(Self {
            path: path.to_owned(),
            file,
            rows,
            read: 0,
            width,
            big_endian,
            buffer: vec![0; dim * width],
        })
    }

    fn next(&mut self) -> Result<Option<Embedding>, Error> {
        if self.read == self.rows {
            return Ok(None);
        }
        let context = || format!("cannot read row {} of {}", self.read, self.path.display());
        self.file.read_exact(&mut self.buffer).map_err(|error| Error::io(context())(error))?;
        self.read += 1;
        if self.big_endian {
            self.buffer.chunks_mut(self.width).for_each(<[u8]>::reverse);
        }
        let bytes = &self.buffer;
        Ok(Some(match self.width {
            2 => Embedding::F32(
                bytes.as_chunks().0.iter().map(|&b| half::f16::from_le_bytes(b).into()).collect(),
            ),
            4 => Embedding::F32(
                bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect(),
            ),
            _ => Embedding::F64(
                bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect(),
            ),
        }))
    }
}

/// The parser allocates whatever length the file claims, recurses and backtracks on nested brackets,
/// and multiplies the shape unchecked. So it is given only a header as plain as NumPy's own.
fn read_header(file: &mut impl Read) -> std::io::Result<NpyHeader> {
    let invalid = |cause| std::io::Error::new(std::io::ErrorKind::InvalidData, cause);
    let mut header = vec![0; 12];
    file.read_exact(&mut header)?;
    let length = match header[..] {
        [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _, a, b, ..] => {
            10 + u64::from(u16::from_le_bytes([a, b]))
        }
        [0x93, b'N', b'U', b'M', b'P', b'Y', _, _, a, b, c, d] => {
            12 + u64::from(u32::from_le_bytes([a, b, c, d]))
        }
        _ => return Err(invalid("it is not a .npy file")),
    };
    file.take(length.clamp(12, 4096) - 12).read_to_end(&mut header)?;
    let brackets = header[12..].iter().filter(|byte| b"([{".contains(byte)).count();
    let digits = header[12..].iter().filter(|byte| byte.is_ascii_digit()).count();
    if header.len() as u64 != length || brackets > 1 || digits > 19 {
        return Err(invalid("its header does not describe a plain matrix of floats"));
    }
    NpyHeader::from_reader(&header[..])
}

const MAX_DIM: usize = 1 << 20;
