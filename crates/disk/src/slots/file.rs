//! A vault as one file: its layout, and how a swap survives a power cut.
//!
//! ```text
//! head      "inkfish slots", version, number of slots, slot length           4 KiB
//! journal   number of records, CRC-32C, then (position, ballot, value)...    room for one call
//! table     promised and accepted ballot, CRC-32C                            64 bytes a slot
//! values                                                                     slot length a slot
//! ```
//!
//! A value is overwritten in place, where a power cut could tear it. So the values of a call go
//! to the journal first, and whoever finds the journal in use finishes it. An entry of the table
//! lies within one sector, and so is not torn. The caller keeps other users of the file out.

use std::io;

use bytes::{Buf, BufMut, Bytes};

use super::{Accept, Acceptor, Array, Ballot, Position, Prepare, Promise};

const MAGIC: &[u8; 13] = b"inkfish slots";
const VERSION: u8 = 1;
const PAGE: u64 = 4096;
const JOURNAL: u64 = PAGE;
const JOURNAL_HEAD: usize = 8;
const RECORD_HEAD: usize = 4 + Ballot::LEN;

/// A file, or a test's stand-in that can lose power.
pub(super) trait Medium {
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()>;
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
}

pub(super) struct SlotFile<'a, M> {
    pub(super) medium: &'a M,
    pub(super) array: Array,
}

impl<M: Medium> SlotFile<'_, M> {
    /// The length of the whole file.
    pub(super) fn len(&self) -> u64 {
        self.value_at(Position(self.array.slots))
    }

    /// Turns a file of zeros into a vault.
    pub(super) fn format(&self) -> io::Result<()> {
        self.medium.write(0, &self.head())?;
        self.medium.sync()
    }

    /// Checks the head, and finishes the call of a process that died. Comes before any other call.
    pub(super) fn recover(&self) -> io::Result<()> {
        let head = self.read(0, self.head().len())?;
        if head.starts_with(MAGIC) && head[MAGIC.len()] > VERSION {
            return Err(io::Error::other("the vault was written by a newer inkfish; upgrade"));
        } else if head != self.head() {
            return Err(io::Error::other("the vault's file is damaged, or has another size"));
        }
        let mut journal = self.read(JOURNAL, JOURNAL_HEAD)?;
        let (count, checksum) = (journal.get_u32() as usize, journal.get_u32());
        if count == 0 || count > self.array.max_batch() {
            return Ok(());
        }
        let mut records = self.read(JOURNAL + JOURNAL_HEAD as u64, count * self.record_len())?;
        if crc_fast::crc32_iscsi(&records) != checksum {
            // Torn, so never acknowledged, and nothing was changed in place.
            return self.medium.write(JOURNAL, &[0; JOURNAL_HEAD]);
        }
        let record = |_| Accept {
            position: Position(records.get_u32()),
            ballot: Ballot::get(&mut records),
            value: records.split_to(self.array.slot_len as usize),
        };
        let offers: Vec<_> = (0..count).map(record).collect();
        self.array.check_offers(&offers).map_err(io::Error::other)?;
        self.finish(&offers)
    }

    /// The promises hold only after a sync, which need not keep other users waiting.
    pub(super) fn prepare_unsynced(&self, asks: &[Prepare]) -> io::Result<Vec<Promise>> {
        let promise = |ask: &Prepare| {
            let mut acceptor = self.acceptor(ask.position)?;
            acceptor.prepare(ask.at_least);
            self.medium.write(self.entry_at(ask.position), &acceptor.to_bytes())?;
            let len = if acceptor.accepted == Ballot::default() { 0 } else { self.array.slot_len };
            Ok(Promise { acceptor, value: self.read(self.value_at(ask.position), len as usize)? })
        };
        asks.iter().map(promise).collect()
    }

    pub(super) fn accept(&self, mut offers: Vec<Accept>) -> io::Result<Vec<bool>> {
        let is_good = |offer: &Accept| Ok(self.acceptor(offer.position)?.accept(offer.ballot));
        let good = offers.iter().map(is_good).collect::<io::Result<Vec<_>>>()?;
        let mut keep = good.iter();
        offers.retain(|_| keep.next() == Some(&true));
        if offers.is_empty() {
            return Ok(good);
        }
        let mut journal = Vec::with_capacity(JOURNAL_HEAD + offers.len() * self.record_len());
        journal.put_u32(offers.len() as u32);
        journal.put_u32(0);
        for offer in &offers {
            journal.put_u32(offer.position.0);
            offer.ballot.put(&mut journal);
            journal.put_slice(&offer.value);
        }
        let checksum = crc_fast::crc32_iscsi(&journal[JOURNAL_HEAD..]);
        journal[4..JOURNAL_HEAD].copy_from_slice(&checksum.to_be_bytes());
        self.medium.write(JOURNAL, &journal)?;
        self.finish(&offers)?;
        Ok(good)
    }

    /// Puts the journal's offers in place. Doing so again is harmless, so the journal is emptied
    /// with no further sync.
    fn finish(&self, offers: &[Accept]) -> io::Result<()> {
        self.medium.sync()?;
        for offer in offers {
            let promised = self.acceptor(offer.position)?.promised.max(offer.ballot);
            let acceptor = Acceptor { promised, accepted: offer.ballot };
            self.medium.write(self.value_at(offer.position), &offer.value)?;
            self.medium.write(self.entry_at(offer.position), &acceptor.to_bytes())?;
        }
        self.medium.sync()?;
        self.medium.write(JOURNAL, &[0; JOURNAL_HEAD])
    }

    fn acceptor(&self, position: Position) -> io::Result<Acceptor> {
        let mut entry = [0; Acceptor::LEN];
        self.medium.read(self.entry_at(position), &mut entry)?;
        Ok(Acceptor::from_bytes(&entry))
    }

    fn read(&self, offset: u64, len: usize) -> io::Result<Bytes> {
        let mut bytes = vec![0; len];
        self.medium.read(offset, &mut bytes)?;
        Ok(bytes.into())
    }

    fn head(&self) -> Vec<u8> {
        let Array { slots, slot_len, .. } = self.array;
        [&MAGIC[..], &[VERSION], &slots.to_be_bytes(), &slot_len.to_be_bytes()].concat()
    }

    fn record_len(&self) -> usize {
        RECORD_HEAD + self.array.slot_len as usize
    }

    fn entry_at(&self, position: Position) -> u64 {
        let records = self.array.max_batch().min(self.array.slots as usize);
        let journal = (JOURNAL_HEAD + records * self.record_len()) as u64;
        JOURNAL + journal.next_multiple_of(PAGE) + u64::from(position.0) * Acceptor::LEN as u64
    }

    fn value_at(&self, position: Position) -> u64 {
        let values = self.entry_at(Position(self.array.slots)).next_multiple_of(PAGE);
        values + u64::from(position.0) * u64::from(self.array.slot_len)
    }
}
