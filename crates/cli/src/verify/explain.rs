//! Why a document was refused. Each cause is named only after a check has passed with it undone, and
//! nothing here changes a verdict.

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::HashMap;

use canon::{Base64, Dialect, Digest, Json, Kind, ObjectWriter, Value};
use keys::Signature;
use schemapin::SignedSchema;
use unicode_normalization::UnicodeNormalization;

use super::check::{Attempt, Checker};
use super::{Format, differences, is_trace_proof};
use crate::anatomy::Anatomy;
use crate::output::remark;

/// The bytes that one run may check again in all. It bounds the work on a file of a million forgeries.
pub(super) struct Budget(Cell<Option<usize>>);

impl Default for Budget {
    fn default() -> Self {
        Self(Cell::new(Some(256 << 20)))
    }
}

pub(super) struct Explainer<'a> {
    pub(super) checker: &'a Checker<'a>,
    pub(super) format: Format,
    pub(super) document: Value<'a>,
    pub(super) attempt: Attempt<'a>,
}

impl Explainer<'_> {
    /// Sentences to add to the refusal's detail.
    pub(super) fn explain(&self, reason: &str) -> String {
        let about_bytes = reason.ends_with("_mismatch")
            || ["signature_invalid", "unknown_key", "untrusted_key"].contains(&reason);
        if !about_bytes || self.size() > MAX_DOCUMENT || !self.afford() {
            return String::new();
        }
        let anatomy = Anatomy::of(self.format, self.document).ok();
        // After a mismatch the signature may be sound, and the fault in what it covers.
        let by_signature = |anatomy| {
            self.other_key(anatomy)
                .filter(|_| !reason.ends_with("_mismatch"))
                .or_else(|| self.respelled(anatomy))
                .or_else(|| self.other_dialect(anatomy))
        };
        let cause = anatomy
            .as_ref()
            .and_then(by_signature)
            .or_else(|| self.hashed_otherwise())
            .or_else(|| self.text_changed());
        let cause = cause.map(|cause| format!("; likely cause: {cause}"));
        cause
            .into_iter()
            .chain(self.differing_fields(anatomy.as_ref()).map(|fields| format!("; {fields}")))
            .collect()
    }

    fn other_key(&self, anatomy: &Anatomy) -> Option<String> {
        let trust = &self.checker.trust;
        let (text, signature) = (String::from_utf8_lossy(&anatomy.bytes), self.signature(anatomy)?);
        if let Some((_, how)) = trust
            .near_secrets
            .iter()
            .find(|(secret, _)| self.afford() && secret.verifies(&text, signature))
        {
            return Some(format!("it would verify {how}"));
        }
        let signature = ed25519(signature)?;
        let named = |key: &keys::TrustedKey| {
            trust.ed25519(self.format).iter().any(|ours| ours.public_key() == key.public_key())
        };
        let key = trust
            .all_ed25519()
            .find(|key| self.afford() && key.public_key().verifies(&anatomy.bytes, &signature))?;

        let how = if named(key) {
            "the document does not name"
        } else {
            "is not trusted for this format"
        };
        Some(format!("the signature verifies under the trusted key {key}, which {how}"))
    }

    /// The right signature in another encoding.
    fn respelled(&self, anatomy: &Anatomy) -> Option<String> {
        let written = self.signature(anatomy)?.trim();
        let (prefix, text) = written
            .split_at(if written.starts_with("v1=") || written.starts_with("v2=") { 3 } else { 0 });
        let (bytes, was) = match canon::from_hex(text) {
            Some(bytes) if text.contains(char::is_uppercase) => (bytes, "upper-case hex"),
            Some(bytes) => (bytes, "hex"),
            None if text.contains(['-', '_']) => {
                (Base64::decode_any(text)?, "the URL-safe base64 alphabet")
            }
            None if text.len() % 4 != 0 => (Base64::decode_any(text)?, "base64 without padding"),
            None => (Base64::decode_any(text)?, "base64"),
        };
        let mut spellings = vec![
            (
                Base64::Standard.encode(&bytes),
                format!("in {was}, and would verify in padded standard base64"),
            ),
            (Base64::Url.encode(&bytes), format!("in {was}, and would verify in base64url")),
            (canon::to_hex(&bytes), format!("in {was}, and would verify in lower-case hex")),
        ];
        if let Some(der) =
            SignedSchema::raw_to_der(&bytes).filter(|_| self.format == Format::Schemapin)
        {
            spellings
                .push((Base64::Standard.encode(der), "raw r‖s, and would verify as DER".into()));
        }
        let works = |(spelling, _): &(String, String)| match self.attempt.signature {
            Some(_) => {
                self.passes(self.document, Attempt { signature: Some(spelling), ..self.attempt })
            }
            None => self.passes_with(|text| {
                (text.trim() == written).then(|| format!("{prefix}{spelling}"))
            }),
        };
        spellings.into_iter().find(works).map(|(_, how)| format!("the signature is {how}"))
    }

    /// The signer wrote the same values as other text.
    fn other_dialect(&self, anatomy: &Anatomy) -> Option<String> {
        let (trust, written) = (&self.checker.trust, self.signature(anatomy)?);
        let text = match self.attempt.signature {
            Some(_) => self.document.text(),
            None => std::str::from_utf8(&anatomy.bytes).ok()?,
        };
        let (tag, json) = text.split_at(text.find('{')?);
        // The signed text has lost the spelling of numbers, so each value is taken from the document.
        let json = Json::parse(json).ok()?;
        let holders = [
            Some(self.document),
            self.document.get("receipt"),
            self.document.get("schema"),
            self.document.get("vectorpin"),
        ];
        let same = |a: Value<'_>, b: Value<'_>| {
            a.canonical(Dialect::JavaScript).ok() == b.canonical(Dialect::JavaScript).ok()
        };
        let mut object = ObjectWriter::new(Dialect::Jcs);
        for (at, (key, value)) in json.value().members().enumerate() {
            // Each lookup is a pass over the document.
            let holders = if at < 100 { &holders[..] } else { &[] };
            let original = holders
                .iter()
                .flatten()
                .filter_map(|holder| holder.get(key.as_str()?))
                .find(|found| same(*found, value));
            object = object.raw(key.as_str()?, original.unwrap_or(value));
        }
        let (original, p256) = (
            Json::parse(object.finish().as_str()).ok()?,
            SignedSchema::detached(json.value(), written).ok()?,
        );
        let signs = |text: &str| {
            let by_ed25519 = |signature| {
                trust.ed25519(self.format).iter().any(|key| {
                    self.afford() && key.public_key().verifies(text.as_bytes(), &signature)
                })
            };
            match self.format {
                Format::Schemapin => {
                    trust.p256.iter().any(|(key, _)| self.afford() && p256.is_over_text(text, key))
                }
                _ => {
                    trust
                        .secrets
                        .iter()
                        .any(|(secret, _)| self.afford() && secret.verifies(text, written))
                        || ed25519(written).is_some_and(by_ed25519)
                }
            }
        };
        if signs(&String::from_utf8_lossy(&anatomy.bytes)) {
            return None;
        }
        let found = spellings(original.value()).find(|(text, _)| signs(&format!("{tag}{text}")));
        found.map(|(_, how)| format!("it would verify {how}"))
    }

    /// A part that is signed through its hash was hashed as other text.
    fn hashed_otherwise(&self) -> Option<String> {
        let inner = |part, name| self.document.get(part)?.get(name);
        let hashed = |part: Value<'_>, hash: Value<'_>, usual: Digest| {
            let hash = hash.hex_digest().ok().filter(|hash| *hash != usual)?;
            spellings(part)
                .find(|(text, _)| self.afford() && Digest::of(text) == hash)
                .map(|(_, how)| how)
        };
        if self.format == Format::Invoance {
            let (request, hash) =
                (self.document.get("request")?, inner("record", "attestation_hash")?);
            let envelope = invoance_statement::Envelope::from_value(request).ok()?;
            let ordered = Json::parse(envelope.canonical().as_str()).ok()?;
            let how = [request, ordered.value()]
                .into_iter()
                .find_map(|part| hashed(part, hash, envelope.hashes().payload))?;
            return Some(format!("the request would have the signed hash {how}"));
        }
        ["inputs", "constraints", "llm"]
            .into_iter()
            .filter(|_| self.format == Format::Vin)
            .find_map(|name| {
                let (part, hash) = (
                    inner("request", name)?,
                    self.document.get("receipt")?.get(&format!("{name}_commitment"))?,
                );
                let how = hashed(part, hash, part.canonical(Dialect::Jcs).ok()?.digest())?;
                Some(format!("request.{name} would match its commitment {how}"))
            })
    }

    /// An editor, a shell or a database changed some text on the way.
    fn text_changed(&self) -> Option<String> {
        let mut texts = HashMap::new();
        for text in strings(self.document)
            .filter(|value| value.as_str().is_some_and(|text| !is_token(text)))
        {
            texts.entry(text.as_str()).or_insert(text);
        }
        let mut texts: Vec<_> = texts.into_values().collect();
        texts.sort_by_key(|text| (std::cmp::Reverse(text.text().len()), text.span().start));
        texts.truncate(MAX_TEXTS);
        EDITS.iter().find_map(|(how, edit)| {
            let changed = |text: &str| Some(edit(text)).filter(|new| new != text);
            if let Some(source) = self.attempt.source.and_then(changed)
                && self.passes(self.document, Attempt { source: Some(&source), ..self.attempt })
            {
                return Some(format!("it would verify {how} in the --source file"));
            }
            let alone = |one: &&Value<'_>| {
                self.passes_with(|text| changed(text).filter(|_| one.as_str() == Some(text)))
            };
            let place =
                texts.iter().filter(|text| text.as_str().and_then(changed).is_some()).find(alone);
            let place = place.and_then(|text| text.invalid("").path().map(str::to_owned));
            let place =
                place.or_else(|| self.passes_with(changed).then(|| "all of its text".into()))?;
            Some(format!("it would verify {how} in {place}"))
        })
    }

    /// For the formats that carry a copy of their signed text.
    fn differing_fields(&self, anatomy: Option<&Anatomy>) -> Option<String> {
        let parse = |text: &[u8]| Json::parse(text).ok();
        let (carried, name, present) = match self.format {
            Format::Vaos => (
                parse(self.document.get("canonical")?.as_str()?.as_bytes())?,
                "canonical",
                parse(&anatomy?.bytes)?,
            ),
            Format::Invoance if !is_trace_proof(self.document) => {
                let (statement, record) =
                    (parse(&anatomy?.bytes)?, self.document.get("record").unwrap_or(self.document));
                let mut present = ObjectWriter::new(Dialect::Jcs);
                for (key, signed) in statement.value().members().take(100) {
                    let key = key.as_str()?;
                    let copy = record.optional(if key == "payload_hash" {
                        "attestation_hash"
                    } else {
                        key
                    });
                    present = present.raw(key, copy.filter(|_| key != "v").unwrap_or(signed));
                }
                (statement.clone(), "signed_payload", parse(present.finish().as_bytes())?)
            }
            _ => return None,
        };
        differences::between(carried.value(), present.value())
            .map(|list| format!("beside {name}, {list}"))
    }

    fn signature<'a>(&'a self, anatomy: &'a Anatomy) -> Option<&'a str> {
        self.attempt.signature.or_else(|| anatomy.signature.as_ref()?.value().as_str())
    }

    /// Whether the document passes with each key and string replaced for which `edit` has another.
    fn passes_with(&self, edit: impl Fn(&str) -> Option<String>) -> bool {
        if !self.afford() {
            return false;
        }
        let (source, start) = (self.document.text(), self.document.span().start);
        let (mut text, mut copied) = (String::new(), 0);
        for (value, new) in
            strings(self.document).filter_map(|value| Some((value, edit(value.as_str()?)?)))
        {
            text.extend([&source[copied..value.span().start - start], &canon::quote(&new)]);
            copied = value.span().end - start;
        }
        copied > 0
            && Json::parse(text + &source[copied..])
                .is_ok_and(|json| self.passes(json.value(), self.attempt))
    }

    fn passes(&self, document: Value<'_>, attempt: Attempt<'_>) -> bool {
        let keys = if self.format == Format::Schemapin { self.checker.trust.p256.len() } else { 1 };
        (0..keys).all(|_| self.afford())
            && self.checker.outcome(self.format, document, attempt).is_ok()
    }

    fn size(&self) -> usize {
        self.document.text().len() + self.attempt.source.map_or(0, str::len)
    }

    /// Pays for one more check. A signature costs about as much as 16 KB of text.
    fn afford(&self) -> bool {
        let Budget(left) = &self.checker.budget;
        let before =
            left.replace(left.get().and_then(|left| left.checked_sub(self.size() + (16 << 10))));
        if before.is_some() && left.get().is_none() {
            remark(
                "too many refusals to look for the cause of each; check a later one alone to see it",
            );
        }
        left.get().is_some()
    }
}

