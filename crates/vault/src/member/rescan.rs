//! Rule 9: rebuilding a map from a swap of every slot.
//!
//! Reading is not enough, as a swap that this member began before it lost its map could still
//! land. Others may work meanwhile: a copy that fills behind the scan does so only with this
//! member's bit, and so was noted on the way.

use std::collections::{BTreeSet, VecDeque};

use rand::seq::SliceRandom;
use serde::Serialize;

use super::Member;
use super::Phase;
use super::visit::Errand;
use crate::catalogue::{Digest, Item, Listing, Name, digest};
use crate::error::{Error, Result};
use crate::limits::{OUTAGE_PAUSE, SCAN_OUTAGES, SCAN_TRIES, SECOND_LOOKS};
use crate::quorum::{Opened, Rotten, Slots};
use crate::rules::{BlockId, Edition, Map, Seats};
use crate::slot::Content;
use inkfish_disk::slots::Position;

/// What a scan found.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Rescan {
    /// Slots that could not be swapped. Scan again when all disks are up: until then, nothing is
    /// called lost.
    pub unreadable_slots: u64,
    /// Live blocks that are nowhere intact.
    pub lost_blocks: u64,
    /// The files that those belong to.
    pub lost_files: Vec<Name>,
    /// Live blocks that are left only in copies which may be overwritten. The writer's scan saves them.
    pub endangered_blocks: u64,
}

/// The blocks that a scan has met, and the slots that never gave a successful swap.
#[derive(Default)]
struct Met {
    blocks: BTreeSet<(BlockId, Digest)>,
    unreadable: BTreeSet<Position>,
}

impl Member {
    /// Throws the map away and rebuilds it. Every slot is written to every disk, which also mends
    /// those that are altered or behind. Run by the writer, it puts back a root or catalogue
    /// that the disks have damaged or rolled back.
    pub async fn rescan(&mut self) -> Result<Rescan> {
        self.begin(Rotten::Salvage);
        let signing_key = self.ticket.signing_key().ok();
        self.visit(Errand::Rescan(signing_key.as_ref())).await?;
        let (old, began) = (std::mem::take(&mut self.state.map), self.state.root.edition);
        self.catalogue_of = None;
        self.saver.save_all(&mut self.state).await?;
        let met =
            self.scan((1..self.quorum.array.slots).map(Position).collect(), self.bits).await?;
        for &id in old.listed() {
            let unseen = old.places(id).iter().filter(|at| met.unreadable.contains(&at.position));
            self.state.map.expect(id, &unseen.copied().collect::<Vec<_>>());
        }
        self.state.scanning = false;
        // A map that has been rebuilt is no newcomer's.
        self.state.map.adopt(Edition::FIRST, []);
        self.saver.save_all(&mut self.state).await?;
        self.refresh().await?;
        if !met.unreadable.is_empty() {
            return Ok(Rescan {
                unreadable_slots: met.unreadable.len() as u64,
                ..Rescan::default()
            });
        }

        let was_met = |block: &Listing| met.blocks.contains(&(block.id, block.digest));
        let is_lost = |block: &Listing| block.id.edition < began && !was_met(block);
        let mut report = self.losses(is_lost);
        let live = self.state.root.pages().chain(&self.catalogue.blocks);
        let intact = live.filter(|block| was_met(block)).map(|block| block.id).collect();
        // A reader's old map may be from before a repair, and know of copies that are gone.
        let old = if signing_key.is_some() { old } else { Map::default() };
        let endangered = self.endangered(intact, &old).await?;
        if signing_key.is_none() {
            report.endangered_blocks = endangered.len() as u64;
        } else if !endangered.is_empty() || self.state.root.pages().any(is_lost) {
            self.repair(&endangered).await?;
        }
        Ok(report)
    }

