//! Entry points for `cargo fuzz`.

use bytes::Bytes;
use inkfish_seal::{Key, Keyring, StoreId};

use crate::StripeId;
use crate::id::ID_LEN;
use crate::shard::Codec;

/// Reads an id. If it is of a small stripe, seals that, and alters a shard by the rest of the input.
pub async fn shard(input: &[u8]) {
    let Some((name, damage)) = input.split_at_checked(ID_LEN) else { return };
    let keyring = Keyring::new(StoreId([1; 16]), Key::from_bytes([2; 32]));
    assert_eq!(StripeId::from_listing(name, &keyring), None, "a tag was guessed");
    let Some(id) = StripeId::from_bytes(name) else { return };
    assert_eq!(id.to_bytes(), name);
    assert!(id.stored_len() * id.k() as u64 > id.size().into());
    if id.stored_len() * id.width() as u64 > 1 << 14 {
        return;
    }

    let codec = Codec::new(&keyring, id.signed(&keyring)).expect("it has the current key");
    let sealed = codec.seal_stripe(&[Bytes::from(vec![7; id.size() as usize])]).await.remove(0);
    let mut altered = sealed.to_vec();
    altered.resize(altered.len().max(damage.len()), 0);
    altered.iter_mut().zip(damage).for_each(|(byte, flip)| *byte ^= flip);
    assert_eq!(codec.check(0, altered.clone().into()).is_ok(), altered == sealed);
    assert!(codec.check(0, sealed.slice(..damage.len() % sealed.len())).is_err());
    assert!(codec.check(1, sealed).is_err());
}