/// The ways that other programs write a value, and what to call each.
fn spellings(value: Value<'_>) -> impl Iterator<Item = (String, String)> {
    let in_order = move |dialect| {
        let add = |object: ObjectWriter, (key, value): (Value<'_>, Value<'_>)| {
            object.value(key.as_str()?, value).ok()
        };
        value.members().try_fold(ObjectWriter::new(dialect), add).map(ObjectWriter::finish)
    };
    let dialects = move || {
        let texts = Dialect::ALL.iter().flat_map(move |&dialect| {
            [in_order(dialect), value.canonical(dialect).ok()].map(|text| (text, dialect))
        });
        let texts = texts.filter_map(|(text, dialect)| {
            Some((text?.into_string(), format!("in the {dialect} dialect")))
        });
        texts.chain([(value.to_string(), "with its members left unsorted".to_owned())])
    };
    let escaped = dialects().map(|(text, how)| {
        (canon::escape_non_ascii(&text), format!("with ASCII-escaped JSON, {how}"))
    });
    let mut seen = std::collections::HashSet::new();
    dialects().chain(escaped).filter(move |(text, _)| seen.insert(Digest::of(text)))
}

/// The strings in written order, with the keys that are not ASCII. Renaming a key that a format knows
/// could make a document pass by hiding that member.
fn strings(value: Value<'_>) -> impl Iterator<Item = Value<'_>> {
    let mut pending = vec![value];
    std::iter::from_fn(move || {
        loop {
            let value = pending.pop()?;
            if value.kind() == Kind::String {
                return Some(value);
            }
            let at = pending.len();
            pending.extend(
                value
                    .members()
                    .flat_map(|(key, value)| {
                        [key, value].into_iter().skip(usize::from(key.to_string_lossy().is_ascii()))
                    })
                    .chain(value.items()),
            );
            pending[at..].reverse();
        }
    })
}

/// A hash, a key, an id or a time, which would crowd out the texts that people write.
fn is_token(text: &str) -> bool {
    text.len() >= 20
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/=_-:.".contains(&byte))
}

fn ed25519(signature: &str) -> Option<Signature> {
    let text = signature.strip_prefix("v2=").unwrap_or(signature);
    Signature::from_slice(&canon::from_hex(text).or_else(|| Base64::decode_any(text))?)
}

fn lf(text: &str) -> Cow<'_, str> {
    if text.contains('\r') { text.replace("\r\n", "\n").into() } else { text.into() }
}

fn unended(text: &str) -> &str {
    text.strip_suffix("\r\n").or(text.strip_suffix('\n')).unwrap_or(text)
}

type Edit = (&'static str, fn(&str) -> String);

/// Those that change few strings come first, since they cost the fewest checks.
const EDITS: [Edit; 9] = [
    ("without the final newline", |text| unended(text).into()),
    ("with LF in place of CRLF", |text| lf(text).into()),
    ("with CRLF in place of LF", |text| lf(text).replace('\n', "\r\n")),
    ("without the byte-order mark", |text| text.strip_prefix('\u{feff}').unwrap_or(text).into()),
    ("after Unicode normalisation to NFC", |text| text.nfc().collect()),
    ("after Unicode normalisation to NFD", |text| text.nfd().collect()),
    ("without the byte-order mark, CRLF or final newline", |text| {
        unended(&lf(text.trim_start_matches('\u{feff}'))).into()
    }),
    ("with a final newline", |text| format!("{text}\n")),
    ("with a byte-order mark", |text| format!("\u{feff}{text}")),
];

const MAX_DOCUMENT: usize = 4 << 20;
/// How many of the longest strings are tried one at a time.
const MAX_TEXTS: usize = 64;
