use keys::{KeyError, PublicKey, Signature};

use crate::rfc_key;

#[test]
fn signing_matches_rfc_8032() {
    let expected = "e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e06522490155\
                    5fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b";
    let signature = rfc_key().sign(b"");
    assert_eq!(canon::to_hex(signature.as_bytes()), expected);
    assert!(rfc_key().public_key().verifies(b"", &signature));
    assert!(!rfc_key().public_key().verifies(b"x", &signature));
}

#[test]
fn s_plus_the_group_order_is_refused() {
    let order = "edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010";
    let mut bytes = *rfc_key().sign(b"").as_bytes();
    let mut carry = 0;
    for (byte, add) in bytes[32..].iter_mut().zip(canon::from_hex(order).unwrap()) {
        [*byte, carry] = (u16::from(*byte) + u16::from(add) + u16::from(carry)).to_le_bytes();
    }
    assert!(!rfc_key().public_key().verifies(b"", &Signature::from_slice(&bytes).unwrap()));
}

#[test]
fn keys_of_small_order_are_unusable() {
    let identity = std::array::from_fn(|at| u8::from(at == 0));
    assert_eq!(PublicKey::from_bytes(&identity), Err(KeyError::WeakKey));
    assert_eq!(PublicKey::decode([0; 32]), Err(KeyError::WeakKey));
}
