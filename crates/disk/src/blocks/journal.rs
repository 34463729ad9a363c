//! A column's journal: one write and one sync make any number of changes durable.
//!
//! ```text
//! frame:  CRC-32C (4) | length (4) | entries in postcard
//! ```
//!
//! Two files take turns. The first frame of each begins with a format byte and a [`Header`], and
//! the file with the higher generation counts, so a new journal replaces the old in one step.
//! Files are overwritten and not emptied, which spares the sync a change of length. Each CRC
//! covers the one before it, so that nothing left from an earlier turn can pass for a frame.

use std::io::{self, IoSlice};

use crc_fast::{CrcAlgorithm, Digest};
use serde::{Deserialize, Serialize};

use super::{
    Action, Cell, Shape,
    head::Side,
    limits::MAX_FRAME_LEN,
    medium::{Medium, Part},
    placed::Placed,
};

const FORMAT: u8 = 1;
const PREFIX_LEN: usize = 8;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Header {
    generation: u64,
    /// Makes the chain of CRCs differ if a generation is begun twice.
    nonce: u64,
    shape: Shape,
}

/// Add variants only at the end.
#[derive(Serialize, Deserialize)]
pub(super) enum Entry {
    /// Older epochs are refused.
    Epoch(u64),
    /// A cell as it was before this journal's first change to it. A power cut may tear its copy
    /// in the array, to which an add could not safely be made twice anyway.
    Base(u64, Side, Cell),
    /// An action that changed a cell.
    Change(u64, Action),
    /// A cell whose body is in the array already.
    Placed(u64, Placed),
}

pub(super) struct Journal {
    header: Header,
    /// Where the first frame ends.
    start: u64,
    end: u64,
    last_crc: u32,
    /// The next frame.
    frame: Vec<u8>,
}

pub(super) fn checksum(seed: u64, bytes: &[u8]) -> u32 {
    let mut digest = Digest::new(CrcAlgorithm::Crc32Iscsi);
    digest.update(&seed.to_le_bytes());
    digest.update(bytes);
    digest.finalize() as u32
}

fn part(generation: u64) -> Part {
    if generation.is_multiple_of(2) { Part::EvenJournal } else { Part::OddJournal }
}

impl Journal {
    /// A journal that replaces any of a lower generation at its first commit.
    pub(super) fn begin(generation: u64, shape: Shape) -> Self {
        // With its top bit set it always has one length, so that a simulation's seed replays.
        let header = Header { generation, nonce: rand::random::<u64>() | 1 << 63, shape };
        let mut journal =
            Self { header, start: 0, end: 0, last_crc: 0, frame: vec![0; PREFIX_LEN] };
        journal.push(&(FORMAT, header));
        journal
    }

    /// Starts the next generation, and drops whatever was not committed.
    pub(super) fn begin_next(&mut self) {
        *self = Self::begin(self.header.generation.wrapping_add(1), self.header.shape);
    }

    /// The current journal and its entries, or `None` if there is none.
    pub(super) fn recover(medium: &dyn Medium) -> io::Result<Option<(Self, Vec<Entry>)>> {
        let even = Self::open(medium, Part::EvenJournal)?;
        let found = even.into_iter().chain(Self::open(medium, Part::OddJournal)?);
        let Some((mut journal, mut bytes)) = found.max_by_key(|(j, _)| j.header.generation) else {
            return Ok(None);
        };
        let [part, other] = [0, 1].map(|turn| part(journal.header.generation ^ turn));
        let (mut entries, mut last) = (Vec::new(), 0);
        loop {
            let mut rest = &bytes[..];
            while !rest.is_empty() {
                let entry;
                (entry, rest) = postcard::take_from_bytes(rest).map_err(io::Error::other)?;
                entries.push(entry);
            }
            let Some((crc, next)) = read_frame(medium, part, journal.end, journal.last_crc)? else {
                break;
            };
            last = journal.end;
            journal.end += (PREFIX_LEN + next.len()) as u64;
            (journal.last_crc, bytes) = (crc, next);
        }
        // The last frame may be whole and not durable. If its sync failed, the system has also
        // forgotten that it is unsaved, and all later frames would hang from it: so write it again.
        let mut frame = vec![0; (journal.end - last) as usize];
        medium.read(part, last, &mut frame)?;
        medium.write(part, last, &mut [IoSlice::new(&frame)])?;
        // A torn frame may follow, or begin the other file. Its successor will have many of the same
        // sectors, and if that tore too they could make it whole, long out of date. So both are spoilt,
        // but only where there is something, as the drive may be full.
        for (file, at) in [(part, journal.end), (other, 0)] {
            if medium.next_data(file, at)? == Some(at) {
                medium.write(file, at, &mut [IoSlice::new(&[0; PREFIX_LEN])])?;
            }
            medium.sync(file)?;
        }
        Ok(Some((journal, entries)))
    }

