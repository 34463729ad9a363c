//! Reading the archive back into rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::{StreamExt, stream};

use super::Archive;
use super::plan::{Plan, plan};
use super::record::{BatchReader, Claims, Part, read_header};
use crate::clock::Timestamp;
use crate::directory::Directory;
use crate::error::{Error, Fault};
use crate::interval::Interval;
use crate::limits::{CHUNK_ROWS, RECORD_BODY_BYTES, RECORD_READERS, RESTORE_TRIES};
use crate::node::Node;
use crate::raft::state_machine::Staged;
use crate::range::{Range, RangeId, Standing, highest};
use crate::storage::local::Local;

/// What to do when a record is lost, and later ones are not.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Gaps {
    Refuse,
    StopBefore,
}

pub(crate) struct Restored {
    pub(crate) cut: Timestamp,
    /// The latest time in any record, used or not.
    pub(crate) newest: Timestamp,
    pub(crate) floors: [u64; 4],
    pub(crate) pieces: Vec<(Interval, Staged)>,
}

struct Batch {
    claims: Claims,
    parts: Vec<Part>,
}

pub(crate) async fn load(
    archive: &dyn Archive,
    local: &Arc<Local>,
    wanted: &Interval,
    gaps: Gaps,
) -> Result<Restored, Error> {
    // The ring that writes the archive may be running, and compacting it under the reader.
    for _ in 1..RESTORE_TRIES {
        if let Ok(restored) = load_once(archive, local, wanted, gaps, false).await {
            return Ok(restored);
        }
    }
    load_once(archive, local, wanted, gaps, true).await
}

async fn load_once(
    archive: &dyn Archive,
    local: &Arc<Local>,
    wanted: &Interval,
    gaps: Gaps,
    last_try: bool,
) -> Result<Restored, Error> {
    let mut batches = catalogue(archive).await?;
    let newest = batches.last().map_or(Timestamp(0), |batch| batch.claims.upto);
    let floors = batches.iter().fold([0; 4], |floors, batch| highest(floors, batch.claims.floors));
    loop {
        let plan = choose(&batches, wanted, gaps)?;
        match replay(archive, local, &batches, &plan).await? {
            Ok(pieces) => return Ok(Restored { cut: plan.cut, newest, floors, pieces }),
            Err(_) if !last_try => return Err(Error::unavailable("a record cannot be read")),
            Err(unreadable) => {
                tracing::warn!("a record of the archive cannot be read; restoring without it");
                batches.remove(unreadable);
            }
        }
    }
}

/// The batches that are whole, oldest first.
async fn catalogue(archive: &dyn Archive) -> Result<Vec<Batch>, Error> {
    let reads: Vec<_> =
        archive.list().await?.into_iter().map(|(id, len)| read_header(archive, id, len)).collect();
    let mut reads = stream::iter(reads).buffered(RECORD_READERS);
    let (mut parts, mut ends, mut unreadable) = (BTreeMap::new(), Vec::new(), 0);
    while let Some(read) = reads.next().await {
        let Some((header, part)) = read? else {
            unreadable += 1;
            continue;
        };
        parts.insert((header.batch, header.part), part);
        ends.extend(header.claims.map(|claims| (header.batch, header.part, claims)));
    }
    if unreadable > 0 {
        tracing::warn!("{unreadable} of the archive's records cannot be read, as after a crash");
    }
    let whole = ends.into_iter().filter_map(|(batch, last, claims)| {
        let parts = (0..=last).map(|part| parts.remove(&(batch, part))).collect::<Option<_>>()?;
        Some(Batch { claims, parts })
    });
    let mut batches: Vec<_> = whole.collect();
    batches.sort_by_key(|batch| batch.claims.upto);
    Ok(batches)
}

