//! A volume's cells as its disks report them, for people to look at.

use futures::future::join_all;
use inkfish_disk::{
    DiskId, Room,
    blocks::{Action, Outcome, Version},
};
use serde::{Deserialize, Serialize};

use crate::{
    Volume,
    protocol::{Ask, Row},
};

/// One row of the grid.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RowView {
    /// The row's number.
    pub row: u64,
    /// Its cells, data first. One whose column is moving appears once for each disk.
    pub cells: Vec<CellView>,
}

/// One cell on one disk.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CellView {
    /// Its column.
    pub column: usize,
    /// How far down the row it is. Only X-code has more than one level.
    pub level: u64,
    /// Whether it is a sum of blocks, and not a block.
    pub parity: bool,
    /// The disk, unless the column has none that is live or joining.
    pub disk: Option<DiskId>,
    /// The blocks in it.
    pub members: Vec<MemberView>,
}

/// One block in a cell.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MemberView {
    /// The block's number in the volume.
    pub block: u64,
    /// Its version here as `EPOCH.COUNT.WRITER`, unless the disk gave no answer. A block that was
    /// never written has `0.0.0`.
    pub version: Option<String>,
}

impl Volume {
    /// The number of rows.
    pub fn rows(&self) -> u64 {
        self.view().layout.size.div_ceil(self.grid.row_len())
    }

    /// Whether a block's own disk is out, so that reading it means decoding its row.
    pub fn is_degraded(&self, block: u64) -> bool {
        let (view, blocks) = (self.view(), self.grid.blocks() as u64);
        !self.row(&view, block / blocks).spots((block % blocks) as usize).any(|spot| spot.live)
    }

    /// The versions that each disk claims for up to `count` rows. Nothing is checked or mended.
    pub async fn inspect(&self, first: u64, count: u64) -> Vec<RowView> {
        let view = self.view();
        let end = self.rows().min(first.saturating_add(count));
        let rows: Vec<Row> = (first..end).map(|number| self.row(&view, number)).collect();
        let mut ops = view.no_ops();
        for row in &rows {
            let asks = row.all_spots().map(|spot| Ask { spot, action: Action::Peek });
            self.address(&view, row.number, asks.collect(), Room::Normal, &mut ops);
        }
        let replies = join_all(view.lanes.iter().zip(ops).map(|(lane, ops)| lane.call(ops))).await;
        let mut replies: Vec<_> =
            replies.into_iter().map(|reply| reply.into_iter().flatten()).collect();
        let mut row_view = |row: &Row| {
            let mut cells = Vec::new();
            for cell in 0..self.grid.code.cells() {
                let before = cells.len();
                for spot in row.spots(cell) {
                    let disk = view.layout.seats[spot.seat].disk;
                    cells.push(self.cell_view(
                        row.number,
                        cell,
                        Some(disk),
                        replies[spot.seat].next(),
                    ));
                }
                if cells.len() == before {
                    cells.push(self.cell_view(row.number, cell, None, None));
                }
            }
            RowView { row: row.number, cells }
        };
        rows.iter().map(&mut row_view).collect()
    }

    fn cell_view(
        &self,
        row: u64,
        cell: usize,
        disk: Option<DiskId>,
        peek: Option<Outcome>,
    ) -> CellView {
        let grid = &self.grid;
        let version = |member| match &peek {
            Some(Outcome::Versions(versions) | Outcome::Frozen(versions)) => {
                Some(Version::of(versions, member).to_string())
            }
            _ => None,
        };
        let members = grid.members(cell).iter().map(|share| MemberView {
            block: row * grid.blocks() as u64 + share.block as u64,
            version: version(share.member),
        });
        let (column, level) = (grid.column(row, cell), grid.level(cell));
        CellView { column, level, parity: cell >= grid.blocks(), disk, members: members.collect() }
    }
}
