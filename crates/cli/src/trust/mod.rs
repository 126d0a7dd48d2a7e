//! Which keys the user trusts, for which formats.

mod keyring;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use canon::{Json, Quoted, TextReader, Timestamp, Window};
use keys::{Container, KeyError, KeyFile, TrustedKey, TrustedKeys};
use schemapin::{Revocations, WellKnown};

use crate::keygen::Public;
use crate::verify::{Format, Refusal};
use crate::{input, key_files};

#[derive(clap::Args)]
#[command(next_help_heading = "Trusted keys")]
pub(crate) struct KeyArgs {
    /// Trust this public key (or SchemaPin well-known document) for every format; may be repeated.
    /// With KID, it verifies only the pins that name that id
    #[arg(long, value_name = "[KID=]FILE")]
    pub(crate) key: Vec<PathBuf>,
    /// Trust the keys of this TOML keyring; may be repeated
    #[arg(long, value_name = "FILE")]
    pub(crate) keyring: Vec<PathBuf>,
}

#[derive(Default)]
pub(crate) struct Trust {
    ed25519: HashMap<Format, TrustedKeys>,
    nothing: TrustedKeys,
    pub(crate) p256: Vec<(schemapin::PublicKey, Terms)>,
    pub(crate) revoked_p256: Revocations,
    /// Revoked secrets come first, so that a second copy of one does not verify.
    pub(crate) secrets: Vec<(vaos::Secret, Terms)>,
    /// Never trusted: they only explain a refusal.
    pub(crate) near_secrets: Vec<(vaos::Secret, String)>,
    /// The files that the keys came from, which are not documents.
    pub(crate) files: Vec<PathBuf>,
}

impl Trust {
    pub(crate) fn load(args: &KeyArgs) -> Result<Self> {
        let mut trust = Self::default();
        for argument in &args.key {
            let (id, path) = split_id(argument);
            let key = trust.read_key(path)?;
            trust.add(key, Terms { id, ..Terms::default() }, None)?;
        }
        for path in &args.keyring {
            let loaded = keyring::load(path, &mut trust);
            loaded.with_context(|| format!("cannot use the keyring {}", path.display()))?;
        }
        Ok(trust)
    }

    pub(crate) fn ed25519(&self, format: Format) -> &TrustedKeys {
        self.ed25519.get(&format).unwrap_or(&self.nothing)
    }

    /// The keys of every format, some more than once.
    pub(crate) fn all_ed25519(&self) -> impl Iterator<Item = &TrustedKey> {
        ED25519_FORMATS.into_iter().flat_map(|format| self.ed25519(format).iter())
    }

    /// The keys for an audit, which without any would only fail every record.
    pub(crate) fn for_pins(&self) -> Result<TrustedKeys> {
        let keys = self.ed25519(Format::Vectorpin);
        anyhow::ensure!(
            keys.iter().next().is_some(),
            "no key is trusted for pins: give --key or --keyring"
        );
        Ok(keys.clone())
    }

    pub(crate) fn add_secret_file(&mut self, path: &Path) -> Result<()> {
        let key = self.read_secret(path)?;
        self.add(key, Terms { id: Some(path.display().to_string()), ..Terms::default() }, None)
    }

    pub(crate) fn accept_embedded_keys(&mut self) {
        for format in ED25519_FORMATS {
            self.ed25519.entry(format).or_default().danger_trust_embedded_keys();
        }
    }

    /// Trusts `key` for `formats`, or else for all that it can sign. A revocation holds for all.
    fn add(&mut self, key: Key, terms: Terms, formats: Option<&[Format]>) -> Result<()> {
        let (algorithm, possible): (_, &[Format]) = match key {
            Key::Public(Public::Ed25519(_)) => ("an Ed25519 key", &ED25519_FORMATS),
            Key::Public(Public::P256(_)) => ("a P-256 key", &[Format::Schemapin]),
            Key::Secret(_) => ("an HMAC secret", &[Format::Vaos]),
        };
        let formats = formats.unwrap_or(possible);
        if let Some(format) = formats.iter().find(|format| !possible.contains(format)) {
            bail!("{algorithm} cannot sign for {format}");
        }
        match key {
            Key::Public(Public::Ed25519(key)) => {
                let unnamed = TrustedKey::new(key).with_window(terms.window);
                let trusted = terms.id.iter().fold(unnamed, TrustedKey::with_id);
                for format in ED25519_FORMATS {
                    let keys = self.ed25519.entry(format).or_default();
                    if formats.contains(&format) {
                        keys.insert(trusted.clone())?;
                    } else {
                        keys.exclude_embedded(&key);
                    }
                    if terms.revoked {
                        keys.revoke(&key);
                    }
                }
            }
            Key::Public(Public::P256(key)) => {
                self.revoked_p256.extend(terms.revoked.then(|| key.fingerprint()));
                self.p256.push((key, terms));
            }
            Key::Secret(readings) => {
                let at = if terms.revoked { 0 } else { self.secrets.len() };
                self.secrets
                    .splice(at..at, readings.into_iter().map(|secret| (secret, terms.clone())));
            }
        }
        Ok(())
    }

