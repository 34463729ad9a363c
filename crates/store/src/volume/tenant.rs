//! Volumes in the store's repair, scrub, status and removal of disks.

use async_trait::async_trait;
use inkfish_disk::DiskId;
use inkfish_volume::{Error as VolumeError, Pacer, Volume};

use super::record::{Judge, ListDamaged, Record, volumes_key};
use crate::tenant::Tenant;
use crate::upkeep::Pass;
use crate::{Error, Repaired, Store};

pub(crate) struct Volumes;

#[async_trait]
impl Pacer for Pass<'_> {
    async fn swept(&self, bytes: u64) {
        self.progress.advance(bytes);
        self.pay(bytes).await;
    }
}

#[async_trait]
impl Tenant for Volumes {
    async fn repair(&self, pass: &Pass<'_>, repaired: &mut Repaired) -> Result<(), Error> {
        for record in pass.store.own_volumes().await? {
            pass.progress.begin_bytes(&format!("repairing volume {}", record.name), 0);
            let volume = pass.store.volume_of(&record)?;
            let lost = async {
                let lost = pass.store.reseat(&volume, pass.dead_after(), pass).await?;
                Ok(lost.max(volume.finish_writes().await?.lost))
            };
            let lost = lost.await;
            repaired.unfinished_stripes +=
                u64::from(lost == Ok(0) && volume.layout().missing() > 0);
            // It has not read every row, so only a scrub can take this back.
            if matches!(lost, Ok(1..)) {
                pass.store.judge(&record, true).await?;
            }
            pass.store.report(&record, &volume, lost, repaired);
        }
        pass.store.drop_retired_columns().await
    }

    async fn scrub(&self, pass: &Pass<'_>, repaired: &mut Repaired) -> Result<(), Error> {
        for record in pass.store.own_volumes().await? {
            pass.progress.begin_bytes(&format!("scrubbing volume {}", record.name), 0);
            let volume = pass.store.volume_of(&record)?;
            let lost = volume.scrub(pass).await.map(|swept| swept.lost);
            if let Ok(rows) = lost {
                pass.store.judge(&record, rows > 0).await?;
            }
            pass.store.report(&record, &volume, lost.map_err(Error::from), repaired);
        }
        Ok(())
    }

    async fn can_spare(&self, store: &Store, disk: DiskId) -> Result<(), Error> {
        for volume in store.volumes().await? {
            let (name, code) = (&volume.name, volume.code);
            let refusal = match volume.disks.iter().find(|seat| seat.id == disk) {
                Some(seat) if seat.state == "live" && seat.up => format!(
                    "volume {name} needs {} disks for {code}, and no other could take the place of disk {disk}; \
                     add a disk first",
                    code.disks()
                ),
                Some(seat) if seat.state == "live" && volume.can_lose < 0 => format!(
                    "so many disks are down that volume {name} needs disk {disk} or another of them; \
                     bring one back, or use --force if they are gone for good"
                ),
                _ => continue,
            };
            return Err(Error::Refused(refusal));
        }
        Ok(())
    }

    async fn take_over(&self, store: &Store) -> Result<(), Error> {
        for record in store.own_volumes().await? {
            if let Err(error) = store.volume_of(&record)?.fence().await {
                tracing::warn!(volume = record.name, %error, "earlier servers could not be shut out");
            }
        }
        Ok(())
    }

    async fn tolerance(&self, store: &Store) -> Result<Option<i32>, Error> {
        Ok(store.volumes().await?.iter().map(|volume| volume.can_lose).min())
    }
}

impl Store {
    pub(crate) async fn damaged_volumes(&self) -> Result<Vec<String>, Error> {
        self.index.query(&volumes_key(), &ListDamaged).await
    }

    async fn judge(&self, record: &Record, is_damaged: bool) -> Result<(), Error> {
        let judge = Judge { name: record.name.clone(), id: record.layout.id, is_damaged };
        self.index.commit(&volumes_key(), &judge).await
    }

    /// Adds what a sweep found. One volume's trouble must not keep a pass from the others.
    fn report(
        &self,
        record: &Record,
        volume: &Volume,
        lost: Result<u64, Error>,
        to: &mut Repaired,
    ) {
        for (disk, faults) in volume.take_faults() {
            *to.bad_shards.entry(disk).or_default() += faults.wrong + faults.stale;
        }
        if lost == Ok(0) || lost == Err(VolumeError::Gone.into()) {
            return;
        }
        tracing::warn!(volume = record.name, lost_rows = ?lost, "a volume could not be put right");
        if lost.is_err() && self.describe_volume(record).is_ok_and(|status| status.can_lose >= 0) {
            to.unfinished_stripes += 1;
        } else {
            to.lost_volumes.insert(record.name.clone());
        }
    }
}
