//! The log on the drive: numbered segments of frames, one frame for each sync.
//!
//! Two files take turns, so a sync overwrites old blocks and changes no metadata. A frame is its
//! length, the boot that wrote it, a checksum and its records. The checksum covers the segment's
//! number and the frame before, so that nothing left from an earlier use of the file is valid.

use std::sync::Arc;

use crc_fast::{CrcAlgorithm, Digest};

use super::{File, LOGS, Storage};
use crate::error::{Error, Fault};

pub(super) const HEADER: usize = 20;

/// Where the next frame goes.
pub(super) struct Tail {
    storage: Storage,
    files: [Arc<dyn File>; 2],
    pub(super) segment: u64,
    offset: u64,
    chain: u64,
}

struct Frame {
    bytes: Vec<u8>,
    stored: u64,
    valid: bool,
}

impl Tail {
    /// Hands the records of every whole frame, from segment `first` on, to `replay`.
    pub(super) fn recover(
        storage: &Storage,
        first: u64,
        mut replay: impl FnMut(&[u8]) -> Result<(), Fault>,
    ) -> Result<Tail, Error> {
        let files = [storage.open(LOGS[0])?, storage.open(LOGS[1])?];
        let mut tail =
            Tail { storage: storage.clone(), files, segment: first, offset: 0, chain: 0 };
        for segment in [first, first + 1] {
            let file = tail.files[segment as usize % 2].clone();
            // After a kill, what is read here may not have reached the drive yet.
            file.sync()?;
            let (mut offset, mut chain) = (0, 0);
            while let Some(frame) = read_frame(&*file, offset, [segment, chain])? {
                (offset, chain) = (offset + frame.bytes.len() as u64, frame.stored);
                if !frame.valid {
                    // A frame is written only after the one before is synced, so only the last
                    // can be torn.
                    if read_frame(&*file, offset, [segment, chain])?.is_some_and(|next| next.valid)
                    {
                        let name = LOGS[segment as usize % 2];
                        return Err(Fault(format!("the index's file {name} is damaged")).into());
                    }
                    break;
                }
                replay(&frame.bytes[HEADER..])?;
                (tail.segment, tail.offset, tail.chain) = (segment, offset, chain);
            }
        }
        // The next segment may begin with a torn frame. If a later try tore too, the sectors that they
        // have in common could make it whole, and it would be replayed over newer records.
        let next = &tail.files[(first + 1) as usize % 2];
        if tail.segment == first && next.len()? >= HEADER as u64 {
            next.write(0, &[0; HEADER])?;
            next.sync()?;
        }
        Ok(tail)
    }

    pub(super) fn turn_to(&mut self, segment: u64) {
        if segment != self.segment {
            (self.segment, self.offset, self.chain) = (segment, 0, 0);
        }
    }

    /// Writes and syncs a frame that begins with room for its header. After an error the same
    /// frame can be written again.
    pub(super) async fn write(&mut self, frame: &mut Vec<u8>, boot: u64) -> Result<(), Error> {
        let mut bytes = std::mem::take(frame);
        let len = (bytes.len() - HEADER) as u64;
        bytes[..8].copy_from_slice(&len.to_le_bytes());
        bytes[8..12].copy_from_slice(&(boot as u32).to_le_bytes());
        let sum = checksum([self.segment, self.chain], &bytes);
        bytes[12..HEADER].copy_from_slice(&sum.to_le_bytes());

        let (file, offset) = (self.files[self.segment as usize % 2].clone(), self.offset);
        let written;
        (*frame, written) = self.storage.write_and_sync(file, offset, bytes).await;
        written?;
        (self.offset, self.chain) = (offset + frame.len() as u64, sum);
        Ok(())
    }
}

fn read_frame(file: &dyn File, offset: u64, chain: [u64; 2]) -> Result<Option<Frame>, Error> {
    let Some(room) = file.len()?.checked_sub(offset + HEADER as u64) else { return Ok(None) };
    let (mut len, mut stored) = ([0; 8], [0; 8]);
    file.read(offset, &mut len)?;
    file.read(offset + 12, &mut stored)?;
    let (len, stored) = (u64::from_le_bytes(len), u64::from_le_bytes(stored));
    if len > room {
        return Ok(None);
    }
    let mut bytes = vec![0; HEADER + len as usize];
    file.read(offset, &mut bytes)?;
    Ok(Some(Frame { valid: len > 0 && checksum(chain, &bytes) == stored, bytes, stored }))
}

fn checksum(chain: [u64; 2], frame: &[u8]) -> u64 {
    let mut digest = Digest::new(CrcAlgorithm::Crc64Nvme);
    digest.update(chain.map(u64::to_le_bytes).as_flattened());
    digest.update(&frame[..12]);
    digest.update(&frame[HEADER..]);
    digest.finalize()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_torn_segment_cannot_become_whole_after_later_writes() {
        let storage = Storage::memory();
        let recover = || {
            let mut replayed = Vec::new();
            let tail = Tail::recover(&storage, 0, |records| {
                replayed.extend_from_slice(records);
                Ok(())
            });
            (tail.unwrap(), replayed)
        };
        let frame = |record| [&[0; HEADER][..], &[record]].concat();
        let set = |record| storage.open(LOGS[1]).unwrap().write(HEADER as u64, &[record]).unwrap();

        let mut tail = recover().0;
        tail.turn_to(1);
        tail.write(&mut frame(1), 1).await.unwrap();
        set(0);
        recover().0.write(&mut frame(2), 2).await.unwrap();
        set(1);
        assert_eq!(recover().1, [2]);
    }
}
