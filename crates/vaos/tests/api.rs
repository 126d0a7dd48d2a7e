//! What the test vectors cannot say about the Rust API.
#![cfg(test)]

use vaos::{Check, Error, Receipt, Run, Secret, Signer, Verifier};

const RUN: &str = r#"{"createdAt":"2027-01-15T08:00:00.000Z","durationMs":12,"visibility":"public",
    "safetyResult":{"quality":7,"pii":"fail","critic":"pass","own":[1]},
    "output":2.0,"input":null,"modelUsed":"m","agentName":"a","id":"i"}"#;
const PROJECTION: &str = r#"{"v":1,"id":"i","agentName":"a","modelUsed":"m","input":null,"output":2,"safetyResult":{"critic":"pass","own":[1],"pii":"fail","quality":7},"durationMs":12,"createdAt":"2027-01-15T08:00:00.000Z"}"#;
/// From `openssl dgst -sha256 -hmac 0123456789abcdef`.
const SIGNATURE: &str = "v1=cf3fed1694e90f43d245b1d84fa9b346df1bc2a503a1ff35c8a37dc65d4c7dbb";

fn secret() -> Secret {
    Secret::new("0123456789abcdef").unwrap()
}

#[test]
fn only_signed_fields_are_shown() {
    let (other, secret) = (Secret::new([0xff; 16]).unwrap(), secret());
    let receipt = Run::from_json(RUN).unwrap().sign(&secret).unwrap();
    assert_eq!(
        (receipt.canonical(), receipt.signatures()),
        (PROJECTION, &[SIGNATURE.to_owned()][..])
    );
    assert!(secret.verifies(PROJECTION, SIGNATURE) && !other.verifies(PROJECTION, SIGNATURE));

    let verified = Verifier::new().secret(&other).secret(&secret).verify(&receipt).unwrap();
    assert_eq!(verified.signer(), &Signer::Secret(1));
    assert_eq!([verified.id(), verified.agent_name(), verified.model_used()], ["i", "a", "m"]);
    assert_eq!(
        (verified.input().unwrap().text(), verified.output().unwrap().text()),
        ("null", "2.0")
    );
    assert_eq!(
        (verified.duration_ms(), verified.created_at().unwrap().unix()),
        (Some(12), 1_800_000_000)
    );
    let safety = verified.safety_result();
    assert_eq!(
        (safety.pii(), safety.critic(), safety.quality()),
        (Some(Check::Fail), Some(Check::Pass), Some(7))
    );
    assert_eq!((safety.jailbreak(), safety.content()), (None, None));
    assert!(safety.value().get("own").is_some());
    assert_eq!(verified.report().unsigned_fields(), ["visibility"]);
}

#[test]
fn signing_again_replaces_the_seal() {
    let stale =
        RUN.replacen('{', r#"{"canonical":"old","signature":"unsigned","signatures":["v1=0"],"#, 1);
    let receipt = Run::from_json(stale).unwrap().sign(&secret()).unwrap();
    assert_eq!(receipt.signatures(), [SIGNATURE]);
    let fresh = Run::from_json(RUN).unwrap().sign(&secret()).unwrap().with_canonical().unwrap();
    for text in [receipt.to_string(), fresh.to_string()] {
        assert!(text.contains(&format!("\"canonical\":{PROJECTION:?}")), "{text}");
        assert!(
            Verifier::new().secret(&secret()).verify(&Receipt::from_json(text).unwrap()).is_ok()
        );
    }
}

#[test]
fn a_key_file_is_no_secret_and_a_secret_is_never_shown() {
    for file in ["-----BEGIN PUBLIC KEY-----\nAAAA", r#"{"kty":"OKP","x":"AAAAAAAAAAAAAAAA"}"#] {
        assert_eq!(Secret::new(file).unwrap_err(), Error::SecretIsKey);
    }
    assert_eq!(Secret::new("short").unwrap_err(), Error::SecretTooShort(5));
    assert_eq!(format!("{:?}", secret()), "Secret(..)");
}

#[test]
fn every_standard_check_is_shown_and_a_run_may_take_no_time() {
    let run =
        RUN.replace(r#""own":[1]"#, r#""jailbreak":"pass","content":"fail""#).replace(":12", ":0");
    let (secret, run) = (secret(), Run::from_json(run).unwrap());
    let receipt = run.sign(&secret).unwrap();
    assert_eq!(run.projection().as_str(), receipt.canonical());
    let safety = Verifier::new().secret(&secret).verify(&receipt).unwrap().safety_result();
    assert_eq!((safety.jailbreak(), safety.content()), (Some(Check::Pass), Some(Check::Fail)));
}

#[test]
fn an_endpoint_is_asked_about_the_projection_and_only_about_v1() {
    let with =
        |seal: &str| Receipt::from_json(RUN.replacen('{', &format!("{{{seal},"), 1)).unwrap();
    let issuer = |canonical: &str, signature: &str| secret().verifies(canonical, signature);
    let genuine = with(&format!(r#""signature":"{SIGNATURE}""#));
    assert_eq!(
        Verifier::new().verify_with_endpoint(&genuine, issuer).unwrap().signer(),
        &Signer::Endpoint
    );
    let refusal =
        |seal, says| Verifier::new().verify_with_endpoint(&with(seal), |_, _| says).unwrap_err();
    assert_eq!(refusal(r#""signature":"v1=00""#, false), Error::SignatureInvalid);
    assert_eq!(refusal(r#""signature":"unsigned""#, true), Error::Unsigned);
}

#[test]
fn the_most_telling_refusal_is_given() {
    let refusal = |seal: &str| {
        let receipt = Receipt::from_json(
            RUN.replacen('{', &format!("{{{seal},"), 1).replace("own", "__proto__"),
        );
        Verifier::new().verify(&receipt.unwrap()).unwrap_err()
    };
    assert_eq!(refusal(r#""signatures":["unsigned","v1=00"]"#), Error::Unsigned);
    assert_eq!(refusal(r#""signature":"v1=00""#).reason(), "unknown_key");
}
