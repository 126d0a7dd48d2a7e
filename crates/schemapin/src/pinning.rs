use crate::{Fingerprint, PublicKey, Revocations, WellKnown};

/// Decides which key may vouch for a tool, following sections 7.2, 8.3 and 9.
///
/// `pinned` is the key stored for the tool, `discovered` is the publisher's document if it could be
/// fetched, and `remembered` is every revocation seen before, which holds when the publisher is
/// unreachable or stops listing it.
pub fn decide(
    pinned: Option<&PublicKey>,
    discovered: Option<&WellKnown>,
    remembered: &Revocations,
) -> Decision {
    let revoked = |key: &PublicKey| {
        let listed = |list: &Revocations| list.contains(&key.fingerprint());
        listed(remembered) || discovered.is_some_and(|document| listed(document.revocations()))
    };
    match (pinned, discovered.map(WellKnown::public_key)) {
        (None, None) => Decision::NoKey,
        (Some(key), None) | (_, Some(key)) if revoked(key) => Decision::Revoked(key.fingerprint()),
        (Some(&key), None) => Decision::PinnedOffline(key),
        (None, Some(&key)) => Decision::FirstUse(key),
        (Some(&pinned), Some(&offered)) if pinned == offered => Decision::Pinned(pinned),
        (Some(pinned), Some(&offered)) => {
            Decision::KeyChanged { pinned: *pinned, offered, pinned_revoked: revoked(pinned) }
        }
    }
}

/// What a client should do next. Store a key only after a signature has verified under it and the
/// user has agreed.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[must_use]
#[non_exhaustive]
pub enum Decision {
    /// Verify with the pinned key, which the publisher still offers.
    Pinned(PublicKey),
    /// Verify with the pinned key. The publisher was not reached, so a new revocation may be missed.
    PinnedOffline(PublicKey),
    /// Nothing is pinned. Verify with this key, then ask the user before pinning it.
    FirstUse(PublicKey),
    /// The publisher offers another key. Refuse (`key_pin_mismatch`) unless the user consents.
    #[non_exhaustive]
    KeyChanged {
        /// The stored key.
        pinned: PublicKey,
        /// The publisher's key.
        offered: PublicKey,
        /// Whether the stored key is revoked, and so must not be used in any case.
        pinned_revoked: bool,
    },
    /// The key that would be used is revoked. Refuse (`key_revoked`).
    Revoked(Fingerprint),
    /// There is no key at all. Refuse (`key_not_found`).
    NoKey,
}
