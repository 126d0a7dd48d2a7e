//! The ledger's commands.

use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use canon::{Dialect, ObjectWriter, Quoted};
use invoance_ledger::{Ledger, Retention, Scope, default_limits};
use uuid::Uuid;

use super::ServerArgs;
use crate::files::Draft;
use crate::output::{JsonStream, Status, Stdout, remark};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Serve a ledger that the Invoance SDKs can use
    #[command(after_help = "Example:\n  attestkit invoance serve --db ledger.db --listen 8400")]
    Serve {
        #[command(flatten)]
        db: Db,
        #[command(flatten)]
        server: ServerArgs,
    },
    /// Add and list the ledger's tenants, and set their retention
    #[command(subcommand)]
    Tenant(TenantCommand),
    /// Add, list and revoke API keys
    #[command(subcommand)]
    ApiKey(KeyCommand),
    /// Print a tenant's attestations as JSON Lines that `attestkit verify` checks
    #[command(
        after_help = "Example:\n  attestkit invoance export --db ledger.db --tenant example.com --out all.jsonl"
    )]
    Export {
        #[command(flatten)]
        of: Whose,
        /// Write this file, whole or not at all
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
}

#[derive(clap::Subcommand)]
pub(crate) enum TenantCommand {
    /// Add a tenant, with a signing key and a first API key
    #[command(
        after_help = "Example:\n  attestkit invoance tenant add --db ledger.db --domain example.com"
    )]
    Add {
        #[command(flatten)]
        db: Db,
        /// The name under which /keys serves the tenant's key
        #[arg(long)]
        domain: String,
        /// The name on proof pages [default: the domain]
        #[arg(long)]
        name: Option<String>,
        /// How long attestations stay readable, such as 90d
        #[arg(long, default_value = "indefinite")]
        retention: Retention,
        /// Print {tenant_id, api_key, public_key}
        #[arg(long)]
        json: bool,
    },
    /// List the tenants
    #[command(after_help = "Example:\n  attestkit invoance tenant list --db ledger.db")]
    List {
        #[command(flatten)]
        db: Db,
        /// Print a line of JSON for each
        #[arg(long)]
        json: bool,
    },
    /// Change how long attestations stay readable. A longer time unseals old ones
    #[command(
        after_help = "Example:\n  attestkit invoance tenant retention 365d --db ledger.db --tenant example.com"
    )]
    Retention {
        /// A time such as 90d or 12h, or `indefinite`
        retention: Retention,
        #[command(flatten)]
        of: Whose,
    },
}

#[derive(clap::Subcommand)]
pub(crate) enum KeyCommand {
    /// Make an API key, which is shown only this once
    #[command(
        after_help = "Example:\n  attestkit invoance api-key add --db ledger.db --tenant example.com --scope read"
    )]
    Add {
        #[command(flatten)]
        of: Whose,
        /// What to call it
        #[arg(long, default_value = "default")]
        name: String,
        /// What it may do
        #[arg(long, value_delimiter = ',', default_value = "read,write", value_parser = ["read", "write"])]
        scope: Vec<String>,
        /// Print {id, api_key}
        #[arg(long)]
        json: bool,
    },
    /// List a tenant's API keys, a line of JSON for each
    #[command(
        after_help = "Example:\n  attestkit invoance api-key list --db ledger.db --tenant example.com"
    )]
    List {
        #[command(flatten)]
        of: Whose,
    },
    /// Revoke an API key, on every replica
    #[command(
        after_help = "Example:\n  attestkit invoance api-key revoke 5b0c7a52-9d1e-4f63-8a77-0c2f6e4b9d10 --db ledger.db"
    )]
    Revoke {
        /// The key's id, as `list` shows it
        id: String,
        #[command(flatten)]
        db: Db,
    },
}

#[derive(clap::Args)]
pub(crate) struct Db {
    /// A SQLite file, or a postgres:// URL for several replicas
    #[arg(long)]
    db: String,
    /// Encrypts the tenants' keys. A new ledger creates it [default for SQLite: DB.master-key]
    #[arg(long, value_name = "FILE", env = "ATTESTKIT_MASTER_KEY_FILE")]
    master_key_file: Option<PathBuf>,
}

impl Db {
    /// Runs `work`, and closes the database. Only with `create` does a mistyped path make a new one.
    async fn with<T>(
        &self,
        create: bool,
        work: impl AsyncFnOnce(&Ledger) -> Result<T>,
    ) -> Result<T> {
        let is_url = self.db.contains("://");
        ensure!(
            create || is_url || Path::new(&self.db).exists(),
            "there is no ledger at {}",
            self.db
        );
        ensure!(
            !is_url || self.master_key_file.is_some(),
            "a URL needs --master-key-file, the same for every replica"
        );
        let ledger = Ledger::open(&self.db, self.master_key_file.as_deref()).await?;
        let result = work(&ledger).await;
        ledger.close().await;
        result
    }
}

#[derive(clap::Args)]
pub(crate) struct Whose {
    #[command(flatten)]
    db: Db,
    /// The tenant's domain or id
    #[arg(long)]
    tenant: String,
}

