//! A cell's head: all of it but its body, and where that is.

use serde::{Deserialize, Serialize};

use super::{Version, journal::checksum, limits::LEAD_LEN};

const VERSION_LEN: usize = 24;
/// The top bit of the length.
const SIDE_SHIFT: u32 = 31;

/// One of the two files that can hold a cell's body.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Side {
    #[default]
    Bodies,
    Twins,
}

impl Side {
    pub(super) fn other(self) -> Self {
        if self == Self::Bodies { Self::Twins } else { Self::Bodies }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Head {
    pub(super) versions: Vec<Version>,
    pub(super) side: Side,
    pub(super) len: u32,
    /// In halves, since serde takes arrays of up to 32.
    pub(super) lead: [[u8; LEAD_LEN / 2]; 2],
}

impl Head {
    pub(super) fn new(versions: Vec<Version>, side: Side, bytes: &[u8]) -> Self {
        let mut head = Self { versions, side, len: bytes.len() as u32, ..Self::default() };
        let lead = &bytes[..bytes.len().min(LEAD_LEN)];
        head.lead.as_flattened_mut()[..lead.len()].copy_from_slice(lead);
        head
    }

    pub(super) fn has_body(&self) -> bool {
        self.len as usize > LEAD_LEN
    }

    pub(super) fn encoded_len(members: u8) -> usize {
        8 + usize::from(members) * VERSION_LEN + LEAD_LEN
    }

    pub(super) fn encode(&self, place: u64, encoded_len: usize) -> Vec<u8> {
        let mut head = vec![0; encoded_len];
        let (crc, rest) = head.split_at_mut(4);
        rest[..4].copy_from_slice(&(self.len | (self.side as u32) << SIDE_SHIFT).to_le_bytes());
        let numbers = self.versions.iter().flat_map(|v| [v.epoch, v.count, v.writer]);
        for (field, number) in rest[4..].as_chunks_mut().0.iter_mut().zip(numbers) {
            *field = number.to_le_bytes();
        }
        let lead_at = rest.len() - LEAD_LEN;
        rest[lead_at..].copy_from_slice(self.lead.as_flattened());
        crc.copy_from_slice(&checksum(place, rest).to_le_bytes());
        head
    }

    /// `None` if it is damaged.
    pub(super) fn decode(place: u64, head: &[u8]) -> Option<Self> {
        if head.iter().all(|&byte| byte == 0) {
            return Some(Self::default());
        }
        let (crc, rest) = head.split_first_chunk()?;
        if u32::from_le_bytes(*crc) != checksum(place, rest) {
            return None;
        }
        let (len, rest) = rest.split_first_chunk()?;
        let (numbers, lead) = rest.split_last_chunk::<LEAD_LEN>()?;
        let version = |fields: &[[u8; 8]; 3]| {
            let [epoch, count, writer] = fields.map(u64::from_le_bytes);
            Version { epoch, count, writer }
        };
        let mut versions: Vec<_> =
            numbers.as_chunks().0.as_chunks().0.iter().map(version).collect();
        while versions.pop_if(|version| *version == Version::NONE).is_some() {}
        let len = u32::from_le_bytes(*len);
        let side = if len >> SIDE_SHIFT == 0 { Side::Bodies } else { Side::Twins };
        Some(Self { len: len & !(1 << SIDE_SHIFT), ..Self::new(versions, side, lead) })
    }
}
