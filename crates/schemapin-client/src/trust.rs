//! Which key may vouch for a tool: sections 7.2, 8.3 and 9, with memory.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use canon::{Report, Warning};
use schemapin::{Decision, Fingerprint, PublicKey, Revocations, WellKnown, decide};

use crate::{Domain, Error, KeyPin, PinStore, Publisher, Resolver};

/// Joins discovery with the pin store.
#[derive(Debug)]
#[must_use]
pub struct Trust {
    pub(crate) store: PinStore,
    resolver: Resolver,
    given: Option<WellKnown>,
    strict: bool,
    reuse: Duration,
    last: Mutex<Option<Discovery>>,
}

#[derive(Clone, Debug)]
struct Discovery {
    domain: Domain,
    result: Result<Publisher, Error>,
    at: Instant,
    lasts: Duration,
}

impl Trust {
    /// Asks the publisher each time, and falls back on the pinned key if that fails.
    pub fn new(store: PinStore, resolver: Resolver) -> Self {
        let (reuse, last) = (Duration::ZERO, Mutex::default());
        Self { store, resolver, given: None, strict: false, reuse, last }
    }

    /// Refuses instead of falling back, when the publisher's revocations cannot be read.
    pub fn strict(self, strict: bool) -> Self {
        Self { strict, ..self }
    }

    /// Reuses the publisher's answer for this long, and so may see a revocation that much later.
    pub fn reuse_for(self, reuse: Duration) -> Self {
        Self { reuse, ..self }
    }

    /// Trusts this key alone, in place of discovery and pins.
    pub fn only(self, publisher: WellKnown) -> Self {
        Self { given: Some(publisher), ..self }
    }

    /// The keys for the tool or server that the user calls `id`. Its domain is `chosen` by the
    /// user, or else the pinned one, or else the one `claimed` beside its signature. Every
    /// revocation that this finds is stored first.
    ///
    /// # Errors
    /// No key can be used, or the store fails.
    pub async fn keys(
        &self,
        id: &str,
        chosen: Option<&Domain>,
        claimed: Option<&str>,
    ) -> Result<Keys, Error> {
        let pin = self.store.key_pin(id).await?;
        let known = chosen.or(pin.as_ref().map(|pin| &pin.domain));
        let mut keys = Keys::default();
        if let Some(domain) = pin.as_ref().map(|pin| &pin.domain) {
            keys.revoked = self.store.revocations(domain).await?;
        }
        if let Some(given) = &self.given {
            keys.revoked.extend(given.revocations().iter());
            if let Some(domain) = chosen {
                keys.revoked.extend(self.store.revocations(domain).await?.iter());
            }
            return Ok(Keys { pinned: Some(*given.public_key()), ..keys });
        }
        let domain = match known {
            Some(domain) => domain.clone(),
            None => claimed.ok_or(Error::NoKey)?.parse()?,
        };
        let (document, failure) = match self.discover(&domain).await {
            Ok(Publisher { document, incomplete }) => (Some(document), incomplete),
            Err(error) => (None, Some(error)),
        };
        let listed = document.as_ref().map_or(&NONE, WellKnown::revocations);
        keys.revoked.extend(self.store.revoke(&domain, listed).await?.iter());

        keys.replaces = pin.as_ref().map(|pin| pin.key.fingerprint());
        keys.pinned = pin.filter(|pin| pin.domain == domain).map(|pin| pin.key);
        if let Some(failure) = failure {
            // A key that might be revoked is never pinned.
            if self.strict || keys.pinned.is_none() {
                return Err(failure);
            }
            let news =
                format!("using the pinned key, and a new revocation would be missed: {failure}");
            keys.notes.warn("publisher_unreachable", news);
            return Ok(keys);
        }
        match decide(keys.pinned.as_ref(), document.as_ref(), &keys.revoked) {
            Decision::Pinned(_) => {}
            Decision::Revoked(key) => return Err(schemapin::Error::KeyRevoked(key).into()),
            Decision::FirstUse(key) | Decision::KeyChanged { offered: key, .. } => {
                let developer = document.as_ref().and_then(WellKnown::developer_name);
                if keys.pinned.is_some() {
                    let news = format!("{domain} now publishes another key, {}", key.fingerprint());
                    keys.notes.warn("key_superseded", news);
                }
                keys.offered = Some(KeyPin::new(id, domain, key, developer));
            }
            _ => return Err(Error::NoKey),
        }
        Ok(keys)
    }

