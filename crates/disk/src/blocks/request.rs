//! Blocks in the disk protocol.

use async_trait::async_trait;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Action, Blocks, Op, Outcome, Shape, VolumeId, limits::MAX_OPS};
use crate::{
    Disk, Error,
    daemon::trace::Line,
    protocol::{self, RemoteDisk, bounded::AtMost, failure, reply},
};

type Batch<T> = AtMost<T, MAX_OPS>;

/// Add variants only at the end.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Create(VolumeId, Shape),
    Delete(VolumeId),
    Apply(VolumeId, Batch<Op>),
}

impl Request {
    pub(crate) async fn carry_out(self, disk: &dyn Disk) -> Bytes {
        let Some(blocks) = disk.blocks() else {
            return failure(Error::Invalid("this kind of disk cannot keep volumes".into()));
        };
        match self {
            Self::Create(volume, shape) => reply(blocks.create_column(volume, shape).await),
            Self::Delete(volume) => reply(blocks.delete_column(volume).await),
            Self::Apply(volume, AtMost(ops)) => reply(blocks.apply(volume, ops).await),
        }
    }

    /// The volume stands in the place of a stripe, and the cell in that of an offset.
    pub(crate) fn trace(&self) -> Vec<Line> {
        let line = |volume: &VolumeId, op: &Op| {
            let name = match op.action {
                Action::Read => "read_cell",
                Action::Peek => "peek",
                Action::Swap { .. } => "swap",
                Action::Add { .. } => "add",
                Action::Settle { .. } => "settle",
                Action::Install { .. } => "install",
                Action::List { .. } => "list_cells",
                Action::Overwrite { .. } => "overwrite",
                Action::Recode { .. } => "recode",
                Action::Thaw { .. } => "thaw",
                Action::Undo { .. } => "undo",
            };
            Line::new(name, volume.to_string(), op.cell, op.action.payload().len() as u64)
        };
        match self {
            Self::Create(volume, _) => vec![Line::new("create_column", volume.to_string(), 0, 0)],
            Self::Delete(volume) => vec![Line::new("delete_column", volume.to_string(), 0, 0)],
            Self::Apply(volume, AtMost(ops)) => ops.iter().map(|op| line(volume, op)).collect(),
        }
    }
}

#[async_trait]
impl Blocks for RemoteDisk {
    async fn create_column(&self, volume: VolumeId, shape: Shape) -> Result<(), Error> {
        self.call(protocol::Request::Blocks(Request::Create(volume, shape))).await
    }

    async fn delete_column(&self, volume: VolumeId) -> Result<(), Error> {
        self.call(protocol::Request::Blocks(Request::Delete(volume))).await
    }

    async fn apply(&self, volume: VolumeId, ops: Vec<Op>) -> Result<Vec<Outcome>, Error> {
        let asked = ops.len();
        let request = protocol::Request::Blocks(Request::Apply(volume, AtMost(ops)));
        let AtMost(outcomes): Batch<Outcome> = self.call(request).await?;
        if outcomes.len() != asked {
            return Err(Error::Down("the disk did not answer each operation once".into()));
        }
        Ok(outcomes)
    }
}
