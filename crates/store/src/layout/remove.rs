//! Taking a disk out of the store.

use std::time::Duration;

use inkfish_disk::DiskId;
use inkfish_ring::NodeId;
use inkfish_stripe::Code;
use serde::{Deserialize, Serialize};

use super::Plan;
use super::record::whereabouts;
use crate::limits::REMOVED_ADDRESSES;
use crate::tenant::TENANTS;
use crate::{Error, Progress, Store};

const DRAIN_PASSES: usize = 3;

/// How a disk left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Removal {
    /// All that it held is on other disks.
    Drained,
    /// It was down. Repair rebuilds what it held.
    Dead,
}

impl Store {
    /// Drains a live disk and then forgets it, or forgets a dead one at once. It refuses what may
    /// lose data, unless `force` says that a dead disk's data is gone anyway.
    pub async fn remove_disk(
        &self,
        id: DiskId,
        force: bool,
        progress: &Progress,
    ) -> Result<Removal, Error> {
        if self.refresh_layout().await?.disk(id).is_none() {
            return Err(no_such_disk(id));
        }
        self.remove_disks(&[id], force, progress).await
    }

    /// Removes all the folder disks of a node, as [`Store::remove_disk`] does, or else none.
    pub async fn remove_folders(&self, node: NodeId, progress: &Progress) -> Result<(), Error> {
        self.remove_disks(&self.folders_of(node).await?, false, progress).await.map(drop)
    }

    /// Gives up draining the folder disks of a node.
    pub async fn keep_folders(&self, node: NodeId) -> Result<(), Error> {
        let folders = self.folders_of(node).await?;
        self.set_leaving(&folders, false, self.layout.plan()?.placement.code).await
    }

    /// The disks that are reached only through a node.
    pub async fn folders_of(&self, node: NodeId) -> Result<Vec<DiskId>, Error> {
        let plan = self.refresh_layout().await?;
        Ok(plan.disks.iter().filter(|disk| disk.node == Some(node)).map(|disk| disk.id).collect())
    }

    async fn remove_disks(
        &self,
        ids: &[DiskId],
        force: bool,
        progress: &Progress,
    ) -> Result<Removal, Error> {
        let site = self.probe_disks().await?;
        let (live, dead): (Vec<_>, Vec<_>) = ids.iter().partition(|id| site.is_up(**id));
        for &id in dead.iter().filter(|_| !force) {
            self.check_loss(id).await?;
        }
        if !live.is_empty() {
            self.drain(ids, progress).await?;
        }
        let site = self.stripes.site()?;
        self.change_plan(|plan| {
            ids.iter().for_each(|id| plan.give_up_address(*id));
            plan.disks.retain(|disk| !ids.contains(&disk.id));
            plan.check()?;
            plan.rebalance(&site, Duration::MAX);
            Ok(())
        })
        .await?;
        Ok(if live.is_empty() { Removal::Dead } else { Removal::Drained })
    }

    /// Has this node treat a disk as down, until it is told otherwise or restarts.
    pub async fn set_disk_offline(&self, id: DiskId, offline: bool) -> Result<(), Error> {
        self.stripes
            .site()?
            .members
            .get(&id)
            .ok_or_else(|| no_such_disk(id))?
            .set_offline(offline)
            .await;
        Ok(())
    }

    async fn drain(&self, ids: &[DiskId], progress: &Progress) -> Result<(), Error> {
        let code = self.layout.plan()?.placement.code;
        self.set_leaving(ids, true, code).await?;
        let drained = async {
            let mut passes = 0;
            loop {
                self.repair(progress).await?;
                self.clean(false, progress).await?;
                let plan = self.refresh_layout().await?;
                let Some(id) = ids.iter().find(|id| plan.uses(**id)) else { break };
                // A second pass takes up what the first could not: writes and reads went on beside it.
                passes += 1;
                if passes == DRAIN_PASSES {
                    return Err(Error::Refused(format!(
                        "disk {id} holds shards that no other disk could take; add a disk, or mend those that are down or full"
                    )));
                }
            }
            for id in ids {
                self.tenants_can_spare(*id).await?;
            }
            Ok(())
        };
        let drained = drained.await;
        if let Err(Error::Refused(_) | Error::Full(_)) = drained {
            self.set_leaving(ids, false, code).await?;
        }
        drained
    }

    /// `code` is the one from before, which would not come back by itself while a disk is down.
    async fn set_leaving(&self, ids: &[DiskId], leaving: bool, code: Code) -> Result<(), Error> {
        let site = self.stripes.site()?;
        let change = self.change_plan(|plan| {
            plan.disks
                .iter_mut()
                .filter(|disk| ids.contains(&disk.id))
                .for_each(|disk| disk.leaving = leaving);
            plan.placement.code = code;
            plan.check()?;
            plan.rebalance(&site, Duration::MAX);
            Ok(())
        });
        change.await.map(drop)
    }

    /// A disk that is down may hold the only way back to some stripes.
    async fn check_loss(&self, id: DiskId) -> Result<(), Error> {
        let (plan, site) = (self.layout.plan()?, self.stripes.site()?);
        if plan.uses(id) && plan.tolerance(&site) < 0 {
            return Err(Error::Refused(format!(
                "so many disks are down that some data needs disk {id} or another of them; bring one back and run \
                 `inkfish repair`, or use --force if they are gone for good"
            )));
        }
        self.tenants_can_spare(id).await
    }

    async fn tenants_can_spare(&self, id: DiskId) -> Result<(), Error> {
        for tenant in TENANTS {
            tenant.can_spare(self, id).await?;
        }
        Ok(())
    }
}

fn no_such_disk(id: DiskId) -> Error {
    Error::Refused(format!("the store has no disk {id}; `inkfish status` lists them"))
}

impl Plan {
    /// Whether `id` has a place, or may still have shards of one that it had.
    fn uses(&self, id: DiskId) -> bool {
        self.placement
            .groups()
            .flat_map(|(_, places)| places)
            .any(|place| place.disks().any(|disk| disk == id))
    }

    /// Notes that a disk is leaving its address, so that a `--disk` which still names it adds nothing.
    pub(super) fn give_up_address(&mut self, id: DiskId) {
        self.removed.extend(self.disk(id).map(|disk| whereabouts(&disk.address, disk.node)));
        self.removed.drain(..self.removed.len().saturating_sub(REMOVED_ADDRESSES));
    }

    /// Whether enough disks answer to read the stripes that are not lost in any case.
    pub(crate) fn has_enough_disks(&self, site: &inkfish_stripe::Site) -> bool {
        let spare = usize::try_from(self.least_spare).unwrap_or(self.placement.code.m.into());
        self.placement.most_missing(|disk| site.is_up(disk)) <= spare
    }

    /// How many more disks the weakest stripe can lose. Below zero, some may be unreadable.
    pub(crate) fn tolerance(&self, site: &inkfish_stripe::Site) -> i32 {
        self.least_spare - self.placement.most_missing(|disk| site.is_up(disk)) as i32
    }
}
