//! A volume as bytes: requests are cut into blocks, and the blocks of each row make a job.

use std::{
    collections::BTreeMap,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, future::join_all, stream};
use inkfish_disk::DiskId;
use inkfish_seal::Key;
use parking_lot::{Mutex, RwLock};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::time::Instant;

use crate::{
    Authority, Error, Faults, Layout,
    drive::{Manner, View},
    grid::Grid,
    limits::{MAX_REQUEST_LEN, MAX_SIZE, PIECE_LEN, PIECES_AT_ONCE},
    pen::KeyPen,
    protocol::{Intent, Job},
};

/// How to open a volume.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Random. It names this writer, so no two may share one.
    pub seed: u64,
    /// Where this writer's versions start counting. Any value is safe. The time in microseconds
    /// spares a new writer the round trips of finding how far earlier ones had counted.
    pub clock: u64,
    /// Change nothing, neither on the disks nor in the layout: for a rehearsed restore, whose
    /// disks belong to a store that still runs.
    pub passive: bool,
}

/// One writer's handle on a volume. Any number of requests, and of writers, may be under way.
/// A write is durable when it returns, and atomic for each block.
pub struct Volume {
    pub(crate) authority: Arc<dyn Authority>,
    pub(crate) grid: Grid,
    pub(crate) pen: KeyPen,
    pub(crate) passive: bool,
    pub(crate) view: RwLock<Arc<View>>,
    /// Held while a request recovers from a setback. It says when one last failed to, and why.
    pub(crate) last_failure: tokio::sync::Mutex<Option<(Instant, String)>>,
    pub(crate) faults: Mutex<BTreeMap<DiskId, Faults>>,
    pub(crate) rng: Mutex<ChaCha8Rng>,
    /// A write has found a disk full, and none has found room since.
    met_full: AtomicBool,
}

impl Volume {
    /// Opens a volume under its own key and a layout that `authority` gave. Nothing is sent yet.
    pub fn open(
        authority: Arc<dyn Authority>,
        layout: Layout,
        key: Key,
        options: Options,
    ) -> Result<Self, Error> {
        layout.check()?;
        let grid = Grid::new(layout.code, layout.block_len as usize)?;
        let mut rng = ChaCha8Rng::seed_from_u64(options.seed);
        let volume = Self {
            authority,
            pen: KeyPen::new(key, grid.block_len, rng.random(), options.clock),
            grid,
            passive: options.passive,
            view: RwLock::new(Arc::new(View { layout: layout.clone(), lanes: Vec::new() })),
            last_failure: tokio::sync::Mutex::default(),
            faults: Mutex::default(),
            rng: Mutex::new(rng),
            met_full: false.into(),
        };
        *volume.view.write() = Arc::new(volume.view_of(layout));
        Ok(volume)
    }

    /// The layout as this writer last learnt it.
    pub fn layout(&self) -> Layout {
        self.view().layout.clone()
    }

    /// Whether it was opened [passive](Options::passive).
    pub fn is_passive(&self) -> bool {
        self.passive
    }

    /// Reads `len` bytes. What was never written reads as zeros.
    pub async fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>, Error> {
        let range = self.request(offset, len)?;
        let mut bytes = Vec::with_capacity(len);
        let pieces = self.pieces(range.clone()).map(|piece| self.read_piece(piece));
        let mut pieces = stream::iter(pieces).buffered(PIECES_AT_ONCE);
        while let Some(jobs) = pieces.try_next().await? {
            for mut job in jobs {
                job.read.sort_unstable_by_key(|(block, _)| *block);
                for (_, plain) in job.read {
                    let part = self.part(offset + bytes.len() as u64, range.end);
                    match plain.get(part.clone()) {
                        Some(plain) => bytes.extend_from_slice(plain),
                        None => bytes.resize(bytes.len() + part.len(), 0),
                    }
                }
            }
        }
        Ok(bytes)
    }

    async fn read_piece(&self, piece: Range<u64>) -> Result<Vec<Job>, Error> {
        let admits = within(piece.end);
        let read = |manner| self.carry_out(piece.clone(), |_, _| Intent::Read, &admits, manner);
        match read(Manner::Usual).await {
            Err(Error::Full) => read(Manner::Passive).await,
            jobs => jobs,
        }
    }

    /// Writes `bytes`. Other writers' changes to other bytes of the same blocks are kept.
    pub async fn write(&self, offset: u64, bytes: Bytes) -> Result<(), Error> {
        let range = self.request(offset, bytes.len())?;
        let intent = |at: u64, part: Range<usize>| {
            let start = (at - offset) as usize;
            Intent::Write(part.start, bytes.slice(start..start + part.len()))
        };
        if self.met_full.load(Relaxed) {
            self.check_room(range.clone()).await?;
        }
        let (pieces, admits) = (self.pieces(range.clone()).collect(), within(range.end));
        let written = self.change_all(pieces, intent, &admits).await;
        self.met_full.fetch_or(written == Err(Error::Full), Relaxed);
        written
    }

