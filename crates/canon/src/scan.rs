//! Searches that look at eight bytes at a time.

/// The offset of the first quote, backslash or control character at or after `from`, or the length.
#[inline]
pub(crate) fn special(bytes: &[u8], mut from: usize) -> usize {
    while let Some(word) = word_at(bytes, from) {
        let found =
            below(word, 0x20) | below(word ^ every(b'"'), 1) | below(word ^ every(b'\\'), 1);
        if found != 0 {
            return from + found.trailing_zeros() as usize / 8;
        }
        from += 8;
    }
    while bytes.get(from).is_some_and(|&byte| byte >= 0x20 && byte != b'"' && byte != b'\\') {
        from += 1;
    }
    from
}

/// The offset of the first byte at or after `from` that is not a digit, or the length.
#[inline]
pub(crate) fn digits_end(bytes: &[u8], mut from: usize) -> usize {
    while let Some(word) = word_at(bytes, from) {
        let found = (word.wrapping_add(every(0x46)) | word.wrapping_sub(every(b'0'))) & every(0x80);
        if found != 0 {
            return from + found.trailing_zeros() as usize / 8;
        }
        from += 8;
    }
    while bytes.get(from).is_some_and(u8::is_ascii_digit) {
        from += 1;
    }
    from
}

#[inline]
fn word_at(bytes: &[u8], at: usize) -> Option<u64> {
    bytes.get(at..at + 8)?.try_into().ok().map(u64::from_le_bytes)
}

/// Sets the top bit of the first byte that is less than `limit`. Later bytes may be marked
/// wrongly by the borrow, so only the lowest bit counts.
#[inline]
const fn below(word: u64, limit: u8) -> u64 {
    word.wrapping_sub(every(limit)) & !word & every(0x80)
}

#[inline]
const fn every(byte: u8) -> u64 {
    u64::from_le_bytes([byte; 8])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_is_classed_rightly_at_every_offset() {
        for byte in 0..=255u8 {
            for at in 0..20 {
                let mut text = [b'7'; 20];
                text[at] = byte;
                let is_special = byte < 0x20 || byte == b'"' || byte == b'\\';
                assert_eq!(special(&text, 0), if is_special { at } else { 20 });
                assert_eq!(digits_end(&text, 0), if byte.is_ascii_digit() { 20 } else { at });
            }
        }
    }
}
