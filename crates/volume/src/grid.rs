//! Where blocks are: in which row and cell, in which sums, and at which place of which column.

use inkfish_code::{Code, Scheme};
use inkfish_disk::blocks::{Shape, limits::LEAD_LEN};

use crate::Error;

/// The bytes of like cells that lie together in a column, so that a bulk write is sequential.
const BAND_LEN: usize = 256 * 1024;

// A sealed block is then exactly one lead and one body.
const _: () = assert!(LEAD_LEN == inkfish_seal::SEAL_OVERHEAD);

/// A block's part in a cell. Within a row, a block has the number of its own data cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Share {
    pub(crate) block: usize,
    pub(crate) cell: usize,
    /// The block's position among the cell's members.
    pub(crate) member: u8,
    pub(crate) weight: u8,
}

/// The arrangement of a volume, which never changes. It is a stored format.
pub(crate) struct Grid {
    pub(crate) code: Code,
    pub(crate) block_len: usize,
    /// The rows in a **band**, which have their parity on the same disks.
    band: u64,
    by_block: Vec<Vec<Share>>,
    by_cell: Vec<Vec<Share>>,
}

impl Grid {
    pub(crate) fn new(scheme: Scheme, block_len: usize) -> Result<Self, Error> {
        let code = Code::new(scheme).map_err(|why| Error::Invalid(why.to_string()))?;
        let members = |cell: usize| {
            if cell < code.data_cells() {
                return vec![Share { block: cell, cell, member: 0, weight: 1 }];
            }
            let ties = (0..).zip(code.ties(cell));
            ties.map(|(member, tie)| Share { block: tie.cell, cell, member, weight: tie.weight })
                .collect()
        };
        let by_cell: Vec<Vec<Share>> = (0..code.cells()).map(members).collect();
        let mut by_block = vec![Vec::new(); code.data_cells()];
        by_cell.iter().flatten().for_each(|share| by_block[share.block].push(*share));
        Ok(Self { code, block_len, band: (BAND_LEN / block_len) as u64, by_block, by_cell })
    }

    pub(crate) fn shape(&self) -> Shape {
        let members = self.by_cell.iter().map(Vec::len).max().unwrap_or(1);
        Shape { block_len: self.block_len as u32, members: members as u8 }
    }

    /// The number of blocks in a row.
    pub(crate) fn blocks(&self) -> usize {
        self.by_block.len()
    }

    /// The bytes of the volume in a row.
    pub(crate) fn row_len(&self) -> u64 {
        (self.blocks() * self.block_len) as u64
    }

    /// The number of cells that a row has in each column.
    fn height(&self) -> u64 {
        (self.code.cells() / self.code.scheme().disks()) as u64
    }

    /// A block's shares, its own data cell first.
    pub(crate) fn shares(&self, block: usize) -> &[Share] {
        &self.by_block[block]
    }

    /// A cell's members, in order.
    pub(crate) fn members(&self, cell: usize) -> &[Share] {
        &self.by_cell[cell]
    }

    /// Each band turns the code by one column, so that no disk takes all the parity writes.
    pub(crate) fn column(&self, row: u64, cell: usize) -> usize {
        let turned = row / self.band + self.code.column(cell) as u64;
        (turned % self.code.scheme().disks() as u64) as usize
    }

    /// How far down its row a cell is. Only X-code has more than one level.
    pub(crate) fn level(&self, cell: usize) -> u64 {
        (cell / self.code.scheme().disks()) as u64
    }

    /// A cell's place in its column, where a band has all its rows of one level together.
    pub(crate) fn place(&self, row: u64, cell: usize) -> u64 {
        (row / self.band * self.height() + self.level(cell)) * self.band + row % self.band
    }

    /// The row of the cell at a place.
    pub(crate) fn row_at(&self, place: u64) -> u64 {
        self.rows_below(place) + place % self.band
    }

    /// The rows in the bands that lie wholly below a place.
    pub(crate) fn rows_below(&self, place: u64) -> u64 {
        place / (self.band * self.height()) * self.band
    }
}
