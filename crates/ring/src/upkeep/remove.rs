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
use crate::node::report::Census;
use crate::transport::NodeId;

const ADVICE: &str =
    "start the nodes that are down, or remove those that are gone for good with --force";

impl Node {
    pub(crate) async fn remove_node(
        self: &Arc<Node>,
        node: NodeId,
        force: bool,
    ) -> Result<Vec<String>, Error> {
        if self.directory().removed.contains(&node) {
            return if force { self.force_out(node).await } else { Ok(Vec::new()) };
        }
        let census = self.census(false).await;
        self.check_removal(node, force, &census)?;
        // A node that answers is drained even with force, as that loses nothing.
        if force && !census.0.contains_key(&node) {
            return self.force_out(node).await;
        }
        match self.drain(node).await {
            Err(Error::Unavailable(why)) => {
                self.keep_node(node).await.ok();
                Err(Error::Refused(format!(
                    "cannot move the ranges of node {node} ({why}); {ADVICE}"
                )))
            }
            drained => drained.map(|()| Vec::new()),
        }
    }

    pub(crate) fn check_removal(
        &self,
        node: NodeId,
        force: bool,
        census: &Census,
    ) -> Result<(), Error> {
        let directory = self.directory();
        let others = directory.members.iter().filter(|(other, _)| **other != node);
        let staying: Vec<_> = others.filter(|(_, member)| force || !member.leaving).collect();
        let up = staying.iter().filter(|(other, _)| census.0.contains_key(other)).count();
        let is_forced_out = force && !census.0.contains_key(&node);
        Err(Error::Refused(if !directory.members.contains_key(&node) {
            format!("there is no node {node}; `inkfish status` lists the nodes")
        } else if staying.is_empty() {
            format!("node {node} is the last one; add another before removing it")
        } else if !is_forced_out && 2 * up <= staying.len().min(directory.settings.replicas) {
            format!("without node {node}, too few nodes are up for a majority; {ADVICE}")
        } else {
            return Ok(());
        }))
    }

    pub(crate) async fn keep_node(self: &Arc<Node>, node: NodeId) -> Result<(), Error> {
        self.change_directory(Change::Keep(node)).await?;
        self.spread_directory().await;
        Ok(())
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
