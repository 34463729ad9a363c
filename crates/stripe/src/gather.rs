//! Getting the same chunks of some shards: directly if their disks oblige, by parity if not.

use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use inkfish_disk::Error as DiskError;
use tokio::time::{Instant, timeout};

use crate::limits::{RACE_AFTER, RACE_GENERATIONS_AFTER};
use crate::shard::Codec;
use crate::{Error, Holding, Kind, Member, Site, Stripes};

/// Why one disk gave nothing.
#[derive(Clone, Copy, PartialEq)]
enum Miss {
    Absent,
    Forged,
}

/// One attempt to get `chunks` of the `wanted` shards.
pub(crate) struct Gather<'a> {
    pub(crate) stripes: &'a Stripes,
    pub(crate) site: &'a Site,
    pub(crate) codec: &'a Codec,
    pub(crate) holdings: &'a [Holding],
    pub(crate) wanted: &'a [u8],
}

impl Gather<'_> {
    /// The plain bytes of `chunks`, for each wanted shard.
    pub(crate) async fn run(&self, chunks: Range<u32>) -> Result<Vec<Bytes>, Error> {
        let (got, forged) = self.fetch_enough(&chunks).await;
        if let Some(shards) = self.solve(&got) {
            return Ok(shards);
        }
        if !forged || chunks.len() == 1 {
            return Err(Error::Unreadable {
                stripe: self.codec.id,
                good: got.iter().flatten().count(),
            });
        }
        // More than m shards are damaged, but perhaps not in the same row of chunks.
        let middle = chunks.start.midpoint(chunks.end);
        let first = Box::pin(self.run(chunks.start..middle)).await?;
        let second = Box::pin(self.run(middle..chunks.end)).await?;
        Ok(first
            .into_iter()
            .zip(second)
            .map(|(first, second)| [first, second].concat().into())
            .collect())
    }

    /// Reads until it has the wanted shards or any k, or no disk is left to ask.
    async fn fetch_enough(&self, chunks: &Range<u32>) -> (Vec<Option<Bytes>>, bool) {
        let id = &self.codec.id;
        let mut untried: Vec<(u8, &Member)> = self
            .holdings
            .iter()
            .filter(|holding| usize::from(holding.shard) < id.width())
            .filter_map(|holding| Some((holding.shard, &**self.site.members.get(&holding.disk)?)))
            .collect();
        untried
            .sort_by_cached_key(|(shard, member)| (!member.is_up(), !self.wanted.contains(shard)));

        let mut got: Vec<Option<Bytes>> = vec![None; id.width()];
        let mut reads = FuturesUnordered::new();
        // Shards on their way that are not yet late.
        let mut expected: Vec<u8> = Vec::new();
        let (mut by_parity, mut forged) = (false, false);
        loop {
            let have = got.iter().flatten().count();
            let lacks = |shard: &u8, expected: &[u8]| {
                got[usize::from(*shard)].is_none() && !expected.contains(shard)
            };
            if have >= id.k() || self.wanted.iter().all(|shard| !lacks(shard, &[])) {
                break;
            }
            let offered =
                |shard: &u8| untried.iter().any(|(other, member)| other == shard && member.is_up());
            by_parity |= self.wanted.iter().any(|shard| lacks(shard, &expected) && !offered(shard));
            while have + expected.len() < id.k()
                && let Some(next) = untried.iter().position(|(shard, _)| {
                    lacks(shard, &expected) && (by_parity || self.wanted.contains(shard))
                })
            {
                let (shard, member) = untried.remove(next);
                expected.push(shard);
                reads.push(self.fetch(shard, member, chunks));
            }
            match timeout(self.patience(), reads.next()).await {
                Ok(None) => break,
                Ok(Some((shard, result))) => {
                    expected.retain(|other| *other != shard);
                    match result {
                        Ok(plain) => got[usize::from(shard)] = Some(plain),
                        Err(miss) => forged |= miss == Miss::Forged,
                    }
                }
                Err(_late) => {
                    expected.clear();
                    by_parity = true;
                }
            }
        }
        (got, forged)
    }

    async fn fetch(
        &self,
        shard: u8,
        member: &Member,
        chunks: &Range<u32>,
    ) -> (u8, Result<Bytes, Miss>) {
        let id = self.codec.id;
        let (span, began) = (id.stored_span(chunks), Instant::now());
        let result = match self.stripes.read_shard(member, &id, shard, span).await {
            Ok(stored) => {
                member.note_read(began.elapsed());
                self.codec.open(shard, chunks, stored).map_err(|_| {
                    tracing::warn!(disk = %member.id(), stripe = %id, shard, "a chunk failed its check");
                    member.note_bad_read();
                    self.stripes.suspect(id);
                    Miss::Forged
                })
            }
            Err(error) => {
                if matches!(error, DiskError::NotFound) {
                    self.stripes.suspect(id);
                }
                Err(Miss::Absent)
            }
        };
        (shard, result)
    }

    /// Several times what the middling disk takes, so that load on all disks starts no race.
    fn patience(&self) -> Duration {
        if self.codec.id.kind() == Kind::Generation {
            return RACE_GENERATIONS_AFTER;
        }
        let members =
            self.holdings.iter().filter_map(|holding| self.site.members.get(&holding.disk));
        let mut latencies: Vec<_> = members.map(|member| member.latency()).collect();
        latencies.sort_unstable();
        let median = latencies.get(latencies.len() / 2).copied().unwrap_or_default();
        (median * 8).clamp(RACE_AFTER.0, RACE_AFTER.1)
    }

    /// The wanted shards, rebuilding those that were not read. `None` with too few.
    fn solve(&self, got: &[Option<Bytes>]) -> Option<Vec<Bytes>> {
        let id = &self.codec.id;
        let wanted = self.wanted.iter().map(|shard| usize::from(*shard));
        let missing: Vec<usize> = wanted.clone().filter(|shard| got[*shard].is_none()).collect();
        let mut rebuilt = Vec::new();
        if !missing.is_empty() {
            let read = got
                .iter()
                .enumerate()
                .filter_map(|(shard, plain)| Some((shard, &plain.as_ref()?[..])));
            let (numbers, sources): (Vec<usize>, Vec<&[u8]>) = read.take(id.k()).unzip();
            let rebuilder = id.code().rebuilder(&numbers, &missing).ok()?;
            rebuilt.resize_with(missing.len(), || vec![0; sources[0].len()]);
            rebuilder.apply(
                &sources,
                &mut rebuilt.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>(),
            );
        }
        let mut rebuilt = rebuilt.into_iter().map(Bytes::from);
        wanted.map(|shard| got[shard].clone().or_else(|| rebuilt.next())).collect()
    }
}
