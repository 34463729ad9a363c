//! AES-256-GCM with detached tags.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

use crate::Key;

/// Bytes in a nonce.
pub const NONCE_LEN: usize = 12;
/// Bytes in an authentication tag.
pub const TAG_LEN: usize = 16;

/// The bytes, their tag or their context are not what was sealed under this key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the data is damaged, or was sealed under another key")]
pub struct Forged;

/// A key ready to encrypt. The caller must never seal different bytes under one nonce.
pub struct Cipher(LessSafeKey);

impl Cipher {
    pub(crate) fn new(key: &Key) -> Self {
        let key = UnboundKey::new(&AES_256_GCM, key.expose()).expect("keys are 256 bits");
        Self(LessSafeKey::new(key))
    }

    /// Encrypts `data` in place, and returns the tag that binds it to `nonce` and `context`.
    pub fn seal(&self, nonce: [u8; NONCE_LEN], context: &[u8], data: &mut [u8]) -> [u8; TAG_LEN] {
        let tag = self
            .0
            .seal_in_place_separate_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(context),
                data,
            )
            .expect("data in memory is below GCM's limit of 64 GiB");
        tag.as_ref().try_into().expect("GCM tags are 16 bytes")
    }

    /// Decrypts `data` in place. On an error it holds nothing of use.
    pub fn open(
        &self,
        nonce: [u8; NONCE_LEN],
        context: &[u8],
        data: &mut [u8],
        tag: &[u8],
    ) -> Result<(), Forged> {
        // GCM would accept a shortened tag, which is easier to forge.
        if tag.len() != TAG_LEN {
            return Err(Forged);
        }
        let nonce = Nonce::assume_unique_for_key(nonce);
        self.0
            .open_in_place_separate_tag(nonce, Aad::from(context), tag, data)
            .map(drop)
            .map_err(|_| Forged)
    }
}
