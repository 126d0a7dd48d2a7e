//! Things that may be used once: request ids, payment authorizations and receipts' nonces.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use canon::{Digest, Hasher};
use service::database::{Database, Migration, Param, Schema, placeholders};
use service::{Batcher, Error};

/// Names one such thing. It is a digest, so every row has one size and none holds a client's text.
pub(crate) fn id(kind: &str, parts: &[&[u8]]) -> Digest {
    let mut hasher = Hasher::default();
    for part in [kind.as_bytes()].iter().chain(parts) {
        hasher.update((part.len() as u64).to_be_bytes());
        hasher.update(part);
    }
    hasher.finish()
}

pub(crate) struct Reservations {
    database: Database,
    writer: Batcher<(Digest, i64), bool>,
}

impl Reservations {
    pub(crate) async fn open(location: &str) -> Result<Self, Error> {
        let (database, swept) =
            (Database::open(location, &SCHEMA).await?, Arc::new(AtomicI64::new(0)));
        let shared = database.clone();
        let writer = Batcher::spawn(128, move |wanted| {
            reserve_all(shared.clone(), wanted, Arc::clone(&swept))
        });
        Ok(Self { database, writer })
    }

    /// Takes `id` through the second `until`. Of any number of callers on any number of replicas,
    /// one gets `true`.
    pub(crate) async fn reserve(&self, id: Digest, until: i64) -> Result<bool, Error> {
        self.writer.submit((id, until)).await
    }

    pub(crate) async fn is_taken(&self, id: &Digest) -> Result<bool, Error> {
        let sql = "SELECT 1 FROM vin_reservations WHERE id = $1 AND kept_until >= $2";
        Ok(!self.database.read(sql, &[id.into(), service::now().unix().into()]).await?.is_empty())
    }

    /// Gives back what the caller reserved. If that fails, it stays taken until it expires.
    pub(crate) async fn release(&self, id: &Digest, until: i64) {
        let sql = "DELETE FROM vin_reservations WHERE id = $1 AND kept_until = $2";
        if let Err(error) = self.database.write(sql, &[id.into(), until.into()]).await {
            tracing::error!(%error, "cannot release a reservation");
        }
    }
}

async fn reserve_all(
    database: Database,
    wanted: Vec<(Digest, i64)>,
    swept: Arc<AtomicI64>,
) -> Result<Vec<bool>, Error> {
    let now = service::now().unix();
    if swept.fetch_max(now, Ordering::Relaxed) < now {
        let database = database.clone();
        tokio::spawn(async move { database.write(SWEEP, &[(now - SWEEP_AFTER).into()]).await });
    }
    // The first of each id competes. In order of id, two replicas cannot deadlock.
    let firsts: BTreeMap<_, _> = wanted.iter().rev().copied().collect();
    let sql = format!(
        "INSERT INTO vin_reservations (id, kept_until) VALUES {} ON CONFLICT (id)
         DO UPDATE SET kept_until = excluded.kept_until WHERE vin_reservations.kept_until < ${} RETURNING id",
        placeholders(firsts.len(), 2),
firsts.len() * 2 + 1
    );
    let rows = firsts.iter().flat_map(|(id, until)| [id.into(), Param::from(*until)]);
    let rows = database.write(&sql, &rows.chain([now.into()]).collect::<Vec<_>>()).await?;
    let mut won = rows.iter().map(|row| row.bytes(0)).collect::<Result<HashSet<_>, _>>()?;
    Ok(wanted.iter().map(|(id, _)| won.remove(&id.as_bytes()[..])).collect())
}

/// At most once a second while there is traffic, and a bounded piece each time.
const SWEEP: &str = "DELETE FROM vin_reservations WHERE kept_until < $1 AND id IN
    (SELECT id FROM vin_reservations WHERE kept_until < $1 LIMIT 20000)";
/// Another replica's clock may be this far behind.
const SWEEP_AFTER: i64 = 60;

const SCHEMA: Schema = Schema::new(
    "vin",
    &[Migration::new(
        "CREATE TABLE vin_reservations (id BLOB PRIMARY KEY, kept_until BIGINT NOT NULL) WITHOUT ROWID;
         CREATE INDEX vin_reservations_by_time ON vin_reservations (kept_until);",
        "CREATE TABLE vin_reservations (id BYTEA PRIMARY KEY, kept_until BIGINT NOT NULL);
         CREATE INDEX vin_reservations_by_time ON vin_reservations (kept_until);",
    )],
);

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_reservation_is_won_once_expires_and_is_swept() {
        let (folder, now) = (tempfile::tempdir().unwrap(), service::now().unix());
        let store = Reservations::open(folder.path().join("db").to_str().unwrap()).await.unwrap();
        let [live, lapsed, old] = ["live", "lapsed", "old"].map(|name| id(name, &[]));
        let twice = tokio::join!(store.reserve(live, now + 999), store.reserve(live, now + 998));
        assert_eq!(twice, (Ok(true), Ok(false)));
        store.release(&live, now + 998).await;
        assert_eq!(store.reserve(live, now + 999).await, Ok(false));

        assert_eq!(store.reserve(lapsed, now - 1).await, Ok(true));
        assert_eq!(store.is_taken(&lapsed).await, Ok(false));
        assert_eq!(store.reserve(lapsed, now + 999).await, Ok(true));

        store.reserve(old, now - 999).await.unwrap();
        while store.database.read("SELECT 1 FROM vin_reservations", &[]).await.unwrap().len() != 2 {
            assert!(service::now().unix() < now + 900, "the old row was never swept");
            assert_eq!(store.reserve(live, now + 999).await, Ok(false));
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
    }
}