    fn read_key(&mut self, path: &Path) -> Result<Key> {
        self.files.push(path.to_owned());
        let bytes = key_files::key_bytes(path)?;
        let key = if let Some(json) = well_known(bytes.expose()) {
            let document = WellKnown::from_value(json.value());
            let document = document.with_context(|| key_files::unusable(path))?;
            self.revoked_p256.extend(document.revocations().iter());
            Ok(Public::P256(*document.public_key()))
        } else {
            KeyFile::decode_public(bytes.expose()).and_then(|file| match file.container() {
                // The upstream VectorPin command writes its bare seed to ID.priv.
                Container::Bare if input::has_extension(path, &["priv"]) => {
                    Err(KeyError::NotPublic)
                }
                _ => Public::from_file(&file),
            })
        };
        key.map(Key::Public).with_context(|| key_files::unusable(path))
    }

    fn read_secret(&mut self, path: &Path) -> Result<Key> {
        self.files.push(path.to_owned());
        let file = key_files::SecretFile::read(path)?;
        self.near_secrets.extend(file.near_secrets());
        file.hmac_secrets().map(Key::Secret)
    }
}

/// A SchemaPin key from a key file or a well-known document, with the revocations of the latter.
pub(crate) fn publisher(path: &Path) -> Result<WellKnown> {
    let mut trust = Trust::default();
    let Key::Public(Public::P256(key)) = trust.read_key(path)? else {
        bail!("{}: SchemaPin needs a P-256 key, and this is Ed25519", key_files::unusable(path));
    };
    Ok(trust.revoked_p256.iter().fold(WellKnown::new(key), WellKnown::with_revoked))
}

enum Key {
    Public(Public),
    Secret(Vec<vaos::Secret>),
}

/// The name and the limits that the user gave a key.
#[derive(Clone, Default)]
pub(crate) struct Terms {
    id: Option<String>,
    window: Window,
    revoked: bool,
}

impl Terms {
    /// Names a P-256 key or a secret whose signature verified, if it is in force at `time`.
    pub(crate) fn judge(&self, key: &str, time: Option<Timestamp>) -> Result<String, Refusal> {
        let name = self.id.as_ref().map_or(key.to_owned(), |id| format!("{} ({key})", Quoted(id)));
        if self.revoked {
            return Err(Refusal::new("key_revoked", format_args!("the key {name} is revoked")));
        }
        if !self.window.contains(time) {
            let time = time.map_or("an unreadable time".to_owned(), |time| time.to_string());
            let detail = format!("the key {name} is trusted {}, not at {time}", self.window);
            return Err(Refusal::new("key_expired", detail));
        }
        Ok(name)
    }
}

/// Splits `KID=FILE`. Either part may hold `=`, so the reading that names a file wins.
fn split_id(argument: &Path) -> (Option<String>, &Path) {
    let text = argument.to_str().filter(|_| !argument.exists()).unwrap_or_default();
    let mut readings =
        text.match_indices('=').map(|(at, _)| (&text[..at], Path::new(&text[at + 1..])));
    let reading = readings.clone().find(|(_, path)| path.exists()).or_else(|| readings.next());
    reading.map_or((None, argument), |(id, path)| (Some(id.to_owned()), path))
}

fn well_known(file: &[u8]) -> Option<Json> {
    let json = Json::parse(std::io::read_to_string(TextReader::new(file)).ok()?).ok()?;
    json.value().get("public_key_pem").is_some().then_some(json)
}

const ED25519_FORMATS: [Format; 5] =
    [Format::Vectorpin, Format::Vin, Format::Posw, Format::Invoance, Format::Vaos];
