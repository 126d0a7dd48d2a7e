use std::fmt;
use std::str::FromStr;

use canon::{Dialect, ObjectWriter, Quoted};
use keys::{PublicKey, SigningKey};
use service::database::{Param, Row};
use uuid::Uuid;

use crate::access::outlast_caches;
use crate::error::{damaged, random};
use crate::{Error, Ledger};

/// An organisation that attests under one key, which never changes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tenant {
    /// The id that its statements carry.
    pub id: Uuid,
    /// The name under which `/keys/{domain}` serves its key. The ledger does not check who owns it.
    pub domain: String,
    /// The name on its proof pages.
    pub name: String,
    /// Its key.
    pub public_key: PublicKey,
    /// How long its attestations stay readable.
    pub retention: Retention,
    pub(crate) number: i64,
}

impl Ledger {
    /// Adds a tenant with a new key.
    ///
    /// # Errors
    /// The domain is taken or is no host name, the name is not one short line, or the database fails.
    pub async fn add_tenant(
        &self,
        domain: &str,
        name: &str,
        retention: Retention,
    ) -> Result<Tenant, Error> {
        let domain = domain.to_ascii_lowercase();
        if !is_domain(&domain) {
            return Err(Error::Setting(format!("{} is not a host name in ASCII", Quoted(&domain))));
        }
        let (id, key) = (new_id()?, SigningKey::from_seed(&random()?));
        let (text, public) = (id.to_string(), key.public_key().to_string());
        let sealed = self.master.seal(&key, id.as_bytes())?;
        let mut change = self.database.begin().await?;
        change.lock(0).await?;
        if !change
            .run("SELECT 1 FROM invoance_tenants WHERE domain = $1", &[(&domain).into()])
            .await?
            .is_empty()
        {
            return Err(Error::Setting(format!("{domain} is a tenant already")));
        }
        let sql = "INSERT INTO invoance_tenants (id, domain, name, public_key, sealed_key, retention_seconds)
            VALUES ($1, $2, $3, $4, $5, $6)";
        let texts = [&text, &domain, checked_name(name)?, &public].map(Param::from);
        change.run(sql, &[&texts[..], &[sealed[..].into(), retention.0.into()]].concat()).await?;
        change.commit().await?;
        self.tenant(&domain).await
    }

    /// Every tenant, oldest first.
    ///
    /// # Errors
    /// The database fails.
    pub async fn tenants(&self) -> Result<Vec<Tenant>, Error> {
        let rows = self
            .database
            .read(&format!("SELECT {COLUMNS} FROM invoance_tenants t ORDER BY number"), &[])
            .await?;
        Ok(rows.iter().map(|row| Tenant::from_row(row, 0)).collect::<Result<_, _>>()?)
    }

    /// The tenant with this domain or id.
    ///
    /// # Errors
    /// There is none, or the database fails.
    pub async fn tenant(&self, name: &str) -> Result<Tenant, Error> {
        self.find_tenant(name)
            .await?
            .ok_or_else(|| Error::Setting(format!("there is no tenant {}", Quoted(name))))
    }

    /// Changes how long a tenant's attestations stay readable, old ones too. Every replica applies
    /// it by the time this returns.
    ///
    /// # Errors
    /// The database fails.
    pub async fn set_retention(&self, tenant: &Tenant, retention: Retention) -> Result<(), Error> {
        let sql = "UPDATE invoance_tenants SET retention_seconds = $2 WHERE number = $1";
        self.database.write(sql, &[tenant.number.into(), retention.0.into()]).await?;
        outlast_caches().await;
        Ok(())
    }

    pub(crate) async fn find_tenant(&self, name: &str) -> Result<Option<Tenant>, service::Error> {
        let name = name.to_ascii_lowercase();
        let column = if Uuid::try_parse(&name).is_ok() { "id" } else { "domain" };
        let sql = format!("SELECT {COLUMNS} FROM invoance_tenants t WHERE {column} = $1");
        let rows = self.database.read(&sql, &[name.replace('\0', "?").as_str().into()]).await?;
        rows.first().map(|row| Tenant::from_row(row, 0)).transpose()
    }
}

pub(crate) const COLUMNS: &str =
    "t.number, t.id, t.domain, t.name, t.public_key, t.retention_seconds";

impl Tenant {
    /// How many [`COLUMNS`] there are.
    pub(crate) const WIDTH: usize = 6;

    pub(crate) fn from_row(row: &Row, first: usize) -> Result<Self, service::Error> {
        Ok(Self {
            number: row.integer(first)?,
            id: row.parse(first + 1)?,
            domain: row.text(first + 2)?.to_owned(),
            name: row.text(first + 3)?.to_owned(),
            public_key: row.text(first + 4)?.parse().map_err(damaged)?,
            retention: Retention(row.optional_integer(first + 5)?),
        })
    }

    pub(crate) fn organization(&self) -> ObjectWriter {
        ObjectWriter::new(Dialect::Serde)
            .string("name", &self.name)
            .string("issuer_name", &self.name)
            .string("primary_domain", &self.domain)
            .raw("domain_verified", false)
    }
}

/// How long attestations stay readable. It reads and writes as `indefinite`, or as a number with
/// `d`, `h`, `m` or `s`.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Retention(pub(crate) Option<i64>);

impl Retention {
    /// The service's name for it. The service does not publish its bounds, so these are ours.
    pub(crate) fn policy(self) -> &'static str {
        match self.0.map(|seconds| (seconds - 1) / DAY) {
            Some(..30) => "short",
            Some(..366) => "standard",
            Some(..1096) => "extended",
            Some(_) => "regulatory",
            None => "indefinite",
        }
    }

    /// The earliest `created_at` that is not sealed now.
    pub(crate) fn oldest(self) -> i64 {
        self.0.map_or(0, |seconds| (service::now().unix() - seconds + 1).max(0))
    }
}

impl FromStr for Retention {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let span = |(unit, each): (char, i64)| {
            text.strip_suffix(unit)?.parse::<i64>().ok()?.checked_mul(each)
        };
        match UNITS.into_iter().find_map(span) {
            Some(seconds) if (1..=365_000 * DAY).contains(&seconds) => Ok(Self(Some(seconds))),
            _ if text == "indefinite" => Ok(Self(None)),
            _ => Err(Error::Setting("expected `indefinite`, or a time such as 90d or 12h".into())),
        }
    }
}

impl fmt::Display for Retention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(seconds) = self.0 else { return f.write_str("indefinite") };
        let (unit, each) =
            UNITS.into_iter().find(|(_, each)| seconds % each == 0).unwrap_or(('s', 1));
        write!(f, "{}{unit}", seconds / each)
    }
}

pub(crate) const DAY: i64 = 86_400;
const UNITS: [(char, i64); 4] = [('d', DAY), ('h', 3600), ('m', 60), ('s', 1)];

pub(crate) fn new_id() -> Result<Uuid, service::Error> {
    Ok(uuid::Builder::from_random_bytes(random()?).into_uuid())
}

pub(crate) fn checked_name(name: &str) -> Result<&str, Error> {
    let fits = (1..=255).contains(&name.chars().count()) && !name.contains(char::is_control);
    fits.then_some(name)
        .ok_or_else(|| Error::Setting("a name is one line of 1 to 255 characters".into()))
}

fn is_domain(text: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-')
    };
    text.len() <= 253 && text.split('.').all(is_label) && Uuid::try_parse(text).is_err()
}