impl Whose {
    async fn with<T>(
        &self,
        work: impl AsyncFnOnce(&Ledger, &invoance_ledger::Tenant) -> Result<T>,
    ) -> Result<T> {
        self.db
            .with(false, async |ledger| work(ledger, &ledger.tenant(&self.tenant).await?).await)
            .await
    }
}

impl Command {
    pub(crate) async fn run(self) -> Result<Status> {
        match self {
            Self::Serve { db, server } => {
                let limits = server.limits(default_limits())?;
                db.with(true, async |ledger| server.serve("8400", ledger.router(&limits)).await)
                    .await
            }
            Self::Tenant(command) => command.run().await,
            Self::ApiKey(command) => command.run().await,
            Self::Export { of, out } => {
                let draft = out.as_deref().map(|path| Draft::new(path, 0o600)).transpose()?;
                let count = of.with(async |ledger, tenant| {
                    Ok(match &draft {
                        Some(draft) => ledger.export(tenant, BufWriter::new(draft.file())).await?,
                        None => ledger.export(tenant, BufWriter::new(JsonStream::new())).await?,
                    })
                });
                let count = count.await?;
                draft.map_or(Ok(()), |draft| draft.finish(true))?;
                remark(format_args!("exported {count} attestations"));
                Ok(Status::Done)
            }
        }
    }
}

impl TenantCommand {
    async fn run(self) -> Result<Status> {
        let mut out = Stdout::new();
        match self {
            Self::Add { db, domain, name, retention, json } => {
                let add = async |ledger: &Ledger| {
                    let tenant = ledger
                        .add_tenant(&domain, name.as_ref().unwrap_or(&domain), retention)
                        .await?;
                    Ok((
                        ledger
                            .add_api_key(&tenant, "default", &[Scope::Read, Scope::Write])
                            .await?
                            .1,
                        tenant,
                    ))
                };
                let (api_key, tenant) = db.with(true, add).await?;
                let key = canon::to_hex(tenant.public_key.as_bytes());
                show(
                    &mut out,
                    json,
                    &[
                        ("tenant_id", &tenant.id.to_string()),
                        ("api_key", &api_key),
                        ("public_key", &key),
                    ],
                )?;
                remark(
                    "The API key is shown only this once. Back up the master key with the database.",
                );
            }
            Self::List { db, json } => {
                for tenant in db.with(false, async |ledger| Ok(ledger.tenants().await?)).await? {
                    let (id, retention, key) = (
                        tenant.id.to_string(),
                        tenant.retention.to_string(),
                        canon::to_hex(tenant.public_key.as_bytes()),
                    );
                    match json {
                        true => show(
                            &mut out,
                            true,
                            &[
                                ("tenant_id", &id),
                                ("domain", &tenant.domain),
                                ("name", &tenant.name),
                                ("retention", &retention),
                                ("public_key", &key),
                            ],
                        )?,
                        false => out.line(format_args!(
                            "{id}  {}  {retention}  {}",
                            tenant.domain,
                            Quoted(&tenant.name)
                        ))?,
                    }
                }
            }
            Self::Retention { retention, of } => {
                of.with(async |ledger, tenant| Ok(ledger.set_retention(tenant, retention).await?))
                    .await?
            }
        }
        out.finish().map(|()| Status::Done)
    }
}

impl KeyCommand {
    async fn run(self) -> Result<Status> {
        let mut out = Stdout::new();
        match self {
            Self::Add { of, name, scope, json } => {
                let scopes: Vec<_> = [Scope::Read, Scope::Write]
                    .into_iter()
                    .filter(|known| scope.iter().any(|s| s == known.name()))
                    .collect();
                let (id, key) = of
                    .with(async |ledger, tenant| {
                        Ok(ledger.add_api_key(tenant, &name, &scopes).await?)
                    })
                    .await?;
                show(&mut out, json, &[("id", &id.to_string()), ("api_key", &key)])?;
            }
            Self::List { of } => {
                let keys =
                    of.with(async |ledger, tenant| Ok(ledger.api_keys(tenant).await?)).await?;
                keys.iter().try_for_each(|key| out.json_line(key.to_string()))?;
            }
            Self::Revoke { id, db } => {
                // The text is not repeated, since it may be the key itself.
                let id = Uuid::try_parse(&id)
                    .map_err(|_| anyhow::anyhow!("give the key's id, which `list` shows"))?;
                db.with(false, async |ledger| Ok(ledger.revoke_api_key(id).await?)).await?;
            }
        }
        out.finish().map(|()| Status::Done)
    }
}

fn show(out: &mut Stdout, json: bool, fields: &[(&str, &str)]) -> Result<()> {
    if json {
        let object =
            fields.iter().fold(ObjectWriter::new(Dialect::Jcs), |object, (name, value)| {
                object.string(name, value)
            });
        return out.json_line(object.finish().as_str());
    }
    fields.iter().try_for_each(|(name, value)| out.line(format_args!("{name:<10}  {value}")))
}
