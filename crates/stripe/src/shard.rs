//! The bytes of a shard: a header, then chunks, each followed by its tag.

use std::ops::Range;

use bytes::{Buf, Bytes, BytesMut};
use inkfish_code::ReedSolomon;
use inkfish_seal::{Cipher, Forged, Keyring, NONCE_LEN, StoreId, TAG_LEN};

use crate::id::ID_LEN;
use crate::limits::YIELD_EVERY;
use crate::{Error, Kind, StripeId};

const MAGIC: &[u8; 4] = b"inkS";
const FORMAT: u8 = 1;
pub(crate) const HEADER_LEN: usize = MAGIC.len() + 1 + size_of::<StoreId>() + ID_LEN + 1 + TAG_LEN;
/// The header is sealed as if it were a chunk at a position that no chunk has.
const HEADER_POSITION: u64 = u64::MAX;

impl StripeId {
    /// Plain bytes in each shard.
    pub fn shard_len(&self) -> u32 {
        let len = self.size.div_ceil(self.k.into());
        if self.kind == Kind::Generation { len.next_multiple_of(self.chunk_len) } else { len }
    }

    /// Bytes that each shard takes on its disk.
    pub fn stored_len(&self) -> u64 {
        self.stored_span(&self.chunks()).end
    }

    pub(crate) fn chunks(&self) -> Range<u32> {
        0..self.shard_len().div_ceil(self.chunk_len)
    }

    /// Where these chunks lie among a shard's plain bytes.
    pub(crate) fn plain_span(&self, chunks: &Range<u32>) -> Range<usize> {
        let at = |chunk: u32| (chunk * self.chunk_len).min(self.shard_len()) as usize;
        at(chunks.start)..at(chunks.end)
    }

    /// Where these chunks and their tags lie in the stored shard.
    pub(crate) fn stored_span(&self, chunks: &Range<u32>) -> Range<u64> {
        let plain = self.plain_span(chunks);
        let at = |plain: usize, chunk: u32| (HEADER_LEN + plain + chunk as usize * TAG_LEN) as u64;
        at(plain.start, chunks.start)..at(plain.end, chunks.end)
    }

    pub(crate) fn code(&self) -> ReedSolomon {
        ReedSolomon::new(self.k(), self.m())
            .expect("an id has 1 to 32 shards, and a data shard among them")
    }
}

/// Seals and opens the shards of one stripe, under the key derived for it.
pub(crate) struct Codec {
    pub(crate) id: StripeId,
    store: StoreId,
    cipher: Cipher,
}

impl Codec {
    pub(crate) fn new(keyring: &Keyring, id: StripeId) -> Result<Self, Error> {
        let store = keyring.store();
        let key = keyring.get(id.key_version).ok_or_else(|| {
            Error::Invalid(format!(
                "stripe {id} needs data key {}, which this node lacks",
                id.key_version.0
            ))
        })?;
        let cipher = key.derive("stripe", &[&store.0[..], &id.to_bytes()].concat()).cipher();
        Ok(Self { id, store, cipher })
    }

    /// All k+m shards. One row of chunks is copied, coded and sealed while it is still in cache.
    pub(crate) async fn seal_stripe(&self, pieces: &[Bytes]) -> Vec<Bytes> {
        let (id, code) = (&self.id, self.id.code());
        let mut shards: Vec<Vec<u8>> =
            (0..id.width()).map(|shard| self.begin(shard as u8)).collect();
        let mut sources: Vec<_> =
            (0..id.k()).map(|shard| Cursor::new(pieces, shard * id.shard_len() as usize)).collect();
        let mut since_yield = 0;
        for chunk in id.chunks() {
            let (start, len) = (shards[0].len(), id.plain_span(&(chunk..chunk + 1)).len());
            for (source, shard) in sources.iter_mut().zip(&mut shards) {
                source.copy_to(shard, len);
            }
            shards.iter_mut().for_each(|shard| shard.resize(start + len, 0));
            let (data, parity) = shards.split_at_mut(id.k());
            code.encode(
                &data.iter().map(|shard| &shard[start..]).collect::<Vec<_>>(),
                &mut parity.iter_mut().map(|shard| &mut shard[start..]).collect::<Vec<_>>(),
            );
            for (number, shard) in shards.iter_mut().enumerate() {
                self.seal_tail(shard, start, number as u8, chunk);
            }
            since_yield += len * id.width();
            if since_yield >= YIELD_EVERY {
                since_yield = 0;
                tokio::task::yield_now().await;
            }
        }
        shards.into_iter().map(Bytes::from).collect()
    }

