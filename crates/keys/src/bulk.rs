//! Fast verification for keys that sign many messages.
//!
//! A table of a point's multiples turns a scalar multiplication into one addition for every few bits.
//! With a table for the base point and one for the key, this computes `[S]B - [k]A` and compares its
//! encoding with `R`, exactly as `verify_strict` does. Dalek's `verify_batch` checks a random
//! combination of equations instead, and so can accept what `verify_strict` refuses.
//!
//! Time and memory access depend on the data. That is safe only because all of it is public.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, OnceLock};

use curve25519_dalek::constants::{ED25519_BASEPOINT_POINT, EIGHT_TORSION};
use curve25519_dalek::{EdwardsPoint, Scalar};
use sha2::{Digest, Sha512};

use crate::{PublicKey, Signature};

/// Counts the uses of one key, and builds its table once that will pay.
#[derive(Default)]
pub(crate) struct Accelerator {
    uses: AtomicUsize,
    table: OnceLock<Table>,
}

impl Accelerator {
    /// Whether `key`, which must always be the same, signed `message`.
    pub(crate) fn verifies(&self, key: &PublicKey, message: &[u8], signature: &Signature) -> bool {
        match self.table(key) {
            None => key.verifies(message, signature),
            Some(table) => table
                .solve(key, message, signature)
                .is_some_and(|r| is_r(&r.compress().0, signature)),
        }
    }

    fn table(&self, key: &PublicKey) -> Option<&Table> {
        // One caller in every so many tries, so a key gets its table when another's is dropped.
        if self.table.get().is_none()
            && self.uses.fetch_add(1, Relaxed) % PAYS_AFTER == PAYS_AFTER - 1
        {
            let claimed =
                TABLES.fetch_update(Relaxed, Relaxed, |n| (n < MAX_TABLES).then_some(n + 1));
            if claimed.is_ok() && self.table.set(Table::new(-key.point())).is_err() {
                TABLES.fetch_sub(1, Relaxed);
            }
        }
        self.table.get()
    }
}

impl Drop for Accelerator {
    fn drop(&mut self) {
        if self.table.get().is_some() {
            TABLES.fetch_sub(1, Relaxed);
        }
    }
}

/// It is a cache, so a copy starts empty and any two are equal.
impl Clone for Accelerator {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl PartialEq for Accelerator {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Accelerator {}

impl std::fmt::Debug for Accelerator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Accelerator").finish_non_exhaustive()
    }
}

/// The verdict on each signature. Those under a table share the one inversion that encoding needs.
pub(crate) fn verify_all<'a>(
    checks: impl Iterator<Item = (&'a Accelerator, &'a PublicKey, &'a [u8], &'a Signature)>,
) -> Vec<bool> {
    let (mut verdicts, mut points, mut waiting) = (Vec::new(), Vec::new(), Vec::new());
    for (accelerator, key, message, signature) in checks {
        let table = accelerator.table(key);
        if let Some(point) = table.and_then(|table| table.solve(key, message, signature)) {
            points.push(point);
            waiting.push((verdicts.len(), signature));
        }
        verdicts.push(table.is_none() && key.verifies(message, signature));
    }
    for (encoded, (at, signature)) in
        EdwardsPoint::compress_batch_alloc(&points).iter().zip(waiting)
    {
        verdicts[at] = is_r(&encoded.0, signature);
    }
    verdicts
}

/// Whether `encoded` is the signature's `R`, and not of small order. It is a canonical encoding, so
/// an `R` that is off the curve or spelled another way cannot equal it.
fn is_r(encoded: &[u8; 32], signature: &Signature) -> bool {
    static SMALL: LazyLock<[[u8; 32]; 8]> = LazyLock::new(|| EIGHT_TORSION.map(|p| p.compress().0));
    signature.as_bytes().starts_with(encoded) && !SMALL.contains(encoded)
}

/// Row `i` holds `1, 2, … HALF` times `2^(BITS × i)` times the point.
struct Table(Vec<EdwardsPoint>);

impl Table {
    fn new(mut unit: EdwardsPoint) -> Self {
        let mut points = Vec::with_capacity(ROWS * HALF);
        for _ in 0..ROWS {
            points.extend(std::iter::successors(Some(unit), |last| Some(last + unit)).take(HALF));
            unit = points[points.len() - 1] + points[points.len() - 1];
        }
        Self(points)
    }

