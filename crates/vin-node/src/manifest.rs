//! The invisible manifest, in the text framing of C2PA 2.4, annex A.8.

use canon::{Base64, Dialect, Digest, ObjectWriter, Timestamp};
use keys::SigningKey;

/// Removes every manifest from `text`, and nothing else. Variation selectors that belong to emoji
/// or to CJK characters stay, and nothing is normalised.
pub fn without_manifest(text: &str) -> String {
    // A wrapper is U+FEFF and the selectors after it, so each piece starts with at most one.
    let (mut clean, mut starts) =
        (String::with_capacity(text.len()), text.match_indices('\u{feff}'));
    let mut from = 0;
    while from < text.len() {
        let to = starts.next().map_or(text.len(), |(at, _)| at);
        let piece = &text[from..to];
        let found = piece.starts_with('\u{feff}').then(|| c2pa_text::extract_manifest(piece));
        clean.push_str(&piece[found.and_then(|found| found.ok()?.length).unwrap_or(0)..]);
        from = to;
    }
    clean
}

/// Names the receipt that belongs to a text, and is signed so that it stands without it. The receipt
/// itself cannot go here, since it hashes the text with the manifest in it.
pub(crate) fn wrapper(
    clean_text: &str,
    nonce: &[u8; 16],
    now: Timestamp,
    key: &SigningKey,
) -> String {
    // In RFC 8785 order.
    let claims = ObjectWriter::new(Dialect::Jcs)
        .integer("iat", now.unix())
        .string("node_pubkey", &key.public_key().to_string())
        .string("nonce", &Base64::Url.encode(nonce))
        .string("output_clean_hash", &Digest::of(clean_text).to_string())
        .string("schema", SCHEMA);
    let signature = Base64::Url.encode(key.sign(claims.clone().finish().as_bytes()).as_bytes());
    c2pa_text::encode_wrapper(claims.string("sig", &signature).finish().as_bytes())
}

pub(crate) const SCHEMA: &str = "attestkit.vin.manifest.v1";
