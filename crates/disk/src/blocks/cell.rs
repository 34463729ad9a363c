//! A cell and the rules by which it changes. Nothing here does I/O.

use std::{fmt, mem::replace};

use bytes::Bytes;
use inkfish_code::multiply_add;
use serde::{Deserialize, Serialize};

use super::{Action, Outcome, limits::MAX_KEPT, lists};

/// Names one write of a block. Its writer chooses it, and a block's version only rises.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Version {
    /// The volume's epoch. It ranks first, so a write stranded on a dead disk beats no later one.
    pub epoch: u64,
    /// The writer's logical clock.
    pub count: u64,
    /// Tells writers apart.
    pub writer: u64,
}

impl Version {
    /// The version of a block that was never written.
    pub const NONE: Self = Self { epoch: 0, count: 0, writer: 0 };

    /// What a disk reports for a cell whose versions it has lost. Nothing can be swapped or
    /// added on top of it, and nobody mistakes it for a block that was never written.
    pub const DAMAGED: Self = Self { epoch: u64::MAX, count: u64::MAX, writer: u64::MAX };

    /// The version of one member in a list such as [`Cell::versions`].
    pub fn of(versions: &[Self], member: u8) -> Self {
        versions.get(usize::from(member)).copied().unwrap_or_default()
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{:x}", self.epoch, self.count, self.writer)
    }
}

/// The difference between two versions of a block.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Delta {
    /// Which of a cell's members the block is.
    pub member: u8,
    /// The older version.
    pub from: Version,
    /// The newer version.
    pub to: Version,
    /// One XOR the other. It is not weighted, so it can be passed on to any other cell.
    pub bytes: Bytes,
}

/// A weighted sum of sealed blocks, its **members**. A data cell has one, of weight 1.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Cell {
    /// The version of each member in the sum. Any beyond the end were never written.
    #[serde(deserialize_with = "lists::versions")]
    pub versions: Vec<Version>,
    /// The sum, without the zeros at its end.
    pub bytes: Bytes,
    /// The changes made here that some other disk may still lack.
    #[serde(deserialize_with = "lists::deltas")]
    pub kept: Vec<Delta>,
    /// What it held before a recode that some other disk may still lack. This stands for a kept Δ
    /// of every member, and while it is here the cell is **frozen**: it takes no other write.
    pub prior: Option<Prior>,
}

/// An earlier sum.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Prior {
    #[serde(deserialize_with = "lists::versions")]
    pub versions: Vec<Version>,
    pub bytes: Bytes,
}

/// The weighted sum of some cells' bytes, without the zeros at its end.
pub fn sum<'a>(terms: impl IntoIterator<Item = (u8, &'a [u8])>) -> Bytes {
    let mut sum = Vec::new();
    for (weight, bytes) in terms {
        if sum.is_empty() && weight == 1 {
            sum.extend_from_slice(bytes);
        } else {
            sum.resize(sum.len().max(bytes.len()), 0);
            multiply_add(weight, bytes, &mut sum[..bytes.len()]);
        }
    }
    sum.truncate(sum.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
    sum.into()
}

impl Cell {
    /// A cell that keeps nothing.
    pub fn new(versions: Vec<Version>, bytes: Bytes) -> Self {
        Self { versions, bytes, kept: Vec::new(), prior: None }
    }

    /// The version of one member.
    pub fn version(&self, member: u8) -> Version {
        Version::of(&self.versions, member)
    }

    /// Carries out an action. Repeating one, however late, changes nothing.
    pub fn apply(&mut self, action: &Action) -> Outcome {
        let frozen = self.prior.is_some();
        match action {
            Action::Read => Outcome::Cell(self.clone()),
            Action::Peek | Action::Add { .. } if frozen => Outcome::Frozen(self.versions.clone()),
            Action::Peek => Outcome::Versions(self.versions.clone()),
            Action::Swap { version, bytes } => self.swap(*version, bytes),
            Action::Overwrite { version, bytes } => match self.swap(*version, bytes) {
                Outcome::Swapped { version, .. } => Outcome::Overwritten(version),
                held => held,
            },
            Action::Add { delta, weight } => self.add(delta, *weight),
            Action::Recode { from, to, bytes } if !frozen => self.recode(from, to, bytes),
            Action::Settle { member, version } => self.settle(*member, *version),
            Action::Install { expected, versions, bytes } if self.versions == *expected => {
                *self = Self::new(versions.clone(), bytes.clone());
                Outcome::Applied
            }
            Action::Thaw { versions, deltas } if frozen && self.versions == *versions => {
                self.prior = None;
                self.kept.extend_from_slice(deltas);
                Outcome::Applied
            }
            Action::Undo { versions } if self.versions == *versions => self.undo(),
            _ => Outcome::Declined,
        }
    }

    fn recode(&mut self, from: &[Version], to: &[Version], bytes: &Bytes) -> Outcome {
        let rises = |(member, new): (u8, &Version)| {
            self.version(member) == Version::of(from, member) && *new > self.version(member)
        };
        if to.len() < self.versions.len().max(1) || !(0..=u8::MAX).zip(to).all(rises) {
            return Outcome::Declined;
        }
        let versions = replace(&mut self.versions, to.into());
        self.prior = Some(Prior { versions, bytes: replace(&mut self.bytes, bytes.clone()) });
        Outcome::Applied
    }

    fn undo(&mut self) -> Outcome {
        let Some(Prior { versions, bytes }) = self.prior.take() else { return Outcome::Declined };
        (self.versions, self.bytes) = (versions, bytes);
        Outcome::Applied
    }

    fn settle(&mut self, member: u8, version: Version) -> Outcome {
        // Only a recode's own writer settles it, and then every disk has the whole row.
        if version == self.version(member) && self.prior.take().is_some() {
            self.kept.clear();
            return Outcome::Applied;
        }
        let before = self.kept.len();
        self.kept.retain(|delta| delta.member != member || delta.to > version);
        if self.kept.len() < before { Outcome::Applied } else { Outcome::Declined }
    }

    fn swap(&mut self, to: Version, new: &Bytes) -> Outcome {
        let from = self.version(0);
        if to <= from || self.kept.len() >= MAX_KEPT || self.prior.is_some() {
            return Outcome::Held(from);
        }
        let old = replace(&mut self.bytes, new.clone());
        let bytes = if old.is_empty() { new.clone() } else { sum([(1, &old[..]), (1, new)]) };
        self.advance(Delta { member: 0, from, to, bytes });
        Outcome::Swapped { version: from, bytes: old }
    }

    fn add(&mut self, delta: &Delta, weight: u8) -> Outcome {
        let held = self.version(delta.member);
        if delta.from != held || delta.to <= held {
            return Outcome::Held(held);
        }
        self.bytes = sum([(1, &self.bytes[..]), (weight, &delta.bytes)]);
        self.advance(delta.clone());
        Outcome::Applied
    }

    fn advance(&mut self, delta: Delta) {
        let member = usize::from(delta.member);
        self.versions.resize(self.versions.len().max(member + 1), Version::NONE);
        self.versions[member] = delta.to;
        self.kept.push(delta);
    }
}
