//! Typed values. `serde_json` turns them into text, which the strict reader then takes like any
//! other, so no feature of `serde_json` can change the canonical bytes.

use serde::ser::{self, Serialize};

use crate::{Error, ErrorKind, Json};

impl Json {
    /// Converts a typed value. Integers stay exact, so [`Canonical::rounded`](crate::Canonical)
    /// still reports those that a dialect cannot hold.
    ///
    /// # Errors
    /// The value holds NaN or an infinity (which `serde_json` would write as `null`), repeats a
    /// key, passes a limit, or cannot be JSON at all.
    pub fn from_serialize<T: Serialize + ?Sized>(value: &T) -> Result<Self, Error> {
        value.serialize(Check { depth: 0 })?;
        let text = serde_json::to_vec(value).map_err(<Refusal as ser::Error>::custom)?;
        Self::parse(text)
    }
}

#[derive(Debug)]
struct Refusal(Error);

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        refusal.0
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Refusal {}

impl ser::Error for Refusal {
    fn custom<T: std::fmt::Display>(message: T) -> Self {
        Self(Error::new(ErrorKind::Shape, message.to_string(), None))
    }
}

/// A serializer that writes nothing. It refuses numbers that are not finite, and stops before deep
/// nesting can overflow the stack.
#[derive(Clone, Copy)]
struct Check {
    depth: usize,
}

type Checked<T = ()> = Result<T, Refusal>;

impl Check {
    fn enter(self) -> Checked<Self> {
        // The reader enforces the exact limit; a number may count as one more level here.
        if self.depth > crate::MAX_DEPTH {
            return Err(Refusal(Error::new(ErrorKind::TooDeep, "the value nests too deep", None)));
        }
        Ok(Self { depth: self.depth + 1 })
    }
}

macro_rules! accept {
    ($($method:ident($($type:ty),*))*) => {
        $(fn $method(self, $(_: $type),*) -> Checked { Ok(()) })*
    };
}

macro_rules! enter {
    ($($method:ident($($type:ty),*))*) => {
        $(fn $method(self, $(_: $type),*) -> Checked<Self> { self.enter() })*
    };
}

macro_rules! compound {
    ($($trait:ident { $($method:ident($($type:ty)?))* })*) => {
        $(impl ser::$trait for Check {
            type Ok = ();
            type Error = Refusal;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $(_: $type,)? value: &T) -> Checked {
                value.serialize(*self)
            })*

            accept! { end() }
        })*
    };
}

impl ser::Serializer for Check {
    type Ok = ();
    type Error = Refusal;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    fn serialize_f64(self, value: f64) -> Checked {
        if value.is_finite() {
            return Ok(());
        }
        let message = format!("JSON cannot hold the number {value}");
        Err(Refusal(Error::new(ErrorKind::NumberOverflow, message, None)))
    }

    fn serialize_f32(self, value: f32) -> Checked {
        self.serialize_f64(value.into())
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Checked {
        value.serialize(self)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Checked {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T>(self, _: &str, _: u32, _: &str, value: &T) -> Checked
    where
        T: Serialize + ?Sized,
    {
        value.serialize(self.enter()?)
    }

    accept! {
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64)
        serialize_i128(i128) serialize_u128(u128) serialize_none() serialize_unit()
        serialize_unit_struct(&str) serialize_unit_variant(&str, u32, &str)
    }

    enter! {
        serialize_seq(Option<usize>) serialize_map(Option<usize>) serialize_tuple(usize)
        serialize_tuple_struct(&str, usize) serialize_tuple_variant(&str, u32, &str, usize)
        serialize_struct(&str, usize) serialize_struct_variant(&str, u32, &str, usize)
    }
}

compound! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key() serialize_value() }
    SerializeStruct { serialize_field(&'static str) }
    SerializeStructVariant { serialize_field(&'static str) }
}