    /// Refuses to write new blocks while a disk is full. A write that only some disks take must be
    /// finished from the headroom, which a client that keeps trying would use up.
    async fn check_room(&self, range: Range<u64>) -> Result<(), Error> {
        let live = self.layout().seats.into_iter().filter(|seat| seat.is_live());
        let disks: Vec<_> = live.filter_map(|seat| self.authority.disk(seat.disk)).collect();
        let usages = join_all(disks.iter().map(|disk| disk.probe())).await;
        if usages.iter().flatten().all(|usage| {
            usage.free >= range.end - range.start + self.grid.shape().cell_len() as u64
        }) {
            self.met_full.store(false, Relaxed);
            return Ok(());
        }
        for piece in self.pieces(range.clone()) {
            let jobs = self.read_piece(piece).await?;
            if jobs.iter().flat_map(|job| &job.read).any(|(_, plain)| plain.is_empty()) {
                return Err(Error::Full);
            }
        }
        Ok(())
    }

    /// The first offset from `offset` on at which the volume may hold anything but zeros.
    pub async fn next_written(&self, offset: u64) -> Result<Option<u64>, Error> {
        let mut from = Some(offset.min(MAX_SIZE) / self.grid.row_len());
        while let Some(row) = from {
            let rows;
            (rows, from) = self.list_rows(row, false).await?;
            if let Some(first) = rows.first() {
                return Ok(Some(offset.max(first * self.grid.row_len())));
            }
        }
        Ok(None)
    }

    /// Tells the disks which Δs they can drop. A writer that skips this only leaves it to others.
    pub async fn close(&self) {
        join_all(self.view().lanes.iter().map(|lane| lane.flush())).await;
    }

    pub(crate) async fn change_all(
        &self,
        pieces: Vec<Range<u64>>,
        intent: impl Fn(u64, Range<usize>) -> Intent + Sync,
        admits: &impl Admits,
    ) -> Result<(), Error> {
        if self.passive {
            return Err(Error::ReadOnly);
        }
        let pieces: Vec<_> = pieces
            .into_iter()
            .map(|piece| self.carry_out(piece, &intent, admits, Manner::Usual))
            .collect();
        let mut pieces = stream::iter(pieces).buffer_unordered(PIECES_AT_ONCE);
        while pieces.try_next().await?.is_some() {}
        Ok(())
    }

    /// `intent` gets an offset in the volume, and the same bytes as a part of their block.
    pub(crate) async fn carry_out(
        &self,
        piece: Range<u64>,
        intent: impl Fn(u64, Range<usize>) -> Intent,
        admits: &impl Admits,
        manner: Manner,
    ) -> Result<Vec<Job>, Error> {
        let (row_len, block_len) = (self.grid.row_len(), self.grid.block_len as u64);
        let job = |row: Range<u64>| {
            let blocks = cut(row.clone(), block_len).map(|Range { start, end }| {
                ((start % row_len / block_len) as usize, intent(start, self.part(start, end)))
            });
            Job::new(row.start / row_len, blocks)
        };
        let mut jobs: Vec<Job> = cut(piece, row_len).map(job).collect();
        match self.run(&mut jobs, admits, manner).await?.first() {
            Some(row) => Err(Error::Lost(row * row_len)),
            None => Ok(jobs),
        }
    }

    fn request(&self, offset: u64, len: usize) -> Result<Range<u64>, Error> {
        if len > MAX_REQUEST_LEN {
            return Err(Error::Invalid(format!("a request is at most {MAX_REQUEST_LEN} bytes")));
        }
        let end = offset.saturating_add(len as u64);
        within(end)(&self.view().layout).map(|()| offset..end)
    }

    /// The part of its block that begins at `offset` and stops at `end` or the block's end.
    fn part(&self, offset: u64, end: u64) -> Range<usize> {
        let start = offset % self.grid.block_len as u64;
        start as usize..(start + end - offset).min(self.grid.block_len as u64) as usize
    }

    pub(crate) fn rows_in_piece(&self) -> u64 {
        (PIECE_LEN as u64).div_ceil(self.grid.row_len())
    }

    pub(crate) fn pieces(&self, range: Range<u64>) -> impl Iterator<Item = Range<u64>> + use<> {
        cut(range, self.rows_in_piece() * self.grid.row_len())
    }
}

/// A condition on the layout, which is checked again whenever that changes.
pub(crate) trait Admits: Fn(&Layout) -> Result<(), Error> + Sync {}

impl<F: Fn(&Layout) -> Result<(), Error> + Sync> Admits for F {}

pub(crate) fn within(end: u64) -> impl Admits {
    move |layout: &Layout| {
        if end <= layout.size { Ok(()) } else { Err(Error::OutOfRange(layout.size)) }
    }
}

/// Cuts a range at every multiple of `step`.
pub(crate) fn cut(mut range: Range<u64>, step: u64) -> impl Iterator<Item = Range<u64>> {
    std::iter::from_fn(move || {
        let start = range.start;
        range.start = range.end.min((start / step + 1) * step);
        (start < range.end).then_some(start..range.start)
    })
}
