//! The definitions that the user approved, and those that a guard holds back.

use std::collections::HashMap;

use canon::{Json, Timestamp, Value};
use service::database::{Row, Transaction};

use super::{KeyPin, PinStore, accept};
use crate::review::Item;
use crate::{Change, Error, Offer, Subject};

/// A definition that the user approved.
#[derive(Clone, Debug)]
pub struct Approval {
    pub(super) id: String,
    pub(super) item: Item,
    pub(super) approved_at: Timestamp,
}

impl Approval {
    /// The user's name for the server.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// What kind of thing it is.
    pub fn subject(&self) -> Subject {
        self.item.subject
    }

    /// The tool's name. Empty for the instructions.
    pub fn name(&self) -> &str {
        &self.item.name
    }

    /// The SHA-256 of the definition in the `python` dialect, after `signed:` if it was signed.
    pub fn digest(&self) -> String {
        self.item.digest()
    }

    pub(super) fn new(id: &str, item: &Item) -> Self {
        Self { id: id.to_owned(), item: item.clone(), approved_at: service::now().whole_seconds() }
    }

    pub(super) async fn write(&self, change: &mut Transaction) -> Result<(), Error> {
        let (Self { id, item, .. }, time) = (self, self.approved_at.to_string());
        let digest = item.digest();
        let row =
            [id, item.subject.name(), &item.name, &digest, &item.definition, &time].map(Into::into);
        change.run("INSERT OR REPLACE INTO approved VALUES ($1, $2, $3, $4, $5, $6)", &row).await?;
        let release =
            "DELETE FROM held WHERE id = $1 AND subject = $2 AND name = $3 AND digest = $4";
        Ok(change.run(release, &row[..4]).await.map(drop)?)
    }
}

/// The two things that a server shows for the first time, each at its own moment.
#[derive(Clone, Copy)]
pub(crate) enum FirstUse {
    Tools,
    Instructions,
}

impl FirstUse {
    fn name(self) -> &'static str {
        if matches!(self, Self::Tools) { "tools" } else { "instructions" }
    }

    /// Returns whether this call ended it.
    pub(super) async fn end(self, change: &mut Transaction, id: &str) -> Result<bool, Error> {
        let sql = "INSERT OR IGNORE INTO first_uses VALUES ($1, $2) RETURNING 1";
        Ok(!change.run(sql, &[id.into(), self.name().into()]).await?.is_empty())
    }
}

/// An item to hold back, and why approval cannot help if it cannot.
pub(crate) type Held = (Item, Option<String>);

/// The digest in each slot of a server.
#[derive(Default)]
pub(crate) struct Digests {
    pub(crate) approved: HashMap<(Subject, String), String>,
    pub(crate) held: HashMap<(Subject, String), (String, Option<String>)>,
}

impl PinStore {
    /// What the guards of `server` hold back: its key first, then its instructions and its tools.
    ///
    /// # Errors
    /// The store fails.
    pub async fn changes(&self, server: &str) -> Result<Vec<Change>, Error> {
        let sql = "SELECT h.subject, h.name, h.digest, h.definition, h.refusal, a.definition
            FROM held h LEFT JOIN approved a USING (id, subject, name) WHERE id = $1
            ORDER BY h.subject != 'key', h.name, h.subject DESC";
        let pinned = self.key_pin(server).await?.map(|pin| pin.describe().finish().into_string());
        let read = |row: &Row| {
            let (item, before) = (item(row, 0)?, row.optional_text(5)?.map(str::to_owned));
            let before = if item.subject == Subject::Key { pinned.clone() } else { before };
            let refusal = row.optional_text(4)?.map(str::to_owned);
            Ok(Change { server: server.to_owned(), item, before, refusal })
        };
        self.0.read(sql, &[server.into()]).await?.iter().map(read).collect()
    }

    /// Approves exactly what `change` shows, whatever the server has sent since. A change that has
    /// a refusal is not approved.
    ///
    /// # Errors
    /// A key was revoked or its pin changed since, or the store fails.
    pub async fn approve(&self, change: &Change) -> Result<(), Error> {
        let Change { server, item, before, refusal: None } = change else { return Ok(()) };
        let mut transaction = self.0.begin().await?;
        approve(&mut transaction, server, item, before.as_deref()).await?;
        FirstUse::Tools.end(&mut transaction, server).await?;
        FirstUse::Instructions.end(&mut transaction, server).await?;
        Ok(transaction.commit().await?)
    }

