use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use canon::{Base64, Quoted, Report, Timestamp, Window};

use crate::bulk::{self, Accelerator};
use crate::{KeyError, PublicKey, Signature};

/// The keys whose signatures the caller accepts. Every Ed25519 format verifies through this.
///
/// Keep one for as long as you can. A key that has been used a hundred times gets a table, which
/// makes verifying several times faster and changes no verdict. A process holds at most 16 tables,
/// of 2 MB each.
#[derive(Clone, Debug, Default)]
pub struct TrustedKeys {
    all: Vec<TrustedKey>,
    by_id: HashMap<String, TrustedKey>,
    by_bytes: HashMap<[u8; 32], Vec<TrustedKey>>,
    without_id: Vec<TrustedKey>,
    revoked: HashSet<[u8; 32]>,
    /// Keys that a document cannot make trusted by carrying them.
    excluded: HashSet<[u8; 32]>,
    trust_embedded: bool,
}

impl TrustedKeys {
    /// An empty set, which trusts nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Trusts one more key. To rotate, insert the new key under a fresh id, and later remove the
    /// old one.
    ///
    /// # Errors
    /// The id already belongs to a different key or window.
    pub fn insert(&mut self, key: impl Into<TrustedKey>) -> Result<(), KeyError> {
        let key = key.into();
        match key.id().and_then(|id| self.by_id.get_key_value(id)) {
            Some((_, known)) if *known == key => {}
            Some((id, _)) => return Err(KeyError::DuplicateId(id.clone())),
            None => self.add(key),
        }
        Ok(())
    }

    fn add(&mut self, key: TrustedKey) {
        match key.id() {
            Some(id) => drop(self.by_id.insert(id.to_owned(), key.clone())),
            None => self.without_id.push(key.clone()),
        }
        self.by_bytes.entry(*key.public_key().as_bytes()).or_default().push(key.clone());
        self.all.push(key);
    }

    /// Forgets the key with this id, and returns it.
    pub fn remove(&mut self, id: &str) -> Option<TrustedKey> {
        let removed = self.by_id.remove(id)?;
        self.all.retain(|key| *key != removed);
        self.by_bytes.get_mut(removed.public_key().as_bytes())?.retain(|key| *key != removed);
        Some(removed)
    }

    /// Refuses everything signed by `key`, whatever time a document claims and under whatever id
    /// the key is inserted, before or after.
    pub fn revoke(&mut self, key: &PublicKey) {
        self.revoked.insert(*key.as_bytes());
    }

    /// Accepts the key that a document carries even if it was never inserted. That shows only that
    /// the document is consistent with itself: anyone can make one.
    pub fn danger_trust_embedded_keys(&mut self) {
        self.trust_embedded = true;
    }

    /// Keeps [`TrustedKeys::danger_trust_embedded_keys`] from accepting `key`, for a key that is
    /// known to sign only for other purposes.
    pub fn exclude_embedded(&mut self, key: &PublicKey) {
        self.excluded.insert(*key.as_bytes());
    }

    /// The trusted keys, in the order they were inserted.
    pub fn iter(&self) -> impl Iterator<Item = &TrustedKey> {
        self.all.iter()
    }

    /// Finds the trusted key that signed `message`. `signed_at` is the time that the document
    /// claims; a key with a window refuses a document that claims none.
    ///
    /// # Errors
    /// No trusted key fits the hint, the key is revoked or outside its window, or the signature
    /// does not verify.
    pub fn verify(
        &self,
        hint: KeyHint<'_>,
        signed_at: Option<Timestamp>,
        message: &[u8],
        signature: &Signature,
    ) -> Result<TrustedKey, TrustError> {
        let signed = |key: &TrustedKey| key.0.accelerator.verifies(&key.0.key, message, signature);
        self.judge(self.select(hint, signed_at)?, signed_at, signed)
    }

