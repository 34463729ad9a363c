//! Making bytes zeros and giving back their space, for a trim or a change of size.

use std::ops::Range;

use crate::{
    Change, Error, Layout, Volume,
    drive::Manner,
    limits::{MAX_BLIND_ROWS, MAX_SIZE},
    protocol::Intent,
    volume::{Admits, cut, within},
};

impl Volume {
    /// Makes `len` bytes zeros, and gives back the space of each block that is left all zeros.
    pub async fn zero(&self, offset: u64, len: u64) -> Result<(), Error> {
        let end = offset.saturating_add(len);
        self.zero_range(offset..end, &within(end)).await
    }

    /// Changes the size. Bytes that are cut off are gone, and bytes that are added are zeros.
    pub async fn resize(&self, size: u64) -> Result<(), Error> {
        let old = self.refresh().await?;
        Layout::check_shape(old.code, old.block_len, size)?;
        let resize = Change::Resize { from: old.size, to: size };
        if size < old.size {
            self.change(resize.clone()).await?;
        }
        // Growing clears the tail too, since a shrink may have been cut short.
        let end = size.min(old.size);
        let still_beyond = |layout: &Layout| match layout.size <= end {
            true => Ok(()),
            false => Err(Error::Unavailable("someone else has just resized the volume".into())),
        };
        self.zero_range(end..MAX_SIZE, &still_beyond).await?;
        if size > old.size {
            self.change(resize).await?;
        }
        Ok(())
    }

    async fn zero_range(&self, range: Range<u64>, admits: &impl Admits) -> Result<(), Error> {
        admits(&self.view().layout)?;
        let row_len = self.grid.row_len();
        if range.end - range.start <= MAX_BLIND_ROWS * row_len {
            return self.zero_pieces(self.pieces(range).collect(), admits).await;
        }
        let mut from = Some(range.start / row_len);
        while let Some(row) = from.filter(|row| row * row_len < range.end) {
            let rows;
            (rows, from) = self.list_rows(row, false).await?;
            let bytes = |run: &[u64]| {
                range.start.max(run[0] * row_len)..range.end.min((run[run.len() - 1] + 1) * row_len)
            };
            let runs = rows.chunk_by(|a, b| a + 1 == *b).flat_map(|run| self.pieces(bytes(run)));
            self.zero_pieces(runs.collect(), admits).await?;
        }
        Ok(())
    }

    /// Even a trim needs room, for its journal and to finish half-written rows. So on full disks it
    /// goes a piece at a time, or else a row, and leaves until last the rows that are still refused.
    async fn zero_pieces(
        &self,
        pieces: Vec<Range<u64>>,
        admits: &impl Admits,
    ) -> Result<(), Error> {
        let intent = |_, part| Intent::Zero(part);
        match self.change_all(pieces.clone(), intent, admits).await {
            Err(Error::Full) => {}
            done => return done,
        }
        let fits = |range, manner| async move {
            self.close().await;
            match self.carry_out(range, intent, admits, manner).await {
                Err(Error::Full) => Ok(false),
                done => done.map(|_| true),
            }
        };
        let mut refused = Vec::new();
        for piece in pieces {
            if !fits(piece.clone(), Manner::Usual).await? {
                for row in cut(piece, self.grid.row_len()) {
                    refused.extend((!fits(row.clone(), Manner::Freeing).await?).then_some(row));
                }
            }
        }
        for row in refused {
            fits(row, Manner::Freeing).await?.then_some(()).ok_or(Error::Full)?;
        }
        Ok(())
    }
}
