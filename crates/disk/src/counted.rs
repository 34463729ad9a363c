//! Bytes that count against a budget of memory for as long as anyone holds them.

use bytes::Bytes;
use tokio::sync::OwnedSemaphorePermit;

/// The same bytes, which give `permit` back when their last clone or slice is dropped.
pub fn counted(bytes: Bytes, permit: Option<OwnedSemaphorePermit>) -> Bytes {
    Bytes::from_owner(Counted { bytes, _permit: permit })
}

struct Counted {
    bytes: Bytes,
    _permit: Option<OwnedSemaphorePermit>,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
