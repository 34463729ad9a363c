//! The steward, which leads the first range, surveys the ring and orders moves.
//!
//! It keeps no state, and no request waits for it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::Instant;

use super::balance::{Balancer, Host, Placement};
use crate::limits::{MOVES, SURVEY_EVERY, TICK};
use crate::node::Node;
use crate::node::lull::Lull;
use crate::node::report::{Census, Report};
use crate::range::{Link, Standing};
use crate::route::{Ask, Target};

impl Node {
    pub(crate) async fn balance(self: Arc<Node>) {
        let (mut due, mut rest, mut seen) = (Instant::now(), SURVEY_EVERY, None);
        let mut lull = Lull::new();
        loop {
            lull.tick(&self).await;
            let news = Some((self.directory().stamp(), self.peers.lock().returns));
            if !self.is_steward() || (seen == news && Instant::now() < due) {
                continue;
            }
            let census = self.census(false).await;
            let (moves, calm) = self.plan_moves(&census);
            let all_up = census.0.len() == self.directory().members.len();
            rest = match calm && moves.is_empty() {
                true if all_up && seen == news => (2 * rest).clamp(SURVEY_EVERY, 8 * SURVEY_EVERY),
                true => SURVEY_EVERY,
                false => TICK,
            };
            (due, seen) = (Instant::now() + rest, news);
            if rest == TICK {
                lull.disturb();
            }
            let orders = moves.into_iter().map(|(link, Placement { nodes, leader })| {
                self.ask_within(TICK, Target::Range(link), Ask::Place { nodes, leader })
            });
            join_all(orders.collect::<Vec<_>>()).await;
        }
    }

    /// The moves to order, and whether none is under way.
    fn plan_moves(&self, census: &Census) -> (Vec<(Link, Placement)>, bool) {
        let directory = self.directory();
        let patience = Duration::from_secs(directory.settings.rebuild_after);
        let is_up = |node: &crate::transport::NodeId| census.0.contains_key(node);
        // A node that is down keeps its replicas for a while, and for good if no other can have them.
        let staying = directory.members.iter().filter(|(_, member)| !member.leaving);
        let enough_up =
            staying.clone().filter(|(node, _)| is_up(node)).count() >= directory.settings.replicas;
        let hosts = staying
            .filter(|(node, _)| is_up(node) || !enough_up || self.silence(**node) < patience);
        // A node whose drive is full can neither lead nor take a replica.
        let is_able = |node| census.0.get(node).is_some_and(|survey| !survey.full);
        let hosts =
            hosts.map(|(node, member)| (*node, Host { zone: &member.zone, up: is_able(node) }));
        let mut balancer = Balancer::new(hosts.collect(), directory.settings.replicas);

        let ranges = census.ranges();
        ranges.iter().for_each(|range| balancer.count(&placement(range), 1));
        let existing: BTreeSet<_> = census.reports().map(|report| report.replica).collect();
        let moving = ranges.iter().filter(|range| range.wish.is_some()).count();
        let room = MOVES.max(directory.members.len()).saturating_sub(moving);
        let mut moves = Vec::new();
        let mut idle: Vec<_> = ranges
            .iter()
            .filter(|r| r.leads && r.wish.is_none() && r.link.standing != Standing::Joining)
            .collect();
        // Repairs come before balance.
        for eager in [false, true] {
            idle.retain(|range| {
                if moves.len() == room || (eager && range.giving.is_some()) {
                    return true;
                }
                let now = placement(range);
                let members = range.membership.membership();
                let whole = members.get_joint_config().len() == 1
                    && members.learner_ids().next().is_none()
                    && members.voter_ids().all(|id| existing.contains(&id) || !is_up(&id.node));
                let better = balancer.improve(&now, eager);
                let stays = whole && better == now;
                moves.extend((!stays).then(|| (range.link.clone(), better)));
                stays
            });
        }
        (moves, moving == 0)
    }
}

fn placement(range: &Report) -> Placement {
    let mut nodes = range.wish.clone().unwrap_or_else(|| range.link.nodes.clone());
    nodes.sort();
    nodes.dedup();
    Placement { nodes, leader: range.replica.node }
}
