//! VAOS receipts.
#![no_main]

use fuzz::{KEY, TRUSTED};
use vaos::{Receipt, Run, Secret, Verifier};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let secret = Secret::new([0xf2; 32]).unwrap();
    let verifier = Verifier::new().secret(&secret).keys(&TRUSTED);
    if let Ok(receipt) = Receipt::from_json(data) {
        assert!(verifier.verify(&receipt).is_err());
        let _ = verifier
            .verify_with_endpoint(&receipt, |_, _| true)
            .map(|verified| verified.created_at());
    }
    let Ok(run) = Run::from_json(data) else { return };
    for signed in [run.sign(&secret), run.sign_ed25519(&KEY)].into_iter().flatten() {
        verifier
            .verify(&Receipt::from_json(signed.with_canonical().unwrap().to_string()).unwrap())
            .unwrap();
    }
});
