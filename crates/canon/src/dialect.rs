use std::fmt;
use std::str::FromStr;

use crate::Quoted;

/// A canonical form of JSON. All are compact UTF-8 with sorted keys; they differ in how keys sort,
/// how numbers are spelled and what is escaped.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Dialect {
    /// RFC 8785.
    Jcs,
    /// Python's `json.dumps(sort_keys=True, separators=(",", ":"), ensure_ascii=False)`.
    Python,
    /// Keys sorted deeply, then `JSON.stringify`, which puts array-index keys first.
    JavaScript,
    /// Go's `encoding/json` on a map, up to Go 1.21.
    Go,
    /// `serde_json`, compact.
    Serde,
    /// [`Dialect::Go`] from Go 1.22, which writes `\b` and `\f` for `\u0008` and `\u000c`.
    Go122,
    /// [`Dialect::Serde`] in older releases such as 1.0.140, which write `1e16` for `1e+16`.
    SerdeLegacy,
}

impl Dialect {
    /// The five dialects, then the spellings of other releases.
    pub const ALL: &[Self] = &[
        Self::Jcs,
        Self::Python,
        Self::JavaScript,
        Self::Go,
        Self::Serde,
        Self::Go122,
        Self::SerdeLegacy,
    ];

    /// The name that `Display` writes and `FromStr` reads.
    pub fn name(self) -> &'static str {
        match self {
            Self::Jcs => "jcs",
            Self::Python => "python",
            Self::JavaScript => "javascript",
            Self::Go => "go",
            Self::Serde => "serde",
            Self::Go122 => "go1.22",
            Self::SerdeLegacy => "serde-legacy",
        }
    }

    pub(crate) fn rules(self) -> &'static Rules {
        match self {
            Self::Jcs => &JCS,
            Self::Python => &PYTHON,
            Self::JavaScript => &Rules { order: Order::IndexesFirst, lone_surrogates: true, ..JCS },
            Self::Go => &Rules { short_b_and_f: false, ..GO },
            Self::Serde => &SERDE,
            Self::Go122 => &GO,
            Self::SerdeLegacy => &Rules { exponent_plus: false, ..SERDE },
        }
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Dialect {
    type Err = UnknownDialect;

    fn from_str(name: &str) -> Result<Self, UnknownDialect> {
        let found = Self::ALL.iter().find(|dialect| dialect.name() == name);
        found.copied().ok_or_else(|| UnknownDialect(name.to_owned()))
    }
}

/// A name that belongs to no [`Dialect`].
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct UnknownDialect(String);

impl fmt::Display for UnknownDialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = Dialect::ALL.iter().map(|dialect| dialect.name()).collect();
        write!(f, "unknown dialect {}: use one of {}", Quoted(&self.0), names.join(", "))
    }
}

impl std::error::Error for UnknownDialect {}

/// Everything in which the dialects differ.
pub(crate) struct Rules {
    pub(crate) order: Order,
    pub(crate) integers: Integers,
    /// A double `0.d × 10^n` is written without an exponent when `n` is in this inclusive range.
    pub(crate) positional: (i64, i64),
    /// A whole double ends in `.0`.
    pub(crate) point_zero: bool,
    pub(crate) negative_zero: bool,
    pub(crate) exponent_plus: bool,
    pub(crate) exponent_digits: usize,
    /// `<`, `>`, `&`, U+2028 and U+2029 are escaped.
    pub(crate) html_safe: bool,
    pub(crate) short_b_and_f: bool,
    pub(crate) lone_surrogates: bool,
}

#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Order {
    CodePoint,
    Utf16,
    /// Array indexes in numeric order, then the rest in UTF-16 order.
    IndexesFirst,
}

/// Which integer literals keep their digits. The others become doubles.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Integers {
    None,
    Within64Bits,
    All,
}

pub(crate) const JCS: Rules = Rules {
    order: Order::Utf16,
    integers: Integers::None,
    positional: (-5, 21),
    point_zero: false,
    negative_zero: false,
    exponent_plus: true,
    exponent_digits: 1,
    html_safe: false,
    short_b_and_f: true,
    lone_surrogates: false,
};

const GO: Rules = Rules { order: Order::CodePoint, negative_zero: true, html_safe: true, ..JCS };

const SERDE: Rules = Rules {
    order: Order::CodePoint,
    integers: Integers::Within64Bits,
    positional: (-4, 16),
    point_zero: true,
    negative_zero: true,
    ..JCS
};

const PYTHON: Rules =
    Rules { integers: Integers::All, positional: (-3, 16), exponent_digits: 2, ..SERDE };
