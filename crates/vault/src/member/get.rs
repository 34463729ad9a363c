//! Reading files. A read gives one whole version, and starts again if that version dies under it.

use std::io::SeekFrom;
use std::path::Path;

use async_trait::async_trait;
use inkfish_seal::Key;
use serde::Serialize;
use tokio::io::{AsyncSeekExt, AsyncWrite, AsyncWriteExt, BufWriter};

use super::fetch::{Fetch, Stop};
use super::visit::{Errand, outrun};
use super::{Member, Phase};
use crate::Name;
use crate::catalogue::{self, Extent, Item};
use crate::error::{Error, Result};
use crate::limits::{FILE_BUFFER, READ_RESTARTS};
use crate::quorum::Rotten;
use crate::rules::BlockId;

/// One name in a vault.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Entry {
    /// Its whole path.
    pub name: Name,
    /// What it is.
    pub kind: Kind,
    /// The bytes in it, if it is a file.
    pub size: u64,
}

/// What a name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// A file.
    File,
    /// A folder, which may be empty.
    Folder,
    /// A symbolic link.
    Link,
}

impl Entry {
    pub(super) fn new((name, item): (&Name, &Item)) -> Entry {
        let (kind, size) = match item {
            Item::File { extent, .. } => (Kind::File, extent.len),
            Item::Folder => (Kind::Folder, 0),
            Item::Link { .. } => (Kind::Link, 0),
        };
        Entry { name: name.clone(), kind, size }
    }
}

/// Where a read goes. A second call starts afresh.
#[async_trait]
pub(crate) trait Target: Send {
    /// Takes each file among `items`, in order, from `source`.
    async fn fill(&mut self, items: &[(Name, Item)], source: &mut Source<'_>) -> Result<(), Stop>;
}

/// The contents of the files being read.
pub(crate) struct Source<'a> {
    member: &'a mut Member,
    key: Key,
    fetch: Fetch,
    /// The last block, which the next file may begin in.
    current: Option<(BlockId, Vec<u8>)>,
    done: u64,
    total: u64,
}

impl Source<'_> {
    /// Writes one file to `out`, which is at `path`.
    pub(crate) async fn copy(
        &mut self,
        extent: &Extent,
        out: &mut (impl AsyncWrite + Unpin + Send),
        path: &Path,
    ) -> Result<(), Stop> {
        let size = self.member.ticket.geometry.block_size();
        let (mut skip, mut left) = ((extent.start % size as u64) as usize, extent.len);
        for row in self.member.catalogue.rows_of(extent, size) {
            let id = self.member.catalogue.blocks[row].id;
            let block = match self.current.take() {
                Some((current, block)) if current == id => block,
                _ => {
                    let sealed = self.fetch.next(self.member).await?;
                    self.key
                        .open(&catalogue::context(id), &sealed)
                        .map_err(|_| Stop::Missing(id))?
                }
            };
            let part = block.get(skip..).unwrap_or_default();
            let part = &part[..left.min(part.len() as u64) as usize];
            out.write_all(part).await.map_err(Error::at(path))?;
            (skip, left) = (0, left - part.len() as u64);
            self.done += part.len() as u64;
            self.member.report(Phase::Reading, self.done, self.total);
            self.current = Some((id, block));
        }
        if left > 0 {
            return Err(Error::Damaged("the catalogue lacks a block of this file".into()).into());
        }
        Ok(out.flush().await.map_err(Error::at(path))?)
    }
}

fn only_file<'a>(name: &Name, items: &'a [(Name, Item)]) -> Result<&'a Extent> {
    match items {
        [(only, Item::File { extent, .. })] if only == name => Ok(extent),
        _ => Err(Error::Invalid(format!("{name:?} is not a file; give a path to put it at"))),
    }
}

struct InMemory<'a>(&'a Name, Vec<u8>);

