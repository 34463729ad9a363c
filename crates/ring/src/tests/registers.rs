//! The machine that the tests run: each key is a register.

use std::ops::Bound;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Entry, Error, Fault, Floor, Item, ItemMut, Machine, Ring, Scan, Table, codec};

pub(crate) const VALUES: Table = Table(3);
/// Holds a second row for each item, so that an item is never just one row.
const STAMPS: Table = Table(200);

pub(crate) struct Registers;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Command {
    /// Sets or deletes the value. Replies with the timestamp and the value before.
    Swap(Option<Bytes>),
    PutRow(Bytes, Bytes),
    /// Writes, and then fails.
    Fail,
}

impl Machine for Registers {
    fn apply(&self, item: &mut dyn ItemMut, command: &[u8]) -> Result<Bytes, Fault> {
        let (before, now) = (item.get(VALUES, b"")?, item.now().0);
        if let Some(stamp) = item.get(STAMPS, b"last")? {
            assert!(codec::decode::<u64>("a stamp", &stamp)? < now, "a key's time ran backwards");
        }
        match codec::decode("a command", command)? {
            Command::Swap(Some(value)) => {
                item.put(VALUES, b"", &value)?;
                item.put(STAMPS, b"last", &codec::encode(&now))?;
            }
            Command::Swap(None) => {
                item.delete(VALUES, b"")?;
                item.delete(STAMPS, b"last")?;
            }
            Command::PutRow(row, value) => item.put(VALUES, &row, &value)?,
            Command::Fail => {
                item.put(VALUES, b"", b"spoiled")?;
                return Err(Fault("as asked".into()));
            }
        }
        Ok(codec::encode(&(now, before)).into())
    }

    fn answer(&self, item: &dyn Item, _query: &[u8]) -> Result<Bytes, Fault> {
        Ok(codec::encode(&(item.floor(Floor(0)), item.get(VALUES, b"")?)).into())
    }
}

pub(crate) fn key(n: usize) -> Bytes {
    format!("key-{n:07}").into()
}

/// Spreads consecutive numbers over ten million.
pub(crate) fn scattered(n: usize) -> usize {
    n * 7_368_787 % 10_000_000
}

pub(crate) fn everything() -> Scan {
    let (from, to) = (Bound::Unbounded, Bound::Unbounded);
    Scan { table: VALUES, from, after_row: None, to, limit: 1000, fold: None }
}

impl Ring {
    /// The command's timestamp, and the value before it.
    pub(crate) async fn run(
        &self,
        key: Bytes,
        command: Command,
    ) -> Result<(u64, Option<Bytes>), Error> {
        Ok(codec::decode("a reply", &self.commit(key, codec::encode(&command).into()).await?)?)
    }

    /// Sets the value of key `n` to its name.
    pub(crate) async fn put(&self, n: usize) {
        self.run(key(n), Command::Swap(Some(key(n)))).await.unwrap();
    }

    pub(crate) async fn put_all(&self, keys: impl IntoIterator<Item = usize>) {
        let puts: Vec<_> = keys.into_iter().map(|n| self.put(n)).collect();
        futures::StreamExt::count(futures::StreamExt::buffer_unordered(
            futures::stream::iter(puts),
            64,
        ))
        .await;
    }

    /// The key's first floor, and its value.
    pub(crate) async fn get(&self, key: Bytes) -> Result<(u64, Option<Bytes>), Error> {
        Ok(codec::decode("a reply", &self.query(key, Bytes::new()).await?)?)
    }

    pub(crate) async fn entries(&self, scan: Scan) -> Result<Vec<Entry>, Error> {
        let (mut next, mut entries) = (Some(scan), Vec::new());
        while let Some(scan) = next {
            let page = self.scan(scan).await?;
            entries.extend(page.entries);
            next = page.next;
        }
        Ok(entries)
    }

    /// Each key and its value.
    pub(crate) async fn pairs(&self, scan: Scan) -> Result<Vec<(Bytes, Bytes)>, Error> {
        let pair = |entry| match entry {
            Entry::Row { key, value, .. } => (key, value),
            Entry::Prefix(_) => unreachable!("nothing is folded"),
        };
        Ok(self.entries(scan).await?.into_iter().map(pair).collect())
    }

    /// Checks that the ring holds just these keys, as `put` wrote them.
    pub(crate) async fn assert_holds(&self, keys: impl IntoIterator<Item = usize>) {
        let expected: Vec<_> = keys.into_iter().map(|n| (key(n), key(n))).collect();
        assert_eq!(self.pairs(everything()).await.unwrap(), expected);
    }
}
