//! The key under which tenants' keys are kept.

use std::io::Write;
use std::path::Path;

use canon::Digest;
use keys::{SecretBytes, SigningKey};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};
use service::database::Database;

use crate::Error;
use crate::error::{damaged, random};

/// `Debug` shows only the algorithm.
#[derive(Debug)]
pub(crate) struct MasterKey(LessSafeKey);

impl MasterKey {
    /// The database remembers a fingerprint, so that a wrong or lost key stops the start, instead of
    /// leaving one ledger with tenants under two keys.
    pub(crate) async fn open(path: &Path, database: &Database) -> Result<Self, Error> {
        let fault = |cause: &dyn std::fmt::Display| {
            Error::MasterKey(format!("the master key {}: {cause}", path.display()))
        };
        let known =
            async || database.read("SELECT fingerprint FROM invoance_master_key", &[]).await;
        let is_new = known().await?.is_empty();
        if is_new && path.symlink_metadata().is_err() {
            create(path, &random()?).map_err(|error| fault(&error))?;
        }
        let file = SecretBytes::from(service::read_text(path).map_err(|error| {
            Error::MasterKey(format!("{error}; without its master key this ledger cannot sign"))
        })?);
        let hex = std::str::from_utf8(file.expose())
            .ok()
            .and_then(|text| text.trim().strip_prefix(PREFIX));
        let bytes = SecretBytes::from(hex.and_then(canon::from_hex).unwrap_or_default());
        let key = UnboundKey::new(&CHACHA20_POLY1305, bytes.expose());
        let key = key.map_err(|_| fault(&format_args!("expected {PREFIX} and 64 hex digits")))?;

        let fingerprint = derive(b"attestkit.ledger.master_key", bytes.expose());
        if is_new {
            let first = "INSERT INTO invoance_master_key VALUES (1, $1) ON CONFLICT DO NOTHING";
            database.write(first, &[(&fingerprint).into()]).await?;
        }
        if known().await?.first().is_none_or(|row| row.bytes(0) != Ok(fingerprint.as_bytes())) {
            return Err(fault(&"it is not the key of this ledger"));
        }
        Ok(Self(LessSafeKey::new(key)))
    }

    /// A version byte, a nonce, and the encrypted seed, which opens only for this tenant.
    pub(crate) fn seal(&self, key: &SigningKey, tenant: &[u8]) -> Result<Vec<u8>, service::Error> {
        let (nonce, mut seed) = (random()?, key.encode(keys::Encoding::Raw).expose().to_vec());
        let tag = self.0.seal_in_place_separate_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from(tenant),
            &mut seed,
        );
        Ok([&[1][..], &nonce, &seed, tag.map_err(damaged)?.as_ref()].concat())
    }

    pub(crate) fn unseal(
        &self,
        sealed: &[u8],
        tenant: &[u8],
    ) -> Result<SigningKey, service::Error> {
        let unusable = || damaged("a tenant's key does not open under the master key");
        let (nonce, rest) =
            sealed.strip_prefix(&[1]).and_then(<[u8]>::split_first_chunk).ok_or_else(unusable)?;
        let mut bytes = rest.to_vec();
        let opened = self
            .0
            .open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(tenant), &mut bytes)
            .is_ok();
        let seed = SecretBytes::from(bytes);
        seed.expose()
            .first_chunk()
            .filter(|_| opened)
            .map(SigningKey::from_seed)
            .ok_or_else(unusable)
    }
}

pub(crate) fn derive(purpose: &[u8], secret: &[u8]) -> Digest {
    let mut hasher = canon::Hasher::default();
    hasher.update(purpose);
    hasher.update(secret);
    hasher.finish()
}

/// The file is its owner's alone, appears whole, and is on disk before any key depends on it.
fn create(path: &Path, key: &[u8; 32]) -> std::io::Result<()> {
    let folder = std::path::absolute(path)?.with_file_name("");
    let mut file = tempfile::NamedTempFile::new_in(&folder)?;
    writeln!(file, "{PREFIX}{}", canon::to_hex(key))?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Err(lost) if lost.error.kind() != std::io::ErrorKind::AlreadyExists => Err(lost.error),
        _ if cfg!(unix) => std::fs::File::open(folder)?.sync_all(),
        _ => Ok(()),
    }
}

const PREFIX: &str = "attestkit-master-key-v1:";
