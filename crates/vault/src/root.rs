//! The root: the one slot that never moves, where members meet.
//!
//! The writer signs the list of members and of the catalogue's pages. Beside that, unsigned, each
//! member counts its own visits, which is how it notices that its folder was restored or copied.

use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, UnparsedPublicKey};
use bytes::Bytes;
use inkfish_disk::slots::Position;
use serde::{Deserialize, Serialize};

use crate::Role;
use crate::catalogue::Listing;
use crate::error::{Error, Result};
use crate::format::{self, Unreadable};
use crate::limits::MAX_MEMBERS;
use crate::rules::{Edition, Seat, Seats};

pub(crate) const ROOT: Position = Position(0);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Enrolment {
    pub name: String,
    pub role: Role,
    pub retired: bool,
}

/// What the writer signs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Root {
    pub edition: Edition,
    /// How often the writer has put the root back after damage. Maps from before are worthless.
    pub repairs: u32,
    /// Whether the writer's map was taken out of the catalogue, so that a newcomer must scan.
    pub map_withheld: bool,
    /// By seat.
    pub members: Vec<Enrolment>,
    pub block_pages: Vec<Listing>,
    pub name_pages: Vec<Listing>,
}

impl Root {
    pub(crate) fn pages(&self) -> impl Iterator<Item = &Listing> {
        self.block_pages.iter().chain(&self.name_pages)
    }

    pub(crate) fn retired(&self) -> Seats {
        let retired = (0..=u8::MAX).zip(&self.members).filter(|(_, member)| member.retired);
        retired.fold(Seats::NONE, |seats, (seat, _)| seats | Seat(seat).into())
    }

    /// The bits that the member in `seat` sets.
    pub(crate) fn signs_for(&self, seat: Seat) -> Seats {
        seat.signs_for(self.members.len(), self.retired())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Visit {
    pub count: u64,
    /// Unix seconds by the member's own clock. Only `status` reads it.
    pub time: u64,
}

/// The root's slot.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct RootSlot {
    root: Bytes,
    signature: Bytes,
    /// By seat. Members that never came may be left off the end.
    pub visits: Vec<Visit>,
}

impl RootSlot {
    /// Decodes the slot and checks the writer's signature. None if either fails.
    pub(crate) fn open(bytes: &[u8], writer: &[u8; 32]) -> Result<Option<(RootSlot, Root)>> {
        let open = || {
            let (mut slot, _) = format::decode::<RootSlot>(bytes)?;
            // Any member can write these, and must not make the root outgrow its slot.
            slot.visits.truncate(MAX_MEMBERS);
            let verified =
                UnparsedPublicKey::new(&ED25519, writer).verify(&slot.root, &slot.signature);
            verified.map_err(|_| Unreadable::Malformed)?;
            let (root, _) = format::decode(&slot.root)?;
            Ok((slot, root))
        };
        match open() {
            Err(Unreadable::Newer) => Err(Error::Newer("this vault's catalogue")),
            opened => Ok(opened.ok()),
        }
    }

    pub(crate) fn sign(&mut self, root: &Root, writer: &Ed25519KeyPair) {
        self.root = format::encode(root).into();
        self.signature = Bytes::copy_from_slice(writer.sign(&self.root).as_ref());
    }

    pub(crate) fn visit(&mut self, seat: Seat) -> &mut Visit {
        self.visits.resize(self.visits.len().max(seat.index() + 1), Visit::default());
        &mut self.visits[seat.index()]
    }
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::signature::KeyPair;

    use super::*;
    use crate::Geometry;
    use crate::limits::{MAX_BLOCKS, MAX_MEMBER_NAME, SLOTS_PER_BLOCK};
    use crate::rules::{BlockId, Rank};

    fn key(seed: u8) -> Ed25519KeyPair {
        Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).unwrap()
    }

    #[test]
    fn the_largest_root_fits_a_block_and_only_the_writer_can_sign_it() {
        let geometry = Geometry::new(1 << 30, None, 1).unwrap();
        let edition = Edition(u64::MAX);
        let page = Listing {
            id: BlockId { edition, index: u32::MAX, attempt: u8::MAX },
            digest: [0; 16],
            places: vec![Rank { height: 0, position: Position(MAX_BLOCKS * SLOTS_PER_BLOCK) }],
        };
        let name = "n".repeat(MAX_MEMBER_NAME);
        let root = Root {
            edition,
            repairs: u32::MAX,
            map_withheld: true,
            members: vec![Enrolment { name, role: Role::Reader, retired: true }; MAX_MEMBERS],
            block_pages: vec![page; geometry.max_pages()],
            name_pages: Vec::new(),
        };
        let visits = vec![Visit { count: u64::MAX, time: u64::MAX }; MAX_MEMBERS];
        let mut slot = RootSlot { visits, ..RootSlot::default() };
        slot.sign(&root, &key(1));
        let bytes = format::encode(&slot);
        assert!(bytes.len() <= geometry.block_size());

        let open =
            |seed| RootSlot::open(&bytes, key(seed).public_key().as_ref().try_into().unwrap());
        assert_eq!(open(1).unwrap().unwrap().1, root);
        assert!(open(2).unwrap().is_none());
    }
}
