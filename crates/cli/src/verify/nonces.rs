use std::collections::HashSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use canon::Timestamp;
use vin_receipt::{NonceId, NonceStore, StoreError};

/// The receipts accepted in this run. None expires: with `--at issued` time does not run forward.
#[derive(Default)]
pub(super) struct SeenNonces(Mutex<HashSet<NonceId>>);

impl SeenNonces {
    /// Takes back a receipt that `--strict` refused after all.
    pub(super) fn forget(&self, id: &NonceId) {
        self.set().remove(id);
    }

    fn set(&self) -> MutexGuard<'_, HashSet<NonceId>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl NonceStore for SeenNonces {
    fn contains(&self, id: &NonceId) -> Result<bool, StoreError> {
        Ok(self.set().contains(id))
    }

    fn insert(&self, id: &NonceId, _: Timestamp, _: Timestamp) -> Result<bool, StoreError> {
        Ok(self.set().insert(*id))
    }
}