    /// One shard from its plain bytes: the same as [`Codec::seal_stripe`] made.
    pub(crate) fn seal_shard(&self, number: u8, plain: &[u8]) -> Bytes {
        let mut shard = self.begin(number);
        for (chunk, bytes) in (0..).zip(plain.chunks(self.id.chunk_len as usize)) {
            let start = shard.len();
            shard.extend_from_slice(bytes);
            self.seal_tail(&mut shard, start, number, chunk);
        }
        shard.into()
    }

    /// The plain bytes of `chunks`, from what a disk returned for their stored span. They take its
    /// place in memory, each chunk moving down over the tags while it is still in cache.
    pub(crate) fn open(
        &self,
        shard: u8,
        chunks: &Range<u32>,
        stored: Bytes,
    ) -> Result<Bytes, Forged> {
        let span = self.id.stored_span(chunks);
        if stored.len() as u64 != span.end - span.start {
            return Err(Forged);
        }
        let (mut bytes, mut from, mut to) = (BytesMut::from(stored), 0, 0);
        for chunk in chunks.clone() {
            let len = self.id.plain_span(&(chunk..chunk + 1)).len();
            let (data, tag) = bytes[from..][..len + TAG_LEN].split_at_mut(len);
            self.cipher.open(nonce(shard, chunk.into()), &[], data, tag)?;
            bytes.copy_within(from..from + len, to);
            (from, to) = (from + len + TAG_LEN, to + len);
        }
        bytes.truncate(to);
        Ok(bytes.freeze())
    }

    /// Checks a whole stored shard, header included.
    pub(crate) fn check(&self, shard: u8, mut stored: Bytes) -> Result<(), Forged> {
        if !stored.starts_with(&self.header(shard)) {
            return Err(Forged);
        }
        stored.advance(HEADER_LEN);
        self.open(shard, &self.id.chunks(), stored).map(drop)
    }

    fn header(&self, shard: u8) -> Vec<u8> {
        let mut header =
            [&MAGIC[..], &[FORMAT], &self.store.0, &self.id.to_bytes(), &[shard]].concat();
        let tag = self.cipher.seal(nonce(shard, HEADER_POSITION), &header, &mut []);
        header.extend_from_slice(&tag);
        header
    }

    fn begin(&self, number: u8) -> Vec<u8> {
        let mut shard = Vec::with_capacity(self.id.stored_len() as usize);
        shard.extend_from_slice(&self.header(number));
        shard
    }

    fn seal_tail(&self, shard: &mut Vec<u8>, start: usize, number: u8, chunk: u32) {
        let tag = self.cipher.seal(nonce(number, chunk.into()), &[], &mut shard[start..]);
        shard.extend_from_slice(&tag);
    }
}

fn nonce(shard: u8, position: u64) -> [u8; NONCE_LEN] {
    let mut nonce = [0; NONCE_LEN];
    nonce[0] = shard;
    nonce[4..].copy_from_slice(&position.to_be_bytes());
    nonce
}

/// Reads forward through pieces as if they were one buffer.
struct Cursor<'a> {
    pieces: &'a [Bytes],
    skip: usize,
}

impl<'a> Cursor<'a> {
    fn new(pieces: &'a [Bytes], skip: usize) -> Self {
        Self { pieces, skip }
    }

    /// Appends `len` bytes, or as many as are left.
    fn copy_to(&mut self, out: &mut Vec<u8>, mut len: usize) {
        while len > 0
            && let Some((piece, rest)) = self.pieces.split_first()
        {
            if self.skip >= piece.len() {
                (self.pieces, self.skip) = (rest, self.skip - piece.len());
                continue;
            }
            let taken = len.min(piece.len() - self.skip);
            out.extend_from_slice(&piece[self.skip..][..taken]);
            self.skip += taken;
            len -= taken;
        }
    }
}
