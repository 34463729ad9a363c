//! Moving the live bytes of some stripes into new ones, of the current code.
//!
//! Each reference is replaced by compare-and-swap, so an object that changes meanwhile is left
//! alone. The old stripes are then unused, and the next cycle of the cleaner frees them.

use std::collections::BTreeMap;
use std::ops::Range;

use bytes::Bytes;
use futures::{StreamExt, stream};
use inkfish_disk::{Room, Usage};
use inkfish_stripe::{CHUNK_LEN, Error as StripeError, Extent, Kind, StripeId};

use super::Pass;
use super::census::Use;
use super::shape::Prospect;
use crate::Error;
use crate::body::{Piece, REFS, Swap};
use crate::limits::{REPACK_REFERENCES, STRIPE_LEN, UPKEEP_STRIPES};

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// To free space.
    Free,
    /// To change the code, to one with at least so many data shards.
    Reshape { least_k: usize },
}

#[derive(Default)]
pub(super) struct Repacked {
    pub(super) stripes: u64,
    /// It stopped for lack of room, and can go on once the old stripes are freed.
    pub(super) out_of_room: bool,
}

/// One row that names a stripe. A round holds very many, so it is kept small.
struct Reference {
    key: Box<[u8]>,
    row: Box<[u8]>,
    range: Range<u32>,
}

/// One stripe's live bytes, and who names them.
struct Source {
    id: StripeId,
    runs: Vec<Range<u32>>,
    references: Vec<Reference>,
}

impl Source {
    fn len(&self) -> u64 {
        self.runs.iter().map(|run| run.len() as u64).sum()
    }
}

