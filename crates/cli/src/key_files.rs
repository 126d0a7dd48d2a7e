//! Reading private keys, passphrases and HMAC secrets.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use keys::{Container, KeyError, KeyFile, SecretBytes};

use crate::input;
use crate::output::remark;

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
                let given = self.get(path)?;
                let mut tries =
                    given.readings().map(|text| KeyFile::decode(bytes.expose(), Some(text)));
                tries
                    .find(|tried| !matches!(tried, Err(KeyError::WrongPassphrase)))
                    .unwrap_or(Err(KeyError::WrongPassphrase))
            }
            other => other,
        }
        .with_context(|| unusable(path))
    }

    fn get(&self, key: &Path) -> Result<SecretFile> {
        if let Some(path) = &self.passphrase_file {
            return SecretFile::read(path);
        }
        let key = crate::output::printable(&key.display().to_string());
        ensure!(
            io::stdin().is_terminal(),
            "{key} is encrypted: give its passphrase with --passphrase-file"
        );
        let typed = rpassword::prompt_password(format!("Passphrase for {key}: "));
        let text = typed.context("cannot read the passphrase")?.into();
        Ok(SecretFile { path: PathBuf::new(), text, verbatim: None })
    }
}

/// Bare bytes do not say which half they are, and a public key taken for a seed signs without any
/// error. The file's name is the only hint.
pub(crate) fn is_bare_public(file: &KeyFile, path: &Path) -> bool {
    file.container() == Container::Bare && input::has_extension(path, &["pub"])
}

/// The secret to sign with.
pub(crate) fn hmac_secret(path: &Path) -> Result<vaos::Secret> {
    let file = SecretFile::read(path)?;
    if file.text.expose().trim_ascii() != file.text.expose() {
        remark(format_args!(
            "warning: white space around the secret in {} is part of it",
            path.display()
        ));
    }
    file.hmac_secrets()?.into_iter().next().context("there is no secret")
}

/// A secret, a token or a passphrase.
pub(crate) fn secret_bytes(path: &Path) -> Result<SecretBytes> {
    SecretFile::read(path).map(|file| file.text)
}

/// A file of one secret. One final line end is not part of it, and neither is the way that an editor
/// saved it: with a byte-order mark, or as UTF-16.
pub(crate) struct SecretFile {
    path: PathBuf,
    text: SecretBytes,
    /// The bytes, if they differ. A program that read the file as bytes has signed with these.
    verbatim: Option<SecretBytes>,
}

impl SecretFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let line = |bytes: &[u8]| {
            let line = bytes.strip_suffix(b"\r\n").or_else(|| bytes.strip_suffix(b"\n"));
            SecretBytes::from(line.unwrap_or(bytes).to_vec())
        };
        let file = key_bytes(path)?;
        // Random bytes may start like UTF-16, but they do not go on like a line of text.
        let is_text = |text: &SecretBytes| {
            let (text, wide) = (text.expose(), !file.expose().starts_with(b"\xef"));
            !wide
                || text.ends_with(b"\n")
                || text.iter().filter(|byte| byte.is_ascii()).count() * 2 > text.len()
        };
        let text = file.to_text().filter(|text| text.expose() != file.expose() && is_text(text));
        let verbatim = text.is_some().then(|| line(file.expose()));
        Ok(Self {
            path: path.to_owned(),
            text: line(text.as_ref().unwrap_or(&file).expose()),
            verbatim,
        })
    }

    /// Each reading that verifies, the one that signs first.
    pub(crate) fn hmac_secrets(&self) -> Result<Vec<vaos::Secret>> {
        let name = self.path.display();
        ensure!(
            !input::has_extension(&self.path, &["pub"]),
            "{name} is a public key, not an HMAC secret"
        );
        let secrets = self.readings().map(vaos::Secret::new).collect::<Result<_, _>>();
        secrets.with_context(|| format!("cannot use the secret in {name}"))
    }

    /// Secrets that another program may have taken the file for, to explain a refusal with.
    pub(crate) fn near_secrets(&self) -> impl Iterator<Item = (vaos::Secret, String)> {
        let text = self.text.expose();
        let decoded = std::str::from_utf8(text).ok().and_then(canon::from_hex).unwrap_or_default();
        let near = [
            (text.trim_ascii().to_vec(), "without the white space around it"),
            ([text, b"\n"].concat(), "with its final newline"),
            ([text, b"\r\n"].concat(), "with a final CRLF"),
            (decoded, "decoded from hex"),
        ];
        let near = near.into_iter().map(|(bytes, how)| (SecretBytes::from(bytes), how));
        near.filter(move |(bytes, _)| bytes.expose() != text).filter_map(|(bytes, how)| {
            Some((
                vaos::Secret::new(bytes.expose()).ok()?,
                format!("under the secret in {} {how}", self.path.display()),
            ))
        })
    }

    fn readings(&self) -> impl Iterator<Item = &[u8]> {
        [&self.text].into_iter().chain(&self.verbatim).map(SecretBytes::expose)
    }
}

pub(crate) fn key_bytes(path: &Path) -> Result<SecretBytes> {
    input::bytes(path, 1 << 20).map(SecretBytes::from)
}

pub(crate) fn unusable(path: &Path) -> String {
    format!("cannot use the key in {}", path.display())
}
