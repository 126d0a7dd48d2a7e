//! `attestkit vectorpin pin` and `repin`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use keys::TrustedKey;
use vectorpin::{COLLECTION_ID, Dtype, Expected, Protocol, Signer, TENANT_ID, Verifier};
use vectorpin_audit::{Audit, Event, PinSummary, Pinning};

use super::PinArgs;
use super::store::{Display, OutputArgs, StoreArgs, describe};
use crate::clock::SigningTime;
use crate::key_files::PrivateKey;
use crate::output::{Status, remark};
use crate::trust::{KeyArgs, Trust};
use crate::verify::Format;

/// Add a pin to each record that has none
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    attestkit vectorpin pin rows.jsonl --key prod.key --kid prod --model MiniLM > pinned.jsonl\n  \
    attestkit vectorpin pin chroma://localhost:8000/docs --key prod.key --kid prod --model MiniLM")]
pub(crate) struct Pin {
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    key: PrivateKey,
    /// The id under which verifiers know the key
    #[arg(long, value_name = "ID")]
    kid: String,
    /// The embedding model
    #[arg(long, value_name = "NAME")]
    model: String,
    /// The version of the pins
    #[arg(long, value_name = "1|2", default_value = "1", value_parser = super::protocol)]
    protocol: Protocol,
    /// The width in which vectors are hashed [default: that of the store, f32 for JSON]
    #[arg(long, value_name = "f32|f64", value_parser = dtype)]
    dtype: Option<Dtype>,
    /// The hash of the model's weights, as sha256:HEX
    #[arg(long, value_name = "HASH")]
    model_hash: Option<String>,
    /// Bind the pins to this collection
    #[arg(long, value_name = "ID")]
    collection_id: Option<String>,
    /// Bind the pins to this tenant
    #[arg(long, value_name = "ID")]
    tenant_id: Option<String>,
    /// Sign one more field; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = entry)]
    extra: Vec<(String, String)>,
    /// Do not bind each pin to its record's id
    #[arg(long)]
    no_bind_id: bool,
    /// Replace the pins that records already have
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    time: SigningTime,
    #[command(flatten)]
    output: OutputArgs,
}

impl Pin {
    pub(super) fn run(self) -> Result<Status> {
        let pinning = Pinning::new(self.signer()?, self.time.get());
        write_pins(
            pinning.overwrite(self.overwrite).bind_ids(!self.no_bind_id),
            &self.store,
            &self.output,
        )
    }

    fn signer(&self) -> Result<Signer> {
        let mut signer =
            Signer::new(self.key.ed25519()?, &self.kid, &self.model).protocol(self.protocol);
        if let Some(dtype) = self.dtype {
            signer = signer.dtype(dtype);
        }
        if let Some(hash) = &self.model_hash {
            signer = signer.model_hash(hash);
        }
        let ids = [(COLLECTION_ID, &self.collection_id), (TENANT_ID, &self.tenant_id)];
        let ids = ids.into_iter().filter_map(|(key, id)| Some((key, id.as_ref()?)));
        let mut seen = std::collections::HashSet::new();
        for (key, value) in ids.chain(self.extra.iter().map(|(key, value)| (key.as_str(), value))) {
            ensure!(seen.insert(key), "the extra field {key} is given twice");
            signer = signer.extra(key, value);
        }
        // Options that no pin can hold fail once here, not on every record.
        signer.pin("", &[0f32], self.time.get()).context("these options make no valid pin")?;
        Ok(signer)
    }
}

/// Verify each pin, then sign the same claims with a new key or protocol
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    attestkit vectorpin repin rows.parquet --old-key 2025=old.pub --key new.key --kid 2026")]
pub(crate) struct Repin {
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    key: PrivateKey,
    /// The id under which verifiers know that key
    #[arg(long, value_name = "ID")]
    kid: String,
    /// The version of the new pins [default: each keeps its own]
    #[arg(long, value_name = "1|2", value_parser = super::protocol)]
    protocol: Option<Protocol>,
    /// Trust this public key for the old pins; may be repeated
    #[arg(long, value_name = "[KID=]FILE")]
    old_key: Vec<PathBuf>,
    /// Trust the keys of this TOML keyring for the old pins; may be repeated
    #[arg(long, value_name = "FILE")]
    keyring: Vec<PathBuf>,
    #[command(flatten)]
    time: SigningTime,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    pins: PinArgs,
}

impl Repin {
    pub(super) fn run(self) -> Result<Status> {
        let (key, now) = (self.key.ed25519()?, self.time.get());
        let trust = Trust::load(&KeyArgs { key: self.old_key, keyring: self.keyring })?;
        // The new key is trusted too, for the pins that an earlier run has done.
        let mut keys = trust.ed25519(Format::Vectorpin).clone();
        if !keys
            .iter()
            .any(|known| known.id() == Some(&self.kid) && *known.public_key() == key.public_key())
        {
            let added = keys.insert(TrustedKey::new(key.public_key()).with_id(&self.kid));
            added.context("a new key needs a fresh --kid")?;
        }
        // Replacing good pins with ones that this keyring refuses would lose them.
        let trial =
            Signer::new(key.clone(), &self.kid, "m").protocol(self.protocol.unwrap_or_default());
        let trial = trial
            .pin("", &[0f32], now)
            .and_then(|pin| Verifier::new(&keys).verify(&pin, &Expected::new()));
        trial.context("the new pins would not verify")?;

        let old = Audit::new(self.pins.verifier(&keys)).expect(self.pins.expected());
        write_pins(
            Pinning::repin(old, key, &self.kid, self.protocol, now),
            &self.store,
            &self.output,
        )
    }
}

fn write_pins(pinning: Pinning<'_>, store: &StoreArgs, output: &OutputArgs) -> Result<Status> {
    let (pinning, mut store, mut display) =
        (pinning.threads(store.threads()), output.open(store)?, Display::new());
    let mut narrowed = false;
    let PinSummary { pinned, kept, refused, .. } = pinning.run(&mut *store, |event| {
        narrowed |=
            matches!(&event, Event::Warning(warning) if warning.reason == "narrowed_vector");
        display.show(event, |finding| {
            remark(format_args!("refused: {}", describe(finding)));
            Ok(())
        })
    })?;
    drop(display);
    if narrowed {
        remark("note: --dtype f64 signs every bit of vectors that are doubles");
    }
    remark(format_args!("{pinned} pinned, {kept} already pinned, {refused} refused"));
    Ok(if refused > 0 { Status::Refused } else { Status::Done })
}

fn dtype(text: &str) -> Result<Dtype, &'static str> {
    Dtype::from_name(text).ok_or("expected f32 or f64")
}

fn entry(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    Ok((key.to_owned(), value.to_owned()))
}