#[async_trait]
impl Target for InMemory<'_> {
    async fn fill(&mut self, items: &[(Name, Item)], source: &mut Source<'_>) -> Result<(), Stop> {
        self.1.clear();
        source.copy(only_file(self.0, items)?, &mut self.1, Path::new("memory")).await
    }
}

struct InFile<'a>(&'a Name, &'a mut tokio::fs::File);

#[async_trait]
impl Target for InFile<'_> {
    async fn fill(&mut self, items: &[(Name, Item)], source: &mut Source<'_>) -> Result<(), Stop> {
        let path = Path::new("the temporary file");
        self.1.set_len(0).await.map_err(Error::at(path))?;
        self.1.seek(SeekFrom::Start(0)).await.map_err(Error::at(path))?;
        let mut out = BufWriter::with_capacity(FILE_BUFFER, &mut *self.1);
        source.copy(only_file(self.0, items)?, &mut out, path).await
    }
}

impl Member {
    /// The contents of a file.
    pub async fn get(&mut self, name: &Name) -> Result<Vec<u8>> {
        let mut target = InMemory(name, Vec::new());
        self.read(name, &mut target).await?;
        Ok(target.1)
    }

    /// Replaces what is in `file` by the contents of a file. It cannot be a pipe, as a read may
    /// have to start again.
    pub async fn get_into(&mut self, name: &Name, file: &mut tokio::fs::File) -> Result<()> {
        self.read(name, &mut InFile(name, file)).await.map(drop)
    }

    /// Everything in the vault, or at and beneath one name.
    pub async fn list(&mut self, under: Option<&Name>) -> Result<Vec<Entry>> {
        self.ticket.content_key()?;
        self.begin(Rotten::Skip);
        self.refresh().await?;
        let entries: Vec<_> = match under {
            Some(name) => self.catalogue.under(name).map(Entry::new).collect(),
            None => self.catalogue.names.iter().map(Entry::new).collect(),
        };
        self.end().await;
        match under {
            Some(name) if entries.is_empty() => Err(Error::NotFound(name.clone())),
            _ => Ok(entries),
        }
    }

    pub(crate) async fn read(
        &mut self,
        name: &Name,
        target: &mut dyn Target,
    ) -> Result<Vec<Entry>> {
        let key = self.ticket.content_key()?;
        self.begin(Rotten::Skip);
        self.refresh().await?;
        for _ in 0..READ_RESTARTS {
            let items = self.catalogue.under(name).map(|(name, item)| (name.clone(), item.clone()));
            let items: Vec<_> = items.collect();
            let entries: Vec<_> = self.catalogue.under(name).map(Entry::new).collect();
            if items.is_empty() {
                self.end().await;
                return Err(Error::NotFound(name.clone()));
            }
            let (fetch, total) = (
                self.fetch_for(&items),
                entries.iter().fold(0, |sum, entry| entry.size.saturating_add(sum)),
            );
            let mut source =
                Source { member: self, key: key.clone(), fetch, current: None, done: 0, total };
            match target.fill(&items, &mut source).await {
                Ok(()) => {
                    self.end().await;
                    return Ok(entries);
                }
                Err(Stop::Failed(error)) => return Err(error),
                Err(Stop::Missing(id)) => {
                    self.refresh().await?;
                    if self.state.map.is_listed(id) {
                        return Err(self.lost(id, &format!("{name:?}")));
                    }
                }
            }
        }
        Err(outrun())
    }

    fn fetch_for(&self, items: &[(Name, Item)]) -> Fetch {
        let mut rows = Vec::new();
        for (_, item) in items {
            if let Item::File { extent, .. } = item {
                rows.extend(self.catalogue.rows_of(extent, self.ticket.geometry.block_size()));
            }
        }
        rows.dedup();
        Fetch::new(rows.into_iter().map(|row| &self.catalogue.blocks[row]))
    }

    /// Ends a command that changed nothing as a put ends. Its result stands whatever this finds.
    pub(super) async fn end(&mut self) {
        _ = self.visit(Errand::Look).await;
    }
}
