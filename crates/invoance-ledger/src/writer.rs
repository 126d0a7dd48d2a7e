//! Appending attestations, a group at a time.
//!
//! Each transaction that writes for a tenant takes the tenant's lock. So deduplication, idempotency
//! and the state of traces are decided in order, in the same way on any number of replicas.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use canon::Digest;
use invoance_statement::Envelope;
use keys::Signature;
use service::database::{Database, Param, Row, Transaction, placeholders};
use service::server::Problem;
use service::{Batcher, Error};
use uuid::Uuid;

use crate::api::traces;
use crate::error::damaged;
use crate::tenants::DAY;

/// A signed attestation that may or may not be new.
pub(crate) struct Entry {
    pub(crate) tenant: i64,
    pub(crate) id: Uuid,
    pub(crate) created_at: i64,
    pub(crate) envelope: Envelope,
    /// The statement, and its signature.
    pub(crate) signed: (Vec<u8>, Signature),
    pub(crate) provider: String,
    pub(crate) copies: String,
    /// Of the tenant and its `Idempotency-Key`.
    pub(crate) key: Option<Digest>,
}

/// The status of the reply, and the `created_at` of the one record. The rest follows from the request.
#[derive(Clone, Copy)]
pub(crate) struct Answer {
    pub(crate) status: u16,
    pub(crate) created_at: i64,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Reserve,
    Store,
}

/// `None` says that the key is now reserved.
type Outcome = Result<Option<Answer>, Problem>;

pub(crate) struct Writer(Database, Batcher<(Step, Arc<Entry>), Outcome>);

impl Writer {
    pub(crate) fn spawn(database: &Database) -> Self {
        let (shared, swept) = (database.clone(), AtomicI64::new(0));
        let batcher = Batcher::spawn(128, move |jobs| {
            let (database, now) = (shared.clone(), service::now().unix());
            if swept.fetch_max(now, Ordering::Relaxed) < now {
                let database = database.clone();
                tokio::spawn(async move { database.write(SWEEP, &[(now - 3600).into()]).await });
            }
            commit(database, jobs, now)
        });
        Self(database.clone(), batcher)
    }

    /// Returns once the answer is on disk.
    pub(crate) async fn append(&self, entry: &Arc<Entry>) -> Result<Answer, Problem> {
        if entry.key.is_some()
            && let Some(answer) = self.1.submit((Step::Reserve, Arc::clone(entry))).await??
        {
            return Ok(answer);
        }
        let stored = self.1.submit((Step::Store, Arc::clone(entry))).await;
        if let (Err(_), Some(key)) = (&stored, &entry.key) {
            // If this fails too, the reservation lapses by itself.
            let _ = self
                .0
                .write(
                    "DELETE FROM invoance_idempotency WHERE id = $1 AND status = 202",
                    &[key.into()],
                )
                .await;
        }
        stored??.ok_or_else(|| damaged("an attestation was not stored").into())
    }
}

async fn commit(
    database: Database,
    jobs: Vec<(Step, Arc<Entry>)>,
    now: i64,
) -> Result<Vec<Outcome>, Error> {
    let mut change = database.begin().await?;
    for tenant in jobs.iter().map(|(_, entry)| entry.tenant).collect::<BTreeSet<_>>() {
        change.lock(tenant).await?;
    }
    let entries: Vec<&Entry> = jobs.iter().map(|(_, entry)| &**entry).collect();
    let mut group = Group::load(&mut change, &entries, now).await?;
    let outcomes = jobs.iter().map(|(step, entry)| group.apply(*step, entry)).collect();
    group.save(&mut change).await?;
    change.commit().await.map(|()| outcomes)
}

/// What the database holds of all that a group touches, and what the group adds.
#[derive(Default)]
struct Group<'a> {
    now: i64,
    /// Each attestation's `created_at`.
    stored: HashMap<Uuid, i64>,
    keys: HashMap<Digest, Claim>,
    traces: HashMap<(i64, Uuid), OpenTrace>,
    new_rows: Vec<(&'a Entry, Option<i64>)>,
    changed_keys: BTreeSet<Digest>,
}

/// What an idempotency key stands for.
#[derive(Clone, Copy)]
struct Claim {
    attestation: Uuid,
    answer: Answer,
    kept_until: i64,
}