    /// What [`TrustedKeys::verify`] says of each claim, a little faster than one by one. Batches of
    /// a few dozen are enough.
    pub fn verify_all(&self, claims: &[Claim<'_>]) -> Vec<Result<TrustedKey, TrustError>> {
        let selections: Vec<_> =
            claims.iter().map(|claim| self.select(claim.hint, claim.signed_at)).collect();
        let checks = claims.iter().zip(&selections).filter_map(|(claim, selection)| {
            let Entry { key, accelerator, .. } = &*selection.as_ref().ok()?.only()?.0;
            Some((accelerator, key, claim.message, claim.signature))
        });
        let mut verdicts = bulk::verify_all(checks).into_iter();
        let judged = claims.iter().zip(selections).map(|(claim, selection)| {
            let selection = selection?;
            if selection.only().is_none() {
                return self.verify(claim.hint, claim.signed_at, claim.message, claim.signature);
            }
            let signed = verdicts.next() == Some(true);
            self.judge(selection, claim.signed_at, |_| signed)
        });
        judged.collect()
    }

    fn judge(
        &self,
        selection: Selection<'_>,
        signed_at: Option<Timestamp>,
        signed: impl Fn(&TrustedKey) -> bool,
    ) -> Result<TrustedKey, TrustError> {
        match selection {
            Selection::Named(key) if signed(&key) => Ok(key),
            Selection::Named(_) => Err(TrustError::BadSignature),
            Selection::OneOf(keys) => self.usable(keys.iter().filter(|key| signed(key)), signed_at),
        }
    }

    /// A key that the document names is judged before its signature. Otherwise the signature has
    /// to say which key is meant.
    fn select(
        &self,
        hint: KeyHint<'_>,
        at: Option<Timestamp>,
    ) -> Result<Selection<'_>, TrustError> {
        let named = match hint {
            KeyHint::Any if self.all.is_empty() => return Err(TrustError::NoKey),
            KeyHint::Any => return Ok(Selection::OneOf(&self.all)),
            KeyHint::Id(id) => match self.by_id.get(id) {
                Some(key) => self.usable([key], at),
                None if self.without_id.is_empty() => Err(TrustError::UnknownKey(id.to_owned())),
                None => return Ok(Selection::OneOf(&self.without_id)),
            },
            KeyHint::Embedded(bytes) => match self.by_bytes.get(bytes) {
                Some(keys) if !keys.is_empty() => self.usable(keys, at),
                _ if self.revoked.contains(bytes)
                    || (self.trust_embedded && !self.excluded.contains(bytes)) =>
                {
                    let key = PublicKey::from_bytes(bytes).map_err(|_| TrustError::BadSignature)?;
                    self.usable([&TrustedKey::new(key).edit(|key| key.embedded = true)], at)
                }
                _ => Err(TrustError::UntrustedKey(*bytes)),
            },
        };
        named.map(Selection::Named)
    }

    /// The first of `keys` that is in force, or else why the last is not.
    fn usable<'a>(
        &self,
        keys: impl IntoIterator<Item = &'a TrustedKey>,
        signed_at: Option<Timestamp>,
    ) -> Result<TrustedKey, TrustError> {
        let mut refusal = TrustError::BadSignature;
        for key in keys {
            if self.revoked.contains(key.public_key().as_bytes()) {
                return Err(TrustError::Revoked(key.clone()));
            }
            if key.window().contains(signed_at) {
                return Ok(key.clone());
            }
            refusal = TrustError::OutsideWindow { key: key.clone(), signed_at };
        }
        Err(refusal)
    }
}

impl From<PublicKey> for TrustedKeys {
    /// Trusts one key, under any id and at any time.
    fn from(key: PublicKey) -> Self {
        TrustedKey::new(key).into()
    }
}

impl From<TrustedKey> for TrustedKeys {
    fn from(key: TrustedKey) -> Self {
        let mut keys = Self::new();
        keys.add(key);
        keys
    }
}

enum Selection<'a> {
    Named(TrustedKey),
    OneOf(&'a [TrustedKey]),
}

impl Selection<'_> {
    fn only(&self) -> Option<&TrustedKey> {
        match self {
            Self::Named(key) | Self::OneOf([key]) => Some(key),
            Self::OneOf(_) => None,
        }
    }
}

/// The arguments of one [`TrustedKeys::verify`], for [`TrustedKeys::verify_all`].
#[derive(Clone, Copy, Debug)]
pub struct Claim<'a> {
    hint: KeyHint<'a>,
    signed_at: Option<Timestamp>,
    message: &'a [u8],
    signature: &'a Signature,
}

