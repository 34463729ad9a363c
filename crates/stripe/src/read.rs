//! Reading a range of a stripe's bytes.

use std::ops::Range;

use bytes::Bytes;
use futures::future::try_join_all;

use crate::gather::Gather;
use crate::shard::Codec;
use crate::{Error, Holding, Site, StripeId, Stripes};

impl StripeId {
    /// Cuts `range` where it passes from one data shard to the next, and every `most` bytes of a shard.
    pub fn split(&self, range: Range<u32>, most: u32) -> impl Iterator<Item = Range<u32>> + use<> {
        let (shard_len, mut at) = (self.shard_len(), range.start);
        std::iter::from_fn(move || {
            let within = at % shard_len;
            let step = (shard_len - within).min(most - within % most);
            let part = at..range.end.min(at + step);
            at = part.end;
            (!part.is_empty()).then_some(part)
        })
    }
}

impl Stripes {
    /// The bytes of `range`. While disks are well, only the chunks that hold them are touched.
    pub async fn read(&self, id: StripeId, range: Range<u32>) -> Result<Bytes, Error> {
        let site = self.site()?;
        self.read_from(&site, id, &site.candidates(&id), range).await
    }

    /// Whether one read of `range` would fetch less than several reads of its parts.
    pub fn is_best_read_at_once(&self, id: StripeId, range: &Range<u32>) -> bool {
        // Even at k times its bytes, a range no longer than a shard costs no more than k shards.
        range.len() > id.shard_len() as usize
            && self
                .site()
                .is_ok_and(|site| is_cheaper_whole(&site, id, &site.candidates(&id), range))
    }

    /// Like [`Stripes::read`], from shards that a listing found, whatever the table says.
    pub async fn read_found(
        &self,
        id: StripeId,
        found: &[Holding],
        range: Range<u32>,
    ) -> Result<Bytes, Error> {
        self.read_from(&*self.site()?, id, found, range).await
    }

    async fn read_from(
        &self,
        site: &Site,
        id: StripeId,
        holdings: &[Holding],
        range: Range<u32>,
    ) -> Result<Bytes, Error> {
        if range.start > range.end || range.end > id.size() {
            return Err(Error::Invalid(format!("stripe {id} has no bytes {range:?}")));
        }
        let codec = &Codec::new(&self.keyring, id)?;
        if is_cheaper_whole(site, id, holdings, &range) {
            let len = id.shard_len();
            let shard_of = |part: Range<u32>| (part.start / len) as u8;
            let wanted: Vec<u8> = id.split(range.clone(), u32::MAX).map(shard_of).collect();
            let gather = Gather { stripes: self, site, codec, holdings, wanted: &wanted };
            let (shards, skip) = (gather.run(id.chunks()).await?, (range.start % len) as usize);
            return Ok(Bytes::from(shards.concat()).slice(skip..skip + range.len()));
        }
        let read_part = |part: Range<u32>| async move {
            let (shard, start) = (part.start / id.shard_len(), part.start % id.shard_len());
            let chunks = start / id.chunk_len..(start + part.len() as u32).div_ceil(id.chunk_len);
            let skip = start as usize - id.plain_span(&chunks).start;
            let gather = Gather { stripes: self, site, codec, holdings, wanted: &[shard as u8] };
            Ok::<_, Error>(gather.run(chunks).await?[0].slice(skip..skip + part.len()))
        };
        let mut parts = try_join_all(id.split(range, u32::MAX).map(read_part)).await?;
        Ok(if parts.len() == 1 { parts.remove(0) } else { parts.concat().into() })
    }
}

/// A part whose disk is down costs as much of k other shards, and some of those are wanted anyway.
/// So it can be cheaper to fetch k whole shards, each once.
fn is_cheaper_whole(site: &Site, id: StripeId, holdings: &[Holding], range: &Range<u32>) -> bool {
    let cost = |part: Range<u32>| {
        let shard = (part.start / id.shard_len()) as u8;
        let direct = holdings.iter().any(|at| at.shard == shard && site.is_up(at.disk));
        part.len() * if direct { 1 } else { id.k() }
    };
    id.split(range.clone(), u32::MAX).map(cost).sum::<usize>() > id.k() * id.shard_len() as usize
}