    /// The `R` that the signature must have, given the table of `-key`. `None` if `S` is not reduced.
    fn solve(
        &self,
        key: &PublicKey,
        message: &[u8],
        signature: &Signature,
    ) -> Option<EdwardsPoint> {
        static BASE: LazyLock<Table> = LazyLock::new(|| Table::new(ED25519_BASEPOINT_POINT));
        let ([r, s], _) = signature.as_bytes().as_chunks::<32>() else { return None };
        let s = Scalar::from_canonical_bytes(*s).into_option()?;
        let hash = Sha512::new().chain_update(r).chain_update(key.as_bytes()).chain_update(message);
        let k = Scalar::from_bytes_mod_order_wide(&hash.finalize().into());

        let mut terms = Vec::with_capacity(2 * ROWS);
        terms.extend(BASE.terms(&s).chain(self.terms(&k)));
        // Copying the points out in one tight loop lets their cache misses overlap.
        let points: Vec<_> = terms.iter().map(|&(point, _)| *point).collect();
        let mut sum = EdwardsPoint::default();
        for (point, (_, negative)) in points.iter().zip(terms) {
            if negative { sum -= point } else { sum += point }
        }
        Some(sum)
    }

    /// The points, each with its sign, whose sum is `scalar` times the table's point. The digits add
    /// up to the scalar as an integer, not just modulo the group's order, so the sum is also right
    /// for a point with a component of small order.
    fn terms(&self, scalar: &Scalar) -> impl Iterator<Item = (&EdwardsPoint, bool)> {
        let mut bytes = [0; 40];
        bytes[..32].copy_from_slice(scalar.as_bytes());
        let mut carry = 0;
        self.0.chunks(HALF).enumerate().filter_map(move |(row, points)| {
            let (byte, shift) = (row * BITS / 8, row * BITS % 8);
            let window =
                u32::from_le_bytes([bytes[byte], bytes[byte + 1], bytes[byte + 2], 0]) as usize;
            let digit = (window >> shift & (2 * HALF - 1)) + carry;
            carry = usize::from(digit > HALF);
            let magnitude = if digit > HALF { 2 * HALF - digit } else { digit };
            Some((&points[magnitude.checked_sub(1)?], digit > HALF))
        })
    }
}

const BITS: usize = 10;
const HALF: usize = 1 << (BITS - 1);
/// A scalar has 253 bits, and the last digit needs room for a carry.
const ROWS: usize = 254usize.div_ceil(BITS);

/// Building a table costs about what this many uses of it save.
const PAYS_AFTER: usize = 100;
/// A table takes 2 MB. Further keys are verified without one.
const MAX_TABLES: usize = 16;
/// The tables of keys that are alive in this process.
static TABLES: AtomicUsize = AtomicUsize::new(0);

#[cfg(test)]
mod tests {
    //! `verify_strict` is the oracle. The signatures are built from their parts, so that keys and
    //! `R`s can have components of small order and the equation still holds for some of them.

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Serialises the tests, which share the budget of tables.
    static BUDGET: std::sync::Mutex<()> = std::sync::Mutex::new(());

    fn warmed(key: &PublicKey) -> Accelerator {
        let accelerator = Accelerator::default();
        (0..PAYS_AFTER).for_each(|_| _ = accelerator.table(key));
        accelerator
    }

    fn signature(
        r: [u8; 32],
        nonce: Scalar,
        secret: Scalar,
        key: &PublicKey,
        message: &[u8],
    ) -> [u8; 64] {
        let hash = Sha512::new().chain_update(r).chain_update(key.as_bytes()).chain_update(message);
        let s = nonce + Scalar::from_bytes_mod_order_wide(&hash.finalize().into()) * secret;
        std::array::from_fn(|at| if at < 32 { r[at] } else { s.as_bytes()[at - 32] })
    }

    /// Every encoding of a point with `y` at or above the field's prime, or with `x` a negative zero.
    fn non_canonical_encodings() -> impl Iterator<Item = [u8; 32]> {
        let spell = |low: u8, fill: u8, high: u8| {
            std::array::from_fn(|at| [low, fill, high][usize::from(at > 0) + at / 31])
        };
        let large =
            (0xed..=0xff).flat_map(move |low| [spell(low, 0xff, 0x7f), spell(low, 0xff, 0xff)]);
        large.chain([spell(1, 0, 0x80), spell(0xec, 0xff, 0xff)])
    }

