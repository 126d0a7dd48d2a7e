//! Bulk verification beside `verify_strict`, with keys and nonces of small and mixed order.
#![no_main]

use std::sync::LazyLock;

use curve25519_dalek::constants::EIGHT_TORSION;
use curve25519_dalek::{EdwardsPoint, Scalar};
use keys::{Claim, KeyHint, PublicKey, Signature, TrustedKeys};
use sha2::{Digest, Sha512};

const SECRET: u64 = 0x1234_5678_9abc;

/// One key with each small-order part. They get their tables after a hundred uses.
static KEYS: LazyLock<([[u8; 32]; 8], TrustedKeys)> = LazyLock::new(|| {
    let keys =
        EIGHT_TORSION.map(|part| (EdwardsPoint::mul_base(&SECRET.into()) + part).compress().0);
    let mut trusted = TrustedKeys::new();
    keys.iter().for_each(|key| trusted.insert(PublicKey::from_bytes(key).unwrap()).unwrap());
    (keys, trusted)
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (keys, trusted) = &*KEYS;
    let mut cases = Vec::new();
    for case @ [key, torsion, nonce, at, flip, ..] in data.as_chunks::<8>().0.iter().take(16) {
        let (key, nonce) = (&keys[usize::from(key % 8)], Scalar::from(*nonce));
        let r =
            (EdwardsPoint::mul_base(&nonce) + EIGHT_TORSION[usize::from(torsion % 8)]).compress().0;
        let challenge =
            Scalar::from_bytes_mod_order_wide(&Sha512::digest([&r[..], key, case].concat()).into());
        let mut bytes = [r, (nonce + challenge * Scalar::from(SECRET)).to_bytes()].concat();
        match bytes.get_mut(usize::from(*at)) {
            Some(byte) => *byte ^= flip,
            None if *at == 64 => add_group_order(&mut bytes[32..]),
            None => {}
        }
        cases.push((key, case, Signature::from_slice(&bytes).unwrap()));
    }
    let claims = cases.iter().map(|(key, message, signature)| {
        Claim::new(KeyHint::Embedded(key), None, *message, signature)
    });
    for (ours, (key, message, signature)) in
        trusted.verify_all(&claims.collect::<Vec<_>>()).iter().zip(&cases)
    {
        let strict = ed25519_dalek::VerifyingKey::from_bytes(key)
            .unwrap()
            .verify_strict(*message, &signature.as_bytes().into());
        let alone = trusted.verify(KeyHint::Embedded(key), None, *message, signature);
        assert_eq!([ours.is_ok(), alone.is_ok()], [strict.is_ok(); 2]);
    }
});

/// The same scalar, spelled too large.
fn add_group_order(s: &mut [u8]) {
    let mut carry = 1;
    for (byte, add) in s.iter_mut().zip((-Scalar::ONE).to_bytes()) {
        [*byte, carry] = (u16::from(*byte) + u16::from(add) + u16::from(carry)).to_le_bytes();
    }
}
