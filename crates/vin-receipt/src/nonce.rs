use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use canon::Timestamp;

/// Remembers the receipts that have been accepted.
pub trait NonceStore: Send + Sync {
    /// Whether `id` is recorded. This changes nothing.
    ///
    /// # Errors
    /// The store cannot answer.
    fn contains(&self, id: &NonceId) -> Result<bool, StoreError>;

    /// Records `id` at least until `keep_until` has passed, and says whether it was new. Of several
    /// concurrent calls with one id, exactly one may answer `true`. A verifier calls this last,
    /// when every other check has passed.
    ///
    /// # Errors
    /// The store cannot record it.
    fn insert(
        &self,
        id: &NonceId,
        keep_until: Timestamp,
        now: Timestamp,
    ) -> Result<bool, StoreError>;
}

/// A node's key and one of its nonces, as bytes, so that another spelling is the same receipt.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub struct NonceId {
    /// The node's public key.
    pub key: [u8; 32],
    /// The nonce.
    pub nonce: [u8; 16],
}

/// Why a [`NonceStore`] could not answer.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("the nonce store cannot answer: {0}")]
pub struct StoreError(String);

impl StoreError {
    /// An error with this cause.
    pub fn new(cause: impl Into<String>) -> Self {
        Self(cause.into())
    }
}

/// A [`NonceStore`] in memory, at about 150 bytes a nonce. It forgets a nonce only when its receipt
/// has expired. When it is full it refuses new receipts, since making room would allow a replay.
#[derive(Debug)]
pub struct MemoryNonceStore {
    capacity: usize,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    seen: HashSet<NonceId>,
    by_expiry: BinaryHeap<Reverse<(Timestamp, NonceId)>>,
    /// The expiry of the last nonce that was forgotten.
    forgotten: Option<Timestamp>,
}

impl MemoryNonceStore {
    /// A store for at most `capacity` live nonces.
    pub fn new(capacity: usize) -> Self {
        Self { capacity, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl NonceStore for MemoryNonceStore {
    fn contains(&self, id: &NonceId) -> Result<bool, StoreError> {
        Ok(self.state().seen.contains(id))
    }

    fn insert(
        &self,
        id: &NonceId,
        keep_until: Timestamp,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let mut state = self.state();
        while let Some(&Reverse((expiry, old))) = state.by_expiry.peek()
            && expiry < now
        {
            state.by_expiry.pop();
            state.seen.remove(&old);
            state.forgotten = Some(expiry);
        }
        if state.seen.contains(id) {
            return Ok(false);
        }
        if state.forgotten.is_some_and(|forgotten| keep_until <= forgotten) {
            return Err(StoreError::new("the clock went back, and nonces this old are forgotten"));
        }
        if state.seen.len() >= self.capacity {
            return Err(StoreError::new(format!("it is full with {} live nonces", self.capacity)));
        }
        state.by_expiry.push(Reverse((keep_until, *id)));
        Ok(state.seen.insert(*id))
    }
}
