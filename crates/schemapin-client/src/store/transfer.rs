//! Export and import.

use std::fmt;
use std::io::Read;
use std::path::Path;

use canon::{Json, Kind, Quoted, Timestamp, Value, quote};
use schemapin::Fingerprint;
use service::database::{Database, Row};
use service::json_array;

use super::approvals::{described, item};
use super::{Approval, FirstUse, KEY_PIN, KeyPin, PinStore, REVOKE};
use crate::tool::{object, versioned};
use crate::{Domain, Error};

/// Everything that a store trusts or distrusts. `Display` writes the export format, version 1.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Snapshot {
    /// The pinned keys.
    pub keys: Vec<KeyPin>,
    /// The approved tools and instructions.
    pub approvals: Vec<Approval>,
    /// The revoked keys, by their publisher's host.
    pub revocations: Vec<(Domain, Fingerprint)>,
    /// What another program's store holds that has no meaning here.
    pub left_out: Vec<String>,
    /// The servers that are past their first use.
    servers: Vec<String>,
}

/// What an import did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Imported {
    /// How many keys and approvals are now as the snapshot has them.
    pub taken: usize,
    /// Those that were kept as they are here, although the snapshot differs.
    pub conflicts: Vec<String>,
}

impl PinStore {
    /// Reads the whole store.
    ///
    /// # Errors
    /// The store fails.
    pub async fn export(&self) -> Result<Snapshot, Error> {
        let (mut view, mut tables) = (self.0.begin().await?, Vec::new());
        for sql in [
            "SELECT * FROM key_pins ORDER BY id",
            "SELECT * FROM approved WHERE subject != 'key' ORDER BY id, name, subject",
            "SELECT * FROM revocations ORDER BY host, fingerprint",
            "SELECT DISTINCT id FROM first_uses ORDER BY id",
        ] {
            tables.push(view.run(sql, &[]).await?);
        }
        fn each<T>(rows: &[Row], read: impl Fn(&Row) -> Result<T, Error>) -> Result<Vec<T>, Error> {
            rows.iter().map(read).collect()
        }
        let approval = |row: &Row| {
            Ok(Approval {
                id: row.text(0)?.to_owned(),
                item: item(row, 1)?,
                approved_at: row.parse(5)?,
            })
        };
        Ok(Snapshot {
            keys: each(&tables[0], KeyPin::from_row)?,
            approvals: each(&tables[1], approval)?,
            revocations: each(&tables[2], |row| Ok((row.parse(0)?, row.parse(1)?)))?,
            servers: each(&tables[3], |row| Ok(row.text(0)?.to_owned()))?,
            left_out: Vec::new(),
        })
    }

    /// Adds a snapshot, whole or not at all. What is pinned differently here stays, unless `replace`.
    ///
    /// # Errors
    /// The store fails.
    pub async fn import(&self, snapshot: &Snapshot, replace: bool) -> Result<Imported, Error> {
        let (mut change, mut done) = (self.0.begin().await?, Imported::default());
        for (domain, key) in &snapshot.revocations {
            change.run(REVOKE, &[domain.host().into(), (&key.to_string()).into()]).await?;
        }
        for pin in &snapshot.keys {
            let here = change.run(KEY_PIN, &[(&pin.id).into()]).await?;
            let here = here.first().map(KeyPin::from_row).transpose()?;
            if !replace
                && here.is_some_and(|here| (here.key, &here.domain) != (pin.key, &pin.domain))
            {
                done.conflicts.push(format!("the key of {}", Quoted(&pin.id)));
                continue;
            }
            pin.write(&mut change).await?;
            done.taken += 1;
        }
        for approval @ Approval { id, item, .. } in &snapshot.approvals {
            let sql = "SELECT 1 FROM approved WHERE id = $1 AND subject = $2 AND name = $3 AND digest != $4";
            let digest = item.digest();
            let other = change
                .run(sql, &[id, item.subject.name(), &item.name, &digest].map(Into::into))
                .await?;
            if !replace && !other.is_empty() {
                done.conflicts.push(format!(
                    "{} {} of {}",
                    item.subject,
                    Quoted(&item.name),
                    Quoted(id)
                ));
                continue;
            }
            approval.write(&mut change).await?;
            done.taken += 1;
        }
        for server in &snapshot.servers {
            FirstUse::Tools.end(&mut change, server).await?;
            FirstUse::Instructions.end(&mut change, server).await?;
        }
        change.commit().await?;
        Ok(done)
    }
}

