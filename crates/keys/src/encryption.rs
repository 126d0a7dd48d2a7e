//! Passphrase-encrypted PKCS#8 (PBES2).

use pkcs8::der::Decode;
use pkcs8::pkcs5::pbes2::{Kdf, Parameters};
use pkcs8::{EncryptedPrivateKeyInfoRef, PrivateKeyInfoRef};

use crate::{KeyError, SecretBytes, pem};

/// Encrypts PKCS#8 DER into PEM that OpenSSL reads: AES-256-CBC under 600,000 rounds of
/// PBKDF2-HMAC-SHA256. `entropy` must be fresh random bytes; it becomes the salt and the IV.
///
/// # Errors
/// The passphrase is empty, or `der` is not PKCS#8.
pub fn encrypt_pkcs8(
    der: &[u8],
    passphrase: &[u8],
    entropy: [u8; 32],
) -> Result<SecretBytes, KeyError> {
    if passphrase.is_empty() {
        return Err(KeyError::Malformed("the passphrase is empty"));
    }
    let (salt, iv) = (&entropy[..16], std::array::from_fn(|at| entropy[16 + at]));
    let encrypted = Parameters::generate_pbkdf2_sha256_aes256cbc(600_000, salt, iv)
        .map_err(pkcs8::Error::from)
        .and_then(|scheme| {
            PrivateKeyInfoRef::try_from(der)?.encrypt_with_params(scheme, passphrase)
        })
        .map_err(|_| KeyError::Malformed("only a PKCS#8 private key can be encrypted"))?;
    Ok(pem::encode("ENCRYPTED PRIVATE KEY", encrypted.as_bytes()))
}

pub(crate) fn decrypt(der: &[u8], passphrase: &[u8]) -> Result<SecretBytes, KeyError> {
    const UNSUPPORTED: KeyError = KeyError::Malformed(
        "the key's encryption is not supported; convert it with `openssl pkcs8 -topk8 -v2 aes256`",
    );
    let info = EncryptedPrivateKeyInfoRef::from_der(der).map_err(|_| UNSUPPORTED)?;
    // The file chooses the cost, and scrypt aborts the process if it cannot have its memory.
    let affordable = match &info.encryption_algorithm.pbes2().ok_or(UNSUPPORTED)?.kdf {
        Kdf::Pbkdf2(kdf) => kdf.iteration_count <= 10_000_000,
        Kdf::Scrypt(kdf) => {
            let bytes = kdf.cost_parameter.saturating_mul(128 * u64::from(kdf.block_size));
            bytes <= 256 << 20 && kdf.block_size <= 1024 && kdf.parallelization <= 16
        }
        _ => return Err(UNSUPPORTED),
    };
    if !affordable {
        return Err(KeyError::Malformed(
            "the key's encryption passes the limit of 10,000,000 PBKDF2 rounds or 256 MiB of scrypt",
        ));
    }
    match info.decrypt(passphrase) {
        Ok(plain) => Ok(plain.as_bytes().to_vec().into()),
        Err(pkcs8::Error::EncryptedPrivateKey(
            pkcs8::pkcs5::Error::UnsupportedAlgorithm { .. }
            | pkcs8::pkcs5::Error::AlgorithmParametersInvalid { .. },
        )) => Err(UNSUPPORTED),
        Err(_) => Err(KeyError::WrongPassphrase),
    }
}
