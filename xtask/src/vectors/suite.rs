//! Builds the cases of one file. The verdict of each case is stated by hand, and building fails if
//! the crates disagree; its signed bytes come from the crates, and the checkers confirm them.

use anyhow::{Context, Result, ensure};
use canon::Base64;

use crate::edit;
use crate::implementation::{Implementation, Library};
use crate::protocol::{Answer, Case, Key, Op, Request};

/// 2027-01-15T08:00:00Z.
pub(super) const NOW: i64 = 1_800_000_000;

/// The identity point. As the key and as `R`, with `S` zero, it fits every message.
pub(super) const SMALL_ORDER: [u8; 64] = {
    let mut bytes = [0; 64];
    bytes[0] = 1;
    bytes
};

pub(super) struct Suite {
    pub(super) format: &'static str,
    pub(super) cases: Vec<Case>,
}

impl Suite {
    pub(super) fn new(format: &'static str) -> Self {
        Self { format, cases: Vec::new() }
    }

    /// A request to sign `document` with `key`.
    pub(super) fn signing(&self, document: &str, key: &Key) -> Request {
        let request = Request::new(Op::Sign, self.format, document, std::slice::from_ref(key));
        Request { now: NOW, ..request }
    }

    /// Adds a case. `verdict` is a reason, or `ok` followed by any warnings.
    pub(super) fn add(&mut self, name: &str, request: &Request, verdict: &str) -> Result<Answer> {
        let name = format!("{}/{name}", self.format);
        let answer = Library.answer(request).with_context(|| name.clone())?;
        let warnings = answer.warnings.iter().flatten().map(String::as_str);
        let got = [answer.verdict()].into_iter().chain(warnings).collect::<Vec<_>>().join(" ");
        ensure!(got == verdict, "{name}: expected {verdict}, but the crates give {got}");
        ensure!(self.cases.iter().all(|case| case.name != name), "{name} is there twice");
        let expect = Answer { document: None, ..answer.clone() };
        self.cases.push(Case { name, request: request.clone(), expect });
        Ok(answer)
    }

    /// Adds a signing case and the case that verifies its result, and returns the second request.
    pub(super) fn round_trip(
        &mut self,
        name: &str,
        sign: &Request,
        verdict: &str,
    ) -> Result<Request> {
        let document = self.add(&format!("sign-{name}"), sign, "ok")?.document.unwrap_or_default();
        let verify = sign.to_verify(document);
        self.add(name, &verify, verdict).map(|_| verify)
    }

    /// Adds a case for each `(name, path, value, verdict)`: `base` with the JSON text `value` at
    /// `path`, or without that member if `value` is empty.
    pub(super) fn edits(
        &mut self,
        base: &Request,
        edits: &[(&str, &str, &str, &str)],
    ) -> Result<()> {
        for &(name, path, value, verdict) in edits {
            self.add(name, &edited(base, path, value).with_context(|| name.to_owned())?, verdict)?;
        }
        Ok(())
    }

    /// The refusals that every Ed25519 format shares. `stranger` is the reason for a key that is not
    /// trusted, and the signature is at `path`.
    pub(super) fn ed25519_cases(
        &mut self,
        prefix: &str,
        base: &Request,
        path: &str,
        stranger: &str,
    ) -> Result<()> {
        let other = ed25519("another").for_verifier();
        let key = |change: fn(&mut Key)| base.with(|request| change(&mut request.keys[0]));
        for (name, request, verdict) in [
            ("key-not-trusted", base.with(|r| r.keys = vec![other.clone()]), stranger),
            ("key-among-others", base.with(|r| r.keys.insert(0, other.clone())), "ok"),
            ("key-revoked", key(|key| key.revoked = Some(true)), "key_revoked"),
            ("key-window-starts-now", key(|key| key.valid_from = Some(NOW)), "ok"),
            ("key-window-not-started", key(|key| key.valid_from = Some(NOW + 1)), "key_expired"),
            ("key-window-ends-now", key(|key| key.valid_until = Some(NOW)), "key_expired"),
        ] {
            self.add(&format!("{prefix}{name}"), &request, verdict)?;
        }

        let text = edit::string(&base.document, path)?;
        let bytes =
            canon::from_hex(&text).or_else(|| Base64::decode_any(text.trim_start_matches("v2=")));
        let genuine: [u8; 64] = bytes.context("no signature")?.as_slice().try_into()?;
        let (mut flipped, mut unreduced, mut carry) = (genuine, genuine, 0);
        flipped[7] ^= 1;
        let order = "edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010";
        for (byte, add) in
            unreduced[32..].iter_mut().zip(canon::from_hex(order).unwrap_or_default())
        {
            [*byte, carry] = (u16::from(*byte) + u16::from(add) + u16::from(carry)).to_le_bytes();
        }
        for (name, bytes) in
            [("signature-bit-flipped", flipped), ("signature-s-not-reduced", unreduced)]
        {
            let spelled = match text.len() {
                128 => canon::to_hex(bytes),
                86 => Base64::Url.encode(bytes),
                _ => format!("v2={}", Base64::Standard.encode(bytes)),
            };
            let request = edited(base, path, &canon::quote(&spelled))?;
            self.add(&format!("{prefix}{name}"), &request, "signature_invalid")?;
        }
        Ok(())
    }

    /// The cases of a format whose documents carry their key. `encode` spells a key or a signature.
    pub(super) fn embedded_key_cases(
        &mut self,
        base: &Request,
        [key_path, signature_path]: [&str; 2],
        encode: fn(&[u8]) -> String,
    ) -> Result<()> {
        self.ed25519_cases("", base, signature_path, "untrusted_key")?;
        let alone = base.with(|request| request.keys.clear());
        self.add("embedded-key-proves-nothing", &alone, "untrusted_key")?;
        let trusting = alone.with_options(|options| options.trust_embedded_key = Some(true));
        self.add("embedded-key-trusted-on-request", &trusting, "ok embedded_key")?;
        let forged = edited(&trusting, key_path, &canon::quote(&encode(&SMALL_ORDER[..32])))?;
        let forged = edited(&forged, signature_path, &canon::quote(&encode(&SMALL_ORDER)))?;
        self.add("small-order-key", &forged, "signature_invalid").map(drop)
    }
}

/// `base` with the JSON text `value` at `path`, or without that member if `value` is empty.
pub(super) fn edited(base: &Request, path: &str, value: &str) -> Result<Request> {
    let document = match value {
        "" => edit::remove(&base.document, path)?,
        _ => edit::set(&base.document, path, value)?,
    };
    Ok(Request { document, ..base.clone() })
}

/// `base` with every `from` in its text replaced.
pub(super) fn replaced(base: &Request, from: &str, to: &str) -> Request {
    base.with(|request| request.document = request.document.replace(from, to))
}

/// The test key with this id. Its seed is the SHA-256 of `attestkit test key ` and the id.
pub(super) fn ed25519(id: &str) -> Key {
    Key::ed25519(&seed(id)).named(id)
}

pub(super) fn seed(id: &str) -> [u8; 32] {
    *canon::Digest::of(format!("attestkit test key {id}")).as_bytes()
}

pub(super) fn base64url(bytes: &[u8]) -> String {
    Base64::Url.encode(bytes)
}