impl Snapshot {
    /// Reads an export, or the `pinned_keys.db` of upstream's Python package, which is not changed.
    ///
    /// # Errors
    /// The file cannot be read, or one of its entries is malformed.
    pub async fn read(path: &Path) -> Result<Self, Error> {
        let mut head = [0; 15];
        let _ = std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut head));
        if &head != b"SQLite format 3" {
            return Self::from_json(service::read_text(path)?);
        }
        let python = Database::open_read_only(path)?;
        let pins = "SELECT json_group_array(json_object('tool_id', tool_id, 'domain', domain,
            'public_key_pem', public_key_pem, 'developer_name', developer_name, 'pinned_at', pinned_at))
            FROM pinned_keys";
        let rows = python.read(pins, &[]).await.map_err(|error| Error::reading(path, error))?;
        let mut snapshot = Self::from_json(rows.first().map_or(Ok("[]"), |row| row.text(0))?)?;
        let policies = "SELECT domain, policy FROM domain_policies WHERE policy != 'default'";
        for row in python.read(policies, &[]).await.unwrap_or_default() {
            snapshot.left_out.push(format!(
                "the policy {} for {}",
                Quoted(row.text(1)?),
                Quoted(row.text(0)?)
            ));
        }
        Ok(snapshot)
    }

    /// Reads our export, or the array that upstream's Python package exports.
    ///
    /// # Errors
    /// It is of a later version, or one of its entries is malformed.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        let json = Json::parse(json)?;
        if json.value().kind() == Kind::Array {
            let keys = json.value().items().map(read_key).collect::<Result<_, _>>()?;
            return Ok(Self { keys, ..Self::default() });
        }
        let export = versioned(json.value())?;
        let list = |name| export.field(name)?.require(Kind::Array).map(Value::items);
        let revocation =
            |entry| Ok::<_, Error>((parsed(entry, "host")?, parsed(entry, "fingerprint")?));
        Ok(Self {
            keys: list("keys")?.map(read_key).collect::<Result<_, _>>()?,
            approvals: list("approvals")?.map(read_approval).collect::<Result<_, _>>()?,
            revocations: list("revocations")?.map(revocation).collect::<Result<_, _>>()?,
            servers: list("servers")?
                .map(|id| id.string().map(str::to_owned))
                .collect::<Result<_, _>>()?,
            left_out: Vec::new(),
        })
    }
}

impl fmt::Display for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys = self.keys.iter().map(|pin| {
            pin.describe()
                .string("tool_id", &pin.id)
                .string("pinned_at", &pin.pinned_at.to_string())
                .finish()
        });
        let approvals = self.approvals.iter().map(|Approval { id, item, approved_at }| {
            object()
                .string("id", id)
                .string("subject", item.subject.name())
                .string("name", &item.name)
                .string("digest", &item.digest())
                .string("approved_at", &approved_at.to_string())
                .raw("definition", &item.definition)
                .finish()
        });
        let revocations = self.revocations.iter().map(|(domain, key)| {
            object().string("host", domain.host()).string("fingerprint", &key.to_string()).finish()
        });
        object()
            .integer("version", 1)
            .raw("keys", json_array(keys))
            .raw("approvals", json_array(approvals))
            .raw("revocations", json_array(revocations))
            .raw("servers", json_array(self.servers.iter().map(|id| quote(id))))
            .finish()
            .fmt(f)
    }
}

fn read_key(entry: Value<'_>) -> Result<KeyPin, Error> {
    let pin = KeyPin::from_description(entry.field("tool_id")?.string()?, entry)?;
    // Older releases of the Python package write UTC without saying so.
    let written = entry.get("pinned_at").and_then(Value::as_str).unwrap_or_default();
    let time = written.parse::<Timestamp>().or_else(|_| format!("{written}Z").parse());
    Ok(KeyPin { pinned_at: time.unwrap_or(pin.pinned_at), ..pin })
}

fn read_approval(entry: Value<'_>) -> Result<Approval, Error> {
    let text = |name| entry.field(name)?.string();
    let item = described(
        parsed(entry, "subject")?,
        text("name")?,
        text("digest")?,
        entry.field("definition")?,
    )?;
    Ok(Approval { id: text("id")?.to_owned(), item, approved_at: parsed(entry, "approved_at")? })
}

fn parsed<T: std::str::FromStr<Err: ToString>>(
    entry: Value<'_>,
    name: &str,
) -> Result<T, canon::Error> {
    let value = entry.field(name)?;
    value.string()?.parse().map_err(|error: T::Err| value.invalid(error.to_string()))
}
