//! What replicas say of themselves, and surveys of them all.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::future::join_all;
use openraft::async_runtime::WatchReceiver;
use serde::{Deserialize, Serialize};

use super::Node;
use super::message::Request;
use super::replica::Replica;
use crate::clock::Timestamp;
use crate::directory::Directory;
use crate::limits::{ATTEMPT_WAIT, REQUEST_WAIT};
use crate::raft::{LogId, Membership, ReplicaId};
use crate::range::handoff::{Giving, Taking};
use crate::range::{Link, RangeId};
use crate::transport::NodeId;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Report {
    pub(crate) replica: ReplicaId,
    pub(crate) leads: bool,
    pub(crate) link: Link,
    pub(crate) membership: Membership,
    pub(crate) last_log: Option<LogId>,
    pub(crate) applied: u64,
    /// How far the log of each voter that is up has come, as its leader knows.
    pub(crate) matched: Vec<u64>,
    pub(crate) clock: Timestamp,
    pub(crate) items: u64,
    pub(crate) bytes: u64,
    pub(crate) successors: Vec<Link>,
    pub(crate) fingers: Vec<Link>,
    pub(crate) giving: Option<Giving>,
    pub(crate) taking: Option<Taking>,
    pub(crate) sweeping: bool,
    pub(crate) wish: Option<Vec<NodeId>>,
    pub(crate) directory: Option<Directory>,
}

/// One node's reports.
#[derive(Serialize, Deserialize)]
pub(crate) struct Survey {
    pub(crate) reports: Vec<Report>,
    pub(crate) archive_error: Option<String>,
    /// Its drive has no room for another commit.
    pub(crate) full: bool,
}

/// The surveys of all nodes that answered.
pub(crate) struct Census(pub(crate) BTreeMap<NodeId, Survey>);

impl Node {
    pub(crate) fn report(&self, replica: &Replica) -> Report {
        let (applied, membership) = (replica.current(), replica.membership());
        let progress = replica.raft.data_metrics().borrow_watched().replication.clone();
        let progress = progress.unwrap_or_default();
        let up = membership.voter_ids().filter(|voter| !self.is_down(voter.node));
        let matched = up.filter_map(|voter| Some((*progress.get(&voter)?)?.index)).collect();
        let last_log =
            self.local.log.contents().replicas.get(&replica.id.serial).and_then(|log| log.last());
        let (fingers, wish) = {
            let notes = replica.notes.lock();
            (notes.fingers.clone(), notes.wish.clone())
        };
        let range = &applied.range;
        Report {
            replica: replica.id,
            leads: replica.leads() && self.able_leader(replica).is_some(),
            // From the same instant as the rest.
            link: range.link(replica.link().nodes),
            membership: Membership::clone(&membership),
            last_log,
            applied: applied.log_id.map_or(0, |at| at.index),
            matched,
            clock: range.clock,
            items: applied.holding.items,
            bytes: applied.holding.bytes,
            successors: range.successors.clone(),
            fingers,
            giving: range.giving.clone(),
            taking: range.taking.clone(),
            sweeping: range.litter.is_some(),
            wish,
            directory: range.directory.clone(),
        }
    }

    /// With `confirm`, a replica is said to lead only if a majority has just agreed.
    pub(super) async fn survey_here(&self, confirm: bool) -> Survey {
        let reports = self.replicas().into_iter().map(|replica| async move {
            let deposed = confirm && (!replica.leads() || replica.confirm().await.is_err());
            let report = self.report(&replica);
            Report { leads: report.leads && !deposed, ..report }
        });
        Survey {
            reports: join_all(reports).await,
            archive_error: self.archiver.error(),
            full: self.local.is_full(),
        }
    }

    pub(crate) async fn census(self: &Arc<Node>, confirm: bool) -> Census {
        let wait = if confirm { REQUEST_WAIT } else { ATTEMPT_WAIT };
        let directory = self.directory();
        let surveys = directory.members.keys().map(|&node| async move {
            Some((node, self.call(node, Request::Survey { confirm }, wait).await.ok()?))
        });
        Census(join_all(surveys).await.into_iter().flatten().collect())
    }
}

impl Census {
    pub(crate) fn reports(&self) -> impl Iterator<Item = &Report> {
        self.0.values().flat_map(|survey| &survey.reports)
    }

    /// The best informed report on each range, in key order.
    pub(crate) fn ranges(&self) -> Vec<&Report> {
        let mut best = BTreeMap::<RangeId, &Report>::new();
        let rank = |report: &Report| {
            (report.last_log.map(|at| at.leader_id), report.leads, report.last_log)
        };
        for report in self.reports().filter(|report| report.last_log.is_some()) {
            let kept = best.entry(report.link.id).or_insert(report);
            *kept = std::cmp::max_by_key(*kept, report, |report| rank(report));
        }
        let mut ranges: Vec<_> = best.into_values().collect();
        ranges.retain(|report| report.link.standing != crate::range::Standing::Gone);
        ranges
            .sort_by_key(|report| (&report.link.interval.start, !report.link.interval.is_empty()));
        ranges
    }
}
