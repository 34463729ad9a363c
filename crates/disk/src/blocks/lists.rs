//! Bounds on the lists inside a disk's reply, for `#[serde(deserialize_with)]`.

use serde::Deserializer;

use super::limits::{KEPT_SHORT, LEAD_LEN, LIST_WINDOW, MAX_MEMBERS};
use super::{Delta, Version};
use crate::protocol::bounded::list;

pub(super) fn versions<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Version>, D::Error> {
    list(from, MAX_MEMBERS.into(), |_| 0)
}

pub(super) fn cells<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u64>, D::Error> {
    list(from, LIST_WINDOW as usize, |_| 0)
}

/// A parity cell may keep any number, but a true Δ has at least the difference of two salts.
pub(super) fn deltas<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Delta>, D::Error> {
    list(from, KEPT_SHORT, |delta: &Delta| usize::from(delta.bytes.len() >= LEAD_LEN / 2))
}
