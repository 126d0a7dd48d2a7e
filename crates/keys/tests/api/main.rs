//! Tests of the public API. OpenSSL wrote the files in `tests/data`; the Ed25519 key among them is
//! that of test 1 in RFC 8032, section 7.1.
#![cfg(test)]

mod encodings;
mod strictness;
mod trust;

use keys::SigningKey;

const SEED: &str = "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60";
const PUBLIC: &str = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";

fn rfc_key() -> SigningKey {
    SEED.parse().unwrap()
}
