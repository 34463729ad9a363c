//! Taking a node out of the ring.

use std::sync::Arc;

use futures::future::join_all;
use tokio::time::Instant;

use crate::directory::{Change, Directory};
use crate::error::Error;
use crate::interval::Interval;
use crate::limits::{COPY_WAIT, DRAIN_PATIENCE, REQUEST_WAIT, UPKEEP_RETRY};
use crate::node::Node;
use crate::node::message::Request;
use crate::transport::NodeId;

impl Node {
    pub(crate) async fn remove_node(
        self: &Arc<Node>,
        node: NodeId,
        force: bool,
    ) -> Result<Vec<String>, Error> {
        let directory = self.directory();
        let refuse = |why: String| Err(Error::Refused(why));
        let stays = |(other, member): (&NodeId, &crate::directory::Member)| {
            *other != node && (force || !member.leaving)
        };
        if directory.removed.contains(&node) {
            return if force { self.force_out(node).await } else { Ok(Vec::new()) };
        } else if !directory.members.contains_key(&node) {
            return refuse(format!("there is no node {node}; `inkfish status` lists the nodes"));
        } else if !directory.members.iter().any(stays) {
            return refuse(format!("node {node} is the last one; add another before removing it"));
        }
        // A node that answers is drained even with force, as that loses nothing.
        let census = self.census(false).await;
        if force && !census.0.contains_key(&node) {
            return self.force_out(node).await;
        }
        let staying = || directory.members.iter().filter(|&member| stays(member));
        let up = staying().filter(|(other, _)| census.0.contains_key(other)).count();
        if 2 * up <= staying().count().min(directory.settings.replicas) {
            return refuse(format!(
                "without node {node}, too few nodes are up for a majority; start the nodes that are down, \
                 or remove those that are gone for good with --force"
            ));
        }
        self.drain(node).await.map(|()| Vec::new()).or_else(|error| match error {
            Error::Unavailable(why) => refuse(format!(
                "cannot move the ranges of node {node} ({why}); start the nodes that are down, \
                 or remove those that are gone for good with --force"
            )),
            other => Err(other),
        })
    }

    async fn drain(self: &Arc<Node>, node: NodeId) -> Result<(), Error> {
        self.change_directory(Change::Drain(node)).await?;
        self.spread_directory().await;
        let (mut fewest, mut moved, mut whole) = (usize::MAX, Instant::now(), Instant::now());
        // A split may put a new range on the node behind one census, but not behind two.
        let mut clear = 0;
        while clear < 2 {
            tokio::time::sleep(UPKEEP_RETRY).await;
            let census = self.census(false).await;
            let ranges = census.ranges();
            let left = ranges
                .iter()
                .filter(|range| range.membership.nodes().any(|(id, _)| id.node == node))
                .count();
            let led = ranges.iter().filter(|range| range.leads).map(|range| &range.link.interval);
            let all_led = Interval::all().gaps(led).is_empty();
            clear = if left == 0 && all_led { clear + 1 } else { 0 };
            if all_led {
                whole = Instant::now();
            }
            if left < fewest {
                (fewest, moved) = (left, Instant::now());
            }
            if whole.elapsed() > 2 * REQUEST_WAIT {
                return Err(Error::unavailable("a range has no majority"));
            } else if moved.elapsed() > DRAIN_PATIENCE {
                return Err(Error::unavailable("no other node is taking them"));
            }
        }
        let removed = self.change_directory(Change::Remove(node)).await;
        self.spread_directory().await;
        // A node that removes itself is refused from the moment that it has succeeded.
        if self.directory().removed.contains(&node) { Ok(()) } else { removed }
    }

    /// Fences a node without asking any range, and revives those that it leaves short of a majority.
    async fn force_out(self: &Arc<Node>, node: NodeId) -> Result<Vec<String>, Error> {
        self.learn(&Directory { removed: [node].into(), ..Directory::default() });
        self.local.log.save([]).await?;
        self.spread_directory().await;
        let (census, directory) = (self.census(false).await, self.directory());
        let silent = directory.members.keys().filter(|member| !census.0.contains_key(member));
        let notes: Vec<_> = silent
            .map(|silent| {
                format!(
                    "node {silent} is down too, so no range has been revived; start it and repeat \
                     this command, or remove it with --force as well"
                )
            })
            .collect();
        // Always on the same node, so that two operators cannot revive one range twice.
        match directory.members.keys().next().filter(|_| notes.is_empty()) {
            Some(&first) => self.call(first, Request::Recover, COPY_WAIT).await,
            None => Ok(notes),
        }
    }

    pub(crate) async fn spread_directory(self: &Arc<Node>) {
        let directory = self.directory();
        join_all(directory.members.keys().map(|&node| self.exchange_directory(node))).await;
    }
}
