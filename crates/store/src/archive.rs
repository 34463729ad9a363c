//! The index's archive, kept as stripes on a shelf of their own.
//!
//! Records are found by listing and not by the placement table, which a restore does not yet have.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use inkfish_disk::Room;
use inkfish_ring::{Archive, Error, RecordId};
use inkfish_stripe::{ARCHIVE_SHELF, CHUNK_LEN, Holding, Incarnation, Kind, StripeId, Stripes};
use parking_lot::Mutex;

use crate::body::Activity;

/// The archive of one incarnation.
pub(crate) struct Shelf {
    stripes: Arc<Stripes>,
    activity: Arc<Activity>,
    incarnation: Incarnation,
    /// Where the last listing found each record's shards.
    found: Mutex<BTreeMap<StripeId, Vec<Holding>>>,
}

impl Shelf {
    pub(crate) fn new(
        stripes: &Arc<Stripes>,
        activity: &Arc<Activity>,
        incarnation: Incarnation,
    ) -> Arc<Self> {
        Arc::new(Self {
            stripes: stripes.clone(),
            activity: activity.clone(),
            incarnation,
            found: Mutex::default(),
        })
    }

    /// Where a record's shards were found, and then where they belong.
    fn holdings(&self, record: &RecordId) -> Result<(StripeId, Vec<Holding>), Error> {
        let id = StripeId::from_bytes(&record.0).filter(|id| id.incarnation() == self.incarnation);
        let id = id.ok_or_else(|| Error::Refused("that is no record of this archive".into()))?;
        let mut holdings = self.found.lock().get(&id).cloned().unwrap_or_default();
        for home in self.stripes.site().map_err(unavailable)?.homes(&id) {
            if !holdings.contains(&home) {
                holdings.push(home);
            }
        }
        Ok((id, holdings))
    }
}

/// Whether these are enough shards to read the stripe.
pub(crate) fn is_whole(id: &StripeId, holdings: &[Holding]) -> bool {
    distinct_shards(holdings) >= id.k()
}

pub(crate) fn distinct_shards(holdings: &[Holding]) -> usize {
    holdings.iter().fold(0u32, |shards, holding| shards | 1 << holding.shard).count_ones() as usize
}

#[async_trait]
impl Archive for Shelf {
    async fn put(&self, record: Bytes) -> Result<RecordId, Error> {
        // While this is held, the cleaner does not take a record short of shards for an orphan.
        let _writing = self.activity.begin();
        let id = self
            .stripes
            .write(Kind::Archive, CHUNK_LEN, &[record], Room::Headroom)
            .await
            .map_err(unavailable)?;
        Ok(record_id(&id))
    }

    async fn list(&self) -> Result<Vec<(RecordId, u64)>, Error> {
        let mut found = self.stripes.survey(ARCHIVE_SHELF).await.map_err(unavailable)?.stripes;
        found.retain(|id, holdings| id.incarnation() == self.incarnation && is_whole(id, holdings));
        let records = found.keys().map(|id| (record_id(id), id.size().into())).collect();
        *self.found.lock() = found;
        Ok(records)
    }

    async fn read(&self, record: &RecordId, offset: u64, len: u64) -> Result<Bytes, Error> {
        let (id, holdings) = self.holdings(record)?;
        let within = |at: u64| at.min(id.size().into()) as u32;
        let range = within(offset)..within(offset.saturating_add(len));
        self.stripes.read_found(id, &holdings, range).await.map_err(unavailable)
    }

    async fn delete(&self, records: &[RecordId]) -> Result<(), Error> {
        let mut shards = Vec::new();
        for record in records {
            let (id, holdings) = self.holdings(record)?;
            shards.extend(holdings.into_iter().map(|holding| (id, holding)));
        }
        // What a disk that is away keeps of them is an orphan, for the cleaner.
        self.stripes.delete(shards).await;
        Ok(())
    }
}

fn record_id(id: &StripeId) -> RecordId {
    RecordId(Bytes::copy_from_slice(&id.to_bytes()))
}

fn unavailable(error: inkfish_stripe::Error) -> Error {
    Error::Unavailable(match error {
        // Cleaning is no cure, as it waits for the archive.
        inkfish_stripe::Error::Full => "the disks have no room even for the index's archive; free \
            a little on their drives, raise their quotas, or add one more disk than the parity"
            .into(),
        _ => format!("the archive: {error}"),
    })
}
