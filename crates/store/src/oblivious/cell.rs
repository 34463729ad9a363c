//! Cells: messages of any size as a stream of packets of one size.
//!
//! A cell is a version byte, a [`Cell`] in postcard, and zeros up to [`CELL_LEN`]. The cells of a
//! session are delivered one at a time and in order; their bytes, joined, are messages, each after
//! its length. A cover cell has no bytes.
//!
//! The receiver names each session, in its answer to a cell that has none. If the sender did:
//!
//! 1. The first cell of a session brings a delete, which is carried out. Its answer is lost.
//! 2. The receiver restarts, and somebody writes the key.
//! 3. The cell comes again, looks new, and deletes that too.

use std::collections::VecDeque;

use bytes::{Buf, Bytes, BytesMut};
use serde::{Deserialize, Serialize};

use super::limits::{CELL_LEN, MAX_MESSAGE};
use crate::catalog::BucketId;
use crate::index::{decode, encode};

/// What is left of a cell beside its version and four numbers.
const ROOM: usize = CELL_LEN - 64;

/// One run of a link, from its start or from when it last broke. Drawn at random.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Session(pub(super) [u8; 8]);

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Cell {
    pub(super) bucket: BucketId,
    /// `None` asks for a new session, and has no bytes.
    pub(super) session: Option<Session>,
    pub(super) sequence: u64,
    pub(super) bytes: Bytes,
}

impl Cell {
    pub(super) fn to_bytes(&self) -> Bytes {
        let mut cell = vec![0; CELL_LEN];
        let encoded = encode(self);
        cell[..encoded.len()].copy_from_slice(&encoded);
        cell.into()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Cell> {
        decode(bytes).ok().filter(|_| bytes.len() == CELL_LEN)
    }
}

/// Messages that wait for cells. Each stays whole until its last byte is delivered.
#[derive(Default)]
pub(super) struct Outbox {
    /// Each after its length, and with whether it may arrive twice.
    messages: VecDeque<(Vec<u8>, bool)>,
    /// How much of the first has been delivered.
    delivered: usize,
}

impl Outbox {
    pub(super) fn push(&mut self, message: &[u8], repeatable: bool) {
        let framed = [&(message.len() as u32).to_be_bytes(), message].concat();
        self.messages.push_back((framed, repeatable));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }

    /// The bytes of the next cell.
    pub(super) fn peek(&self) -> Bytes {
        let (mut bytes, mut skip) = (Vec::new(), self.delivered);
        for (message, _) in &self.messages {
            let rest = &message[std::mem::take(&mut skip)..];
            bytes.extend_from_slice(&rest[..rest.len().min(ROOM - bytes.len())]);
            if bytes.len() == ROOM {
                break;
            }
        }
        bytes.into()
    }

    /// Notes that a cell with this many bytes has been delivered.
    pub(super) fn advance(&mut self, len: usize) {
        self.delivered += len;
        while let Some((message, _)) = self.messages.front()
            && message.len() <= self.delivered
        {
            self.delivered -= message.len();
            self.messages.pop_front();
        }
    }

    /// Gets ready for a new session, keeping only what may arrive twice.
    pub(super) fn rewind(&mut self) {
        self.messages.retain(|(_, repeatable)| *repeatable);
        self.delivered = 0;
    }
}

/// Puts the messages of one session together again.
pub(super) struct Inbox {
    session: Session,
    next: u64,
    bytes: BytesMut,
}

impl Inbox {
    pub(super) fn new(session: Session) -> Inbox {
        Inbox { session, next: 0, bytes: BytesMut::new() }
    }

    /// The messages that `cell` completes. `None` means that the sender must start a new session.
    pub(super) fn receive(&mut self, cell: &Cell) -> Option<Vec<Bytes>> {
        if cell.session != Some(self.session) || cell.sequence > self.next {
            return None;
        }
        // A cell comes again when the answer to it was lost.
        if cell.sequence == self.next {
            self.next += 1;
            self.bytes.extend_from_slice(&cell.bytes);
        }
        let mut messages = Vec::new();
        while let Some(len) = self.bytes.first_chunk().map(|len| u32::from_be_bytes(*len) as usize)
        {
            if len > MAX_MESSAGE {
                self.bytes.truncate(4);
                return None;
            }
            if self.bytes.len() < 4 + len {
                break;
            }
            self.bytes.advance(4);
            messages.push(self.bytes.split_to(len).freeze());
        }
        Some(messages)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SESSION: Session = Session([255; 8]);

    fn cell(sequence: u64, bytes: Bytes) -> Cell {
        let cell = Cell { bucket: BucketId(u64::MAX), session: Some(SESSION), sequence, bytes };
        Cell::from_bytes(&cell.to_bytes()).unwrap()
    }

    #[test]
    fn a_gap_a_huge_message_and_a_cell_from_before_a_restart_are_refused() {
        let message = || Bytes::from_static(b"\0\0\0\x01x");
        let mut inbox = Inbox::new(SESSION);
        assert_eq!(inbox.receive(&cell(u64::MAX, vec![0; ROOM].into())), None);
        assert_eq!(inbox.receive(&cell(0, message())), Some(vec!["x".into()]));
        assert_eq!(Inbox::new(Session([0; 8])).receive(&cell(0, message())), None);
        assert_eq!(inbox.receive(&cell(1, Bytes::from_static(&[255; 4]))), None);
        assert_eq!(inbox.receive(&cell(2, message())), None);
    }

    #[test]
    fn a_new_session_starts_over_with_what_may_arrive_twice() {
        let mut outbox = Outbox::default();
        outbox.push(b"reply", true);
        outbox.push(b"request", false);
        outbox.advance(6);
        outbox.rewind();
        assert_eq!(outbox.peek(), "\0\0\0\x05reply");
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(24))]
        #[test]
        fn messages_arrive_once_though_cells_repeat(lens in prop::collection::vec(0..150_000usize, 0..6)) {
            let sent: Vec<Bytes> = lens.iter().map(|len| vec![*len as u8; *len].into()).collect();
            let (mut outbox, mut inbox, mut got) = (Outbox::default(), Inbox::new(SESSION), Vec::new());
            sent.iter().for_each(|message| outbox.push(message, false));
            for sequence in 0..16 {
                let cell = cell(sequence, outbox.peek());
                for _ in 0..2 {
                    got.extend(inbox.receive(&cell).unwrap());
                }
                outbox.advance(cell.bytes.len());
            }
            prop_assert!(outbox.is_empty() && got == sent);
        }
    }
}
