//! One compare-and-swap across several disks: each slot is a CASPaxos register (Rystsov, 2018),
//! with rounds picked by the disks as in RMWPaxos (Skrzypczak, Schintke and Schütt, 2020).
//!
//! A plain majority vote would not do. A swap that reached one disk of three could later win a
//! vote against a disk that missed the swap after it, and so undo a swap that had succeeded. Here
//! [`read`](Quorum::read) has a quorum promise a ballot and takes the value of the highest ballot
//! accepted; [`write`](Quorum::write) succeeds when a quorum accepts. A write that does not
//! succeed has an *unknown* outcome: the next read may find it on one disk and complete it.
//!
//! Two quorums share `r + 1` disks, so `r` disks may roll back. A value that fails authentication
//! counts as no answer.

mod calls;
#[cfg(test)]
mod model;
mod tally;

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use inkfish_disk::slots::{Accept, Acceptor, Array, Ballot, Position, Prepare, Promise};
use rand::{Rng, RngExt};

use self::calls::Calls;
pub(crate) use self::calls::Link;
use self::tally::tally;
use crate::error::{Error, Result};
use crate::format::Unreadable;
use crate::limits::PREPARE_TRIES;
use crate::slot::{Content, SlotSeal};

/// One slot, between its read and its write.
#[derive(Debug, Default)]
pub(crate) struct Opened {
    /// None if too few disks had an authentic value.
    pub content: Option<Content>,
    /// The token for the swap. None if other members' prepares kept the disks from agreeing.
    ballot: Option<Ballot>,
    /// Whether every disk answered, authentically or not.
    pub all_answered: bool,
    /// Whether the write is known to have succeeded.
    pub swapped: bool,
}

impl Opened {
    /// The content, if it can be replaced.
    pub(crate) fn writable(&mut self) -> Option<&mut Content> {
        self.ballot.and(self.content.as_mut())
    }
}

pub(crate) type Slots = BTreeMap<Position, Opened>;

/// What to do with a slot that all disks answer for, but too few authentically.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rotten {
    Skip,
    /// Take the newest authentic value, or none. This may be a rollback.
    Salvage,
}

/// The answers for one slot.
#[derive(Default)]
struct Answers {
    promises: Vec<Acceptor>,
    values: Vec<(Bytes, Content)>,
    altered: Vec<Ballot>,
}

/// A vault's disks.
pub(crate) struct Quorum {
    pub links: Vec<Link>,
    pub array: Array,
    size: usize,
    seal: SlotSeal,
    /// The disks that answered the last read. Only they are waited for in the write.
    alive: BTreeSet<usize>,
    /// Whether the swap under way is to mend slots, and so waits for slow disks too.
    patient: bool,
}

impl Quorum {
    pub(crate) fn new(links: Vec<Link>, array: Array, size: usize, seal: SlotSeal) -> Quorum {
        Quorum { links, array, size, seal, alive: BTreeSet::new(), patient: false }
    }

    /// Makes the vault on every disk.
    pub(crate) async fn create(&mut self) -> Result<()> {
        let array = self.array;
        let mut calls =
            Calls::start(&mut self.links, |disk| async move { disk.create(array).await });
        let mut created = 0;
        while calls.next(&mut self.links, false).await.is_some() {
            created += 1;
        }
        if created < self.links.len() {
            let (blame, vault) = (self.blame(), array.vault);
            let rest = if created > 0 {
                format!("; slots/{vault} can be deleted from the others")
            } else {
                String::new()
            };
            return Err(Error::Unavailable(format!(
                "a new vault needs all its disks{blame}{rest}"
            )));
        }
        Ok(())
    }

    /// The first half of a swap of each of `positions`.
    pub(crate) async fn read(
        &mut self,
        positions: &BTreeSet<Position>,
        rotten: Rotten,
        rng: &mut (impl Rng + Send),
    ) -> Result<Slots> {
        self.patient = rotten == Rotten::Salvage;
        let mut slots = Slots::new();
        let mut rounds: Vec<_> = positions.iter().map(|&position| (position, 0)).collect();
        for attempt in 0..PREPARE_TRIES {
            let nonce = rng.random_range(1..=u64::MAX);
            let ask = |(position, round)| Prepare { position, at_least: Ballot { round, nonce } };
            let asks: Vec<_> = rounds.drain(..).map(ask).collect();
            for (ask, mut answers) in asks.iter().zip(self.prepare(&asks).await?) {
                let all_answered = self.all_answered();
                // While a quorum is authentic, a liar's promise must not stand in for theirs: it
                // may hide a swap that succeeded.
                if rotten == Rotten::Salvage && all_answered && answers.promises.len() < self.size {
                    answers.count_altered_as_empty();
                }
                let tally = tally(&answers.promises, nonce, self.size);
                let mut slot = Opened { all_answered, ..Opened::default() };
                if let Some(tally) = tally {
                    slot.content = Some(answers.values.swap_remove(tally.newest).1);
                    slot.ballot = tally.ballot;
                    let again = tally.level.filter(|_| attempt == 0 || tally.ballot.is_none());
                    rounds.extend(again.map(|round| (ask.position, round)));
                }
                slots.insert(ask.position, slot);
            }
            if rounds.is_empty() {
                break;
            }
        }
        Ok(slots)
    }

