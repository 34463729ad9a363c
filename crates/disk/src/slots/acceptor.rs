//! The rules that one disk follows for one slot.

use bytes::{Buf, BufMut};
use serde::{Deserialize, Serialize};

/// The token of one compare-and-swap. Its random nonce keeps it from ever repeating, even on a
/// disk that rolls back. The default is below every ballot, and means "never".
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Ballot {
    /// Rises with each promise.
    pub round: u64,
    /// Drawn by the member for one prepare.
    pub nonce: u64,
}

impl Ballot {
    pub(super) const LEN: usize = 16;
    /// Stands for a ballot that has rotted. No value is authentic under it, and any replaces it.
    pub(super) const DAMAGED: Ballot = Ballot { round: 0, nonce: 1 };

    pub(super) fn put(self, bytes: &mut impl BufMut) {
        bytes.put_u64(self.round);
        bytes.put_u64(self.nonce);
    }

    pub(super) fn get(bytes: &mut impl Buf) -> Ballot {
        Ballot { round: bytes.get_u64(), nonce: bytes.get_u64() }
    }
}

/// What a disk has promised and accepted for one slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Acceptor {
    /// No lower ballot will be accepted.
    pub promised: Ballot,
    /// The ballot of the stored value.
    pub accepted: Ballot,
}

impl Acceptor {
    /// Both ballots, their CRC-32C, and zeros up to a length that divides a sector.
    pub(super) const LEN: usize = 64;

    /// Promises the next round, or the round asked for if that is higher.
    pub fn prepare(&mut self, at_least: Ballot) {
        // A prepare that is repeated, or overtaken by its own accept, must not put this disk a
        // round ahead of the others: it would refuse their next ballot.
        if self.promised.nonce == at_least.nonce {
            return;
        }
        let round = self.promised.round.saturating_add(1).max(at_least.round);
        self.promised = self.promised.max(Ballot { round, nonce: at_least.nonce });
    }

    /// Whether a value offered under `ballot` is to be stored.
    pub fn accept(&mut self, ballot: Ballot) -> bool {
        let good = ballot >= self.promised;
        if good {
            *self = Acceptor { promised: ballot, accepted: ballot };
        }
        good
    }

    pub(super) fn to_bytes(self) -> [u8; Acceptor::LEN] {
        let mut bytes = [0; Acceptor::LEN];
        let mut rest = &mut bytes[..];
        self.promised.put(&mut rest);
        self.accepted.put(&mut rest);
        let checksum = crc_fast::crc32_iscsi(&bytes[..2 * Ballot::LEN]);
        bytes[2 * Ballot::LEN..][..4].copy_from_slice(&checksum.to_be_bytes());
        bytes
    }

    /// Rot must not pass for a promise so high that no swap could ever mend it.
    pub(super) fn from_bytes(bytes: &[u8; Acceptor::LEN]) -> Acceptor {
        let mut rest = &bytes[..];
        let found = Acceptor { promised: Ballot::get(&mut rest), accepted: Ballot::get(&mut rest) };
        if *bytes == [0; Acceptor::LEN] || *bytes == found.to_bytes() {
            return found;
        }
        Acceptor { promised: Ballot::DAMAGED, accepted: Ballot::DAMAGED }
    }
}
