//! The five files of a column, behind a trait so that simulations can cut their power.

use std::io::{self, IoSlice};

/// One of a column's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Heads,
    Bodies,
    Twins,
    EvenJournal,
    OddJournal,
}

/// Sparse files. After a power cut, each sector changed since its file's last sync is old or new.
pub(super) trait Medium: Send {
    /// Fills `bytes`, with zeros where the file has a hole or has ended.
    fn read(&self, part: Part, at: u64, bytes: &mut [u8]) -> io::Result<()>;
    fn write(&self, part: Part, at: u64, pieces: &mut [IoSlice]) -> io::Result<()>;
    fn sync(&self, part: Part) -> io::Result<()>;
    /// Gives back the space of bytes that will not be read, where the file system can.
    fn discard(&self, part: Part, at: u64, len: u64);
    fn truncate(&self, part: Part, len: u64) -> io::Result<()>;
    /// A place at or after `at` up to which the file is a hole, or `None` if all the rest is.
    fn next_data(&self, part: Part, at: u64) -> io::Result<Option<u64>>;
}
