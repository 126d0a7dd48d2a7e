//! Numbers: their exact decimal value, and each dialect's spelling.

use std::fmt::Write;
use std::iter::repeat_n;

use crate::dialect::{Integers, Rules};
use crate::tape::Tag;
use crate::{Error, Value};

/// Writes a number, and says whether it was an integer that came out with another value.
#[inline]
pub(crate) fn write(out: &mut String, number: Value<'_>, rules: &Rules) -> Result<bool, Error> {
    let text = number.text();
    if number.tag() == Tag::Integer {
        let kept = match (text, rules.integers) {
            ("-0", Integers::All) => Some("0"),
            ("-0", _) => None,
            // Fifteen digits always survive the trip through a double.
            _ if text.len() <= 15 => Some(text),
            (_, Integers::All) => Some(text),
            (_, Integers::Within64Bits) => {
                (text.parse::<u64>().is_ok() || text.parse::<i64>().is_ok()).then_some(text)
            }
            (_, Integers::None) => None,
        };
        if let Some(digits) = kept {
            out.push_str(digits);
            return Ok(false);
        }
    }
    let double = number.float()?;
    let mut buffer = ryu::Buffer::new();
    let shortest = Decimal::parse(buffer.format_finite(double));
    shortest.write(out, rules);
    const EXACT_BELOW: f64 = 9_007_199_254_740_992.0;
    Ok(double.abs() >= EXACT_BELOW && {
        let written = Decimal::parse(text);
        written.is_whole() && !written.same_magnitude(&shortest)
    })
}

/// The number `±0.digits × 10^point`, where the digits neither start nor end with a zero.
pub(crate) struct Decimal<'a> {
    negative: bool,
    /// The digits, in the two runs that the decimal point separated.
    runs: [&'a str; 2],
    point: i64,
}

impl<'a> Decimal<'a> {
    /// `text` is a valid JSON number.
    pub(crate) fn parse(text: &'a str) -> Self {
        let unsigned = text.trim_start_matches('-');
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let too_far = if exponent.starts_with('-') { i32::MIN } else { i32::MAX };
        let mut point = i64::from(exponent.parse().unwrap_or(too_far));
        let mut runs = [whole.trim_start_matches('0'), fraction];
        point += length(runs[0]);
        if runs[0].is_empty() {
            runs[1] = fraction.trim_start_matches('0');
            point -= length(fraction) - length(runs[1]);
        }
        runs[1] = runs[1].trim_end_matches('0');
        if runs[1].is_empty() {
            runs[0] = runs[0].trim_end_matches('0');
        }
        if runs == ["", ""] {
            point = 0;
        }
        Self { negative: text.starts_with('-'), runs, point }
    }

    pub(crate) fn to_i64(&self) -> Option<i64> {
        if !self.is_whole() || self.point > 19 {
            return None;
        }
        let digits = self.digits().chain(repeat_n('0', count(self.point - self.len())));
        let magnitude = digits.fold(0, |sum, digit| sum * 10 + i128::from(digit as u8 - b'0'));
        i64::try_from(if self.negative { -magnitude } else { magnitude }).ok()
    }

    fn write(&self, out: &mut String, rules: &Rules) {
        let (len, point) = (self.len(), self.point);
        if self.negative && (len > 0 || rules.negative_zero) {
            out.push('-');
        }
        let mut digits = self.digits();
        if !(rules.positional.0..=rules.positional.1).contains(&point) {
            out.extend(digits.next());
            out.extend((len > 1).then_some('.'));
            out.extend(digits);
            let sign = match point > 0 {
                true if rules.exponent_plus => "+",
                true => "",
                false => "-",
            };
            let _ = write!(out, "e{sign}{:01$}", (point - 1).abs(), rules.exponent_digits);
        } else if self.is_whole() {
            out.extend(digits.chain(repeat_n('0', count(point.max(1) - len))));
            out.push_str(if rules.point_zero { ".0" } else { "" });
        } else {
            out.extend((point <= 0).then_some('0'));
            out.extend(digits.by_ref().take(count(point)));
            out.push('.');
            out.extend(repeat_n('0', count(-point)).chain(digits));
        }
    }

    fn is_whole(&self) -> bool {
        self.point >= self.len()
    }

    fn same_magnitude(&self, other: &Decimal<'_>) -> bool {
        self.point == other.point && self.digits().eq(other.digits())
    }

    fn digits(&self) -> impl Iterator<Item = char> {
        self.runs[0].bytes().chain(self.runs[1].bytes()).map(char::from)
    }

    fn len(&self) -> i64 {
        length(self.runs[0]) + length(self.runs[1])
    }
}

fn length(digits: &str) -> i64 {
    i64::try_from(digits.len()).unwrap_or(i64::MAX)
}

/// A negative count is none.
fn count(value: i64) -> usize {
    usize::try_from(value).unwrap_or(0)
}
