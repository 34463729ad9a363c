//! Typed commands and queries on the ring, and the encoding of rows.

use std::collections::BTreeMap;
use std::ops::Bound;

use bytes::Bytes;
use inkfish_ring::{Entry, Fault, Item, ItemMut, Machine, Ring, Scan, Table};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::limits::ROWS_PER_PAGE;

/// Comes first in every row, command, query and reply.
const FORMAT: u8 = 1;

/// An atomic change to one item. It runs on every replica, so it must be deterministic.
pub(crate) trait Command: Serialize + DeserializeOwned {
    /// Names the command in the log. A command whose form or meaning changes takes a new tag.
    const TAG: u16;
    type Reply: Serialize + DeserializeOwned;

    fn apply(self, item: &mut dyn ItemMut) -> Result<Self::Reply, Fault>;
}

/// A linearizable read of one item.
pub(crate) trait Query: Serialize + DeserializeOwned {
    /// Names the query between nodes.
    const TAG: u16;
    type Reply: Serialize + DeserializeOwned;

    fn answer(self, item: &dyn Item) -> Result<Self::Reply, Fault>;
}

pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    encode_after(&[], value)
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Fault> {
    let name = std::any::type_name::<T>();
    match bytes.split_first() {
        Some((&FORMAT, rest)) => postcard::from_bytes(rest)
            .map_err(|error| Fault(format!("a {name} is damaged: {error}"))),
        Some((&newer, _)) if newer > FORMAT => Err(Fault(format!(
            "a {name} has format {newer}, which is newer than this inkfish; upgrade"
        ))),
        _ => Err(Fault(format!("a {name} is damaged: it has no format"))),
    }
}

/// One of an item's rows, decoded.
pub(crate) fn get_row<T: DeserializeOwned>(
    item: &dyn Item,
    table: Table,
    row: &[u8],
) -> Result<Option<T>, Fault> {
    item.get(table, row)?.map(|value| decode(&value)).transpose()
}

fn encode_after<T: Serialize + ?Sized>(prefix: &[u8], value: &T) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(256);
    bytes.extend_from_slice(prefix);
    bytes.push(FORMAT);
    postcard::to_io(value, bytes).expect("our types serialise, and memory takes any write")
}

/// The key of one of the store's own items, which sort before every bucket's.
pub(crate) fn own_key(name: &str) -> Bytes {
    [&[0; 8], name.as_bytes()].concat().into()
}

type Apply = fn(&mut dyn ItemMut, &[u8]) -> Result<Bytes, Fault>;
type Answer = fn(&dyn Item, &[u8]) -> Result<Bytes, Fault>;

/// Every command and query, by tag.
#[derive(Default)]
pub(crate) struct Registry {
    commands: BTreeMap<u16, Apply>,
    queries: BTreeMap<u16, Answer>,
}

impl Registry {
    /// All that this release knows.
    pub(crate) fn complete() -> Self {
        let mut registry = Self::default();
        crate::body::register(&mut registry);
        crate::catalog::register(&mut registry);
        crate::layout::register(&mut registry);
        crate::object::register(&mut registry);
        crate::oblivious::register(&mut registry);
        crate::upkeep::register(&mut registry);
        crate::volume::register(&mut registry);
        registry
    }

    pub(crate) fn command<C: Command>(&mut self) -> &mut Self {
        let apply: Apply = |item, bytes| Ok(encode(&decode::<C>(bytes)?.apply(item)?).into());
        assert!(self.commands.insert(C::TAG, apply).is_none(), "two commands have tag {}", C::TAG);
        self
    }

    pub(crate) fn query<Q: Query>(&mut self) -> &mut Self {
        let answer: Answer = |item, bytes| Ok(encode(&decode::<Q>(bytes)?.answer(item)?).into());
        assert!(self.queries.insert(Q::TAG, answer).is_none(), "two queries have tag {}", Q::TAG);
        self
    }
}

impl Machine for Registry {
    fn apply(&self, item: &mut dyn ItemMut, command: &[u8]) -> Result<Bytes, Fault> {
        let (apply, body) = look_up(&self.commands, command)?;
        apply(item, body)
    }

    fn answer(&self, item: &dyn Item, query: &[u8]) -> Result<Bytes, Fault> {
        let (answer, body) = look_up(&self.queries, query)?;
        answer(item, body)
    }
}

fn look_up<'a, F: Copy>(
    table: &BTreeMap<u16, F>,
    request: &'a [u8],
) -> Result<(F, &'a [u8]), Fault> {
    let found = request
        .split_first_chunk()
        .and_then(|(tag, body)| Some((*table.get(&u16::from_be_bytes(*tag))?, body)));
    found.ok_or_else(|| {
        Fault("the index met a request that only a newer inkfish knows; upgrade this node".into())
    })
}

/// A command as the ring carries it.
pub(crate) fn command_bytes<C: Command>(command: &C) -> Bytes {
    encode_after(&C::TAG.to_be_bytes(), command).into()
}

/// A query as the ring carries it.
pub(crate) fn query_bytes<Q: Query>(query: &Q) -> Bytes {
    encode_after(&Q::TAG.to_be_bytes(), query).into()
}

/// The ring, with types.
pub(crate) struct Index(pub(crate) Ring);

impl Index {
    pub(crate) fn ring(&self) -> &Ring {
        &self.0
    }

    pub(crate) async fn commit<C: Command>(
        &self,
        key: &Bytes,
        command: &C,
    ) -> Result<C::Reply, Error> {
        Ok(decode(&self.0.commit(key.clone(), command_bytes(command)).await?)?)
    }

    pub(crate) async fn query<Q: Query>(&self, key: &Bytes, query: &Q) -> Result<Q::Reply, Error> {
        Ok(decode(&self.0.query(key.clone(), query_bytes(query)).await?)?)
    }

    /// Shows `visit` every key, row and value of a table. Returns the highest floors that it met.
    pub(crate) async fn walk<T: DeserializeOwned>(
        &self,
        table: Table,
        mut visit: impl FnMut(&Bytes, &Bytes, T),
    ) -> Result<[u64; 4], Error> {
        let (from, to) = (Bound::Unbounded, Bound::Unbounded);
        let mut next =
            Some(Scan { table, from, after_row: None, to, limit: ROWS_PER_PAGE, fold: None });
        let mut floors = [0; 4];
        while let Some(scan) = next {
            let page = self.0.scan(scan).await?;
            for entry in page.entries {
                if let Entry::Row { key, row, value } = entry {
                    visit(&key, &row, decode(&value)?);
                }
            }
            floors = std::array::from_fn(|floor| page.floors[floor].max(floors[floor]));
            next = page.next;
        }
        Ok(floors)
    }
}
