//! Lists that are decoded only up to a bound, since a byte of message can cost a hundred of memory.

use std::fmt;

use serde::{
    Deserialize, Deserializer, Serialize,
    de::{Error, SeqAccess, Visitor},
};

/// A list of at most `N` items.
#[derive(Debug, Serialize)]
pub(crate) struct AtMost<T, const N: usize>(pub(crate) Vec<T>);

impl<'de, T: Deserialize<'de>, const N: usize> Deserialize<'de> for AtMost<T, N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        list(deserializer, N, |_| 0).map(Self)
    }
}

/// Decodes up to `room` items, and as many more as the items before have earned.
pub(crate) fn list<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
    room: usize,
    earns: fn(&T) -> usize,
) -> Result<Vec<T>, D::Error> {
    deserializer.deserialize_seq(Bounded { room, earns })
}

struct Bounded<T> {
    room: usize,
    earns: fn(&T) -> usize,
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Bounded<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at most {} items", self.room)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Vec<T>, A::Error> {
        let mut list = Vec::with_capacity(items.size_hint().unwrap_or(0).min(self.room));
        while let Some(item) = items.next_element()? {
            if list.len() >= self.room {
                return Err(Error::invalid_length(list.len() + 1, &self));
            }
            self.room += (self.earns)(&item);
            list.push(item);
        }
        Ok(list)
    }
}
