//! Moving rows from memory to redb.
//!
//! A checkpoint freezes the rows in memory, starts a new segment of the log with all that they do
//! not cover, and then commits them. Until that commit, a restart replays both segments.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Local;
use crate::error::Error;
use crate::limits::FULL_RETRY;
use crate::raft::Applied;
use crate::storage::cell::Space;
use crate::storage::tree::{Changes, Tree};
use crate::storage::{File, Storage};

/// The task that writes checkpoints.
pub(crate) struct Checkpointer {
    pub(super) storage: Storage,
    pub(super) file: Arc<dyn File>,
    pub(super) tree: Option<Tree>,
    pub(super) segment: u64,
}

impl Checkpointer {
    /// Runs until the node stops, or the drive fails. `archived` is given the states in each
    /// checkpoint, and may delay it.
    pub(crate) async fn run<F: Future<Output = ()>>(
        mut self,
        local: &Local,
        archived: impl Fn(Vec<Arc<Applied>>) -> F,
    ) -> Result<(), Error> {
        let mut unfinished = false;
        loop {
            if local.stop.is_cancelled() {
                break Ok(());
            } else if !unfinished && !local.is_due() {
                local.stop.run_until_cancelled(local.due.notified()).await;
                continue;
            }
            match self.once(local, &archived).await {
                Ok(more) => unfinished = more,
                Err(error) => break Err(error),
            }
        }
    }

    /// Returns whether discarded rows are left.
    async fn once<F: Future<Output = ()>>(
        &mut self,
        local: &Local,
        archived: &impl Fn(Vec<Arc<Applied>>) -> F,
    ) -> Result<bool, Error> {
        let urgent = local.urgent.notified();
        let (changes, restated, wanted) = {
            let current = &mut *local.current.write();
            local.progress.modify(|progress| *progress += 1);
            current.layers.frozen = std::mem::take(&mut current.layers.active).into();
            current.bytes = 0;
            let changes = Changes {
                cells: current.layers.frozen.clone(),
                replicas: std::mem::take(&mut current.changed),
                discarded: current.discarded.clone(),
                segment: self.segment + 1,
            };
            let index = |(&serial, state): (_, &Arc<Applied>)| Some((serial, state.log_id?.index));
            let applied = current.replicas.iter().filter_map(index).collect();
            // Under the lock, or later entries could be applied and trimmed first, and be in neither.
            let restated = local.log.restate(changes.segment, applied);
            (Arc::new(changes), restated, std::mem::take(&mut current.wanted))
        };
        restated.await?;
        if !wanted {
            tokio::select! {
                biased;
                () = urgent => {}
                () = archived(changes.replicas.values().flatten().cloned().collect()) => {}
            }
        }
        let emptied = loop {
            match self.write(local, changes.clone()).await {
                Err(Error::Full) if !local.stop.is_cancelled() => {
                    tokio::time::sleep(FULL_RETRY).await
                }
                written => break written?,
            }
        };
        self.segment = changes.segment;
        local.full.store(false, Ordering::Relaxed);
        let mut current = local.current.write();
        current.layers.frozen = Arc::default();
        current.discarded.retain(|space| !emptied.contains(space));
        local.progress.modify(|progress| *progress += 1);
        Ok(emptied.len() < changes.discarded.len())
    }

    async fn write(&mut self, local: &Local, changes: Arc<Changes>) -> Result<Vec<Space>, Error> {
        let (tree, file) = (self.tree.take(), self.file.clone());
        let work = move || {
            let tree = tree.map_or_else(|| Tree::open(file.clone()), Ok)?;
            let written = tree.write(&changes);
            if written != Err(Error::Full) {
                return Ok((tree, written));
            }
            // After a failed write redb refuses reads too, until it is opened again.
            drop(tree);
            Ok::<_, Error>((Tree::open(file)?, written))
        };
        let outcome = self.storage.blocking(work).await;
        let full = matches!(outcome, Err(Error::Full) | Ok((_, Err(Error::Full))));
        if full && !local.full.swap(true, Ordering::Relaxed) {
            tracing::error!("{}", Error::Full);
        }
        let (tree, written) = outcome?;
        local.current.write().layers.base = tree.cells()?.into();
        self.tree = Some(tree);
        written
    }
}
