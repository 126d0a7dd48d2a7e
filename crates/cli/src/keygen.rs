//! `attestkit keygen` and `attestkit key`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use keys::{Algorithm, KeyError, KeyFile, SecretBytes};

use crate::files::create;
use crate::key_files::{self, Passphrase};
use crate::output::{Status, Stdout, remark};

/// Make a key: NAME.key, which only you can read, and NAME.pub. Nothing is overwritten
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit keygen --alg ed25519 --out prod")]
pub(crate) struct Keygen {
    /// p256 is for SchemaPin, hmac for VAOS and ed25519 for the rest
    #[arg(long)]
    alg: Alg,
    #[command(flatten)]
    destination: Destination,
    /// Encrypt the private key with the passphrase in this file
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Alg {
    Ed25519,
    P256,
    Hmac,
}

impl Keygen {
    pub(crate) fn run(self) -> Result<Status> {
        let passphrase = self.passphrase_file.as_deref();
        let key = match self.alg {
            Alg::Ed25519 => Private::Ed25519(keys::SigningKey::generate()?),
            Alg::P256 => Private::P256(schemapin::SigningKey::from_bytes(&keys::random()?)?),
            Alg::Hmac => {
                let plain = passphrase.is_none() && self.destination.encoding.is_none();
                ensure!(plain, "an HMAC secret is plain text: it has no encoding or passphrase");
                let secret = SecretBytes::from(canon::to_hex(keys::random::<32>()?));
                let path = self.destination.path("key");
                create(&path, Encoding::Hex.file(secret.expose()).expose(), 0o600)?;
                remark(format_args!("wrote {}; whoever has it can sign", path.display()));
                return Ok(Status::Done);
            }
        };
        self.destination.write(&key, passphrase)
    }
}

#[derive(clap::Subcommand)]
pub(crate) enum Key {
    /// Print the public half of a key
    #[command(after_help = "Example:\n  attestkit key public prod.key --encoding base64url")]
    Public {
        /// A private or a public key
        file: PathBuf,
        /// How to write the key
        #[arg(long, default_value = "pem")]
        encoding: Encoding,
        #[command(flatten)]
        passphrase: Passphrase,
    },
    /// Write a private key again as NAME.key and NAME.pub, in another encoding or passphrase
    #[command(after_help = "Example:\n  attestkit key convert prod.key --encoding raw --out raw")]
    Convert {
        /// A private key
        file: PathBuf,
        #[command(flatten)]
        destination: Destination,
        #[command(flatten)]
        passphrase: Passphrase,
        /// Encrypt the new private key with the passphrase in this file
        #[arg(long, value_name = "FILE")]
        new_passphrase_file: Option<PathBuf>,
    },
}

impl Key {
    pub(crate) fn run(self) -> Result<Status> {
        match self {
            Self::Convert { file, destination, passphrase, new_passphrase_file } => {
                let key = passphrase.load(&file, Private::from_file)?;
                destination.write(&key, new_passphrase_file.as_deref())
            }
            Self::Public { file: path, encoding, passphrase } => {
                let file = passphrase.open(&path)?;
                let public = match Private::from_file(&file) {
                    Ok(_) if key_files::is_bare_public(&file, &path) => Public::from_file(&file),
                    Err(KeyError::NotPrivate) => Public::from_file(&file),
                    private => private.map(|key| key.public()),
                };
                let public = public.with_context(|| key_files::unusable(&path))?;
                let mut out = Stdout::new();
                ensure!(!(encoding.is_binary() && out.is_terminal()), "redirect binary to a file");
                out.bytes(public.encode(encoding)?.expose())?;
                out.finish().map(|()| Status::Done)
            }
        }
    }
}

#[derive(clap::Args)]
pub(crate) struct Destination {
    /// The files' name, without .key or .pub
    #[arg(long, value_name = "NAME")]
    out: PathBuf,
    /// How to write the keys; P-256 has pem and der [default: pem]
    #[arg(long)]
    encoding: Option<Encoding>,
}

impl Destination {
    fn write(&self, key: &Private, passphrase: Option<&Path>) -> Result<Status> {
        let encoding = self.encoding.unwrap_or(Encoding::Pem);
        let private = match passphrase {
            None => key.encode(encoding)?,
            Some(path) => {
                ensure!(encoding == Encoding::Pem, "an encrypted key is written as PEM");
                let (der, passphrase) =
                    (key.encode(Encoding::Der)?, key_files::secret_bytes(path)?);
                keys::encrypt_pkcs8(der.expose(), passphrase.expose(), keys::random()?)?
            }
        };
        let (public, key_path, pub_path) = (key.public(), self.path("key"), self.path("pub"));
        let public_file = public.encode(encoding)?;
        create(&key_path, private.expose(), 0o600)?;
        create(&pub_path, public_file.expose(), 0o644).inspect_err(|_| {
            let _ = std::fs::remove_file(&key_path);
        })?;
        remark(format_args!("wrote {} and {}", key_path.display(), pub_path.display()));
        match public {
            Public::Ed25519(key) => remark(format_args!("Ed25519 {}: {key}", key.fingerprint())),
            Public::P256(key) => remark(format_args!("P-256 {}", key.fingerprint())),
        }
        Ok(Status::Done)
    }

