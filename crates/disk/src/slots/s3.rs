//! Slots in an S3 bucket, changed only by conditional PUT.
//!
//! ```text
//! slots/VAULT/array              version, number of slots, slot length
//! slots/VAULT/POSITION           version, accepted ballot, CRC, value; absent if never written
//! slots/VAULT/POSITION.promise   version, promised ballot, CRC; absent if never read
//! ```
//!
//! An object cannot be changed in part, so the promise has its own, or each read would write the
//! value back. Nor can two objects be changed at once, so each call writes one and then reads the
//! other, as in Disk Paxos (Gafni and Lamport). Of a prepare and an accept that race, at least one
//! sees the other: the prepare returns the new value, or the accept reports failure. Its value may
//! stay all the same, as that of any swap with an unknown outcome may.

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, GetRange, ObjectStore, ObjectStoreExt, PutMode, UpdateVersion};

use super::{Accept, Acceptor, Array, Ballot, Position, Prepare, Promise, Slots};
use crate::Error;
use crate::limits::S3_CONNECTIONS;
use crate::s3::{S3Disk, collect, is_past_end};

const VERSION: u8 = 1;
const HEAD_LEN: usize = 1 + Ballot::LEN + 4;
/// Conditional PUTs of one slot that may lose to other members'.
const TRIES: usize = 32;

impl S3Disk {
    fn slot_key(&self, array: Array, name: impl std::fmt::Display) -> String {
        self.key("slots", &format!("{}/{name}", array.vault))
    }

    fn value_and_promise_keys(&self, array: Array, Position(at): Position) -> [String; 2] {
        [self.slot_key(array, at), self.slot_key(array, format_args!("{at}.promise"))]
    }

    /// The first `len` bytes of an object, and the condition that it has not changed since.
    async fn fetch(&self, key: &str, len: usize) -> Result<(Bytes, PutMode), Error> {
        let (store, path) = (self.bucket.store()?, self.bucket.path(key));
        let range = Some(GetRange::Bounded(0..len as u64));
        let read = async {
            let (e_tag, bytes) = match store
                .get_opts(&path, GetOptions { range, ..GetOptions::default() })
                .await
            {
                // An object that has been emptied is damaged, and must not read as an absent one.
                Err(why) if is_past_end(&why) => (store.head(&path).await?.e_tag, vec![0].into()),
                Err(why) => return Err(why),
                Ok(found) => (found.meta.e_tag.clone(), collect(found).await?),
            };
            Ok((bytes, PutMode::Update(UpdateVersion { e_tag, version: None })))
        };
        match self.bucket.call(len, read).await {
            Err(Error::NotFound) => Ok((Bytes::new(), PutMode::Create)),
            fetched => fetched,
        }
    }

    /// Whether the condition held.
    async fn put_if(&self, key: &str, bytes: Vec<u8>, condition: PutMode) -> Result<bool, Error> {
        use object_store::Error::{AlreadyExists, Precondition};
        let (store, path, len) = (self.bucket.store()?, self.bucket.path(key), bytes.len());
        let put = async {
            match store.put_opts(&path, bytes.into(), condition.into()).await {
                Err(AlreadyExists { .. } | Precondition { .. }) => Ok(false),
                put => put.map(|_| true),
            }
        };
        self.bucket.call(len, put).await
    }

    /// Replaces an object, unless its ballot is already as high as what `raise` makes of it.
    /// Returns the ballot that it then has.
    async fn raise(
        &self,
        key: &str,
        value: &[u8],
        raise: impl Fn(Ballot) -> Ballot,
    ) -> Result<Ballot, Error> {
        for _ in 0..TRIES {
            let (head, unchanged) = self.fetch(key, HEAD_LEN).await?;
            let (old, _) = decode(head);
            let new = raise(old);
            if new <= old || self.put_if(key, encode(new, value), unchanged).await? {
                return Ok(new.max(old));
            }
        }
        Err(Error::Down("the server keeps refusing conditional PUTs of a slot".into()))
    }

