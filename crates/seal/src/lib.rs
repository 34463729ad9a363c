//! Keys and authenticated encryption. Nothing here does I/O, and no primitive is our own:
//! AES-256-GCM and HMAC-SHA-256 come from AWS-LC.
//!
//! AES-GCM fails badly if a nonce is used twice under one key, so no long-lived key ever
//! encrypts. There are two ways to seal, and both derive a short-lived key first:
//!
//! - Data with a name that is never reused, such as a stripe, derives a key from that name, takes
//!   its [`Cipher`], and uses positions as nonces.
//! - Anything else calls [`Key::seal`], which derives a key from a fresh 192-bit salt.
//!
//! ```
//! use inkfish_seal::Key;
//!
//! let key = Key::random().derive("example", b"one purpose, one key");
//! let sealed = key.seal(b"where it is kept", b"secret");
//! assert_eq!(key.open(b"where it is kept", &sealed).unwrap(), b"secret");
//! assert!(key.open(b"somewhere else", &sealed).is_err());
//! ```
//!
//! A store's master key only wraps its [`Keyring`] of versioned data keys.

mod cipher;
mod key;
mod keyring;

pub use cipher::{Cipher, Forged, NONCE_LEN, TAG_LEN};
pub use key::{KEY_LEN, Key, SEAL_OVERHEAD, random_bytes};
pub use keyring::{KeyVersion, Keyring, KeyringError, StoreId};
