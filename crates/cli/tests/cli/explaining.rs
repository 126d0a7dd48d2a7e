use canon::{Base64, Digest};
use serde_json::{Value, json};

use crate::{FORMATS, Folder, KEYS};

impl Folder {
    /// The detail of a refusal.
    fn why(&self, document: impl ToString, options: &str) -> String {
        let run = self.pipe(&format!("verify - --json {options}"), document.to_string()).exits(1);
        run.json()[0]["detail"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    fn explains(&self, document: impl ToString, options: &str, cause: &str) {
        let detail = self.why(document, options);
        assert!(detail.contains(cause), "expected {cause:?} in {detail:?}");
    }

    /// A document of the format with `text` in a signed string.
    fn signed_with(&self, format: &str, text: &str) -> String {
        let (_, input, sign) = FORMATS.into_iter().find(|(name, ..)| *name == format).unwrap();
        let slot = [r#""hello\n""#, r#""r""#, r#""add""#, r#""a""#]
            .into_iter()
            .find(|slot| input.contains(slot));
        let more = if format == "invoance" { " --with-request" } else { "" };
        self.pipe(&format!("{sign}{more}"), input.replace(slot.unwrap(), &json!(text).to_string()))
            .exits(0)
            .stdout
    }

    fn ed25519(&self, message: &str) -> keys::Signature {
        self.read("ed.key").parse::<keys::SigningKey>().unwrap().sign(message.as_bytes())
    }
}

#[test]
fn text_that_changed_on_the_way_is_named_in_every_format() {
    let folder = Folder::with_keys();
    for (format, ..) in FORMATS {
        for (signed, arrived, cause) in [
            ("x\ny", "x\r\ny", "with LF in place of CRLF in $"),
            ("x\r\ny", "x\ny", "with CRLF in place of LF"),
            ("xy", "xy\n", "without the final newline"),
            ("xy\n", "xy", "with a final newline"),
            ("xy", "\u{feff}xy", "without the byte-order mark"),
            ("x\ny", "\u{feff}x\r\ny\r\n", "without the byte-order mark, CRLF or final newline"),
            ("é", "e\u{301}", "normalisation to NFC"),
            ("e\u{301}", "é", "normalisation to NFD"),
            ("xy", "xz", ""),
        ] {
            // A pin's text is compared in NFC, so there that is no change.
            if format == "vectorpin" && cause.contains("NF") {
                continue;
            }
            let changed = folder
                .signed_with(format, signed)
                .replace(&json!(signed).to_string(), &json!(arrived).to_string());
            let detail = folder.why(changed, KEYS);
            assert!(
                detail.contains(cause) && detail.contains("likely cause") != cause.is_empty(),
                "{format}: {detail}"
            );
        }
    }
    let pin =
        serde_json::from_str::<Value>(&folder.signed_with("vectorpin", "x")).unwrap()["vectorpin"]
            .take();
    folder.write("source", "x\n");
    folder.explains(
        pin,
        "--key ed.pub --source source",
        "without the final newline in the --source file",
    );
}

#[test]
fn looking_for_a_cause_uses_up_no_nonce() {
    let folder = Folder::with_keys();
    let genuine = folder.signed_with("vin", "xy");
    folder.write("both", genuine.replace(r#""xy""#, r#""xy\n""#) + &genuine);
    assert_eq!(folder.verdicts(&format!("both {KEYS}")), "output_hash_mismatch ok");
}

#[test]
fn another_spelling_of_the_signed_json_is_named() {
    let folder = Folder::with_keys();
    let score = folder.signed_with("posw", "é").replace(r#""confidence":1"#, r#""confidence":1.0"#);
    let signature =
        serde_json::from_str::<Value>(&score).unwrap()["sig"].as_str().unwrap().to_owned();
    let jcs = folder.pipe("inspect --raw", &score).stdout;
    let python = jcs.replace(r#""confidence":1"#, r#""confidence":1.0"#);
    for (text, cause) in [
        (python, "verify in the python dialect"),
        (jcs.replace('é', r"\u00e9"), "with ASCII-escaped JSON"),
    ] {
        folder.explains(
            score.replace(&signature, &Base64::Url.encode(folder.ed25519(&text).as_bytes())),
            KEYS,
            cause,
        );
    }

    let exchange = crate::EXCHANGE.replace(r#""inputs":{}"#, r#""inputs":{"a":"é"}"#);
    let exchange = folder.pipe("vin sign - --key ed.key", exchange).stdout;
    let [ours, theirs] =
        [r#"{"a":"é"}"#, r#"{"a":"\u00e9"}"#].map(|text| Digest::of(text).to_string());
    folder.explains(
        exchange.replace(&ours, &theirs),
        KEYS,
        "request.inputs would match its commitment with ASCII-escaped",
    );

    // A signature by Python's `cryptography` over ASCII-escaped text.
    folder.write("python.pub", PYTHON_KEY);
    let tool = json!({"schema": {"name": "é"}, "signature": PYTHON_SIGNATURE});
    folder.explains(tool, "--key python.pub", "with ASCII-escaped JSON");
}

const PYTHON_KEY: &str = "-----BEGIN PUBLIC KEY-----
MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAEB4EOqXTOpXc+Y7iX83476aCeel/p
uXGkTRBlrCo6kxFjfkek+ZRkoP3ORKiOx9cDqRg8HQZVLZ4ta3YGlIHFdw==
-----END PUBLIC KEY-----
";
const PYTHON_SIGNATURE: &str = "MEQCICT9CfQzjCad3FkzJwKXCCB65Ha2/VwdGkPMf4Q4xoFzAiBgTLYs+g8cZXrI1MJOAagkwMz7iR+yoV0ia7ZxNp7ahQ==";
/// The same key's signature of `{"name":"é"}`, as `r` and then `s`.
const RAW_SIGNATURE: &str =
    "LTooGUos2xNVhV/M92eYzbIij47kCVJoo4ET8Oju3JwBUC5ZHhg5lgq+zh2vwu28u0kaFSRZIOYuRppLmuJBZw==";

#[test]
fn another_encoding_of_the_signature_is_named() {
    let folder = Folder::with_keys();
    folder.write("python.pub", PYTHON_KEY);
    let der = schemapin::SignedSchema::raw_to_der(&Base64::Standard.decode(RAW_SIGNATURE).unwrap())
        .unwrap();
    for (signature, cause) in [
        (RAW_SIGNATURE.to_owned(), "raw r‖s"),
        (Base64::Url.encode(&der), "the URL-safe base64 alphabet"),
        (canon::to_hex(&der), "in hex"),
    ] {
        folder.explains(
            json!({"schema": {"name": "é"}, "signature": signature}),
            "--key python.pub",
            cause,
        );
        folder.write("sig", signature + "\r\n");
        folder.explains(json!({"name": "é"}), "--key python.pub --signature sig", cause);
    }
    let mut receipt: Value = serde_json::from_str(&folder.signed_with("vaos", "x")).unwrap();
    receipt["signature"] =
        format!("v1={}", receipt["signature"].as_str().unwrap()[3..].to_uppercase()).into();
    folder.explains(receipt, KEYS, "in upper-case hex, and would verify in lower-case hex");
}

#[test]
fn another_key_is_named() {
    let folder = Folder::with_documents();
    folder.run("keygen --alg ed25519 --out other").exits(0);
    let pin = folder.read("docs/vectorpin.json");
    for keys in ["--key k=other.pub --key old=ed.pub", "--key old=ed.pub"] {
        folder.explains(&pin, keys, r#"verifies under the trusted key "old""#);
    }
    folder.write("ring", "version = 1\n[[key]]\nid = 'a'\nfile = 'ed.pub'\nprotocols = ['posw']");
    folder.explains(
        folder.read("docs/vin.json"),
        "--keyring ring",
        "is not trusted for this format",
    );
    folder.write("spaced", folder.read("h.key") + "\n");
    folder.explains(
        folder.read("docs/vaos.json"),
        "--secret-file spaced",
        "in spaced without the white space",
    );
}

#[test]
fn fields_that_differ_from_the_carried_text_are_shown() {
    let folder = Folder::with_documents();
    let run = crate::RUN
        .replace(r#""output":2"#, &format!(r#""output":{{"a":["{}old"],"b":1}}"#, "x".repeat(99)));
    let receipt = folder.pipe("vaos sign - --canonical --secret-file h.key", run).stdout;
    let x = "x".repeat(20);
    let expected = format!(
        r#"output.a.0 was …"{x}old" and is …"{x}new", output.b was 1 and is absent, output.c was absent and is 1"#
    );
    folder.explains(receipt.replace(r#"old"],"b""#, r#"new"],"c""#), KEYS, &expected);
    let record =
        folder.read("docs/invoance.json").replace(r#""model_name":"n""#, r#""model_name":"big""#);
    folder.explains(record, KEYS, r#"beside signed_payload, model_name was "n" and is "big""#);
}

#[test]
fn the_search_for_causes_ends() {
    let folder = Folder::with_keys();
    let changed = folder.signed_with("vaos", "xy").replace(r#""xy""#, r#""xy\n""#);
    let run = folder.pipe("verify - --json --secret-file h.key", changed.repeat(20_000)).exits(1);
    let explained = run.stdout.matches("likely cause").count();
    assert!(
        (100..10_000).contains(&explained) && run.stdout.lines().count() == 20_000,
        "{explained}"
    );
    assert_eq!(run.stderr.matches("too many refusals").count(), 1);
}
