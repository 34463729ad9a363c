//! Adding replicas to a node, and removing them.

use std::sync::Arc;

use openraft::EntryPayload;

use super::Node;
use super::replica::Replica;
use crate::error::Error;
use crate::raft::state_machine::Staged;
use crate::raft::{Applied, Membership, ReplicaId};
use crate::range::{Range, RangeId};
use crate::storage::log::Record;

impl Node {
    pub(super) async fn resume_replicas(self: &Arc<Node>) -> Result<(), Error> {
        let mut found = Vec::new();
        for (&serial, log) in &self.local.log.contents().replicas {
            found.push((serial, log.range));
            for entry in log.entries.values() {
                if let EntryPayload::Normal(batch) = &entry.payload {
                    self.clock.observe(batch.time);
                }
            }
        }
        for (serial, range) in found {
            if !self.local.read().replicas.contains_key(&serial) {
                self.add_blank(serial, range);
            }
            self.run_replica(serial).await?;
        }
        Ok(())
    }

    /// Begins new ranges, each with this node as its only voter.
    pub(crate) async fn found(
        self: &Arc<Node>,
        ranges: Vec<(Range, Staged)>,
    ) -> Result<Vec<Arc<Replica>>, Error> {
        self.to_the_end(|node| async move {
            let (mut serials, mut records) = (Vec::new(), Vec::new());
            for (range, rows) in ranges {
                let (id, serial) = (range.id, node.local.fresh_serial());
                let (applied, vote) =
                    Applied::genesis(ReplicaId { node: node.id, serial }, range, rows.keep());
                node.local.add(serial, Arc::new(applied));
                records.extend([Record::Create(serial, id), Record::Vote(serial, vote)]);
                serials.push(serial);
            }
            // No log entry leads to this state, so it is on the drive before the log names it.
            node.local.checkpoint().await?;
            node.local.log.save(records).await?;
            let mut replicas = Vec::new();
            for serial in serials {
                let genesis = node.local.read().replicas[&serial].log_id;
                node.local.log.contents().change(serial, |log| log.purged = genesis);
                replicas.push(node.run_replica(serial).await?);
            }
            Ok(replicas)
        })
        .await
    }

    /// This node's replica of a range, a new and blank one if it has none.
    pub(crate) async fn host(self: &Arc<Node>, range: RangeId) -> Result<ReplicaId, Error> {
        self.to_the_end(move |node| async move {
            let _hosting = node.hosting.lock().await;
            if let Some(replica) = node.replica(range) {
                return Ok(replica.id);
            } else if node.is_retired(range) {
                return Err(Error::unavailable("the range is gone"));
            }
            let serial = node.local.fresh_serial();
            node.local.log.save([Record::Create(serial, range)]).await?;
            node.add_blank(serial, range);
            Ok(node.run_replica(serial).await?.id)
        })
        .await
    }

    /// Deletes a replica that its group no longer counts.
    pub(crate) async fn unhost(self: &Arc<Node>, range: RangeId, serial: u64) -> Result<(), Error> {
        self.to_the_end(move |node| async move {
            let _hosting = node.hosting.lock().await;
            let Some(replica) = node.replica(range).filter(|replica| replica.id.serial == serial)
            else {
                return Ok(());
            };
            node.replicas.write().remove(&range);
            node.arriving.lock().remove(&range);
            replica.halt().await;
            node.local.log.save([Record::Forget(serial)]).await?;
            node.local.remove(serial);
            node.local.stir();
            Ok(())
        })
        .await
    }

    /// Deletes a range that is gone for good, and remembers that for replicas that ask later.
    pub(crate) async fn retire(self: &Arc<Node>, range: RangeId) -> Result<(), Error> {
        if !self.is_retired(range) {
            self.local.log.save([Record::Retire(range)]).await?;
        }
        match self.replica(range) {
            Some(replica) => self.unhost(range, replica.id.serial).await,
            None => Ok(()),
        }
    }

    pub(crate) fn is_retired(&self, range: RangeId) -> bool {
        self.local.log.contents().retired.contains(&range)
    }

    fn add_blank(&self, serial: u64, range: RangeId) {
        let (range, holding) = (Range::blank(range), Staged::new(&self.local).keep());
        let blank = Applied { log_id: None, membership: Membership::default(), range, holding };
        self.local.add(serial, Arc::new(blank));
    }

    async fn run_replica(self: &Arc<Node>, serial: u64) -> Result<Arc<Replica>, Error> {
        let replica = Replica::start(self, serial).await?;
        let mut replicas = self.replicas.write();
        self.local.check_running()?;
        replicas.insert(replica.range, replica.clone());
        self.local.stir();
        Ok(replica)
    }

    /// Runs work that must not be left half done if its caller stops waiting.
    pub(crate) async fn to_the_end<T, F>(
        self: &Arc<Node>,
        work: impl FnOnce(Arc<Node>) -> F,
    ) -> Result<T, Error>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        let (done, result) = tokio::sync::oneshot::channel();
        let work = work(self.clone());
        self.spawn(async move { done.send(work.await).unwrap_or(()) });
        result.await.unwrap_or_else(|_| Err(self.why_stopped()))
    }
}