    /// Reads a file's first frame, and returns the entries in it still encoded.
    fn open(medium: &dyn Medium, file: Part) -> io::Result<Option<(Self, Vec<u8>)>> {
        let Some((last_crc, bytes)) = read_frame(medium, file, 0, 0)? else { return Ok(None) };
        if bytes[0] > FORMAT {
            let why = format!("a volume's journal has format {}; upgrade inkfish", bytes[0]);
            return Err(io::Error::new(io::ErrorKind::Unsupported, why));
        }
        let (header, entries): (Header, _) =
            postcard::take_from_bytes(&bytes[1..]).map_err(io::Error::other)?;
        header.shape.check().map_err(io::Error::other)?;
        let end = (PREFIX_LEN + bytes.len()) as u64;
        let journal = Self { header, start: end, end, last_crc, frame: vec![0; PREFIX_LEN] };
        Ok((part(header.generation) == file).then(|| (journal, entries.to_vec())))
    }

    pub(super) fn shape(&self) -> Shape {
        self.header.shape
    }

    /// The bytes recorded since the first frame, committed or not.
    pub(super) fn growth(&self) -> u64 {
        self.end - self.start + self.pending()
    }

    /// The bytes recorded since the last commit.
    pub(super) fn pending(&self) -> u64 {
        (self.frame.len() - PREFIX_LEN) as u64
    }

    pub(super) fn record(&mut self, entry: &Entry) {
        self.push(entry);
    }

    fn push(&mut self, value: &impl Serialize) {
        postcard::to_io(value, &mut self.frame).expect("a vector takes any value");
    }

    /// Makes all that was recorded durable. After an error the journal must be recovered.
    pub(super) fn commit(&mut self, medium: &dyn Medium) -> io::Result<()> {
        let (part, len) = (part(self.header.generation), self.frame.len() - PREFIX_LEN);
        if len > MAX_FRAME_LEN {
            return Err(io::Error::other("a volume has too many unfinished writes"));
        }
        self.last_crc = checksum(self.last_crc.into(), &self.frame[PREFIX_LEN..]);
        self.frame[..4].copy_from_slice(&self.last_crc.to_le_bytes());
        self.frame[4..PREFIX_LEN].copy_from_slice(&(len as u32).to_le_bytes());
        medium.write(part, self.end, &mut [IoSlice::new(&self.frame)])?;
        medium.sync(part)?;
        if self.end == 0 {
            self.start = self.frame.len() as u64;
        }
        self.end += self.frame.len() as u64;
        self.frame.truncate(PREFIX_LEN);
        Ok(())
    }

    /// Gives back the space of earlier turns.
    pub(super) fn shrink(&self, medium: &dyn Medium) -> io::Result<()> {
        medium.truncate(part(self.header.generation ^ 1), 0)?;
        medium.truncate(part(self.header.generation), self.end)
    }
}

fn read_frame(
    medium: &dyn Medium,
    part: Part,
    at: u64,
    last_crc: u32,
) -> io::Result<Option<(u32, Vec<u8>)>> {
    let mut prefix = [[0; 4]; 2];
    medium.read(part, at, prefix.as_flattened_mut())?;
    let [crc, len] = prefix.map(u32::from_le_bytes);
    // Leftovers can read as any length, so see that the file is so long before allocating.
    let last = at + PREFIX_LEN as u64 + u64::from(len) - 1;
    if !(1..=MAX_FRAME_LEN).contains(&(len as usize)) || medium.next_data(part, last)?.is_none() {
        return Ok(None);
    }
    let mut bytes = vec![0; len as usize];
    medium.read(part, at + PREFIX_LEN as u64, &mut bytes)?;
    Ok((checksum(last_crc.into(), &bytes) == crc).then_some((crc, bytes)))
}
