use std::fmt;
use std::str::FromStr;
use std::time::{SystemTime, UNIX_EPOCH};

use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use crate::Quoted;

/// An instant, to the nanosecond. Get the present with `SystemTime::now().into()`.
///
/// `FromStr` reads RFC 3339. `Display` writes it in UTC, with a fraction only if there is one;
/// outside the years 0 to 9999 it writes Unix seconds.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Timestamp {
    seconds: i64,
    nanos: u32,
}

impl Timestamp {
    /// The instant `seconds` after the start of 1970 in UTC.
    pub const fn from_unix(seconds: i64) -> Self {
        Self { seconds, nanos: 0 }
    }

    /// Whole seconds since the start of 1970 in UTC, rounded down.
    pub const fn unix(self) -> i64 {
        self.seconds
    }

    /// The instant without its fraction of a second.
    #[must_use]
    pub const fn whole_seconds(self) -> Self {
        Self::from_unix(self.seconds)
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        let seconds = |span: std::time::Duration| i64::try_from(span.as_secs()).unwrap_or(i64::MAX);
        match time.duration_since(UNIX_EPOCH).map_err(|before| before.duration()) {
            Ok(after) => Self { seconds: seconds(after), nanos: after.subsec_nanos() },
            Err(before) => match before.subsec_nanos() {
                0 => Self::from_unix(-seconds(before)),
                nanos => Self { seconds: -seconds(before) - 1, nanos: 1_000_000_000 - nanos },
            },
        }
    }
}

impl FromStr for Timestamp {
    type Err = InvalidTimestamp;

    fn from_str(text: &str) -> Result<Self, InvalidTimestamp> {
        // `time` takes any character between the date and the time.
        let separated = matches!(text.as_bytes().get(10), Some(b'T' | b't' | b' '));
        let parsed = OffsetDateTime::parse(text, &Rfc3339).ok().filter(|_| separated);
        let time = parsed.ok_or_else(|| InvalidTimestamp(text.to_owned()))?;
        Ok(Self { seconds: time.unix_timestamp(), nanos: time.nanosecond() })
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = OffsetDateTime::from_unix_timestamp(self.seconds).ok();
        let Some(time) = time.filter(|time| (0..=9999).contains(&time.year())) else {
            return write!(f, "{}", self.seconds);
        };
        let ((year, month, day), (hour, minute, second)) = (time.to_calendar_date(), time.to_hms());
        write!(f, "{year:04}-{:02}-{day:02}T{hour:02}:{minute:02}:{second:02}", u8::from(month))?;
        match self.nanos {
            0 => f.write_str("Z"),
            nanos if nanos % 1_000_000 == 0 => write!(f, ".{:03}Z", nanos / 1_000_000),
            nanos if nanos % 1_000 == 0 => write!(f, ".{:06}Z", nanos / 1_000),
            nanos => write!(f, ".{nanos:09}Z"),
        }
    }
}

/// Text that is not an RFC 3339 date and time.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct InvalidTimestamp(String);

impl fmt::Display for InvalidTimestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is not an RFC 3339 time such as 2026-05-05T12:00:00Z", Quoted(&self.0))
    }
}

impl std::error::Error for InvalidTimestamp {}

/// The instants from one time up to, but not including, another. Either end may be open; the
/// default has both open.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Window {
    from: Option<Timestamp>,
    until: Option<Timestamp>,
}

impl Window {
    /// The instants `t` with `from <= t < until`.
    pub const fn new(from: Option<Timestamp>, until: Option<Timestamp>) -> Self {
        Self { from, until }
    }

    /// Whether `time` is inside. A time that is not known is inside only if both ends are open.
    pub fn contains(&self, time: Option<Timestamp>) -> bool {
        self.from.is_none_or(|from| time.is_some_and(|time| from <= time))
            && self.until.is_none_or(|until| time.is_some_and(|time| time < until))
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.from, self.until) {
            (Some(from), Some(until)) => write!(f, "from {from} until {until}"),
            (Some(from), None) => write!(f, "from {from}"),
            (None, Some(until)) => write!(f, "until {until}"),
            (None, None) => f.write_str("at any time"),
        }
    }
}