struct OpenTrace {
    seq: i64,
    sealed: bool,
    count: i64,
    added: i64,
}

impl<'a> Group<'a> {
    async fn load(change: &mut Transaction, entries: &[&Entry], now: i64) -> Result<Self, Error> {
        let mut group = Self { now, ..Self::default() };
        let uuid = |row: &Row, column| Uuid::from_slice(row.bytes(column)?).map_err(damaged);
        let ids = entries.iter().map(|entry| bytes(&entry.id)).collect();
        for row in having_ids(change, "id, created_at FROM invoance_attestations", ids).await? {
            group.stored.insert(uuid(&row, 0)?, row.integer(1)?);
        }
        let keys = entries.iter().filter_map(|entry| entry.key.as_ref().map(Param::from)).collect();
        for row in having_ids(change, "* FROM invoance_idempotency", keys).await? {
            let key = <[u8; 32]>::try_from(row.bytes(0)?).map_err(damaged)?;
            let answer = Answer {
                status: row.integer(2)?.try_into().map_err(damaged)?,
                created_at: row.integer(3)?,
            };
            group.keys.insert(
                key.into(),
                Claim { attestation: uuid(&row, 1)?, answer, kept_until: row.integer(4)? },
            );
        }
        group.keys.retain(|_, claim| claim.kept_until > now);
        let traces: BTreeSet<_> =
            entries.iter().filter_map(|entry| entry.envelope.trace_id()).collect();
        let columns = "tenant, id, seq, event_count, seal FROM invoance_traces";
        for row in having_ids(change, columns, traces.iter().map(bytes).collect()).await? {
            let (seq, count, sealed) =
                (row.integer(2)?, row.integer(3)?, row.optional_text(4)?.is_some());
            group.traces.insert(
                (row.integer(0)?, uuid(&row, 1)?),
                OpenTrace { seq, sealed, count, added: 0 },
            );
        }
        Ok(group)
    }

    fn apply(&mut self, step: Step, entry: &'a Entry) -> Outcome {
        match entry.key.and_then(|key| self.keys.get(&key)) {
            Some(claim) if claim.attestation != entry.id => {
                let message = "this Idempotency-Key was used with another body";
                return Err(Problem::new(409, "idempotency_key_reuse_mismatch", message));
            }
            Some(claim) if step == Step::Reserve || claim.answer.status != PROCESSING => {
                return Ok(Some(claim.answer));
            }
            _ => {}
        }
        // A copy is a duplicate even if its trace has been sealed since.
        if let Some(&created_at) = self.stored.get(&entry.id) {
            return Ok(Some(self.claim(entry, Answer { status: 200, created_at }, DAY)));
        }
        let answer = |status| Answer { status, created_at: entry.created_at };
        let trace = match self.trace(entry) {
            Ok(trace) => trace,
            Err(problem) => {
                // The trace may have been sealed since the key was reserved.
                self.changed_keys.extend(entry.key.filter(|key| self.keys.remove(key).is_some()));
                return Err(problem);
            }
        };
        if step == Step::Reserve {
            self.claim(entry, answer(PROCESSING), 120);
            return Ok(None);
        }
        let trace = trace.map(|trace| {
            trace.added += 1;
            trace.seq
        });
        self.stored.insert(entry.id, entry.created_at);
        self.new_rows.push((entry, trace));
        Ok(Some(self.claim(entry, answer(201), DAY)))
    }

    fn trace(&mut self, entry: &Entry) -> Result<Option<&mut OpenTrace>, Problem> {
        let Some(id) = entry.envelope.trace_id() else { return Ok(None) };
        match self.traces.get_mut(&(entry.tenant, id)).ok_or_else(traces::not_found)? {
            OpenTrace { sealed: true, .. } => Err(traces::not_open()),
            trace if trace.count + trace.added >= MAX_EVENTS => Err(Problem::new(
                409,
                "trace_full",
                format_args!("a trace holds up to {MAX_EVENTS} attestations"),
            )),
            trace => Ok(Some(trace)),
        }
    }

