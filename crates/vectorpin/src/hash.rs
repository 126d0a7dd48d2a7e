//! The hashes of section 3.

use std::borrow::Cow;

use canon::{Digest, Hasher, Kind, Value};
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

/// The width in which a vector is hashed.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Dtype {
    /// IEEE 754 single precision.
    F32,
    /// IEEE 754 double precision.
    F64,
}

impl Dtype {
    /// The width whose `vec_dtype` is `name`.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::F32, Self::F64].into_iter().find(|dtype| dtype.name() == name)
    }

    /// The value of `vec_dtype`.
    pub fn name(self) -> &'static str {
        match self {
            Self::F32 => "f32",
            Self::F64 => "f64",
        }
    }
}

/// A borrowed embedding. Slices, arrays, `Vec`s and JSON values convert into it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Vector<'a> {
    /// Single precision.
    F32(&'a [f32]),
    /// Double precision.
    F64(&'a [f64]),
    /// An array of numbers. For an `f32` pin, a number of up to nine significant digits is read
    /// straight to `f32`, and a longer one is a double that is then narrowed.
    Json(Value<'a>),
}

macro_rules! vector_from {
    ($($variant:ident: $float:ty),*) => {$(
        impl<'a> From<&'a [$float]> for Vector<'a> {
            fn from(values: &'a [$float]) -> Self {
                Self::$variant(values)
            }
        }

        impl<'a> From<&'a Vec<$float>> for Vector<'a> {
            fn from(values: &'a Vec<$float>) -> Self {
                Self::$variant(values)
            }
        }

        impl<'a, const N: usize> From<&'a [$float; N]> for Vector<'a> {
            fn from(values: &'a [$float; N]) -> Self {
                Self::$variant(values)
            }
        }
    )*};
}

vector_from!(F32: f32, F64: f64);

impl<'a> From<Value<'a>> for Vector<'a> {
    fn from(value: Value<'a>) -> Self {
        Self::Json(value)
    }
}

pub(crate) struct HashedVector {
    pub(crate) hash: String,
    pub(crate) dim: usize,
    pub(crate) finite: bool,
    /// Some value has bits that the hash does not cover.
    pub(crate) narrowed: bool,
}

pub(crate) const NARROWED: &str =
    "the vector has more precision than the f32 pin covers, so its low bits are unsigned";

pub(crate) fn vector(vector: Vector<'_>, dtype: Dtype) -> Result<HashedVector, canon::Error> {
    let wide = |values: &[f64]| pack(values, f64::to_le_bytes, f64::is_finite, false);
    let single =
        |values: &[f32], narrowed| pack(values, f32::to_le_bytes, f32::is_finite, narrowed);
    Ok(match (vector, dtype) {
        (Vector::F32(values), Dtype::F32) => single(values, false),
        (Vector::F64(values), Dtype::F64) => wide(values),
        (Vector::F32(values), Dtype::F64) => {
            wide(&values.iter().map(|&value| value.into()).collect::<Vec<_>>())
        }
        (Vector::F64(values), Dtype::F32) => {
            let narrowed = values.iter().any(|&value| !fits(value));
            single(&values.iter().map(|&value| narrow(value)).collect::<Vec<_>>(), narrowed)
        }
        (Vector::Json(array), Dtype::F64) => wide(
            &array
                .require(Kind::Array)?
                .items()
                .map(Value::float)
                .collect::<Result<Vec<_>, _>>()?,
        ),
        (Vector::Json(array), Dtype::F32) => {
            let (values, narrowed) = crate::json_f32::read(array)?;
            single(&values, narrowed)
        }
    })
}

fn pack<T: Copy, const N: usize>(
    values: &[T],
    to_bytes: impl Fn(T) -> [u8; N],
    is_finite: impl Fn(T) -> bool,
    narrowed: bool,
) -> HashedVector {
    let (mut hasher, mut block, mut finite) = (Hasher::default(), [[0; N]; 512], true);
    for chunk in values.chunks(block.len()) {
        for (bytes, &value) in block.iter_mut().zip(chunk) {
            *bytes = to_bytes(value);
            finite &= is_finite(value);
        }
        hasher.update(block[..chunk.len()].as_flattened());
    }
    HashedVector { hash: tagged(hasher.finish()), dim: values.len(), finite, narrowed }
}

#[allow(clippy::cast_possible_truncation, reason = "the specification's cast, to nearest even")]
pub(crate) fn narrow(value: f64) -> f32 {
    value as f32
}

pub(crate) fn fits(value: f64) -> bool {
    f64::from(narrow(value)).to_bits() == value.to_bits()
}

pub(crate) fn source(text: &str) -> String {
    tagged(Digest::of(nfc(text).as_bytes()))
}

pub(crate) fn nfc(text: &str) -> Cow<'_, str> {
    match text.is_ascii() || is_nfc_quick(text.chars()) == IsNormalized::Yes {
        true => Cow::Borrowed(text),
        false => Cow::Owned(text.nfc().collect()),
    }
}

fn tagged(digest: Digest) -> String {
    format!("sha256:{digest}")
}