    /// Honest, mixed-order, small-order, non-canonical and damaged signatures.
    fn signatures(
        key: &PublicKey,
        secret: Scalar,
        nonce: Scalar,
        message: &[u8],
        bit: usize,
    ) -> Vec<Signature> {
        let mut all = Vec::new();
        for nonce in [nonce, Scalar::ZERO] {
            let points = EIGHT_TORSION
                .map(|torsion| (EdwardsPoint::mul_base(&nonce) + torsion).compress().0);
            all.extend(points.map(|r| signature(r, nonce, secret, key, message)));
        }
        all.extend(
            non_canonical_encodings().map(|r| signature(r, Scalar::ZERO, secret, key, message)),
        );
        for mut bytes in all.clone().into_iter().take(8) {
            let mut flipped = bytes;
            flipped[bit / 8] ^= 1 << (bit % 8);
            // Adds the group's order to S, as (order - 1) + 1.
            let mut carry = 1;
            for (byte, add) in bytes[32..].iter_mut().zip((-Scalar::ONE).to_bytes()) {
                [*byte, carry] =
                    (u16::from(*byte) + u16::from(add) + u16::from(carry)).to_le_bytes();
            }
            all.extend([flipped, bytes]);
        }
        all.iter().filter_map(|bytes| Signature::from_slice(bytes)).collect()
    }

    /// How many of the signatures are valid.
    fn compare(
        accelerator: &Accelerator,
        key: &PublicKey,
        message: &[u8],
        signatures: &[Signature],
    ) -> usize {
        assert!(accelerator.table.get().is_some());
        let strict: Vec<_> =
            signatures.iter().map(|signature| key.verifies(message, signature)).collect();
        let singly: Vec<_> =
            signatures.iter().map(|s| accelerator.verifies(key, message, s)).collect();
        assert_eq!(singly, strict);
        assert_eq!(verify_all(signatures.iter().map(|s| (accelerator, key, message, s))), strict);
        strict.iter().filter(|&&valid| valid).count()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn verdicts_are_those_of_verify_strict(
            secret: [u8; 32], torsion in 0..8usize, signings: [([u8; 32], Vec<u8>, u16); 12]
        ) {
            let _alone = BUDGET.lock();
            let secret = Scalar::from_bytes_mod_order(secret);
            let point = EdwardsPoint::mul_base(&secret) + EIGHT_TORSION[torsion];
            let key = PublicKey::from_bytes(&point.compress().0)?;
            let accelerator = warmed(&key);
            let valid: usize = signings.iter().map(|(nonce, message, bit)| {
                let nonce = Scalar::from_bytes_mod_order(*nonce);
                let all = signatures(&key, secret, nonce, message, usize::from(bit % 512));
                compare(&accelerator, &key, message, &all)
            }).sum();
            // Each signing yields one valid signature on average, so acceptance is compared too.
            prop_assert!(valid > 0);
        }

        #[test]
        fn a_table_multiplies_exactly(point: [u8; 32], torsion in 0..8usize, scalars: [[u8; 32]; 20]) {
            let point = EdwardsPoint::mul_base_clamped(point) + EIGHT_TORSION[torsion];
            let table = Table::new(point);
            // Digits at the edge of a carry, and the largest scalar.
            let edges = [HALF - 1, HALF, HALF + 1, 2 * HALF - 1].map(|digit| {
                (1..ROWS).fold(Scalar::ZERO, |sum, _| sum * Scalar::from(2 * HALF as u64) + Scalar::from(digit as u64))
            });
            let random = scalars.map(Scalar::from_bytes_mod_order);
            for scalar in random.iter().chain(&edges).chain(&[Scalar::ZERO, -Scalar::ONE]) {
                let sum: EdwardsPoint = table.terms(scalar).map(|(p, minus)| if minus { -p } else { *p }).sum();
                prop_assert_eq!(sum, point * scalar);
            }
        }
    }

    #[test]
    fn keys_in_non_canonical_encodings_get_the_same_verdicts() {
        let _alone = BUDGET.lock();
        let keys: Vec<_> =
            non_canonical_encodings().filter_map(|k| PublicKey::from_bytes(&k).ok()).collect();
        assert!(keys.len() > 10);
        for key in keys {
            assert_eq!(
                compare(
                    &warmed(&key),
                    &key,
                    b"m",
                    &signatures(&key, Scalar::ONE, Scalar::ONE, b"m", 3)
                ),
                0
            );
        }
    }

    #[test]
    fn tables_are_bounded_and_a_key_without_one_still_verifies() {
        let _alone = BUDGET.lock();
        let signer = crate::SigningKey::from_seed(&[1; 32]);
        let (key, signature) = (signer.public_key(), signer.sign(b"m"));
        let mut all: Vec<_> = (0..=MAX_TABLES).map(|_| warmed(&key)).collect();
        assert_eq!(all.iter().filter(|one| one.table.get().is_some()).count(), MAX_TABLES);
        let checks = all
            .iter()
            .flat_map(|one| [b"m", b"x"].map(|message| (one, &key, &message[..], &signature)));
        assert_eq!(verify_all(checks), [true, false].repeat(MAX_TABLES + 1));
        all.remove(0);
        assert!(warmed(&key).table.get().is_some());
    }
}