    pub(crate) async fn is_first_use(&self, server: &str, part: FirstUse) -> Result<bool, Error> {
        let sql = "SELECT 1 FROM first_uses WHERE id = $1 AND part = $2";
        Ok(self.0.read(sql, &[server.into(), part.name().into()]).await?.is_empty())
    }

    /// Approves `items` if this is the server's first use, for one process of any number.
    pub(crate) async fn enrol(
        &self,
        server: &str,
        part: FirstUse,
        items: &[Item],
    ) -> Result<bool, Error> {
        let mut change = self.0.begin().await?;
        if !part.end(&mut change, server).await? {
            return Ok(false);
        }
        for item in items {
            approve(&mut change, server, item, None).await?;
        }
        Ok(change.commit().await.map(|()| true)?)
    }

    /// With a `name`, only that tool's slots and those without a name.
    pub(crate) async fn digests(&self, server: &str, name: Option<&str>) -> Result<Digests, Error> {
        let sql = "SELECT subject, name, digest, NULL, 0 FROM approved
                WHERE id = $1 AND ($2 IS NULL OR name IN ($2, ''))
            UNION ALL SELECT subject, name, digest, refusal, 1 FROM held
                WHERE id = $1 AND ($2 IS NULL OR name IN ($2, ''))";
        let mut digests = Digests::default();
        for row in self.0.read(sql, &[server.into(), name.into()]).await? {
            let (slot, digest) =
                ((row.parse(0)?, row.text(1)?.to_owned()), row.text(2)?.to_owned());
            if row.integer(4)? == 0 {
                digests.approved.insert(slot, digest);
            } else {
                digests.held.insert(slot, (digest, row.optional_text(3)?.map(str::to_owned)));
            }
        }
        Ok(digests)
    }

    pub(crate) async fn hold(
        &self,
        server: &str,
        hold: &[&Held],
        release: &[&(Subject, String)],
    ) -> Result<(), Error> {
        if hold.is_empty() && release.is_empty() {
            return Ok(());
        }
        let mut change = self.0.begin().await?;
        for (subject, name) in release {
            let sql = "DELETE FROM held WHERE id = $1 AND subject = $2 AND name = $3";
            change.run(sql, &[server, subject.name(), name].map(Into::into)).await?;
        }
        for (item, refusal) in hold {
            let digest = item.digest();
            let texts = [server, item.subject.name(), &item.name, &digest, &item.definition];
            let row = [&texts.map(Into::into)[..], &[refusal.as_deref().into()]].concat();
            change.run("INSERT OR REPLACE INTO held VALUES ($1, $2, $3, $4, $5, $6)", &row).await?;
        }
        Ok(change.commit().await?)
    }
}

async fn approve(
    change: &mut Transaction,
    id: &str,
    item: &Item,
    before: Option<&str>,
) -> Result<(), Error> {
    if item.subject == Subject::Key {
        let read = |text: &str| KeyPin::from_description(id, Json::parse(text)?.value());
        let replaces = before.map(read).transpose()?.map(|pin| pin.key.fingerprint());
        accept(change, &Offer { pin: read(&item.definition)?, replaces }).await?;
    }
    Approval::new(id, item).write(change).await
}

/// Reads the columns `subject, name, digest, definition`.
pub(super) fn item(row: &Row, first: usize) -> Result<Item, Error> {
    let definition = row.json(first + 3)?;
    described(row.parse(first)?, row.text(first + 1)?, row.text(first + 2)?, definition.value())
}

/// What is shown or exported must be what the digest lets pass.
pub(super) fn described(
    subject: Subject,
    name: &str,
    digest: &str,
    definition: Value<'_>,
) -> Result<Item, Error> {
    let item =
        Item { signed: digest.starts_with("signed:"), ..Item::new(subject, name, definition)? };
    if item.digest() != digest {
        let fault = format!("the definition of {} does not have its digest", canon::Quoted(name));
        return Err(service::Error::Database(fault).into());
    }
    Ok(item)
}
