use std::fmt;

use zeroize::Zeroizing;

/// Bytes that are wiped on drop and left out of `Debug`.
#[derive(Clone)]
pub struct SecretBytes(Zeroizing<Vec<u8>>);

impl SecretBytes {
    /// The bytes. Copies of them are not wiped.
    pub fn expose(&self) -> &[u8] {
        &self.0
    }

    /// The same text in UTF-8 without a byte-order mark, if this is UTF-8 or is UTF-16 with a mark.
    pub fn to_text(&self) -> Option<Self> {
        let text = crate::file::to_text(&self.0)?;
        Some(text.strip_prefix('\u{feff}').unwrap_or(&text).to_owned().into())
    }
}

impl From<Vec<u8>> for SecretBytes {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Zeroizing::new(bytes))
    }
}

impl From<String> for SecretBytes {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

impl fmt::Debug for SecretBytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretBytes(..)")
    }
}

/// Random bytes from the operating system, for keys, nonces and salts.
///
/// # Errors
/// The operating system has no source of randomness.
#[cfg(feature = "random")]
pub fn random<const N: usize>() -> Result<[u8; N], crate::KeyError> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|e| crate::KeyError::NoRandomness(e.to_string()))?;
    Ok(bytes)
}