    async fn prepare_one(&self, array: Array, ask: Prepare) -> Result<Promise, Error> {
        let [value_key, promise_key] = self.value_and_promise_keys(array, ask.position);
        let next = |promised| {
            let mut acceptor = Acceptor { promised, ..Acceptor::default() };
            acceptor.prepare(ask.at_least);
            acceptor.promised
        };
        let promised = self.raise(&promise_key, &[], next).await?;
        let (object, _) = self.fetch(&value_key, HEAD_LEN + array.slot_len as usize).await?;
        let (accepted, value) = decode(object);
        Ok(Promise { acceptor: Acceptor { promised: promised.max(accepted), accepted }, value })
    }

    async fn accept_one(&self, array: Array, offer: Accept) -> Result<bool, Error> {
        let Accept { position, ballot, value } = offer;
        let [value_key, promise_key] = self.value_and_promise_keys(array, position);
        Ok(self.raise(&value_key, &value, |_| ballot).await? == ballot
            && self.raise(&promise_key, &[], |_| ballot).await? == ballot)
    }

    /// Many servers take the conditions and ignore them, which would lose swaps silently.
    async fn honours_conditions(&self, key: &str) -> Result<bool, Error> {
        let fresh = || rand::random::<[u8; 16]>().to_vec();
        self.put_if(key, fresh(), PutMode::Overwrite).await?;
        let (_, unchanged) = self.fetch(key, 1).await?;
        Ok(!self.put_if(key, fresh(), PutMode::Create).await?
            && self.put_if(key, fresh(), unchanged.clone()).await?
            && !self.put_if(key, fresh(), unchanged).await?)
    }

    /// Without this, a vault that was deleted would look like one never written.
    async fn check_array(&self, array: Array) -> Result<(), Error> {
        self.check().await?;
        let (found, _) = self.fetch(&self.slot_key(array, "array"), HEAD_LEN).await?;
        match found.first() {
            None => Err(Error::NotFound),
            Some(&version) if version > VERSION => Err(newer()),
            _ if found == describe(array) => Ok(()),
            _ => Err(array.has_another_size()),
        }
    }
}

fn describe(array: Array) -> Vec<u8> {
    [&[VERSION][..], &array.slots.to_be_bytes(), &array.slot_len.to_be_bytes()].concat()
}

fn newer() -> Error {
    Error::Refused("the vault was written by a newer inkfish; upgrade".into())
}

fn encode(ballot: Ballot, value: &[u8]) -> Vec<u8> {
    let mut object = vec![VERSION];
    ballot.put(&mut object);
    object.extend(crc_fast::crc32_iscsi(&object).to_be_bytes());
    object.extend_from_slice(value);
    object
}

/// A damaged object must not pass for one never written, which would be a rollback. Nor does one
/// of a newer format come here: the array's object says which format the vault has.
fn decode(object: Bytes) -> (Ballot, Bytes) {
    let ballot = object.get(1..HEAD_LEN).map(|mut head| Ballot::get(&mut head));
    match ballot.filter(|ballot| object.starts_with(&encode(*ballot, &[]))) {
        Some(ballot) => (ballot, object.slice(HEAD_LEN..)),
        None if object.is_empty() => Default::default(),
        None => (Ballot::DAMAGED, Bytes::new()),
    }
}

#[async_trait]
impl Slots for S3Disk {
    async fn create(&self, array: Array) -> Result<(), Error> {
        array.check()?;
        self.check().await?;
        if !self.honours_conditions(&self.slot_key(array, "probe")).await? {
            return Err(Error::Refused(
                "this S3 server ignores If-Match or If-None-Match on a PUT, so it cannot keep a \
                 vault; use another disk"
                    .into(),
            ));
        }
        self.put_if(&self.slot_key(array, "array"), describe(array), PutMode::Create).await?;
        self.check_array(array).await
    }

    async fn prepare(&self, array: Array, asks: Vec<Prepare>) -> Result<Vec<Promise>, Error> {
        array.check_asks(&asks)?;
        self.check_array(array).await?;
        let promise = |ask| self.prepare_one(array, ask);
        stream::iter(asks).map(promise).buffered(S3_CONNECTIONS).try_collect().await
    }

    async fn accept(&self, array: Array, offers: Vec<Accept>) -> Result<Vec<bool>, Error> {
        array.check_offers(&offers)?;
        self.check_array(array).await?;
        let store = |offer| self.accept_one(array, offer);
        stream::iter(offers).map(store).buffered(S3_CONNECTIONS).try_collect().await
    }
}
