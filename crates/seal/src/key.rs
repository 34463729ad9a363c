//! A 256-bit secret, and what is derived from it.

use std::fmt;

use aws_lc_rs::{constant_time, hmac};
use zeroize::Zeroizing;

use crate::{Cipher, Forged, NONCE_LEN, TAG_LEN};

/// Bytes in a key.
pub const KEY_LEN: usize = 32;
/// Bytes in the salt that [`Key::seal`] draws.
const SALT_LEN: usize = 24;
/// Bytes that [`Key::seal`] adds to a message.
pub const SEAL_OVERHEAD: usize = SALT_LEN + TAG_LEN;

/// Bytes from the operating system's generator. One in this process would repeat itself, and with
/// that a key and a nonce, if a snapshot of the machine's memory were resumed twice.
pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system's random generator works");
    bytes
}

/// A secret. It is wiped when dropped, prints as `Key(..)`, and compares in constant time.
#[derive(Clone)]
pub struct Key(Zeroizing<[u8; KEY_LEN]>);

impl Key {
    /// A new key from the operating system's generator.
    pub fn random() -> Self {
        Self::from_bytes(random_bytes())
    }

    /// The key with these bytes.
    pub fn from_bytes(bytes: [u8; KEY_LEN]) -> Self {
        Self(Zeroizing::new(bytes))
    }

    /// The secret itself, to be saved or sent somewhere safe.
    pub fn expose(&self) -> &[u8; KEY_LEN] {
        &self.0
    }

    /// An independent key for one purpose (`label`) and one instance of it (`context`).
    pub fn derive(&self, label: &str, context: &[u8]) -> Key {
        Key::from_bytes(self.prf(b'k', label, context))
    }

    /// A tag for `message` that reveals nothing of any derived key.
    pub fn mac(&self, label: &str, message: &[u8]) -> [u8; 32] {
        self.prf(b'm', label, message)
    }

    /// Whether `tag` is the first `N` bytes of [`Key::mac`], in constant time.
    pub fn verify<const N: usize>(&self, label: &str, message: &[u8], tag: &[u8; N]) -> bool {
        constant_time::verify_slices_are_equal(&self.mac(label, message)[..N], tag).is_ok()
    }

    /// AES-256-GCM under this key, which should be derived for the one thing that it seals.
    pub fn cipher(&self) -> Cipher {
        Cipher::new(self)
    }

    /// Seals `plain` as salt, ciphertext and tag, bound to `context`. Safe any number of times.
    pub fn seal(&self, context: &[u8], plain: &[u8]) -> Vec<u8> {
        let salt: [u8; SALT_LEN] = random_bytes();
        let mut sealed = Vec::with_capacity(plain.len() + SEAL_OVERHEAD);
        sealed.extend_from_slice(&salt);
        sealed.extend_from_slice(plain);
        let tag = self.salted(&salt).seal([0; NONCE_LEN], context, &mut sealed[SALT_LEN..]);
        sealed.extend_from_slice(&tag);
        sealed
    }

    /// Opens what [`Key::seal`] made with the same `context`.
    pub fn open(&self, context: &[u8], sealed: &[u8]) -> Result<Vec<u8>, Forged> {
        let (salt, rest) = sealed.split_first_chunk::<SALT_LEN>().ok_or(Forged)?;
        let (body, tag) = rest.split_last_chunk::<TAG_LEN>().ok_or(Forged)?;
        let mut plain = body.to_vec();
        self.salted(salt).open([0; NONCE_LEN], context, &mut plain, tag)?;
        Ok(plain)
    }

    fn salted(&self, salt: &[u8; SALT_LEN]) -> Cipher {
        Key::from_bytes(self.prf(b's', "", salt)).cipher()
    }

    /// The label's length comes first, so that no two (label, input) pairs give the same bytes.
    fn prf(&self, domain: u8, label: &str, input: &[u8]) -> [u8; 32] {
        let mut mac = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, self.expose()));
        mac.update(&[domain]);
        mac.update(&(label.len() as u32).to_be_bytes());
        mac.update(label.as_bytes());
        mac.update(input);
        mac.sign().as_ref().try_into().expect("SHA-256 gives 32 bytes")
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        constant_time::verify_slices_are_equal(self.expose(), other.expose()).is_ok()
    }
}

impl Eq for Key {}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn purposes_do_not_collide() {
        let key = Key::from_bytes([7; 32]);
        assert_ne!(key.derive("ab", b"c"), key.derive("a", b"bc"));
        assert_ne!(key.derive("a", b"b").expose(), &key.mac("a", b"b"));
    }

    /// Computed with Python's `hmac`. Stored data depends on it.
    #[test]
    fn derivation_is_stable() {
        let derived = Key::from_bytes([7; 32]).derive("label", b"context");
        assert_eq!(
            hex::encode(derived.expose()),
            "3ace717bd525b11755bd2bb23224e4be06b6b6181ba81c74f7e571430d3e11a6"
        );
    }

    #[test]
    fn sealing_twice_gives_other_bytes() {
        let key = Key::random();
        assert_ne!(key.seal(b"", b"same")[SALT_LEN..], key.seal(b"", b"same")[SALT_LEN..]);
    }

    proptest! {
        #[test]
        fn any_change_or_cut_is_caught(plain: Vec<u8>, at: prop::sample::Index, flip in 1..=255u8) {
            let key = Key::random();
            let mut sealed = key.seal(b"context", &plain);
            prop_assert_eq!(key.open(b"context", &sealed), Ok(plain));
            let at = at.index(sealed.len());
            prop_assert_eq!(key.open(b"context", &sealed[..at]), Err(Forged));
            sealed[at] ^= flip;
            prop_assert_eq!(key.open(b"context", &sealed), Err(Forged));
        }
    }
}