fn choose(batches: &[Batch], wanted: &Interval, gaps: Gaps) -> Result<Plan, Fault> {
    const ADVICE: &str = "name every disk that is left";
    let claims: Vec<_> = batches.iter().map(|batch| &batch.claims).collect();
    let plan = plan(&claims, wanted).map_err(|keys| {
        Fault(format!("the archive has no readable snapshot of {keys}; {ADVICE}"))
    })?;
    match plan.gap.as_ref().filter(|_| gaps == Gaps::Refuse) {
        Some((keys, last)) => Err(Fault(format!(
            "the archive has a gap: a record of {keys} is lost, and with it the last {} seconds \
             of changes; {ADVICE}, or give those up with --before-gap",
            (last.0 - plan.cut.0).div_ceil(1_000_000)
        ))),
        None => Ok(plan),
    }
}

/// The inner error is the number of a batch that could not be read.
///
/// Windows may overlap. Each is complete and they come in the order of their ends, so the last
/// write to a row is always its latest effect.
async fn replay(
    archive: &dyn Archive,
    local: &Arc<Local>,
    batches: &[Batch],
    plan: &Plan,
) -> Result<Result<Vec<(Interval, Staged)>, usize>, Error> {
    let mut pieces: Vec<_> =
        plan.bases.iter().map(|(keys, _)| (keys.clone(), Staged::new(local))).collect();
    let base_time = |piece: usize| batches[plan.bases[piece].1].claims.upto;
    let oldest = (0..pieces.len()).map(base_time).min().unwrap_or_default();
    let bases: std::collections::BTreeSet<_> = plan.bases.iter().map(|(_, batch)| *batch).collect();
    let is_window = |claims: &Claims| {
        claims.spans.iter().any(|(_, since)| since.is_some_and(|since| since < plan.cut))
    };

    let mut parts = Vec::new();
    for (number, batch) in batches.iter().enumerate() {
        if bases.contains(&number) || (batch.claims.upto > oldest && is_window(&batch.claims)) {
            parts.extend(
                batch
                    .parts
                    .iter()
                    .enumerate()
                    .map(|(at, part)| (number, at + 1 == batch.parts.len(), part)),
            );
        }
    }
    let (mut reader, mut rest) = (BatchReader::default(), &parts[..]);
    while !rest.is_empty() {
        // Many small records are read at once, and few large ones.
        let mut bytes = 0;
        let fits = rest.iter().take(RECORD_READERS).take_while(|(_, _, part)| {
            let room = bytes < 2 * RECORD_BODY_BYTES as u64;
            bytes += part.bytes();
            room
        });
        let now;
        (now, rest) = rest.split_at(fits.count());
        let reads: Vec<_> = now.iter().map(|(_, _, part)| part.read(archive)).collect();
        for (&(number, last, _), body) in now.iter().zip(futures::future::join_all(reads).await) {
            let Ok(effects) = body.and_then(|body| reader.feed(&body, last)) else {
                return Ok(Err(number));
            };
            let mut rows = BTreeMap::<usize, Vec<_>>::new();
            for effect in effects {
                let after = plan.bases.partition_point(|(keys, _)| keys.start <= effect.row.key);
                let Some(piece) =
                    after.checked_sub(1).filter(|&at| plan.bases[at].0.contains(&effect.row.key))
                else {
                    continue;
                };
                if plan.bases[piece].1 == number
                    || (base_time(piece) < effect.at && effect.at <= plan.cut)
                {
                    rows.entry(piece).or_default().push(effect.row);
                }
            }
            for (piece, rows) in rows {
                for chunk in rows.chunks(CHUNK_ROWS) {
                    pieces[piece].1.add(chunk).await?;
                }
            }
        }
    }
    Ok(Ok(pieces))
}

impl Node {
    /// New ranges for restored rows. Each begins by writing a snapshot.
    pub(crate) fn ranges_for(&self, restored: Restored) -> Vec<(Range, Staged)> {
        let range_for = |(interval, rows): (Interval, Staged)| {
            let directory = interval.start.is_empty().then(|| Directory::clone(&self.directory()));
            let mut range = Range::new(RangeId(self.random()), Standing::Joined, interval);
            (range.clock, range.floors, range.directory) =
                (self.clock.stamp(), restored.floors, directory);
            (range, rows)
        };
        restored.pieces.into_iter().map(range_for).collect()
    }
}