impl Pass<'_> {
    /// Repacks `stripes`, in their order if room is short. Each comes with about how many references it has.
    pub(super) async fn repack(
        &self,
        stripes: Vec<(StripeId, usize)>,
        purpose: Purpose,
    ) -> Result<Repacked, Error> {
        let mut repacked = Repacked::default();
        let mut loan = self.headroom_loan()?;
        let mut rest = &stripes[..];
        while !rest.is_empty() {
            let mut references = 0;
            let fits = |(_, count): &&(StripeId, usize)| {
                references += count;
                references <= REPACK_REFERENCES
            };
            let round;
            (round, rest) = rest.split_at(rest.iter().take_while(fits).count().max(1));
            let mut sources = self.sources(round).await?;
            if self.store.stripes.admit().is_ok() {
                // With room for all, go by key, so that each page of the index is rewritten once.
                sources.sort_by(|a, b| a.references[0].key.cmp(&b.references[0].key));
            }
            self.progress.begin_bytes("repacking", sources.iter().map(Source::len).sum());
            let mut sources = &sources[..];
            while !sources.is_empty() {
                let Some(room) = self.room_for(&sources[0], purpose)? else {
                    return Ok(Repacked { out_of_room: true, ..repacked });
                };
                let borrowing = room == Room::Headroom;
                let most = if borrowing { loan.min(STRIPE_LEN as u64) } else { STRIPE_LEN as u64 };
                let (count, len) = batch(sources, most);
                if borrowing && len > loan {
                    return Ok(Repacked { out_of_room: true, ..repacked });
                }
                match self.repack_batch(&sources[..count], room, purpose).await {
                    Ok(moved) => repacked.stripes += moved,
                    // The disks have only just filled, and the next turn of the loop knows it.
                    Err(Error::Full(_))
                        if !borrowing && self.room_for(&sources[0], purpose)? != Some(room) =>
                    {
                        continue;
                    }
                    Err(Error::Full(_)) => return Ok(Repacked { out_of_room: true, ..repacked }),
                    Err(error) => return Err(error),
                }
                loan -= if borrowing { len } else { 0 };
                sources = &sources[count..];
                self.progress.advance(len);
            }
        }
        Ok(repacked)
    }

    fn room_for(&self, source: &Source, purpose: Purpose) -> Result<Option<Room>, Error> {
        Ok(match purpose {
            Purpose::Reshape { least_k } => Prospect::of(self.store)?.room_for(&source.id, least_k),
            Purpose::Free if self.store.stripes.admit() == Err(StripeError::Full) => {
                Some(Room::Headroom)
            }
            Purpose::Free => Some(Room::Normal),
        })
    }

    /// Half the headroom, in plain bytes. The archive needs the other half before anything is freed.
    fn headroom_loan(&self) -> Result<u64, Error> {
        let plan = self.store.layout.plan()?;
        let smallest = plan.disks.iter().map(|disk| disk.capacity).min().unwrap_or(0);
        let k = self
            .store
            .stripes
            .writable_width(Room::Headroom)
            .saturating_sub(plan.placement.code.m.into());
        Ok(Usage { capacity: smallest, free: 0 }.headroom() / 2 * k as u64)
    }

    /// Finds the rows that name these stripes.
    async fn sources(&self, stripes: &[(StripeId, usize)]) -> Result<Vec<Source>, Error> {
        let mut found: BTreeMap<StripeId, Vec<Reference>> =
            stripes.iter().map(|(id, count)| (*id, Vec::with_capacity(*count))).collect();
        let visit = |key: &Bytes, row: &Bytes, piece: Piece| {
            if let Some(extent) = piece.extent()
                && let Some(references) = found.get_mut(&extent.stripe)
            {
                let (key, row) = (key[..].into(), row[..].into());
                references.push(Reference { key, row, range: extent.range() });
            }
        };
        self.store.index.walk(REFS, visit).await?;
        let source = |(id, _): &(StripeId, usize)| {
            let references = found.remove(id).filter(|references| !references.is_empty())?;
            let runs =
                Use(references.iter().map(|reference| reference.range.clone()).collect()).runs();
            Some(Source { id: *id, runs, references })
        };
        Ok(stripes.iter().filter_map(source).collect())
    }

    /// Writes one new stripe, and returns how many old ones it replaces.
    async fn repack_batch(
        &self,
        batch: &[Source],
        room: Room,
        purpose: Purpose,
    ) -> Result<u64, Error> {
        let reads: Vec<_> = batch.iter().map(|source| self.read_live(source)).collect();
        let read: Vec<Option<Vec<Bytes>>> =
            stream::iter(reads).buffered(UPKEEP_STRIPES).collect().await;
        let pieces: Vec<Bytes> = read.iter().flatten().flatten().cloned().collect();
        if pieces.is_empty() {
            return Ok(0);
        }
        let stripe = self.store.stripes.write(Kind::Data, CHUNK_LEN, &pieces, room).await?;
        if matches!(purpose, Purpose::Reshape { least_k } if stripe.k() < least_k) {
            // A disk has filled or failed under it, so it gains nothing.
            self.store.stripes.delete_stripes(&[stripe]).await;
            return Err(StripeError::Full.into());
        }

        let (mut swaps, mut at, mut moved) = (Vec::new(), 0, 0);
        for (source, _) in batch.iter().zip(&read).filter(|(_, read)| read.is_some()) {
            let mut starts = Vec::new();
            for run in &source.runs {
                starts.push(at);
                at += run.len() as u32;
            }
            for Reference { key, row, range } in &source.references {
                let old =
                    Extent { stripe: source.id, offset: range.start, len: range.len() as u32 };
                let run = source.runs.partition_point(|run| run.end <= old.offset);
                let new = Extent {
                    stripe,
                    offset: starts[run] + old.offset - source.runs[run].start,
                    len: old.len,
                };
                let (key, row) = (Bytes::copy_from_slice(key), Bytes::copy_from_slice(row));
                swaps.push((key, Swap { row, old, new }));
            }
            moved += 1;
        }
        if self.commit_all(swaps).await?.iter().any(Result::is_err) {
            // Another cycle has begun. What is left of this batch waits for the next pass.
            self.store.refresh_layout().await?;
            return Ok(0);
        }
        Ok(moved)
    }

    /// A stripe's live runs. One that cannot be read stays where it is, for repair to report.
    async fn read_live(&self, source: &Source) -> Option<Vec<Bytes>> {
        self.pay(source.len()).await;
        let mut pieces = Vec::new();
        for run in &source.runs {
            let bytes = self.store.read_stripe(source.id, run.clone()).await.ok()?;
            // A short run would otherwise keep the whole chunks around it in memory.
            let short = bytes.len() < 4 * CHUNK_LEN as usize;
            pieces.push(if short { Bytes::copy_from_slice(&bytes) } else { bytes });
        }
        Some(pieces)
    }
}

/// How many of `sources` go into the next stripe, at least one, and their length.
fn batch(sources: &[Source], most: u64) -> (usize, u64) {
    let (mut count, mut len) = (1, sources[0].len());
    while let Some(next) = sources.get(count).map(Source::len).filter(|next| len + next <= most) {
        (count, len) = (count + 1, len + next);
    }
    (count, len)
}
