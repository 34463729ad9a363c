//! Checking shards, and putting them where they belong.

use futures::future::join_all;
use inkfish_disk::{Error as DiskError, Room};

use crate::gather::Gather;
use crate::shard::Codec;
use crate::{Error, Holding, StripeId, Stripes};

impl Stripes {
    /// Reads these shards whole, and returns those that are missing or fail their check.
    /// A disk that does not answer is not judged.
    pub async fn check(&self, id: StripeId, holdings: &[Holding]) -> Result<Vec<Holding>, Error> {
        let (site, codec) = (&self.site()?, &Codec::new(&self.keyring, id)?);
        let check = |holding: Holding| async move {
            let member = site.members.get(&holding.disk).filter(|member| member.is_up())?;
            // One byte more than it should have shows a shard that has grown.
            let read = self.read_shard(member, &id, holding.shard, 0..id.stored_len() + 1).await;
            match read.map(|stored| codec.check(holding.shard, stored)) {
                Ok(Ok(())) => None,
                Ok(Err(_forged)) => {
                    tracing::warn!(disk = %holding.disk, stripe = %id, holding.shard, "a shard failed its check");
                    member.note_bad_read();
                    Some(holding)
                }
                Err(DiskError::NotFound) => Some(holding),
                // A bad sector fails the read, though the disk is well.
                Err(_) => member.probe().await.then_some(holding),
            }
        };
        Ok(join_all(holdings.iter().copied().map(check)).await.into_iter().flatten().collect())
    }

    /// Writes the `targets`, copying each from `sources` or rebuilding it from any k of them.
    pub async fn mend(
        &self,
        id: StripeId,
        sources: &[Holding],
        targets: &[Holding],
    ) -> Result<(), Error> {
        if targets.iter().any(|target| usize::from(target.shard) >= id.width()) {
            return Err(Error::Invalid(format!("stripe {id} has no such shard")));
        }
        let (site, codec) = (&*self.site()?, &Codec::new(&self.keyring, id)?);
        let wanted: Vec<u8> = targets.iter().map(|target| target.shard).collect();
        let shards = Gather { stripes: self, site, codec, holdings: sources, wanted: &wanted }
            .run(id.chunks())
            .await?;
        let write = |(target, plain): (Holding, bytes::Bytes)| async move {
            let refused = |why: String| Error::Disk(target.disk, why);
            let member = site
                .members
                .get(&target.disk)
                .ok_or_else(|| refused("it has been removed".into()))?;
            let shard = codec.seal_shard(target.shard, &plain);
            drop(plain);
            let put = |room| self.write_shard(member, &id, target.shard, shard.clone(), room);
            let mut written = put(Room::Normal).await;
            // A shard that replaces a bad one gives back the room that it takes.
            if written == Err(DiskError::Full)
                && self.read_shard(member, &id, target.shard, 0..1).await
                    != Err(DiskError::NotFound)
            {
                written = put(Room::Headroom).await;
            }
            written.map_err(|error| match error {
                DiskError::Full => Error::Full,
                _ => refused(error.to_string()),
            })
        };
        join_all(targets.iter().copied().zip(shards).map(write)).await.into_iter().collect()
    }
}
