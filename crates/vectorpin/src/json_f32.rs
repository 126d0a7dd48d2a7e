//! Reads the numbers of a JSON vector as `f32`.
//!
//! An `f32` is written either in its own shortest form, which has at most nine digits, or widened to
//! a double. Going through a double would round the short form twice, so it is read straight.

use canon::{Kind, Value};

use crate::hash::{fits, narrow};

/// The values, and whether any is a double with more bits than its `f32`.
pub(crate) fn read(array: Value<'_>) -> Result<(Vec<f32>, bool), canon::Error> {
    let (mut values, mut narrowed) = (Vec::with_capacity(array.text().len() / 8), false);
    for item in array.require(Kind::Array)?.items() {
        let (value, lost_bits) = match common(item.text().as_bytes()) {
            Some(read) => read,
            None => general(item)?,
        };
        values.push(value);
        narrowed |= lost_bits;
    }
    Ok((values, narrowed))
}

#[inline(never)]
fn general(number: Value<'_>) -> Result<(f32, bool), canon::Error> {
    let double = number.float()?;
    let (mut single, mut narrowed) = (narrow(double), false);
    if !fits(double) {
        let mantissa = number.text().split(['e', 'E']).next().unwrap_or_default();
        match mantissa.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count() {
            0..=9 => single = number.text().parse().unwrap_or(single),
            _ => narrowed = true,
        }
    }
    match single.is_finite() {
        true => Ok((single, narrowed)),
        false => Err(number.invalid("the number overflows an f32")),
    }
}

/// What [`general`] gives, for `d.ddd…` with 8 to 22 decimals; `None` wherever that is in doubt.
/// Nearly every number of an embedding has this form, and `general` would take most of an audit's
/// time over them.
#[inline]
fn common(text: &[u8]) -> Option<(f32, bool)> {
    let negative = text.first() == Some(&b'-');
    let [unit @ b'0'..=b'9', b'.', decimals @ ..] = &text[usize::from(negative)..] else {
        return None;
    };
    let (five_power, scale) = *POWERS.get(decimals.len())?;
    let mut digits = decimal_digits(decimals)?;
    if *unit != b'0' {
        let unit = (u64::from(unit - b'0') * five_power).checked_mul(1 << decimals.len())?;
        digits = digits.checked_add(unit)?;
    }

    // Within four steps of the nearest double, so it narrows alike unless it is that near a tie.
    #[allow(clippy::cast_precision_loss)]
    let estimate = i64::try_from(digits).ok()? as f64 * scale;
    if (estimate.to_bits() & 0x1fff_ffff).abs_diff(0x1000_0000) < 8 {
        return None;
    }
    let bits = narrow(estimate).to_bits();
    let single = f32::from_bits(bits | u32::from(negative) << 31);
    if digits < 1_000_000_000 {
        return Some((single, false));
    }

    // The f32 is m × 2^e, and the text reads as that same double if it is within 2^(e-30) of it.
    // Times 5^n × 2^-e, that is |digits × 2^(-e-n) - m × 5^n| < 5^n / 2^30. The difference is small,
    // so the low 64 bits of each side give it. Below a power of two the doubles are closer together.
    let (m, minus_e) = (u64::from(bits & 0x7f_ffff | 0x80_0000), 150 - (bits >> 23));
    let scaled = digits.checked_shl(minus_e.checked_sub(decimals.len().try_into().ok()?)?)?;
    let distance = scaled.wrapping_sub(m.wrapping_mul(five_power)).cast_signed().unsigned_abs();
    match distance <= five_power >> 30 {
        _ if m == 0x80_0000 => None,
        true => Some((single, false)),
        // With trailing zeros it may have only nine significant digits after all.
        false => (digits % 10 != 0).then_some((single, true)),
    }
}

/// The value of 8 to 23 digits, taken eight at a time.
#[inline]
fn decimal_digits(text: &[u8]) -> Option<u64> {
    let word = |bytes: &[u8; 8]| u64::from_le_bytes(*bytes) ^ 0x3030_3030_3030_3030;
    let (head, last) =
        (word(text.first_chunk()?) << (56 - 8 * (text.len() % 8)) << 8, word(text.last_chunk()?));
    let (high, middle) = match text.last_chunk::<16>() {
        Some(tail) => (head, word(tail.first_chunk()?)),
        None => (0, head),
    };
    let stray = |bytes: u64| bytes | bytes.wrapping_add(0x0606_0606_0606_0606);
    if (stray(high) | stray(middle) | stray(last)) & 0xf0f0_f0f0_f0f0_f0f0 != 0 {
        return None;
    }
    let high = Some(eight_digits(high)).filter(|&high| high < 900)?;
    Some((high * 100_000_000 + eight_digits(middle)) * 100_000_000 + eight_digits(last))
}

/// Each byte is a digit's value, the first digit lowest. Neighbours merge into pairs, fours and eight.
#[inline]
fn eight_digits(bytes: u64) -> u64 {
    let pairs = bytes.wrapping_mul(10 << 8 | 1) >> 8 & 0x00ff_00ff_00ff_00ff;
    let fours = pairs.wrapping_mul(100 << 16 | 1) >> 16 & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

/// `5^n`, and the double nearest to `10^-n`.
static POWERS: [(u64, f64); 23] = {
    let (mut powers, mut n, mut ten_power) = ([(1, 1.0); 23], 1, 10.0);
    while n < powers.len() {
        powers[n] = (powers[n - 1].0 * 5, 1.0 / ten_power);
        (n, ten_power) = (n + 1, ten_power * 10.0);
    }
    powers
};

#[cfg(test)]
mod tests {
    use canon::Json;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Whether the short cut answered. If it did, it must agree with the standard library's parser.
    fn agrees(text: &str) -> bool {
        let slow = general(Json::parse(text).unwrap().value()).unwrap();
        let fast = common(text.as_bytes());
        assert!(
            fast.is_none_or(|fast| (fast.0.to_bits(), fast.1) == (slow.0.to_bits(), slow.1)),
            "{text}"
        );
        fast.is_some()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn the_short_cut_agrees_around_every_f32_and_every_tie(
            exponent in 80..131u32,
            fraction in prop_oneof![8 => 0..1u32 << 23, 1 => 0..2u32, 1 => Just((1 << 23) - 1)],
            negative: bool,
        ) {
            let single = f32::from_bits(u32::from(negative) << 31 | exponent << 23 | fraction);
            agrees(&single.to_string());
            for offset in [0, 1, -1, 2, 1 << 28, (1 << 28) + 1, (1 << 28) - 1, (1 << 28) + 9, 12_345_678] {
                let double = f64::from_bits(f64::from(single).to_bits().wrapping_add_signed(offset));
                agrees(&double.to_string());
                agrees(&format!("{double:e}"));
                (7..24).for_each(|decimals| _ = agrees(&format!("{double:.decimals$}")));
            }
        }

        #[test]
        fn the_short_cut_agrees_on_any_digits(text in "-?[0-9]\\.0{0,12}[0-9]{1,20}0{0,9}(e-?[0-9])?") {
            agrees(&text);
        }
    }

    #[test]
    fn the_short_cut_takes_what_embeddings_hold() {
        for text in
            ["-0.006929283495992422", "0.012345679", "1.2345678806304932", "0.12345678901234568"]
        {
            assert!(agrees(text), "{text}");
        }
    }
}
