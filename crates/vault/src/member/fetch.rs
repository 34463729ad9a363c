//! Reads a list of blocks in order, a wave at a time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;
use inkfish_disk::slots::Position;

use super::Member;
use super::wave::Plan;
use crate::catalogue::{Digest, Listing, digest};
use crate::error::Error;
use crate::limits::{FETCH_TRIES, READ_AHEAD_WAVES};
use crate::rules::BlockId;

/// Why a read ended early.
pub(crate) enum Stop {
    /// The block is in none of the positions known. As a rule it has died since the catalogue
    /// was read, and the read starts again.
    Missing(BlockId),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Stop {
        Stop::Failed(error)
    }
}

struct Wanted {
    id: BlockId,
    digest: Digest,
    tries: usize,
    /// A slot that is altered or forged stays in the map, and must not keep the others from a turn.
    tried: Vec<Position>,
    /// The most positions that were ever known for it.
    places: usize,
    bytes: Option<Bytes>,
}

pub(super) struct Fetch {
    wanted: VecDeque<Wanted>,
}

impl Fetch {
    pub(super) fn new<'a>(blocks: impl IntoIterator<Item = &'a Listing>) -> Fetch {
        let want = |block: &Listing| Wanted {
            id: block.id,
            digest: block.digest,
            tries: 0,
            tried: Vec::new(),
            places: 0,
            bytes: None,
        };
        Fetch { wanted: blocks.into_iter().map(want).collect() }
    }

    /// The next block, checked against its digest.
    pub(super) async fn next(&mut self, member: &mut Member) -> Result<Bytes, Stop> {
        loop {
            let first = self.wanted.front_mut().expect("no more blocks are taken than were listed");
            if let Some(bytes) = first.bytes.take() {
                self.wanted.pop_front();
                return Ok(bytes);
            }
            self.wave(member).await?;
        }
    }

    async fn wave(&mut self, member: &mut Member) -> Result<(), Stop> {
        let (width, mut plan, mut asked) = (member.width(), Plan::default(), Vec::new());
        // Files that share a block need not be neighbours, so it may be wanted many times.
        let mut ids = BTreeSet::new();
        let window = self.wanted.iter_mut().take(width * READ_AHEAD_WAVES);
        let absent = window.filter(|wanted| wanted.bytes.is_none() && ids.insert(wanted.id));
        for wanted in absent.take(width) {
            asked.extend(wanted.aim(member, &mut plan)?.then_some((wanted.id, wanted.digest)));
        }
        let mut wave = member.read_wave(plan).await?;
        let (mut asked, mut found) = (asked.into_iter(), BTreeMap::new());
        for access in wave.accesses.clone() {
            if let Some(((id, expected), (_, bytes))) = asked.next().zip(wave.found(access)) {
                if digest(id, &bytes) != expected {
                    continue;
                }
                found.insert(id, bytes);
            }
            member.copy_across(&mut wave, access);
        }
        for wanted in self.wanted.iter_mut().take(width * READ_AHEAD_WAVES) {
            wanted.bytes = wanted.bytes.take().or_else(|| found.get(&wanted.id).cloned());
        }
        Ok(member.write_wave(&mut wave).await?)
    }
}

impl Wanted {
    /// Tries each known position in turn. False if this wave has none left for it.
    fn aim(&mut self, member: &Member, plan: &mut Plan) -> Result<bool, Stop> {
        let places = member.state.map.places(self.id);
        self.places = self.places.max(places.len());
        if places.is_empty() || self.tries >= FETCH_TRIES + self.places {
            return Err(Stop::Missing(self.id));
        }
        if places.iter().all(|place| self.tried.contains(&place.position)) {
            self.tried.clear();
        }
        let position = member.aim(plan, self.id, &self.tried);
        self.tried.extend(position);
        self.tries += 1;
        Ok(position.is_some())
    }
}
