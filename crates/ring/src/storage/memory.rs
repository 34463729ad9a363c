//! A drive in memory that can lose power and fill up.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::File;
use crate::clock::{Timestamp, Wall};

const PAGE: usize = 4096;
const SECTOR: usize = 512;

type Page = Box<[u8; PAGE]>;

pub(super) struct Drive {
    pub(super) wall: Wall,
    /// How long a sync takes, and the size of a checkpoint.
    pub(super) tuning: Option<(Duration, usize)>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    files: BTreeMap<&'static str, Contents>,
    /// Files opened before a power cut are dead after it.
    power_cuts: u64,
    full: bool,
}

#[derive(Default)]
struct Contents {
    len: u64,
    pages: BTreeMap<u64, Page>,
    synced_len: u64,
    /// What each page written since the last sync held before.
    unsynced: BTreeMap<u64, Page>,
}

pub(super) struct Handle {
    drive: Arc<Drive>,
    name: &'static str,
    power_cuts: u64,
}

impl Drive {
    pub(super) fn new(time: Timestamp, tuning: Option<(Duration, usize)>) -> Drive {
        let wall = Wall::Simulated(time, tokio::time::Instant::now());
        Drive { wall, tuning, state: Mutex::default() }
    }

    pub(super) fn open(self: &Arc<Self>, name: &'static str) -> Handle {
        Handle { drive: self.clone(), name, power_cuts: self.state.lock().power_cuts }
    }

    #[cfg(test)]
    pub(super) fn set_full(&self, full: bool) {
        self.state.lock().full = full;
    }

    pub(super) fn power_cut(&self, seed: u64) {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut state = self.state.lock();
        state.power_cuts += 1;
        for file in state.files.values_mut() {
            let loss = [0.0, 0.1, 0.5, 1.0][rng.random_range(0..4)];
            for (number, old) in std::mem::take(&mut file.unsynced) {
                let Some(page) = file.pages.get_mut(&number) else { continue };
                for (new, old) in page.chunks_mut(SECTOR).zip(old.chunks(SECTOR)) {
                    if rng.random_bool(loss) {
                        new.copy_from_slice(old);
                    }
                }
            }
            if rng.random_bool(loss) {
                file.resize(file.synced_len);
            }
            file.synced_len = file.len;
        }
    }
}

impl Contents {
    fn resize(&mut self, len: u64) {
        self.pages.split_off(&len.div_ceil(PAGE as u64));
        if let Some(page) = self.pages.get_mut(&(len / PAGE as u64)) {
            page[len as usize % PAGE..].fill(0);
        }
        self.len = len;
    }
}

/// Cuts a span of a file at page ends: each page's number, the offset in it, and the part of the span.
fn pieces(offset: u64, len: usize) -> impl Iterator<Item = (u64, usize, std::ops::Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let at = offset + done as u64;
        let within = at as usize % PAGE;
        let part = done..len.min(done + PAGE - within);
        done = part.end;
        (!part.is_empty()).then_some((at / PAGE as u64, within, part))
    })
}

impl Handle {
    fn with<T>(&self, work: impl FnOnce(&mut Contents, bool) -> io::Result<T>) -> io::Result<T> {
        let mut state = self.drive.state.lock();
        if state.power_cuts != self.power_cuts {
            return Err(io::Error::other("the power is cut"));
        }
        let full = state.full;
        work(state.files.entry(self.name).or_default(), full)
    }
}

impl File for Handle {
    fn len(&self) -> io::Result<u64> {
        self.with(|file, _| Ok(file.len))
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.with(|file, _| {
            file.resize(len);
            file.synced_len = file.synced_len.min(len);
            Ok(())
        })
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        self.with(|file, _| {
            if offset + out.len() as u64 > file.len {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            for (number, within, part) in pieces(offset, out.len()) {
                let page = file.pages.get(&number).map_or(&[0; PAGE], |page| page);
                out[part.clone()].copy_from_slice(&page[within..within + part.len()]);
            }
            Ok(())
        })
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.with(|file, full| {
            for (number, within, part) in pieces(offset, bytes.len()) {
                if full && !file.pages.contains_key(&number) {
                    return Err(io::ErrorKind::StorageFull.into());
                }
                let page = file.pages.entry(number).or_insert_with(|| Box::new([0; PAGE]));
                file.unsynced.entry(number).or_insert_with(|| page.clone());
                file.len = file.len.max(offset + part.end as u64);
                page[within..within + part.len()].copy_from_slice(&bytes[part]);
            }
            Ok(())
        })
    }

    fn sync(&self) -> io::Result<()> {
        self.with(|file, _| {
            file.unsynced.clear();
            file.synced_len = file.len;
            Ok(())
        })
    }
}
