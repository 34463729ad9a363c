//! Blocks: the cells of volumes, which change in place.
//!
//! A disk keeps one **column** for each volume, a sparse array of [`Cell`]s. A cell is a sealed
//! block or a weighted sum of several, and the disk need not know which. It carries out each
//! [`Action`] atomically, makes a whole batch durable together, and refuses a writer whose
//! epoch is older than one it has seen. The `volume` crate explains why that is enough.
//!
//! `cell` holds the rules, and `column` makes them durable, with a `journal` in front of an
//! `array`, which bulk writes bypass (`placed`). `folder` and `memory` put a column on real or
//! simulated files.

mod array;
mod cell;
mod column;
mod files;
mod folder;
mod head;
mod journal;
pub mod limits;
mod lists;
mod medium;
mod memory;
mod message;
mod placed;
mod request;
mod run;
#[cfg(test)]
mod tests;

use async_trait::async_trait;

pub use self::{
    cell::{Cell, Delta, Prior, Version, sum},
    memory::MemoryBlocks,
    message::{Action, Op, Outcome, Shape, VolumeId},
};
pub(crate) use self::{folder::OpenColumns, request::Request};
use crate::Error;

/// A place that keeps the columns of volumes.
#[async_trait]
pub trait Blocks: Send + Sync + 'static {
    /// Makes an empty column, unless the disk has it already.
    async fn create_column(&self, volume: VolumeId, shape: Shape) -> Result<(), Error>;

    /// Deletes a column. One that is absent is no error.
    async fn delete_column(&self, volume: VolumeId) -> Result<(), Error>;

    /// Carries out `ops` in order, and returns an outcome for each once all but the
    /// [settling](Action::Settle) is durable. Without the column it is [`Error::NotFound`].
    async fn apply(&self, volume: VolumeId, ops: Vec<Op>) -> Result<Vec<Outcome>, Error>;
}
