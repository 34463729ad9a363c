//! What a node must know, beside the master key, before it can open its index.

use inkfish_seal::{Key, Keyring, KeyringError, random_bytes};
use inkfish_stripe::Incarnation;

use crate::Error;

/// A store's data keys, and which of its lives a node belongs to. All nodes of a cluster share it.
#[derive(Clone, Debug)]
pub struct Identity {
    pub(crate) keyring: Keyring,
    pub(crate) incarnation: Incarnation,
}

impl Identity {
    /// The identity of a new store. Save it before [`Store::create`](crate::Store::create).
    pub fn generate() -> Self {
        Self {
            keyring: Keyring::generate(),
            incarnation: Incarnation(u32::from_be_bytes(random_bytes())),
        }
    }

    /// The store's id.
    pub(crate) fn store_id(&self) -> String {
        self.keyring.store().to_string()
    }

    /// The form for a node's folder: the keyring wrapped by `master`, then the incarnation, sealed.
    pub fn wrap(&self, master: &Key) -> Vec<u8> {
        let keyring = self.keyring.wrap(master);
        let incarnation =
            master.derive("identity", b"").seal(&keyring, &self.incarnation.0.to_be_bytes());
        [keyring, incarnation].concat()
    }

    /// Opens what [`Identity::wrap`] made, or says that `master` is the wrong key.
    pub fn unwrap(master: &Key, wrapped: &[u8]) -> Result<Self, Error> {
        let open = || {
            let at = wrapped.len().saturating_sub(size_of::<u32>() + inkfish_seal::SEAL_OVERHEAD);
            let (keyring, sealed) = wrapped.split_at(at);
            let incarnation = master
                .derive("identity", b"")
                .open(keyring, sealed)
                .ok()
                .and_then(|n| n.try_into().ok());
            let keyring = Keyring::unwrap(master, keyring)?;
            let incarnation =
                Incarnation(u32::from_be_bytes(incarnation.ok_or(KeyringError::Damaged)?));
            Ok(Self { keyring, incarnation })
        };
        open().map_err(|error| match error {
            KeyringError::OtherKey(store) => {
                Error::WrongKey(format!("this is the wrong master key for store {store}"))
            }
            error => Error::Damaged(format!("the node's identity cannot be read: {error}")),
        })
    }
}
