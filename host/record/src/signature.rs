//! Strict Ed25519 verification, made quicker for a key that signs many messages.
//!
//! Each signature is still checked alone, by the equation and the refusals of ed25519-dalek's
//! `verify_strict`. Only the two multiplications differ: they are sums from tables. Batch verification
//! would not do, since it accepts some signatures that a strict check refuses. Everything here is
//! public, so nothing needs to take constant time.

use std::collections::VecDeque;
use std::hint::black_box;
use std::iter::successors;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};

use curve25519_dalek::constants::ED25519_BASEPOINT_POINT;
use curve25519_dalek::edwards::CompressedEdwardsY;
use curve25519_dalek::traits::Identity;
use curve25519_dalek::{EdwardsPoint, Scalar};
use sha2::{Digest, Sha512};

use crate::{PublicKey, Signature};

/// A table costs about 20 plain checks to make, so a key must first have been used this often.
const USES_BEFORE_TABLE: u32 = 64;
/// Each table takes 790 KB.
const KEYS_KEPT: usize = 4;

static BASE: LazyLock<Multiples> = LazyLock::new(|| Multiples::of(ED25519_BASEPOINT_POINT));
static RECENT: Mutex<VecDeque<Recent>> = Mutex::new(VecDeque::new());

struct Recent {
    key: PublicKey,
    uses: u32,
    prepared: Arc<OnceLock<Option<Prepared>>>,
}

/// A key that is on the curve and not weak.
struct Prepared {
    key: PublicKey,
    negated: Multiples,
}

/// For each byte of a scalar, the multiples of a point that its values from 0 to 128 stand for.
struct Multiples(Vec<Vec<Multiple>>);

/// The bytes at its two ends are there to be read, which brings the point into the cache.
#[repr(C, align(64))]
struct Multiple(u8, EdwardsPoint, u8);

/// A signature that is valid if `point` is what the first half of it spells.
struct Pending {
    point: EdwardsPoint,
    spelled: [u8; 32],
}

/// For each key, message and signature, the same answer as [`PublicKey::verifies`]. Spelling a point
/// takes a division, which the `N` share; each point's spelling is exact all the same.
pub fn verify_each<const N: usize>(signed: [Option<(&PublicKey, &[u8], &Signature)>; N]) -> [bool; N] {
    let steps = signed.map(|signed| {
        let (key, message, signature) = signed.ok_or(false)?;
        let prepared = count_use(key).ok_or_else(|| key.verifies(message, signature))?;
        let prepared = prepared.get_or_init(|| Prepared::new(*key)).as_ref();
        prepared.and_then(|key| key.start(message, signature)).ok_or(false)
    });
    let points =
        steps.each_ref().map(|step| step.as_ref().map_or(EdwardsPoint::identity(), |step| step.point));
    let mut spellings =
        steps.iter().any(Result::is_ok).then(|| EdwardsPoint::compress_batch(&points)).into_iter().flatten();
    steps.map(|step| match (step, spellings.next()) {
        (Ok(pending), spelling) => spelling == Some(CompressedEdwardsY(pending.spelled)),
        (Err(answer), _) => answer,
    })
}

fn count_use(key: &PublicKey) -> Option<Arc<OnceLock<Option<Prepared>>>> {
    let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    let Some(known) = recent.iter_mut().find(|known| known.key == *key) else {
        recent.truncate(KEYS_KEPT - 1);
        recent.push_front(Recent { key: *key, uses: 1, prepared: Arc::default() });
        return None;
    };
    known.uses = known.uses.saturating_add(1);
    (known.uses > USES_BEFORE_TABLE).then(|| known.prepared.clone())
}

impl Prepared {
    fn new(key: PublicKey) -> Option<Self> {
        let point = CompressedEdwardsY(*key.as_bytes()).decompress().filter(|point| !point.is_small_order());
        point.map(|point| Self { key, negated: Multiples::of(-point) })
    }