    fn losses(&self, is_lost: impl Fn(&Listing) -> bool) -> Rescan {
        let (catalogue, size) = (&self.catalogue, self.ticket.geometry.block_size());
        let has_lost = |item: &Item| match item {
            Item::File { extent, .. } => {
                catalogue.blocks[catalogue.rows_of(extent, size)].iter().any(&is_lost)
            }
            _ => false,
        };
        let lost_files = catalogue.names.iter().filter(|(_, item)| has_lost(item));
        Rescan {
            lost_blocks: catalogue.blocks.iter().filter(|block| is_lost(block)).count() as u64,
            lost_files: lost_files.map(|(name, _)| name.clone()).collect(),
            ..Rescan::default()
        }
    }

    /// Those of `blocks` whose highest full copy the disks have destroyed.
    async fn endangered(&mut self, mut blocks: Vec<BlockId>, old: &Map) -> Result<Vec<BlockId>> {
        let lacks = |map: &Map, id| map.floor(id).is_none_or(|at| Some(at) < old.floor(id));
        // A copy may have filled behind the scan, and its source been overwritten ahead of it.
        for _ in 0..SECOND_LOOKS {
            blocks.retain(|id| lacks(&self.state.map, *id));
            let places = blocks.iter().flat_map(|id| self.state.map.places(*id));
            self.scan(places.map(|at| at.position).collect(), self.bits).await?;
        }
        // Or the block has died meanwhile.
        self.refresh().await?;
        blocks.retain(|id| self.state.map.is_listed(*id) && lacks(&self.state.map, *id));
        Ok(blocks)
    }

    /// Writes the catalogue anew, after filling a copy of each endangered block. The other members
    /// must then scan, which makes their bits on those copies true.
    async fn repair(&mut self, endangered: &[BlockId]) -> Result<()> {
        let highest = endangered.iter().filter_map(|id| self.state.map.places(*id).iter().max());
        self.scan(highest.map(|at| at.position).collect(), Seats::ALL).await?;
        let mut draft = self.draft().await?;
        draft.root.repairs = draft.root.repairs.saturating_add((!endangered.is_empty()).into());
        draft.reusable = Default::default();
        draft.publish(false).await
    }

    /// Swaps each of `positions`, and sets `bits` on the copies there.
    async fn scan(&mut self, positions: BTreeSet<Position>, bits: Seats) -> Result<Met> {
        let total = positions.len() as u64;
        let mut order: Vec<_> = positions.into_iter().map(|position| (position, 0)).collect();
        order.shuffle(&mut self.rng);
        let (mut left, mut met) = (VecDeque::from(order), Met::default());
        while !left.is_empty() {
            let batch: Vec<_> = left.drain(..left.len().min(2 * self.width())).collect();
            self.accesses += self.width() as u64;
            let mut slots =
                self.read_through_outages(batch.iter().map(|at| at.0).collect()).await?;
            self.write_slots(&mut slots, bits).await?;
            for (position, tries) in batch {
                match slots.get(&position).filter(|slot| slot.swapped) {
                    Some(Opened { content: Some(Content::Copy(tag, bytes)), .. }) => {
                        met.blocks.insert((tag.id, digest(tag.id, bytes)));
                    }
                    Some(_) => {}
                    None if tries < SCAN_TRIES => left.push_back((position, tries + 1)),
                    None => _ = met.unreadable.insert(position),
                }
            }
            self.report(Phase::Scanning, total - left.len() as u64, total);
        }
        Ok(met)
    }

    /// A scan that fails must begin again, so it outlasts a short outage.
    async fn read_through_outages(&mut self, positions: BTreeSet<Position>) -> Result<Slots> {
        for _ in 1..SCAN_OUTAGES {
            match self.quorum.read(&positions, self.rotten, &mut self.rng).await {
                Err(Error::Unavailable(_)) => tokio::time::sleep(OUTAGE_PAUSE).await,
                read => return read,
            }
        }
        self.quorum.read(&positions, self.rotten, &mut self.rng).await
    }
}