    async fn discover(&self, domain: &Domain) -> Result<Publisher, Error> {
        let last = || self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let fresh = |last: &Discovery| last.domain == *domain && last.at.elapsed() < last.lasts;
        if let Some(last) = last().clone().filter(fresh) {
            return last.result;
        }
        let start = Instant::now();
        let result = self.resolver.resolve(domain).await;
        // A host that hangs would otherwise hold up every call.
        let lasts = match &result {
            Ok(Publisher { incomplete: None, .. }) => self.reuse,
            _ if start.elapsed() >= Duration::from_secs(4) => Duration::from_secs(30),
            _ => Duration::ZERO,
        };
        let (domain, at) = (domain.clone(), Instant::now());
        *last() = Some(Discovery { domain, result: result.clone(), at, lasts });
        result
    }
}

static NONE: Revocations = Revocations::new();

/// The keys that may have signed for one tool or server, at one moment.
#[derive(Clone, Debug, Default)]
pub struct Keys {
    pinned: Option<PublicKey>,
    offered: Option<KeyPin>,
    replaces: Option<Fingerprint>,
    revoked: Revocations,
    notes: Report,
}

impl Keys {
    /// Tries `verify` with the pinned key, and then with another that the publisher offers.
    ///
    /// # Errors
    /// Neither key signed, or the one that did is revoked.
    pub fn check<T>(
        &self,
        verify: impl Fn(&PublicKey, &Revocations) -> Result<T, schemapin::Error>,
    ) -> Result<Standing<T>, Error> {
        let refusal = match self.pinned.map(|key| verify(&key, &self.revoked)) {
            Some(Ok(verified)) => return Ok(Standing::Trusted(verified)),
            Some(Err(refusal)) => Some(refusal),
            None => None,
        };
        match self.offered.as_ref().map(|pin| (pin, verify(&pin.key, &self.revoked))) {
            Some((pin, Ok(_))) => Ok(Standing::NeedsConsent(Box::new(Offer {
                pin: pin.clone(),
                replaces: self.replaces,
            }))),
            Some((_, Err(other))) => Err(refusal.unwrap_or(other).into()),
            None => Err(refusal.map_or(Error::NoKey, Error::from)),
        }
    }

    /// What the user should be told: `publisher_unreachable`, or `key_superseded`.
    pub fn notice(&self) -> Option<&Warning> {
        self.notes.warnings().first()
    }
}

/// The result of a signature that verifies.
#[derive(Clone, Debug)]
#[must_use]
#[allow(clippy::exhaustive_enums, reason = "a caller must handle each case to be safe")]
pub enum Standing<T> {
    /// The pinned key signed.
    Trusted(T),
    /// A key that is not pinned signed. Refuse, unless the user agrees to [`PinStore::accept`].
    NeedsConsent(Box<Offer>),
}

/// A key under which a signature has verified, and which the user may pin.
#[derive(Clone, Debug)]
pub struct Offer {
    pub(crate) pin: KeyPin,
    pub(crate) replaces: Option<Fingerprint>,
}

impl Offer {
    /// The pin that consent would store.
    pub fn pin(&self) -> &KeyPin {
        &self.pin
    }

    /// The key that is pinned now. `None` on first use.
    pub fn replaces(&self) -> Option<Fingerprint> {
        self.replaces
    }

    /// The name of the refusal without consent.
    pub fn reason(&self) -> &'static str {
        if self.replaces.is_some() { "key_pin_mismatch" } else { "key_not_pinned" }
    }
}