    async fn prepare(&mut self, asks: &[Prepare]) -> Result<Vec<Answers>> {
        let array = self.array;
        let mut calls = Calls::start(&mut self.links, |disk| {
            let asks = asks.to_vec();
            async move { disk.prepare(array, asks).await }
        });
        self.alive.clear();
        let mut all: Vec<_> = asks.iter().map(|_| Answers::default()).collect();
        let mut enough = false;
        while let Some((disk, promises)) = self.next(&mut calls, enough).await {
            self.alive.insert(disk);
            for ((ask, promise), answers) in asks.iter().zip(promises).zip(&mut all) {
                let authentic = answers.add(&self.seal, ask.position, promise)?;
                self.links[disk].altered += u64::from(!authentic);
            }
            enough = all.iter().all(|answers| answers.promises.len() >= self.size);
        }
        if self.alive.len() < self.size {
            let (needed, disks, alive) = (self.size, self.links.len(), self.alive.len());
            return Err(Error::Unavailable(format!(
                "the vault needs {needed} of its {disks} disks, and has {alive}{}",
                self.blame()
            )));
        }
        Ok(all)
    }

    /// The second half: seals each slot afresh, offers it, and sets [`Opened::swapped`].
    pub(crate) async fn write(&mut self, slots: &mut Slots) {
        let offer = |(&position, slot): (&Position, &Opened)| {
            let (ballot, content) = slot.ballot.zip(slot.content.as_ref())?;
            Some(Accept { position, ballot, value: self.seal.seal(position, ballot, content) })
        };
        let (array, offers) = (self.array, slots.iter().filter_map(offer).collect::<Vec<_>>());
        let mut calls = Calls::start(&mut self.links, |disk| {
            let offers = offers.clone();
            async move { disk.accept(array, offers).await }
        });
        let mut votes = vec![0; offers.len()];
        loop {
            let to_come = calls.unanswered.intersection(&self.alive).count();
            let decided = votes.iter().all(|&yes| yes >= self.size || yes + to_come < self.size);
            let Some((_, stored)) = self.next(&mut calls, decided).await else { break };
            votes.iter_mut().zip(stored).for_each(|(yes, stored)| *yes += usize::from(stored));
        }
        for (offer, yes) in offers.iter().zip(votes) {
            slots.entry(offer.position).or_default().swapped = yes >= self.size;
        }
    }

    async fn next<T: Send + 'static>(
        &mut self,
        calls: &mut Calls<T>,
        enough: bool,
    ) -> Option<(usize, T)> {
        let waits = self.patient && calls.awaits_sound(&self.links);
        calls.next(&mut self.links, enough && !waits).await
    }

    /// Whether every disk answered the last read.
    pub(crate) fn all_answered(&self) -> bool {
        self.alive.len() == self.links.len()
    }

    /// Each disk that failed or lied, as clauses to end a message with.
    pub(crate) fn blame(&self) -> String {
        let blame = |link: &Link| match (&link.trouble, link.altered) {
            (Some(trouble), _) => format!("; disk {}: {trouble}", link.name),
            (None, 0) => String::new(),
            (None, _) => format!("; disk {} returned altered slots", link.name),
        };
        self.links.iter().map(blame).collect()
    }
}

impl Answers {
    /// Adds one disk's answer, and says whether it was authentic.
    fn add(&mut self, seal: &SlotSeal, position: Position, promise: Promise) -> Result<bool> {
        let Promise { acceptor, value } = promise;
        // Healthy disks all return the same bytes, which need be opened only once.
        let mut earlier = self.promises.iter().zip(&self.values);
        let same = earlier
            .find(|(other, (bytes, _))| other.accepted == acceptor.accepted && *bytes == value);
        let opened = match same {
            Some((_, (_, content))) => Ok(content.clone()),
            None => seal.open(position, acceptor.accepted, &value),
        };
        match opened {
            Ok(content) => {
                self.promises.push(acceptor);
                self.values.push((value, content));
                Ok(true)
            }
            Err(Unreadable::Newer) => Err(Error::Newer("a slot of this vault")),
            Err(Unreadable::Malformed) => {
                self.altered.push(acceptor.promised);
                Ok(false)
            }
        }
    }

    fn count_altered_as_empty(&mut self) {
        for promised in self.altered.drain(..) {
            self.promises.push(Acceptor { promised, accepted: Ballot::default() });
            self.values.push(Default::default());
        }
    }
}
