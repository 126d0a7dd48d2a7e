//! Reading private keys, passphrases and HMAC secrets.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use keys::{Container, KeyError, KeyFile, SecretBytes};

use crate::input;

/// The private key of a signing command.
#[derive(clap::Args)]
pub(crate) struct PrivateKey {
    /// The private key, in any encoding
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    #[command(flatten)]
    passphrase: Passphrase,
}

impl PrivateKey {
    #[cfg(feature = "guard")]
    pub(crate) fn path(&self) -> &Path {
        &self.key
    }

    pub(crate) fn ed25519(&self) -> Result<keys::SigningKey> {
        self.passphrase.load(&self.key, keys::SigningKey::from_file)
    }

    pub(crate) fn p256(&self) -> Result<schemapin::SigningKey> {
        self.passphrase.load(&self.key, schemapin::SigningKey::from_file)
    }
}

#[derive(clap::Args)]
pub(crate) struct Passphrase {
    /// Holds the passphrase of an encrypted key; without it, a terminal is asked
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
}

impl Passphrase {
    /// Opens a private key file and makes a key of it.
    pub(crate) fn load<K>(
        &self,
        path: &Path,
        make: impl FnOnce(&KeyFile) -> Result<K, KeyError>,
    ) -> Result<K> {
        let file = self.open(path)?;
        let key = if is_bare_public(&file, path) { Err(KeyError::NotPrivate) } else { make(&file) };
        key.with_context(|| unusable(path))
    }

    /// Opens a key file of either half, asking for a passphrase only if it needs one.
    pub(crate) fn open(&self, path: &Path) -> Result<KeyFile> {
        let bytes = key_bytes(path)?;
        match KeyFile::decode(bytes.expose(), None) {
            Err(KeyError::PassphraseRequired) => {
                KeyFile::decode(bytes.expose(), Some(self.get(path)?.expose()))
            }
            other => other,
        }
        .with_context(|| unusable(path))
    }

    fn get(&self, key: &Path) -> Result<SecretBytes> {
        if let Some(path) = &self.passphrase_file {
            return secret_bytes(path);
        }
        let key = crate::output::printable(&key.display().to_string());
        ensure!(
            io::stdin().is_terminal(),
            "{key} is encrypted: give its passphrase with --passphrase-file"
        );
        let typed = rpassword::prompt_password(format!("Passphrase for {key}: "));
        Ok(typed.context("cannot read the passphrase")?.into())
    }
}

/// Bare bytes do not say which half they are, and a public key taken for a seed signs without any
/// error. The file's name is the only hint.
pub(crate) fn is_bare_public(file: &KeyFile, path: &Path) -> bool {
    file.container() == Container::Bare && input::has_extension(path, &["pub"])
}

pub(crate) fn hmac_secret(path: &Path) -> Result<vaos::Secret> {
    let name = path.display();
    ensure!(!input::has_extension(path, &["pub"]), "{name} is a public key, not an HMAC secret");
    let secret = vaos::Secret::new(secret_bytes(path)?.expose());
    secret.with_context(|| format!("cannot use the secret in {name}"))
}

/// A secret or a passphrase. One final line end is not part of it.
pub(crate) fn secret_bytes(path: &Path) -> Result<SecretBytes> {
    let file = key_bytes(path)?;
    let bytes = file.expose();
    let line = bytes.strip_suffix(b"\r\n").or_else(|| bytes.strip_suffix(b"\n"));
    Ok(line.unwrap_or(bytes).to_vec().into())
}

pub(crate) fn key_bytes(path: &Path) -> Result<SecretBytes> {
    input::bytes(path, 1 << 20).map(SecretBytes::from)
}

pub(crate) fn unusable(path: &Path) -> String {
    format!("cannot use the key in {}", path.display())
}
