//! One volume's cells on one disk, made durable.
//!
//! A small change goes to the journal, and its cell stays in memory. A change in bulk is
//! [placed](Placed), and only its heads do. A **checkpoint** brings the array up to date, frees
//! the bodies that were replaced, and begins a new journal with what is still unsettled.

mod actions;
mod room;

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
};

use super::{
    Action, Cell, Shape,
    array::Array,
    head::{Head, Side},
    journal::{Entry, Journal},
    limits::{MAX_DOUBLED_LEN, MAX_JOURNAL_LEN},
    medium::Medium,
    placed::Placed,
};

/// A cell that the journal names.
enum Recent {
    /// The journal has its bytes, which belong on this side.
    Journalled(Side, Cell),
    Placed(Placed),
}

impl Recent {
    fn is_settled(&self) -> bool {
        match self {
            Self::Journalled(_, cell) => cell.kept.is_empty() && cell.prior.is_none(),
            Self::Placed(placed) => placed.before.is_none(),
        }
    }

    fn entry(&self, place: u64) -> Entry {
        match self {
            Self::Journalled(side, cell) => Entry::Base(place, *side, cell.clone()),
            Self::Placed(placed) => Entry::Placed(place, placed.clone()),
        }
    }
}

/// After any error a column must be dropped, and opened again from its files.
pub(super) struct Column<M> {
    medium: M,
    journal: Journal,
    array: Array,
    /// A call must replace this many bytes for them to be placed.
    min_bulk_len: usize,
    epoch: u64,
    recent: BTreeMap<u64, Recent>,
    /// Those of them that have a body on their other side too.
    doubled: BTreeSet<u64>,
    /// How many of those the last checkpoint had to leave so.
    left_doubled: usize,
    /// The placed or recoded cells whose settling is not durable yet. Their old bodies must stay.
    released: BTreeSet<u64>,
    /// The room that the array will take at the next checkpoint.
    promised: u64,
    /// Whether an outcome has been given that must not be sent before a commit.
    uncommitted: bool,
}

impl<M: Medium> Column<M> {
    pub(super) fn create(medium: &M, shape: Shape) -> io::Result<()> {
        match Journal::recover(medium)? {
            Some(_) => Ok(()),
            None => Journal::begin(0, shape).commit(medium),
        }
    }

    pub(super) fn open(medium: M, min_bulk_len: usize) -> io::Result<Option<Self>> {
        let Some((journal, entries)) = Journal::recover(&medium)? else { return Ok(None) };
        let shape = journal.shape();
        let mut column = Self {
            medium,
            journal,
            array: Array::new(shape),
            min_bulk_len,
            epoch: 0,
            recent: BTreeMap::new(),
            doubled: BTreeSet::new(),
            left_doubled: 0,
            released: BTreeSet::new(),
            promised: 0,
            uncommitted: false,
        };
        entries.into_iter().for_each(|entry| column.replay(entry));
        column.recent.retain(|place, recent| match recent {
            _ if *place >= shape.max_cells() => false,
            Recent::Journalled(_, cell) => shape.holds(cell),
            Recent::Placed(placed) => placed.fits(shape),
        });
        Ok(Some(column))
    }

    fn replay(&mut self, entry: Entry) {
        match entry {
            Entry::Epoch(epoch) => self.epoch = epoch,
            Entry::Base(place, side, cell) => {
                self.recent.insert(place, Recent::Journalled(side, cell));
            }
            Entry::Placed(place, placed) => {
                self.doubled.extend(placed.is_double().then_some(place));
                self.recent.insert(place, Recent::Placed(placed));
            }
            Entry::Change(place, action) => match (self.recent.get_mut(&place), action) {
                (Some(Recent::Journalled(_, cell)), action) => _ = cell.apply(&action),
                (Some(Recent::Placed(placed)), Action::Settle { member, version }) => {
                    placed.settle(member, version);
                }
                _ => {}
            },
        }
    }

    /// Journals an entry, and makes the change in memory just as a recovery would.
    fn enter(&mut self, entry: Entry) {
        self.journal.record(&entry);
        self.uncommitted = true;
        self.replay(entry);
    }

    pub(super) fn medium(&self) -> &M {
        &self.medium
    }

    pub(super) fn shape(&self) -> Shape {
        self.journal.shape()
    }

    /// Whether anything has been journalled since the last checkpoint.
    fn has_grown(&self) -> bool {
        self.journal.growth() > 0
    }

    /// Makes every outcome given so far durable. That is one sync, unless bodies were placed:
    /// they must be durable before the heads that name them.
    pub(super) fn commit(&mut self) -> io::Result<()> {
        if std::mem::take(&mut self.uncommitted) {
            self.array.sync(&self.medium)?;
            self.journal.commit(&self.medium)?;
            self.released.clear();
        }
        Ok(())
    }

    /// Keeps the column within its bounds. Call it after a commit, once the outcomes are sent.
    pub(super) fn tidy(&mut self) -> io::Result<()> {
        let doubled = (self.doubled.len() - self.left_doubled) * self.shape().block_len as usize;
        if self.journal.growth() < MAX_JOURNAL_LEN && doubled < MAX_DOUBLED_LEN {
            return Ok(());
        }
        self.checkpoint()
    }

    /// Leaves the column as small as it can be.
    pub(super) fn close(mut self) -> io::Result<()> {
        if self.has_grown() {
            self.checkpoint()?;
        }
        self.journal.shrink(&self.medium)
    }

    pub(super) fn checkpoint(&mut self) -> io::Result<()> {
        self.uncommitted |= !self.released.is_empty();
        self.commit()?;
        let (array, medium) = (&mut self.array, &self.medium);
        for (&place, recent) in &self.recent {
            let head = match recent {
                Recent::Journalled(side, cell) => {
                    array.put_body(medium, place, *side, &cell.bytes)?;
                    &Head::new(cell.versions.clone(), *side, &cell.bytes)
                }
                Recent::Placed(Placed { head, before: None, .. }) => head,
                Recent::Placed(_) => continue,
            };
            array.put_head(medium, place, head)?;
            if self.doubled.remove(&place) {
                array.discard(medium, place, head.side.other())?;
            }
        }
        array.sync(medium)?;
        self.recent.retain(|_, recent| !recent.is_settled());
        (self.promised, self.left_doubled) = (0, self.doubled.len());
        self.journal.begin_next();
        self.journal.record(&Entry::Epoch(self.epoch));
        for (place, recent) in &self.recent {
            self.journal.record(&recent.entry(*place));
        }
        self.journal.commit(&self.medium)
    }
}