    /// `None` if the signature is refused already.
    fn start(&self, message: &[u8], signature: &Signature) -> Option<Pending> {
        let ([r, s], _) = signature.as_bytes().as_chunks::<32>() else { return None };
        let s = Scalar::from_canonical_bytes(*s).into_option()?;
        let hash = Sha512::new().chain_update(r).chain_update(self.key.as_bytes()).chain_update(message);
        let k = Scalar::from_bytes_mod_order_wide(&hash.finalize().into());
        let mut point = EdwardsPoint::identity();
        let terms = || BASE.terms(&s).chain(self.negated.terms(&k));
        // The cache misses overlap here, where each addition would wait for its own.
        black_box(terms().fold(0, |bits, (_, Multiple(first, _, last))| bits | first | last));
        for (is_negative, Multiple(_, term, _)) in terms() {
            if is_negative { point -= term } else { point += term }
        }
        // If the spellings match, this is the point that `r` decodes to.
        (!point.is_small_order()).then_some(Pending { point, spelled: *r })
    }
}

impl Multiples {
    fn of(mut unit: EdwardsPoint) -> Self {
        let row = |_| {
            let multiples = successors(Some(EdwardsPoint::identity()), |point| Some(point + unit));
            let row: Vec<_> = multiples.take(129).map(|point| Multiple(0, point, 0)).collect();
            unit = row.last().map_or(unit, |Multiple(_, half, _)| half + half);
            row
        };
        Self((0..32).map(row).collect())
    }

    /// The points that add up to `scalar` times this one, each with whether it is to be subtracted. A
    /// scalar is under 2^253, so nothing is carried out of its last byte.
    fn terms(&self, scalar: &Scalar) -> impl Iterator<Item = (bool, &Multiple)> {
        self.0.iter().zip(scalar.to_bytes()).scan(false, |carry, (row, byte)| {
            let digit = usize::from(byte) + usize::from(*carry);
            *carry = digit > 128;
            Some((*carry, row.get(digit.min(256 - digit))?))
        })
    }
}

#[cfg(test)]
mod tests {
    use curve25519_dalek::constants::EIGHT_TORSION;
    use ed25519_dalek::Verifier;

    use super::*;

    const MESSAGE: &[u8] = b"message";

    fn scalar(seed: usize) -> Scalar {
        Scalar::from_bytes_mod_order_wide(&Sha512::digest(seed.to_le_bytes()).into())
    }

    /// Signs as usual, but with any key and any first half.
    fn sign(key: PublicKey, secret: Scalar, r: [u8; 32], nonce: Scalar) -> [u8; 64] {
        let hash = Sha512::digest([&r[..], key.as_bytes(), MESSAGE].concat());
        let s = nonce + Scalar::from_bytes_mod_order_wide(&hash.into()) * secret;
        [r, s.to_bytes()].concat().try_into().unwrap()
    }

    fn verifies(key: &PublicKey, signature: &Signature) -> bool {
        verify_each([Some((key, MESSAGE, signature))]) == [true]
    }

    /// Returns whether the strict check and the lax one accept it.
    fn compare(key: PublicKey, prepared: Option<&Prepared>, signature: [u8; 64]) -> (bool, bool) {
        let strict = key.verifies(MESSAGE, &signature.into());
        let pending = prepared.and_then(|key| key.start(MESSAGE, &signature.into()));
        assert_eq!(pending.is_some_and(|pending| pending.point.compress().0 == pending.spelled), strict);
        let lax = ed25519_dalek::VerifyingKey::from_bytes(key.as_bytes());
        (strict, lax.is_ok_and(|key| key.verify(MESSAGE, &signature.into()).is_ok()))
    }

    #[test]
    fn the_terms_add_up_to_the_product_whatever_is_carried() {
        let edges = [0, 1, 127, 128, 129, 255].map(|byte| {
            Scalar::from_bytes_mod_order(std::array::from_fn(|at| if at < 31 { byte } else { 15 }))
        });
        for factor in (0..200).map(scalar).chain(edges).chain([Scalar::ZERO, -Scalar::ONE]) {
            let terms = BASE
                .terms(&factor)
                .map(|(is_negative, Multiple(_, term, _))| if is_negative { -term } else { *term });
            assert_eq!(terms.sum::<EdwardsPoint>(), EdwardsPoint::mul_base(&factor));
        }
    }