    /// Binds the entry's key, if it has one, to `answer`.
    fn claim(&mut self, entry: &Entry, answer: Answer, seconds: i64) -> Answer {
        if let Some(key) = entry.key {
            self.keys.insert(
                key,
                Claim { attestation: entry.id, answer, kept_until: self.now + seconds },
            );
            self.changed_keys.insert(key);
        }
        answer
    }

    async fn save(self, change: &mut Transaction) -> Result<(), Error> {
        let (mut rows, mut tallies) = (Vec::new(), BTreeMap::new());
        for &(entry @ Entry { tenant, created_at, envelope, signed, provider, .. }, trace) in
            &self.new_rows
        {
            let statement = std::str::from_utf8(&signed.0).map_err(damaged)?;
            let kind = envelope.attestation_type();
            rows.extend([
                bytes(&entry.id),
                (*tenant).into(),
                (*created_at).into(),
                kind.into(),
                provider.into(),
                trace.into(),
            ]);
            let (signature, raw) = (&signed.1.as_bytes()[..], envelope.canonical().as_bytes());
            rows.extend([
                Param::from(statement),
                signature.into(),
                (&entry.copies).into(),
                raw.into(),
            ]);
            *tallies.entry((*tenant, created_at.div_euclid(DAY), kind, provider)).or_insert(0) += 1;
        }
        let table = "invoance_attestations (id, tenant, created_at, type, provider, trace, statement, signature, copies, raw)";
        insert(change, table, &rows, 10, "").await?;

        let tally =
            |((tenant, day, kind, provider), count): ((i64, i64, &'a str, &'a String), i64)| {
                [Param::from(tenant), day.into(), kind.into(), provider.into(), count.into()]
            };
        let add = "ON CONFLICT (tenant, day, type, provider) DO UPDATE SET count = invoance_tallies.count + excluded.count";
        insert(
            change,
            "invoance_tallies",
            &tallies.into_iter().flat_map(tally).collect::<Vec<_>>(),
            5,
            add,
        )
        .await?;

        let mut claims = Vec::new();
        for key in &self.changed_keys {
            match self.keys.get(key) {
                Some(Claim { attestation, answer, kept_until }) => {
                    let numbers =
                        [answer.status.into(), answer.created_at, *kept_until].map(Param::from);
                    claims.extend([key.into(), bytes(attestation)].into_iter().chain(numbers));
                }
                None => drop(
                    change
                        .run("DELETE FROM invoance_idempotency WHERE id = $1", &[key.into()])
                        .await?,
                ),
            }
        }
        let replace = "ON CONFLICT (id) DO UPDATE SET attestation = excluded.attestation, status = excluded.status,
            created_at = excluded.created_at, kept_until = excluded.kept_until";
        insert(change, "invoance_idempotency", &claims, 5, replace).await?;

        for trace in self.traces.values().filter(|trace| trace.added > 0) {
            let sql = "UPDATE invoance_traces SET event_count = event_count + $2 WHERE seq = $1";
            change.run(sql, &[trace.seq.into(), trace.added.into()]).await?;
        }
        Ok(())
    }
}

async fn having_ids(
    change: &mut Transaction,
    columns: &str,
    ids: Vec<Param<'_>>,
) -> Result<Vec<Row>, Error> {
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    change.run(&format!("SELECT {columns} WHERE id IN {}", placeholders(1, ids.len())), &ids).await
}

async fn insert(
    change: &mut Transaction,
    table: &str,
    cells: &[Param<'_>],
    width: usize,
    tail: &str,
) -> Result<(), Error> {
    if !cells.is_empty() {
        let values = placeholders(cells.len() / width, width);
        change.run(&format!("INSERT INTO {table} VALUES {values} {tail}"), cells).await?;
    }
    Ok(())
}

pub(crate) fn bytes(id: &Uuid) -> Param<'_> {
    id.as_bytes()[..].into()
}

pub(crate) const PROCESSING: u16 = 202;
/// With the limit on a context, this keeps every proof below the size that a verifier reads.
const MAX_EVENTS: i64 = 10_000;

/// At most once a second while there is traffic, and a bounded piece each time.
const SWEEP: &str = "DELETE FROM invoance_idempotency WHERE kept_until < $1 AND id IN
    (SELECT id FROM invoance_idempotency WHERE kept_until < $1 LIMIT 20000)";
