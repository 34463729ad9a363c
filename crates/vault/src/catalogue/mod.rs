//! The catalogue: two tables, kept in ordinary blocks that the signed root lists.
//!
//! - The **block table** has the id, position and digest of each live block. Every member reads
//!   it, to know which ids are dead.
//! - The **name table** is sealed as file contents are, so a stirrer cannot read it.
//!
//! The files of one put are packed end to end into the blocks of one edition, so a file is a range
//! of bytes, and a block lives while any file overlaps it.

mod name;
mod pages;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::ops::Range;

use aws_lc_rs::digest;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use self::name::Name;
pub(crate) use self::pages::{mark_end, unpad};
use crate::error::{Error, Result};
use crate::rules::{BlockId, Edition, Rank};

/// Half a SHA-256. A forger must match one given block, for which 128 bits are enough.
pub(crate) type Digest = [u8; 16];

/// Binds a block's bytes to its place in its edition.
pub(crate) fn digest(id: BlockId, block: &[u8]) -> Digest {
    let mut hash = digest::Context::new(&digest::SHA256);
    hash.update(&context(id));
    hash.update(block);
    std::array::from_fn({
        let full = hash.finish();
        move |at| full.as_ref()[at]
    })
}

/// The part of an id that all attempts to place a block share.
pub(crate) fn context(id: BlockId) -> Vec<u8> {
    [id.edition.0, id.index.into()].map(u64::to_be_bytes).concat()
}

/// One live block.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Listing {
    pub id: BlockId,
    pub digest: Digest,
    /// Where it was first put or, after an invitation, all that the writer then knew.
    pub places: Vec<Rank>,
}

/// A file's bytes, among those of one edition.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub edition: Edition,
    pub start: u64,
    pub len: u64,
}

impl Extent {
    /// The indexes of the blocks that it overlaps.
    pub(crate) fn blocks(&self, block_size: usize) -> Range<u64> {
        let (size, end) = (block_size as u64, self.start.saturating_add(self.len));
        if self.len == 0 { 0..0 } else { self.start / size..end.div_ceil(size) }
    }
}

/// What a name stands for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Item {
    File { extent: Extent, executable: bool },
    Folder,
    Link { target: String },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Catalogue {
    /// In order of id.
    pub blocks: Vec<Listing>,
    /// Empty for a stirrer. The folders above a name need no item of their own.
    pub names: BTreeMap<Name, Item>,
}

impl Catalogue {
    pub(crate) fn decode(block_table: &[u8], name_table: &[u8]) -> Result<Catalogue> {
        let malformed = || Error::Damaged("the writer signed a malformed catalogue".into());
        let blocks: Vec<Listing> = rows(block_table).ok_or_else(malformed)?;
        let names = rows::<(Name, Item)>(name_table).ok_or_else(malformed)?;
        let catalogue = Catalogue { blocks, names: names.into_iter().collect() };
        // Nothing may be stored beneath a link, which could lead anywhere.
        let is_tree = catalogue.names.keys().all(|name| catalogue.obstacle(name).is_none());
        if !is_tree || !catalogue.blocks.is_sorted_by_key(|block| block.id) {
            return Err(malformed());
        }
        Ok(catalogue)
    }

    /// The pages of the block table and of the name table, with room for [`mark_end`].
    pub(crate) fn encode(&self, block_size: usize) -> [Vec<Vec<u8>>; 2] {
        [table(&self.blocks), table(&self.names)]
            .map(|table| pages::cut(&table, block_size - 1).into_iter().map(Vec::from).collect())
    }

    /// Lists each block only where it was first put, which is all that a member needs unless it
    /// has just been invited. Returns whether that changed anything.
    pub(crate) fn forget_copies(&mut self) -> bool {
        let mut forgot = false;
        for Listing { places, .. } in &mut self.blocks {
            forgot |= places.extract_if(.., |place| place.height > 0).count() > 0;
        }
        forgot
    }

    /// The item at `name` and all beneath it, each folder before its contents.
    pub(crate) fn under<'a>(
        &'a self,
        name: &'a Name,
    ) -> impl Iterator<Item = (&'a Name, &'a Item)> {
        let alike = self
            .names
            .range(name..)
            .take_while(|(other, _)| other.as_str().starts_with(name.as_str()));
        alike.filter(|(other, _)| other.within(name).is_some())
    }

    /// A file or link where `name` needs a folder.
    pub(crate) fn obstacle(&self, name: &Name) -> Option<Name> {
        name.parents()
            .find(|parent| self.names.get(parent).is_some_and(|item| *item != Item::Folder))
    }

    /// Where in the block table an extent's blocks are.
    pub(crate) fn rows_of(&self, extent: &Extent, block_size: usize) -> Range<usize> {
        let row = |index: u64| {
            let before = |id: BlockId| (id.edition, u64::from(id.index)) < (extent.edition, index);
            self.blocks.partition_point(|block| before(block.id))
        };
        let indexes = extent.blocks(block_size);
        row(indexes.start)..row(indexes.end)
    }

    /// Removes what is under `name`, and the blocks that only it used. Returns how many items.
    pub(crate) fn remove(&mut self, name: &Name, block_size: usize) -> usize {
        let before = self.names.len();
        self.names.retain(|other, _| other.within(name).is_none());
        let mut used = vec![false; self.blocks.len()];
        for item in self.names.values() {
            if let Item::File { extent, .. } = item {
                used[self.rows_of(extent, block_size)].fill(true);
            }
        }
        let mut used = used.into_iter();
        self.blocks.retain(|_| used.next() == Some(true));
        before - self.names.len()
    }
}

/// Rows end to end, with no count in front that every change would alter.
fn table(rows: impl IntoIterator<Item = impl Serialize>) -> Vec<u8> {
    let append = |table, row| postcard::to_extend(&row, table).expect("rows encode into memory");
    rows.into_iter().fold(Vec::new(), append)
}

fn rows<T: DeserializeOwned>(mut table: &[u8]) -> Option<Vec<T>> {
    let mut rows = Vec::new();
    while !table.is_empty() {
        let (row, rest) = postcard::take_from_bytes(table).ok()?;
        rows.push(row);
        table = rest;
    }
    Some(rows)
}
