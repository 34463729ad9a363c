//! One change by the writer: claim an edition, place its blocks, then publish the root that lists
//! them. Until that last swap nothing has changed for anyone, and if it never comes, the next
//! claim makes the blocks dead.

use std::collections::{BTreeMap, VecDeque};

use aws_lc_rs::signature::Ed25519KeyPair;
use bytes::Bytes;
use inkfish_seal::Key;

use super::Member;
use super::visit::Errand;
use super::wave::Plan;
use crate::catalogue::{self, Catalogue, Listing, digest};
use crate::error::{Error, Result};
use crate::limits::FRUITLESS_PASSES;
use crate::quorum::Rotten;
use crate::root::Root;
use crate::rules::{BlockId, Edition, Tag};
use crate::slot::Content;

/// The next catalogue and root, and the blocks on their way to the disks.
pub(super) struct Draft<'a> {
    pub member: &'a mut Member,
    pub catalogue: Catalogue,
    pub root: Root,
    /// Pages already in the vault, by their text: of the block table, then of the name table.
    pub reusable: [BTreeMap<Bytes, Listing>; 2],
    signing_key: Ed25519KeyPair,
    content_key: Key,
    next_index: u32,
    waiting: VecDeque<(BlockId, Bytes)>,
    placed: BTreeMap<u32, Listing>,
    /// Accesses since a block was last placed.
    fruitless: u64,
}

impl Member {
    /// Begins a command that changes the vault.
    pub(super) async fn draft(&mut self) -> Result<Draft<'_>> {
        let (signing_key, content_key) = (self.ticket.signing_key()?, self.ticket.content_key()?);
        self.begin(Rotten::Skip);
        self.visit(Errand::Claim(&signing_key)).await?;
        let claimed = self.state.root.edition;
        self.catch_up().await?;
        if self.state.root.edition != claimed {
            return Err(super::visit::superseded());
        }
        let by_text = |pages: Vec<(Bytes, &Listing)>| {
            pages.into_iter().map(|(text, page)| (text, page.clone())).collect()
        };
        Ok(Draft {
            catalogue: self.catalogue.clone(),
            root: self.state.root.clone(),
            reusable: self.open_pages()?.map(by_text),
            member: self,
            signing_key,
            content_key,
            next_index: 0,
            waiting: VecDeque::new(),
            placed: BTreeMap::new(),
            fruitless: 0,
        })
    }
}

