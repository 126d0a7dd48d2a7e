//! `attestkit vectorpin`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use canon::Documents;
use vectorpin::{COLLECTION_ID, Dtype, Protocol, Record, Signer, TENANT_ID};

use crate::clock::SigningTime;
use crate::input;
use crate::key_files::PrivateKey;
use crate::output::{Status, Stdout, remark};

#[derive(clap::Subcommand)]
pub(crate) enum Vectorpin {
    Pin(Pin),
}

impl Vectorpin {
    pub(crate) fn run(self) -> Result<Status> {
        match self {
            Self::Pin(command) => command.run(),
        }
    }
}

/// Add a pin to each record that has none
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    attestkit vectorpin pin rows.jsonl --key prod.key --kid prod --model all-MiniLM-L6-v2")]
pub(crate) struct Pin {
    /// Records {id, text, vector}, as JSON Lines
    records: PathBuf,
    #[command(flatten)]
    key: PrivateKey,
    /// The id under which verifiers know the key
    #[arg(long, value_name = "ID")]
    kid: String,
    /// The embedding model
    #[arg(long, value_name = "NAME")]
    model: String,
    /// The version of the pins
    #[arg(long, value_name = "1|2", default_value = "1", value_parser = protocol)]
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
}

impl Pin {
    fn run(self) -> Result<Status> {
        let signer = self.signer()?;
        let (mut out, name) = (Stdout::new(), self.records.display());
        let (mut pinned, mut kept, mut refused, mut narrowed) = (0, 0, 0, 0);
        for document in Documents::new(input::open(&self.records)?) {
            let document = document.with_context(|| input::cannot_read(&self.records))?;
            let result = document.parse().map_err(vectorpin::Error::from).and_then(|json| {
                let record = Record::from_value(json.value())?;
                if record.is_pinned() && !self.overwrite {
                    kept += 1;
                    return Ok(json.to_string());
                }
                let pin = signer.pin_record(&record, self.time.get())?;
                pinned += 1;
                narrowed += pin.notes().warnings().len();
                Ok(record.with_pin(&pin))
            });
            match result {
                Ok(line) => out.json_line(line)?,
                Err(error) => {
                    refused += 1;
                    remark(format_args!("{name}:{}: {}: {error}", document.line(), error.reason()));
                    out.json_line(document.as_bytes())?;
                }
            }
        }
        out.finish()?;
        ensure!(pinned + kept + refused > 0, "{name} holds nothing to pin");
        if narrowed > 0 {
            remark(format_args!(
                "warning: {narrowed} vectors have more precision than f32; --dtype f64 signs it all"
            ));
        }
        remark(format_args!("{pinned} pinned, {kept} already pinned, {refused} refused"));
        Ok(if refused > 0 { Status::Refused } else { Status::Done })
    }

    fn signer(&self) -> Result<Signer> {
        let mut signer = Signer::new(self.key.ed25519()?, &self.kid, &self.model)
            .protocol(self.protocol)
            .bind_ids(!self.no_bind_id);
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

pub(crate) fn protocol(text: &str) -> Result<Protocol, &'static str> {
    text.parse().ok().and_then(Protocol::from_number).ok_or("expected 1 or 2")
}

fn dtype(text: &str) -> Result<Dtype, &'static str> {
    Dtype::from_name(text).ok_or("expected f32 or f64")
}

fn entry(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    Ok((key.to_owned(), value.to_owned()))
}