    #[test]
    fn tables_agree_with_the_strict_check_on_points_of_small_and_mixed_order() {
        let mut answers = Vec::new();
        for (secret, torsion) in
            [Scalar::ZERO, scalar(1)].into_iter().flat_map(|a| EIGHT_TORSION.map(|t| (a, t)))
        {
            let key = (EdwardsPoint::mul_base(&secret) + torsion).compress().0.into();
            let prepared = Prepared::new(key);
            for nonce in (2..8).map(scalar).chain([Scalar::ZERO]) {
                for r in EIGHT_TORSION.map(|torsion| (EdwardsPoint::mul_base(&nonce) + torsion).compress().0)
                {
                    answers.push(compare(key, prepared.as_ref(), sign(key, secret, r, nonce)));
                }
            }
        }
        for kind in [(true, true), (false, true), (false, false)] {
            assert!(answers.iter().filter(|&&answer| answer == kind).count() > 20, "too few of {kind:?}");
        }
    }

    #[test]
    fn tables_refuse_every_other_spelling_and_every_flipped_bit() {
        let (secret, nonce) = (scalar(1), scalar(2));
        let key = EdwardsPoint::mul_base(&secret).compress().0.into();
        let prepared = Prepared::new(key);
        let accepts = |signature| compare(key, prepared.as_ref(), signature).0;
        let honest = sign(key, secret, EdwardsPoint::mul_base(&nonce).compress().0, nonce);
        assert!(accepts(honest));
        for bit in 0..512 {
            let mut flipped = honest;
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(!accepts(flipped));
        }

        // `s` plus the group's order, which is one more than -1.
        let (mut malleated, mut carry) = (honest, 1);
        for (byte, addend) in malleated[32..].iter_mut().zip((-Scalar::ONE).to_bytes()) {
            let sum = u16::from(*byte) + u16::from(addend) + carry;
            (*byte, carry) = (sum as u8, sum >> 8);
        }
        assert!(!accepts(malleated));

        // Each `y` from the field's prime up, which is another spelling of 0 to 18, with either sign.
        for (low, high) in (0xed..=0xff).flat_map(|low| [(low, 0x7f), (low, 0xff)]) {
            let mut spelling = [0xff; 32];
            (spelling[0], spelling[31]) = (low, high);
            assert!(!accepts(sign(key, secret, spelling, Scalar::ZERO)));
            assert!(!compare(spelling.into(), Prepared::new(spelling.into()).as_ref(), honest).0);
        }
    }

    #[test]
    fn the_answer_does_not_change_as_keys_get_tables_and_lose_them() {
        let out_of_range = Signature::from([0xff; 64]);
        let signed = |seed| {
            let key = EdwardsPoint::mul_base(&scalar(seed)).compress().0.into();
            (key, sign(key, scalar(seed), EdwardsPoint::mul_base(&scalar(0)).compress().0, scalar(0)).into())
        };
        for seed in (1..=KEYS_KEPT + 1).chain([1]) {
            let ((key, own), (_, other)) = (signed(seed), signed(seed + 1));
            for _ in 0..USES_BEFORE_TABLE {
                assert!(verifies(&key, &own) && !verifies(&key, &other));
                let [good, bad, malformed] =
                    [&own, &other, &out_of_range].map(|signature| Some((&key, MESSAGE, signature)));
                assert_eq!(
                    verify_each([None, good, bad, malformed, good]),
                    [false, true, false, false, true]
                );
            }
            assert!(count_use(&key).is_some_and(|prepared| prepared.get().is_some()));
        }
        assert_eq!(RECENT.lock().unwrap().len(), KEYS_KEPT);
    }
}