impl Draft<'_> {
    pub(super) fn edition(&self) -> Edition {
        self.root.edition
    }

    /// Seals and queues the edition's next block, and runs a wave when one is ready.
    pub(super) async fn push(&mut self, plain: &[u8]) -> Result<()> {
        self.queue_sealed(plain);
        while self.waiting.len() >= self.member.width() {
            self.wave().await?;
        }
        Ok(())
    }

    /// Pads to a whole block, as a stirrer sees how long the sealed bytes are.
    fn queue_sealed(&mut self, plain: &[u8]) -> (u32, Bytes) {
        let mut padded = plain.to_vec();
        padded.resize(self.member.ticket.geometry.block_size(), 0);
        self.queue(self.content_key.seal(&catalogue::context(self.next_id()), &padded).into())
    }

    fn queue(&mut self, bytes: Bytes) -> (u32, Bytes) {
        let id = self.next_id();
        self.next_index += 1;
        self.waiting.push_back((id, bytes.clone()));
        (id.index, bytes)
    }

    fn next_id(&self) -> BlockId {
        BlockId { edition: self.edition(), index: self.next_index, attempt: 0 }
    }

    /// Places all that waits, and returns all placed since the last call, by index.
    async fn drain(&mut self) -> Result<BTreeMap<u32, Listing>> {
        while !self.waiting.is_empty() {
            self.wave().await?;
        }
        Ok(std::mem::take(&mut self.placed))
    }

    /// New blocks go into the random slots of ordinary accesses, wherever rule 1 allows.
    async fn wave(&mut self) -> Result<()> {
        let mut wave = self.member.read_wave(Plan::default()).await?;
        let mut offered = Vec::new();
        for access in wave.accesses.clone() {
            let map = &self.member.state.map;
            let has_room = |old: &&mut Content| {
                old.tag().is_none_or(|old| map.may_overwrite(access.random, old))
            };
            if let Some(content) = wave.writable(access.random).filter(has_room)
                && let Some((id, bytes)) = self.waiting.pop_front()
            {
                *content = Content::Copy(Tag::new(id), bytes.clone());
                offered.push((id, bytes, access.random));
            } else {
                self.member.copy_across(&mut wave, access);
            }
        }
        self.member.write_wave(&mut wave).await?;

        self.fruitless += wave.accesses.len() as u64;
        for (id, bytes, position) in offered {
            if wave.swapped(position) {
                let places = vec![Tag::new(id).rank(position)];
                self.placed.insert(id.index, Listing { id, digest: digest(id, &bytes), places });
                self.fruitless = 0;
            } else {
                // The swap may yet take effect, and leave a full copy that no catalogue lists.
                // Under the same id it could outrank the listed one (rule 6).
                let attempt = id.attempt.checked_add(1).ok_or_else(|| self.stuck())?;
                self.waiting.push_back((BlockId { attempt, ..id }, bytes));
            }
        }
        let patience = FRUITLESS_PASSES * u64::from(self.member.quorum.array.slots);
        if self.fruitless > patience { Err(self.stuck()) } else { Ok(()) }
    }

    fn stuck(&self) -> Error {
        let blame = self.member.quorum.blame();
        Error::Unavailable(format!("the disks accept no new blocks{blame}; try again"))
    }

    /// The catalogue's pages, if they fit. Only a change that `adds` names may be refused while
    /// there is still a margin, so that removing always works.
    fn pages(&self, adds: bool) -> Option<[Vec<Vec<u8>>; 2]> {
        let geometry = self.member.ticket.geometry;
        let tables = self.catalogue.encode(geometry.block_size());
        let room = geometry.max_pages() - if adds { geometry.max_pages() / 8 } else { 0 };
        (tables.iter().map(Vec::len).sum::<usize>() <= room).then_some(tables)
    }

    /// Places the catalogue and swaps the root.
    pub(super) async fn publish(mut self, adds: bool) -> Result<()> {
        let blocks = self.drain().await?;
        self.catalogue.blocks.extend(blocks.into_values());

        // The map that an invitation hands over is the only room that a member can take up.
        let tables = self.pages(adds).or_else(|| {
            self.root.map_withheld |= self.catalogue.forget_copies();
            self.pages(adds)
        });
        let Some(tables) = tables else {
            let full = "the vault's catalogue is full, and nothing was changed; remove some files, \
                        or put many small ones as one archive";
            return self.refuse(Error::Full(full.into())).await;
        };

        let mut new = BTreeMap::new();
        for (table, pages) in tables.iter().enumerate() {
            for page in pages {
                if !self.reusable[table].contains_key(&page[..]) {
                    // Stirrers must read the block table, so only the name table is sealed.
                    let (index, stored) = match table {
                        0 => self.queue(Bytes::copy_from_slice(page)),
                        _ => self.queue_sealed(&catalogue::mark_end(page)),
                    };
                    new.insert(index, (table, page, stored));
                }
            }
        }
        for (listing, (table, page, stored)) in
            self.drain().await?.into_values().zip(new.into_values())
        {
            self.member.state.pages.insert(listing.id, stored);
            self.reusable[table].insert(Bytes::copy_from_slice(page), listing);
        }
        let listed = |table: usize| {
            tables[table].iter().map(|page| self.reusable[table][&page[..]].clone()).collect()
        };
        let root = Root {
            edition: self.root.edition.next(),
            block_pages: listed(0),
            name_pages: listed(1),
            ..self.root
        };
        self.member.visit(Errand::Publish(&self.signing_key, &root)).await?;
        self.member.adopt().await
    }

    /// Gives up, and ends the command as any other ends.
    pub(super) async fn refuse<T>(self, error: Error) -> Result<T> {
        self.member.end().await;
        Err(error)
    }
}