    fn path(&self, extension: &str) -> PathBuf {
        let mut name = self.out.clone().into_os_string();
        name.extend([".", extension].map(std::ffi::OsStr::new));
        name.into()
    }
}

enum Private {
    Ed25519(keys::SigningKey),
    P256(schemapin::SigningKey),
}

impl Private {
    fn from_file(file: &KeyFile) -> Result<Self, KeyError> {
        match file.algorithm() {
            Algorithm::P256 => schemapin::SigningKey::from_file(file).map(Self::P256),
            _ => keys::SigningKey::from_file(file).map(Self::Ed25519),
        }
    }

    fn public(&self) -> Public {
        match self {
            Self::Ed25519(key) => Public::Ed25519(key.public_key()),
            Self::P256(key) => Public::P256(key.public_key()),
        }
    }

    fn encode(&self, encoding: Encoding) -> Result<SecretBytes> {
        Ok(match (self, encoding) {
            (Self::Ed25519(key), _) => encoding.file(key.encode(encoding.into()).expose()),
            (Self::P256(key), Encoding::Pem) => key.to_pem()?,
            (Self::P256(key), Encoding::Der) => key.to_file()?.bytes().to_vec().into(),
            (Self::P256(_), _) => bail!(P256_ENCODINGS),
        })
    }
}

/// A public key of either algorithm.
pub(crate) enum Public {
    Ed25519(keys::PublicKey),
    P256(schemapin::PublicKey),
}

impl Public {
    pub(crate) fn from_file(file: &KeyFile) -> Result<Self, KeyError> {
        match file.algorithm() {
            Algorithm::P256 => schemapin::PublicKey::from_file(file).map(Self::P256),
            Algorithm::Ed25519 => keys::PublicKey::from_file(file).map(Self::Ed25519),
            found => Err(KeyError::UnsupportedAlgorithm(found)),
        }
    }

    fn encode(&self, encoding: Encoding) -> Result<SecretBytes> {
        Ok(match (self, encoding) {
            (Self::Ed25519(key), _) => encoding.file(&key.encode(encoding.into())),
            (Self::P256(key), Encoding::Pem) => key.to_pem().into(),
            (Self::P256(key), Encoding::Der) => key.to_der().into(),
            (Self::P256(_), _) => bail!(P256_ENCODINGS),
        })
    }
}

#[derive(Clone, Copy, Eq, PartialEq, clap::ValueEnum)]
pub(crate) enum Encoding {
    Pem,
    Der,
    Raw,
    Hex,
    Base64,
    Base64url,
    Jwk,
}

impl Encoding {
    fn is_binary(self) -> bool {
        matches!(self, Self::Raw | Self::Der)
    }

    /// Ends text with a line break.
    fn file(self, key: &[u8]) -> SecretBytes {
        let end: &[u8] = if self.is_binary() || self == Self::Pem { b"" } else { b"\n" };
        [key, end].concat().into()
    }
}

impl From<Encoding> for keys::Encoding {
    fn from(encoding: Encoding) -> Self {
        match encoding {
            Encoding::Pem => Self::Pem,
            Encoding::Der => Self::Der,
            Encoding::Raw => Self::Raw,
            Encoding::Hex => Self::Hex,
            Encoding::Base64 => Self::Base64,
            Encoding::Base64url => Self::Base64Url,
            Encoding::Jwk => Self::Jwk,
        }
    }
}

const P256_ENCODINGS: &str = "a P-256 key is written as pem or der";
