use base64::Engine;
use base64::engine::GeneralPurpose;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD, URL_SAFE, URL_SAFE_NO_PAD};

/// The two spellings of base64 that the formats use.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Base64 {
    /// `+` and `/`, with padding.
    Standard,
    /// `-` and `_`, without padding.
    Url,
}

impl Base64 {
    /// Encodes `bytes`.
    pub fn encode(self, bytes: impl AsRef<[u8]>) -> String {
        self.engine().encode(bytes)
    }

    /// Decodes text that [`Base64::encode`] could have written, and no other.
    pub fn decode(self, text: &str) -> Option<Vec<u8>> {
        self.engine().decode(text).ok()
    }

    /// Decodes either alphabet, padded or not. White space and stray final bits are still refused.
    pub fn decode_any(text: &str) -> Option<Vec<u8>> {
        let engine = match (text.contains(['+', '/']), text.ends_with('=')) {
            (true, true) => &STANDARD,
            (true, false) => &STANDARD_NO_PAD,
            (false, true) => &URL_SAFE,
            (false, false) => &URL_SAFE_NO_PAD,
        };
        engine.decode(text).ok()
    }

    fn engine(self) -> &'static GeneralPurpose {
        match self {
            Self::Standard => &STANDARD,
            Self::Url => &URL_SAFE_NO_PAD,
        }
    }
}

/// Writes lower-case hex.
pub fn to_hex(bytes: impl AsRef<[u8]>) -> String {
    // Several times faster than `hex::encode`, which goes by characters.
    let mut digits = vec![0; bytes.as_ref().len() * 2];
    let _ = hex::encode_to_slice(bytes, &mut digits);
    String::from_utf8(digits).unwrap_or_default()
}

/// Reads hex in either case.
pub fn from_hex(text: &str) -> Option<Vec<u8>> {
    let mut bytes = vec![0; text.len() / 2];
    hex::decode_to_slice(text, &mut bytes).ok().map(|()| bytes)
}
