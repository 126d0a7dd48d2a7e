//! PEM as people store it: indented, with any line ends, or with `\n` spelled out by an environment
//! variable. RFC 7468 parsers refuse those, so the armour is handled here.

use canon::Base64;
use zeroize::Zeroizing;

use crate::{KeyError, SecretBytes};

pub(crate) const BEGIN: &str = "-----BEGIN ";

/// The DER inside the one key block of `text`.
pub(crate) fn decode(text: &str) -> Result<SecretBytes, KeyError> {
    // `openssl ecparam -genkey` writes the curve's name in a block before the key.
    let mut blocks = text.split(BEGIN).skip(1).filter(|block| !block.starts_with("EC PARAMETERS"));
    let (Some(block), None) = (blocks.next(), blocks.next()) else {
        return Err(KeyError::Malformed("a PEM key file must hold exactly one key"));
    };
    let parts = block.split_once("-----").and_then(|(label, rest)| {
        rest.split_once(&format!("-----END {label}-----")).map(|(body, _)| (label, body))
    });
    let (label, body) = parts.ok_or(KeyError::Malformed("the PEM key has no matching END line"))?;
    let unsupported = match label {
        "OPENSSH PRIVATE KEY" => "OpenSSH keys are not supported; use a PKCS#8 key",
        "RSA PRIVATE KEY" | "RSA PUBLIC KEY" => "RSA keys are not supported",
        "CERTIFICATE" => "this is a certificate; `openssl x509 -pubkey -noout` prints its key",
        _ if body.contains("Proc-Type:") => {
            "the key has OpenSSL's legacy encryption; convert it with `openssl pkcs8 -topk8`"
        }
        _ => {
            let mut base64 = Zeroizing::new(String::with_capacity(body.len()));
            let lines = body.split("\\n").flat_map(|line| line.split("\\r"));
            base64.extend(lines.flat_map(str::split_whitespace));
            match Base64::Standard.decode(&base64) {
                Some(der) => return Ok(der.into()),
                None => "the body of the PEM key is not base64",
            }
        }
    };
    Err(KeyError::Malformed(unsupported))
}

pub(crate) fn encode(label: &str, der: &[u8]) -> SecretBytes {
    // Sized up front, so that growing leaves no copy behind.
    let mut text = String::with_capacity(der.len() * 2 + 128);
    text.extend([BEGIN, label, "-----\n"]);
    for line in der.chunks(48) {
        text.extend([Zeroizing::new(Base64::Standard.encode(line)).as_str(), "\n"]);
    }
    text.extend(["-----END ", label, "-----\n"]);
    text.into()
}
