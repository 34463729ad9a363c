//! What `status` shows of the disks and of upkeep.

use inkfish_disk::DiskId;
use inkfish_ring::NodeId;
use serde::{Deserialize, Serialize};

use crate::tenant::TENANTS;
use crate::{Access, Error, Findings, Step, Store};

/// The store, as one node sees it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    /// The store's id.
    pub store: String,
    /// Which life of the store this is.
    pub incarnation: String,
    /// The incarnation that this one was restored from, until the operator confirms that it is gone.
    pub unconfirmed_restore_of: Option<String>,
    /// Restored copies of this store that share its disks and have not been declared gone.
    pub copies: Vec<String>,
    /// The code of new stripes, such as `4+2`.
    pub code: String,
    /// How many more disks can be lost with no loss of data. Below zero, some may be unreadable now.
    pub can_lose: i32,
    /// Whether enough disks answer to serve every object that is not lost.
    #[serde(skip)]
    pub has_enough_disks: bool,
    /// Why writes are refused, if they are.
    pub write_problem: Option<String>,
    /// Whether shards have yet to reach the disks where they belong.
    pub rebalancing: bool,
    /// The disks.
    pub disks: Vec<DiskStatus>,
    /// The pass of upkeep that is running on this node.
    pub running: Option<Step>,
    /// The volumes in which upkeep has found blocks that cannot be read.
    pub lost_volumes: Vec<String>,
    /// What upkeep last did and found.
    #[serde(flatten)]
    pub findings: Findings,
}

/// One disk.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DiskStatus {
    /// Its id.
    pub id: DiskId,
    /// Where it is, without secrets.
    pub address: String,
    /// Its zone.
    pub zone: String,
    /// For a folder, the node that has it.
    pub node: Option<NodeId>,
    /// How it is.
    pub state: DiskState,
    /// Why it is down.
    pub problem: Option<String>,
    /// Whether it is down because the operator took it offline.
    pub offline: bool,
    /// Its size in bytes.
    pub capacity: u64,
    /// The bytes that new objects may still take.
    pub free: u64,
    /// Reads since this node started that gave bytes which failed their check.
    pub bad_reads: u64,
}

/// How a disk is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DiskState {
    /// It answers.
    Up,
    /// It does not answer, or is not the disk that it should be.
    Down,
    /// It answers, and has no room for new objects.
    Full,
    /// Its shards are moving to other disks, before it is removed.
    Draining,
}

/// The part of the status that comes from the index.
#[derive(Clone, Default)]
pub(crate) struct LastKnown {
    findings: Findings,
    tolerances: Vec<i32>,
    lost_volumes: Vec<String>,
}

impl Store {
    /// This node's reads and writes of shards with sequence numbers above `after`, as the disks see
    /// them. They are recorded only while someone keeps asking.
    pub fn recent_accesses(&self, after: u64) -> Vec<Access> {
        self.stripes.recent_accesses(after)
    }

    /// The state of the disks and of upkeep. [`Store::ring`] has that of nodes and ranges.
    pub async fn status(&self) -> Result<Status, Error> {
        // A node cut off from the index still says what it knows of the disks, and last knew of losses.
        let refreshing = tokio::time::timeout(crate::limits::START_WAIT, async {
            self.refresh_layout().await?;
            let mut tolerances = Vec::new();
            for tenant in TENANTS {
                tolerances.extend(tenant.tolerance(self).await?);
            }
            let findings = self.findings().await?;
            let lost_volumes = self.damaged_volumes().await?;
            *self.last_known.lock() = LastKnown { findings, tolerances, lost_volumes };
            Ok::<_, Error>(())
        });
        _ = refreshing.await;
        let LastKnown { findings, tolerances, lost_volumes } = self.last_known.lock().clone();
        let (plan, site) = (self.layout.plan()?, self.stripes.site()?);
        let mut disks = Vec::new();
        for record in &plan.disks {
            let health =
                site.members.get(&record.id).map(|member| member.health()).unwrap_or_default();
            let state = match health.down {
                Some(_) => DiskState::Down,
                None if record.leaving => DiskState::Draining,
                None if health.full => DiskState::Full,
                None => DiskState::Up,
            };
            disks.push(DiskStatus {
                id: record.id,
                address: record.parsed_address()?.to_string(),
                zone: record.zone.clone(),
                node: record.node,
                state,
                offline: health.offline,
                problem: health.down.map(|(_, problem)| problem),
                capacity: health.usage.map_or(record.capacity, |usage| usage.capacity),
                free: health.usage.map_or(0, |usage| usage.free),
                bad_reads: health.bad_reads,
            });
        }
        let (own, tree) = (self.identity.incarnation, self.lineage.0.lock().clone());
        let restored_from =
            tree.0.get(&own).filter(|line| !line.confirmed).and_then(|line| line.parent);
        Ok(Status {
            store: self.identity.store_id(),
            incarnation: own.to_string(),
            unconfirmed_restore_of: restored_from.map(|(parent, _)| parent.to_string()),
            copies: tree.copies_of(own).map(|(copy, ..)| copy.to_string()).collect(),
            code: plan.placement.code.to_string(),
            can_lose: tolerances.into_iter().fold(plan.tolerance(&site), i32::min),
            has_enough_disks: plan.has_enough_disks(&site),
            write_problem: self.stripes.admit().err().map(|error| error.to_string()),
            rebalancing: plan.placement.is_moving(),
            disks,
            running: self.upkeep.running().map(|progress| progress.step()),
            lost_volumes,
            findings,
        })
    }
}
