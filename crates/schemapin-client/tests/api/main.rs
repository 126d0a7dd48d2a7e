//! The public API, with publishers in a folder and a scripted MCP server in memory.
#![cfg(test)]

mod guard;
mod trust;

use std::path::PathBuf;

use schemapin::{SigningKey, WellKnown};
use schemapin_client::{PinStore, Resolver, Trust};

const DOMAIN: &str = "tools.example";

fn key(number: u8) -> SigningKey {
    SigningKey::from_bytes(&[number; 32]).unwrap()
}

struct World(tempfile::TempDir);

impl World {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn publish(&self, current: u8, revoked: &[u8]) {
        let revoked = revoked.iter().map(|&number| key(number).public_key().fingerprint());
        let document =
            revoked.fold(WellKnown::new(key(current).public_key()), WellKnown::with_revoked);
        std::fs::write(self.path("tools.example.json"), document.to_string()).unwrap();
    }

    fn go_down(&self) {
        std::fs::remove_file(self.path("tools.example.json")).unwrap();
    }

    async fn store(&self) -> PinStore {
        PinStore::open(&self.path("pins.db")).await.unwrap()
    }

    async fn trust(&self) -> Trust {
        Trust::new(self.store().await, Resolver::offline([self.path("")]))
    }

    /// Approves everything that is held back, and returns what the user was shown.
    async fn approve(&self) -> String {
        let (store, mut shown) = (self.store().await, String::new());
        for change in store.changes("s").await.unwrap() {
            store.approve(&change).await.unwrap();
            shown += &change.to_string();
        }
        shown
    }
}