impl<'a> Claim<'a> {
    /// The claim that the key behind `hint` signed `message`.
    pub fn new(
        hint: KeyHint<'a>,
        signed_at: Option<Timestamp>,
        message: &'a [u8],
        signature: &'a Signature,
    ) -> Self {
        Self { hint, signed_at, message, signature }
    }
}

/// What a document says about its signer.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum KeyHint<'a> {
    /// It names an id. If no trusted key has that id, the keys without one are tried.
    Id(&'a str),
    /// It carries a public key, which must also be trusted.
    Embedded(&'a [u8; 32]),
    /// Nothing. Every trusted key is tried.
    Any,
}

/// A public key, with the id it goes by and the window in which it may sign. Cloning is cheap.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct TrustedKey(Arc<Entry>);

#[derive(Clone, Debug, Eq, PartialEq)]
struct Entry {
    key: PublicKey,
    id: Option<String>,
    window: Window,
    embedded: bool,
    accelerator: Accelerator,
}

impl TrustedKey {
    /// A key that may sign under any id and at any time.
    pub fn new(key: PublicKey) -> Self {
        let (window, accelerator) = Default::default();
        Self(Arc::new(Entry { key, id: None, window, embedded: false, accelerator }))
    }

    /// Names the key. Where documents name their key, it then answers to this id alone.
    #[must_use]
    pub fn with_id(self, id: impl Into<String>) -> Self {
        self.edit(|entry| entry.id = Some(id.into()))
    }

    /// Limits the key to documents that claim a time inside `window`. The signer chooses that time,
    /// so a window retires a key but does not contain a stolen one: revoke that.
    #[must_use]
    pub fn with_window(self, window: Window) -> Self {
        self.edit(|entry| entry.window = window)
    }

    /// The key itself.
    pub fn public_key(&self) -> &PublicKey {
        &self.0.key
    }

    /// The id, if it has one.
    pub fn id(&self) -> Option<&str> {
        self.0.id.as_deref()
    }

    /// The window in which it may sign.
    pub fn window(&self) -> Window {
        self.0.window
    }

    /// Records in `report` that this key's signature verified: the checks `key` and `signature`,
    /// or in place of `key` the warning `embedded_key` if only the document vouches for it.
    pub fn record(&self, report: &mut Report) {
        match self.0.embedded {
            true => {
                report.warn("embedded_key", "the key came from the document: anyone can sign so")
            }
            false => report.add_check("key"),
        }
        report.add_check("signature");
    }

    fn edit(mut self, change: impl FnOnce(&mut Entry)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }
}

impl From<PublicKey> for TrustedKey {
    fn from(key: PublicKey) -> Self {
        Self::new(key)
    }
}

impl fmt::Display for TrustedKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fingerprint = self.public_key().fingerprint();
        match self.id() {
            Some(id) => write!(f, "{} (Ed25519 {fingerprint})", Quoted(id)),
            None => write!(f, "Ed25519 {fingerprint}"),
        }
    }
}

/// Why no trusted key vouches for a document.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum TrustError {
    /// No Ed25519 key is trusted at all.
    #[error("no Ed25519 key is trusted")]
    NoKey,
    /// No trusted key has the id that the document names.
    #[error("no trusted key has the id {}", Quoted(.0))]
    UnknownKey(String),
    /// The key inside the document is not trusted.
    #[error("the document carries the key {}, which is not trusted", Base64::Url.encode(.0))]
    UntrustedKey([u8; 32]),
    /// The key is revoked.
    #[error("the key {0} is revoked")]
    Revoked(TrustedKey),
    /// The document's time is outside the key's window.
    #[error("the key {key} is trusted {}, but the document's time is {}", key.window(),
        signed_at.map_or("unreadable".to_owned(), |time| time.to_string()))]
    #[non_exhaustive]
    OutsideWindow {
        /// The key.
        key: TrustedKey,
        /// The time that the document claims.
        signed_at: Option<Timestamp>,
    },
    /// The signature does not verify.
    #[error("the signature does not verify")]
    BadSignature,
}

impl TrustError {
    /// The stable name of the refusal.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::NoKey | Self::UnknownKey(_) => "unknown_key",
            Self::UntrustedKey(_) => "untrusted_key",
            Self::Revoked(_) => "key_revoked",
            Self::OutsideWindow { .. } => "key_expired",
            Self::BadSignature => "signature_invalid",
        }
    }
}
