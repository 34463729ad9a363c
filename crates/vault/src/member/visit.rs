//! Visits to the root, with which every command begins and ends.
//!
//! A visit is one access that is aimed at the root and repeated until its swap succeeds. Whether
//! it only looks, claims an edition or publishes one cannot be seen from outside.

use std::collections::BTreeMap;

use aws_lc_rs::signature::Ed25519KeyPair;
use bytes::Bytes;
use rand::RngExt;
use tokio::time::{Duration, Instant, sleep};

use super::Member;
use super::fetch::{Fetch, Stop};
use super::wave::Plan;
use crate::catalogue::{self, Catalogue, Listing};
use crate::error::{Error, Result};
use crate::format;
use crate::limits::{MAX_BACKOFF, READ_RESTARTS, REPAIR_JUMP, ROOT_TRIES};
use crate::root::{ROOT, Root, RootSlot, Visit};
use crate::rules::{BlockId, Edition, Seats};
use crate::slot::Content;

/// What a visit is for.
pub(super) enum Errand<'a> {
    Look,
    /// Opens a new edition, which closes that of any earlier put that died.
    Claim(&'a Ed25519KeyPair),
    /// Replaces the root, if the edition before this one is still open.
    Publish(&'a Ed25519KeyPair, &'a Root),
    /// Accepts that the map is out of date. The writer also puts back a root that was damaged.
    Rescan(Option<&'a Ed25519KeyPair>),
}

impl Member {
    pub(super) async fn visit(&mut self, errand: Errand<'_>) -> Result<()> {
        for attempt in 0..ROOT_TRIES {
            let started = Instant::now();
            let mut wave = self.read_plan(Plan::at_root()).await?;
            let Some(content) = wave.content(ROOT) else {
                let blame = self.quorum.blame();
                let message = format!(
                    "too few disks have the vault's root intact{blame}; bring back any that are \
                     down, or have the writer run `inkfish vault rescan`"
                );
                let all_up = wave.slots.get(&ROOT).is_some_and(|slot| slot.all_answered);
                return Err(if all_up {
                    Error::Damaged(message)
                } else {
                    Error::Unavailable(message)
                });
            };
            let (slot, root) = self.answer_root(content, &errand)?;
            if let Some(content) = wave.writable(ROOT) {
                *content = Content::Root(format::encode(&slot).into());
            }
            // No bit is set until the visit is on record and it is known who the members are.
            self.write_slots(&mut wave.slots, Seats::NONE).await?;
            if wave.swapped(ROOT) {
                (self.bits, self.visits) = (root.signs_for(self.ticket.seat), slot.visits);
                return self.remember(root).await;
            }
            let window = started.elapsed().max(Duration::from_millis(1))
                * (2 << attempt.min(8)).min(MAX_BACKOFF);
            sleep(self.rng.random_range(Duration::ZERO..window)).await;
        }
        let blame = self.quorum.blame();
        Err(Error::Unavailable(format!(
            "the disks refused {ROOT_TRIES} swaps of the vault's root in a row{blame}; try again"
        )))
    }

    /// Checks the root that was read, and makes the one to write.
    fn answer_root(&mut self, content: &Content, errand: &Errand) -> Result<(RootSlot, Root)> {
        let opened = match content {
            Content::Root(bytes) => RootSlot::open(bytes, &self.ticket.writer)?,
            _ => None,
        };
        let seen = self.state.root.edition.max(self.ticket.edition);
        let (mut slot, mut root) = match (opened, errand) {
            (Some((slot, root)), _) if self.may_follow(&root) => (slot, root),
            (_, Errand::Publish(key, first)) if first.edition == Edition::FIRST => {
                signed((*first).clone(), key)
            }
            (_, Errand::Rescan(Some(key))) if !self.state.root.members.is_empty() => {
                let own = self.state.root.clone();
                let repairs = own.repairs.saturating_add(1);
                // This folder may be an old backup. Readers must find the edition newer than any
                // that they have seen, and no id may be used again (rule 6).
                let jump = self.rng.random_range(REPAIR_JUMP..2 * REPAIR_JUMP);
                signed(
                    Root { edition: Edition(own.edition.0.saturating_add(jump)), repairs, ..own },
                    key,
                )
            }
            (found, _) => return Err(rolled_back(found.map(|(_, root)| root.edition), seen)),
        };
        self.check_standing(&mut slot, &root, errand)?;
        match errand {
            Errand::Claim(key) => {
                root.edition = root.edition.next();
                slot.sign(&root, key);
            }
            // An earlier attempt, whose outcome was unknown, has gone through.
            Errand::Publish(_, new) if **new == root => {}
            Errand::Publish(key, new) if new.edition == root.edition.next() => {
                root = (*new).clone();
                slot.sign(&root, key);
            }
            Errand::Publish(..) => return Err(superseded()),
            Errand::Look => {}
            // Saved with the count of visits, which will no longer show that the map is stale.
            Errand::Rescan(_) => self.state.scanning = true,
        }
        let visit = slot.visit(self.ticket.seat);
        self.state.visits = self.state.visits.max(visit.count).saturating_add(1);
        *visit = Visit { count: self.state.visits, time: (self.clock)() };
        Ok((slot, root))
    }

    /// Whether `root` is the one last seen, or a later one.
    fn may_follow(&self, root: &Root) -> bool {
        let last = &self.state.root;
        root.edition >= self.ticket.edition && (root.edition > last.edition || root == last)
    }

    /// Rules 8, 9 and 10.
    fn check_standing(&self, slot: &mut RootSlot, root: &Root, errand: &Errand) -> Result<()> {
        if root.retired().contains(self.ticket.seat) {
            return Err(Error::Denied(
                "the writer has retired this member; ask for a new ticket".into(),
            ));
        }
        let is_newcomer = self.state.root.members.is_empty() && root.repairs == 0;
        let is_stale = self.state.scanning
            || slot.visit(self.ticket.seat).count > self.state.visits
            || (root.repairs != self.state.root.repairs && !is_newcomer)
            || (root.map_withheld && self.state.map.edition() < Edition::FIRST);
        if is_stale && !matches!(errand, Errand::Rescan(_)) {
            return Err(Error::NeedsRescan);
        }
        Ok(())
    }

    async fn remember(&mut self, root: Root) -> Result<()> {
        if root == self.state.root {
            return Ok(());
        }
        for page in root
            .pages()
            .filter(|page| !self.state.map.is_listed(page.id))
            .cloned()
            .collect::<Vec<_>>()
        {
            self.state.map.expect(page.id, &page.places);
        }
        self.state.root = root;
        self.saver.save_all(&mut self.state).await
    }

    /// Visits the root, and brings the catalogue and the map up to it.
    pub(super) async fn refresh(&mut self) -> Result<()> {
        self.visit(Errand::Look).await?;
        self.catch_up().await
    }

    /// Fetches the pages of the catalogue that are new. The writer may replace them meanwhile.
    pub(super) async fn catch_up(&mut self) -> Result<()> {
        for _ in 0..READ_RESTARTS {
            match self.fetch_pages().await {
                Ok(()) => return self.adopt().await,
                Err(Stop::Failed(error)) => return Err(error),
                Err(Stop::Missing(id)) => {
                    self.visit(Errand::Look).await?;
                    if self.state.root.pages().any(|page| page.id == id) {
                        return Err(self.lost(id, "the catalogue"));
                    }
                }
            }
        }
        Err(outrun())
    }

    async fn fetch_pages(&mut self) -> Result<(), Stop> {
        if self.catalogue_of == Some(self.state.root.edition) {
            return Ok(());
        }
        let is_at_hand = |page: &Listing| {
            let bytes = self.state.pages.get(&page.id);
            bytes.is_some_and(|bytes| catalogue::digest(page.id, bytes) == page.digest)
        };
        let new = self.state.root.pages().filter(|page| !is_at_hand(page));
        let new: Vec<_> = new.cloned().collect();
        let mut fetch = Fetch::new(&new);
        for page in &new {
            let bytes = fetch.next(self).await?;
            self.state.pages.insert(page.id, bytes);
        }
        Ok(())
    }

    /// Reads the catalogue from its pages, all of which are at hand, and applies it to the map.
    pub(super) async fn adopt(&mut self) -> Result<()> {
        let root = &self.state.root;
        if self.catalogue_of == Some(root.edition) {
            return Ok(());
        }
        let [blocks, names] = self
            .open_pages()?
            .map(|pages| pages.into_iter().flat_map(|(page, _)| page).collect::<Vec<_>>());
        self.catalogue = Catalogue::decode(&blocks, &names)?;
        self.catalogue_of = Some(root.edition);
        if self.state.map.edition() == root.edition {
            return Ok(());
        }
        let live = root.pages().chain(&self.catalogue.blocks);
        self.state.map.adopt(root.edition, live.map(|block| (block.id, &block.places[..])));
        let pages = std::mem::take(&mut self.state.pages).into_iter();
        self.state.pages =
            pages.filter(|(id, _)| self.state.map.is_listed(*id)).collect::<BTreeMap<_, _>>();
        self.saver.save_all(&mut self.state).await
    }

    /// The pages of the block table and, unless this is a stirrer, of the name table.
    pub(super) fn open_pages(&self) -> Result<[Vec<(Bytes, &Listing)>; 2]> {
        let (root, key) = (&self.state.root, self.ticket.content_key().ok());
        let stored = |page: &Listing| self.state.pages.get(&page.id).cloned();
        let unsealed = |page: &Listing| {
            let padded = key.as_ref()?.open(&catalogue::context(page.id), &stored(page)?).ok()?;
            catalogue::unpad(padded).map(Bytes::from)
        };
        let blocks = root.block_pages.iter().map(|page| Some((stored(page)?, page)));
        let names = root.name_pages.iter().filter(|_| key.is_some());
        let names = names.map(|page| Some((unsealed(page)?, page)));
        let both = blocks.collect::<Option<_>>().zip(names.collect::<Option<_>>());
        both.map(Into::into)
            .ok_or_else(|| Error::Damaged("this ticket's key does not open the catalogue".into()))
    }

    /// The error for a live block that could not be fetched.
    pub(super) fn lost(&self, id: BlockId, what: &str) -> Error {
        let blame = self.quorum.blame();
        if !self.state.map.places(id).is_empty() && !self.quorum.all_answered() {
            return Error::Unavailable(format!(
                "too few disks have a block of {what} intact{blame}; bring back any that are down"
            ));
        }
        Error::Damaged(format!(
            "a block of {what} is altered or missing wherever this member knows to look{blame}; \
             `inkfish vault rescan` looks everywhere"
        ))
    }
}

fn signed(root: Root, key: &Ed25519KeyPair) -> (RootSlot, Root) {
    let mut slot = RootSlot::default();
    slot.sign(&root, key);
    (slot, root)
}

fn rolled_back(found: Option<Edition>, Edition(seen): Edition) -> Error {
    let what = match found {
        Some(Edition(found)) => {
            format!(
                "the disks have rolled back: they show edition {found}, and this member has seen {seen}"
            )
        }
        None => "the disks have no root that the writer signed".into(),
    };
    Error::Damaged(format!(
        "{what}; bring back any disks that are down, or have the writer run `inkfish vault rescan`"
    ))
}

pub(super) fn superseded() -> Error {
    Error::Unavailable(
        "a copy of the writer's folder changed the vault meanwhile; use only one, and try again"
            .into(),
    )
}

pub(super) fn outrun() -> Error {
    Error::Unavailable(format!(
        "the writer replaced what was being read {READ_RESTARTS} times in a row; try again"
    ))
}
