//! Seeded random documents.

use anyhow::{Context, Result, bail};
use canon::{Dialect, Digest, Json, Kind, Value, quote};

use crate::edit;
use crate::protocol::{Key, Op, Options, Request};

pub(crate) const FORMATS: [&str; 6] = ["vectorpin", "vin", "posw", "schemapin", "invoance", "vaos"];

pub(crate) struct Random {
    rng: fastrand::Rng,
    /// Whether to draw the keys, numbers and characters on which implementations split.
    edges: bool,
}

impl Random {
    pub(crate) fn new(seed: u64, edges: bool) -> Self {
        Self { rng: fastrand::Rng::with_seed(seed), edges }
    }

    pub(crate) fn canon(&mut self, dialect: Dialect) -> Request {
        Request::new(Op::Canon, dialect.name(), self.object(3), &[])
    }

    /// A request that every correct signer of `format` accepts.
    pub(crate) fn signing(&mut self, format: &str) -> Result<Request> {
        let seed = *Digest::of(self.rng.u64(..).to_le_bytes()).as_bytes();
        let mut key = Key::ed25519(&seed).named("key-1");
        let mut options = Options::default();
        let now = self.rng.i64(1_600_000_000..2_000_000_000);
        let [a, b, c, d] = [(); 4].map(|()| quote(&self.text()));
        let [x, y] = [(); 2].map(|()| self.object(2));
        let document = match format {
            "vectorpin" => {
                let wide = self.rng.u8(..4) == 0;
                options.protocol = Some(self.rng.i64(1..=2));
                options.dtype = Some(if wide { "f64" } else { "f32" }.into());
                options.model = Some(self.name());
                options.model_hash =
                    self.rng.bool().then(|| format!("sha256:{}", Digest::of(seed)));
                let entries =
                    (0..self.rng.usize(..4)).map(|n| (format!("{}{n}", self.key()), self.name()));
                options.extra = Some(entries.collect());
                let vector: Vec<_> =
                    (0..self.rng.usize(1..40)).map(|_| self.component(wide)).collect();
                format!(
                    r#"{{"id":"r{}","text":{a},"vector":[{}]}}"#,
                    self.rng.u32(..),
                    vector.join(",")
                )
            }
            "vin" => {
                options.nonce = Some(canon::to_hex(&seed[..16]));
                let head = format!(r#""request_id":{a},"action_type":"generic","policy_id":{b}"#);
                let llm =
                    format!(r#"{{"provider":"p","model_id":{c},"params":{}}}"#, self.object(1));
                let request = format!(
                    r#"{{"schema":"vin.action_request.v0",{head},"inputs":{x},"constraints":{y},"llm":{llm}}}"#
                );
                let output = format!(
                    r#"{{"schema":"vin.output.v0","format":"plain","text":{d},"clean_text":{d}}}"#
                );
                format!(r#"{{"request":{request},"output":{output}}}"#)
            }
            "posw" => {
                let [p, q, r] = [(); 3].map(|()| self.rng.f64());
                let latencies = r#""latency_p50_ms":40,"latency_p90_ms":95,"latency_p99_ms":310"#;
                let signals =
                    format!(r#"{{"completion_rate":{q},{latencies},"receipt_valid_rate":{r}}}"#);
                let rest = format!(
                    r#""confidence":{p},"signals":{signals},"valid_until":{},"x":{x}"#,
                    now + 60
                );
                format!(
                    r#"{{"schema":"posw.score.v0","round_id":{a},"nodes_tested":{},{rest}}}"#,
                    self.rng.u16(..)
                )
            }
            "schemapin" => {
                key = Key::p256(&seed)?;
                format!(r#"{{"name":{a},"description":{b},"inputSchema":{x}}}"#)
            }
            "invoance" => {
                let mut uuid =
                    || Some(invoance_statement::Uuid::from_u128(self.rng.u128(..)).to_string());
                (options.attestation_id, options.tenant_id) = (uuid(), uuid());
                let context =
                    format!(r#"{{"model_provider":"p","model_name":{c},"model_version":"1"}}"#);
                let payload = format!(r#"{{"input":{a},"output":{b}}}"#);
                format!(
                    r#"{{"type":"output","payload":{payload},"context":{context},"subject":{{"user_id":{d},"x":{}}}}}"#,
                    self.object(1)
                )
            }
            "vaos" => {
                if self.rng.u8(..4) > 0 {
                    key = Key::hmac(canon::to_hex(seed));
                }
                let time = format!(
                    r#""durationMs":{},"createdAt":"{}""#,
                    self.rng.u16(..),
                    canon::Timestamp::from_unix(now)
                );
                let safety = format!(r#"{{"pii":"pass","quality":{}}}"#, self.rng.u8(..100));
                format!(
                    r#"{{"id":{a},"agentName":{b},"modelUsed":{c},"input":{x},"output":{y},"safetyResult":{safety},{time}}}"#
                )
            }
            other => bail!("unknown format {other}"),
        };
        Ok(Request { now, options, ..Request::new(Op::Sign, format, document, &[key]) })
    }

    /// A signed document with one signed value changed.
    pub(crate) fn tamper(&mut self, format: &str, document: &str) -> Result<String> {
        let mut all = tamperings(format, document)?;
        Ok(all.swap_remove(self.rng.usize(..all.len())))
    }

    fn object(&mut self, depth: usize) -> String {
        let mut keys: Vec<_> = (0..self.rng.usize(1..6)).map(|_| self.key()).collect();
        keys.sort();
        keys.dedup();
        self.rng.shuffle(&mut keys);
        let members: Vec<_> =
            keys.iter().map(|key| format!("{}: {}", quote(key), self.value(depth))).collect();
        format!("{{{}}}", members.join(", "))
    }

    fn value(&mut self, depth: usize) -> String {
        match self.rng.u8(..if depth == 0 { 6 } else { 8 }) {
            0 => self.pick(&["null", "true", "false", "{}", "[]"]).to_owned(),
            1..=3 => quote(&self.text()),
            4 | 5 => self.number(),
            6 => self.object(depth - 1),
            _ => format!("[{}, {}]", self.value(depth - 1), self.value(depth - 1)),
        }
    }

    fn number(&mut self) -> String {
        match self.rng.u8(..if self.edges { 6 } else { 2 }) {
            0 => self.rng.i32(..).to_string(),
            1 => format!("{}.{}", self.rng.i16(..), self.rng.u8(1..10)),
            2 => format!("{}e{}", self.rng.i16(..), self.rng.i8(-25..25)),
            3 => self.pick(&["-0", "-0.0", "1.0", "9007199254740992", "5e-324"]).to_owned(),
            // JavaScript's spelling of a double, which no dialect reports as rounded.
            _ => {
                let bits = Some(f64::from_bits(self.rng.u64(..)))
                    .filter(|x| x.is_finite() && self.rng.bool());
                let text = format!("{:e}", bits.unwrap_or_else(|| self.rng.f64()));
                let shortest =
                    Json::parse(&text).and_then(|json| json.value().canonical(Dialect::Jcs));
                shortest.map_or(text, canon::Canonical::into_string)
            }
        }
    }

    fn component(&mut self, wide: bool) -> String {
        match self.rng.u8(..20) {
            0 if self.edges => self.pick(&["-0.0", "1e-45", "3.4028235e38"]).to_owned(),
            _ if wide => format!("{:?}", self.rng.f64() - 0.5),
            _ => format!("{:?}", f64::from(self.rng.f32() - 0.5)),
        }
    }

    fn key(&mut self) -> String {
        match self.edges && self.rng.bool() {
            true => self
                .pick(&["9", "10", "01", "～", "🔑", "\u{e000}", "é", "$ref", "", "a<b"])
                .to_owned(),
            false => format!("k{}", self.rng.alphanumeric()),
        }
    }

    fn text(&mut self) -> String {
        let odd = self.edges.then(|| self.pick(&["", "\n", "\t\x08\x0c", "\x01\x1f", "\r\n"]));
        self.name() + odd.unwrap_or_default()
    }

    /// Text without control characters, which VectorPin 2 forbids in names.
    fn name(&mut self) -> String {
        const PLAIN: usize = 6;
        let pieces =
            ["tide ", "Q4", "naïve", "数据", "\"/\\", "🌊", "<&>", "\u{2028}", "e\u{301}", "\x7f"];
        let pieces = if self.edges { &pieces[..] } else { &pieces[..PLAIN] };
        (0..self.rng.usize(1..6)).map(|_| self.pick(pieces)).collect()
    }

    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.rng.usize(..choices.len())]
    }
}

/// Every copy of a freshly signed document that has one signed value changed.
fn tamperings(format: &str, document: &str) -> Result<Vec<String>> {
    let unsigned: &[&str] = match format {
        "vin" => &["/receipt/version", "/output/format"],
        "invoance" => &["/record/retention_policy", "/record/expires_at", "/record/access_tier"],
        _ => &[],
    };
    let (json, mut all) = (Json::parse(document)?, Vec::new());
    let mut pending = vec![(String::new(), json.value())];
    while let Some((path, value)) = pending.pop() {
        pending.extend(
            value.members().map(|(key, v)| (format!("{path}/{}", key.to_string_lossy()), v)),
        );
        pending.extend(value.items().map(|item| (format!("{path}/*"), item)));
        if let Some(other) = changed(value)?.filter(|_| !unsigned.contains(&path.as_str())) {
            all.push(edit::replace(document, value, &other));
        }
    }
    Ok(all)
}

/// Another value, of the same type and shape where possible, so that it reaches the signature check.
fn changed(value: Value<'_>) -> Result<Option<String>> {
    Ok(Some(match value.kind() {
        Kind::Null => "\"x\"".to_owned(),
        Kind::Bool => (value.as_bool() == Some(false)).to_string(),
        Kind::Number => match value.as_i64().filter(|n| n.unsigned_abs() < 1 << 50) {
            Some(whole) => (whole + 1).to_string(),
            None => format!(
                "{:e}",
                if value.float()?.abs() < 1e-30 { 0.25 } else { value.float()? / 2.0 }
            ),
        },
        Kind::String => {
            let mut characters: Vec<_> = value.string()?.chars().collect();
            let middle = characters.len() * 9 / 10;
            let character = characters.get_mut(middle).context("signed strings are not empty")?;
            *character = if *character == '1' { '2' } else { '1' };
            quote(&String::from_iter(characters))
        }
        Kind::Array | Kind::Object if value.text().len() == 2 => "0".to_owned(),
        Kind::Array | Kind::Object => return Ok(None),
    }))
}

#[cfg(test)]
mod tests {
    //! Seeded property tests of all six formats.

    use super::*;
    use crate::implementation::{Implementation, Library};

    /// Each document's signing request and its signed text.
    fn signed(seed: u64, count: usize) -> impl Iterator<Item = (Request, String)> {
        let mut random = Random::new(seed, true);
        FORMATS.into_iter().cycle().take(count * FORMATS.len()).map(move |format| {
            let request = random.signing(format).unwrap();
            let document = Library.sign(&request).unwrap();
            (request, document)
        })
    }

    #[test]
    fn what_is_signed_verifies_however_it_is_reformatted() {
        for (request, document) in signed(1, 100) {
            // Sorting the keys and respelling the numbers changes no value that Python can see.
            let sorted =
                Json::parse(&document).unwrap().value().canonical(Dialect::Python).unwrap();
            let negative_zero = request.format == "invoance" && document.contains("-0");
            for text in
                [&document, sorted.as_str()].into_iter().take(2 - usize::from(negative_zero))
            {
                let answer = Library.answer(&request.to_verify(text)).unwrap();
                assert_eq!(
                    (answer.verdict(), answer.warnings.as_deref()),
                    ("ok", Some(&[][..])),
                    "{text}"
                );
            }
        }
    }

    #[test]
    fn changing_any_signed_value_is_refused() {
        for (request, document) in signed(2, 12) {
            let all = tamperings(&request.format, &document).unwrap();
            assert!(all.len() >= 4);
            for text in all {
                assert!(
                    !Library.answer(&request.to_verify(&text)).unwrap().is_ok(),
                    "{document}\n{text}"
                );
            }
        }
    }

    #[test]
    fn another_key_is_refused() {
        for ((request, document), (other, _)) in signed(3, 20).zip(signed(4, 20)) {
            let request =
                Request { keys: other.to_verify("").keys, ..request.to_verify(&document) };
            assert!(!Library.answer(&request).unwrap().is_ok(), "{document}");
        }
    }
}
