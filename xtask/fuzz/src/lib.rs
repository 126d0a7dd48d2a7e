//! What the targets share. In each format, what a signer accepts must verify, and nothing else may
//! verify under that signer's key.

use std::sync::LazyLock;

use canon::Timestamp;
use keys::{SigningKey, TrustedKeys};

/// No vector is signed with this key.
pub static KEY: LazyLock<SigningKey> = LazyLock::new(|| SigningKey::from_seed(&[0xf2; 32]));
pub static TRUSTED: LazyLock<TrustedKeys> = LazyLock::new(|| KEY.public_key().into());

/// Lets the vectors that seed a run reach the checks after the signature.
pub static ANYONE: LazyLock<TrustedKeys> = LazyLock::new(|| {
    let mut keys = TrustedKeys::new();
    keys.danger_trust_embedded_keys();
    keys
});

pub const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);
