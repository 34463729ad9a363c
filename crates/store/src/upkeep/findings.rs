//! What upkeep last did and found, kept in the index for every node to show and to resume from.

use inkfish_ring::{Fault, Item, ItemMut, Table};
use inkfish_stripe::StripeId;
use serde::{Deserialize, Serialize};

use super::lost::Lost;
use crate::index::{Command, Query, encode, get_row, own_key};
use crate::limits::LOST_NAMES;
use crate::{Error, Store};

const FINDINGS: Table = Table(4);
const ITEM: &str = "upkeep";

/// An object that cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LostObject {
    /// Its bucket.
    pub bucket: String,
    /// Its key. The loss may be of an old version or an unfinished upload.
    pub key: String,
}

/// What upkeep last did and found. Times are Unix seconds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Findings {
    /// When the last repair ended.
    pub last_repair: Option<u64>,
    /// When the last whole scrub ended.
    pub last_scrub: Option<u64>,
    /// When the cleaner's last pass ended.
    pub last_clean: Option<u64>,
    /// Objects that the last repair could not read.
    pub lost_objects: u64,
    /// The first of them.
    pub lost: Vec<LostObject>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Ledger {
    pub(super) findings: Findings,
    /// Stripes that the next repair must read, as a listing may not show what is wrong with them.
    doubted: Vec<StripeId>,
    /// How many parts of the background scrub are done, and when the last one was.
    pub(super) scrub: Option<(u16, u64)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Read;

impl Query for Read {
    const TAG: u16 = 20;
    type Reply = Ledger;

    fn answer(self, item: &dyn Item) -> Result<Ledger, Fault> {
        Ok(get_row(item, FINDINGS, b"")?.unwrap_or_default())
    }
}

#[derive(Serialize, Deserialize)]
pub(super) enum Record {
    Cleaned(u64),
    Repaired(u64, Lost),
    Scrubbed(u64),
    ScrubbedParts(u16, u64),
    Doubted(Vec<StripeId>),
}

impl Command for Record {
    const TAG: u16 = 20;
    type Reply = ();

    fn apply(self, item: &mut dyn ItemMut) -> Result<(), Fault> {
        let mut ledger = Read.answer(item)?;
        let findings = &mut ledger.findings;
        match self {
            Self::Cleaned(at) => findings.last_clean = Some(at),
            Self::Repaired(at, Lost { stripes, objects, names }) => {
                (findings.last_repair, findings.lost_objects, findings.lost) =
                    (Some(at), objects, names);
                ledger.doubted = stripes;
            }
            Self::Scrubbed(at) => (findings.last_scrub, ledger.scrub) = (Some(at), Some((0, at))),
            Self::ScrubbedParts(parts, at) => ledger.scrub = Some((parts, at)),
            Self::Doubted(stripes) => {
                ledger.doubted.extend(stripes);
                ledger.doubted.truncate(LOST_NAMES);
            }
        }
        item.put(FINDINGS, b"", &encode(&ledger))
    }
}

impl Store {
    pub(crate) async fn findings(&self) -> Result<Findings, Error> {
        Ok(self.ledger().await?.findings)
    }

    pub(super) async fn ledger(&self) -> Result<Ledger, Error> {
        self.index.query(&own_key(ITEM), &Read).await
    }

    pub(super) async fn lost_stripes(&self) -> Result<Vec<StripeId>, Error> {
        Ok(self.ledger().await?.doubted)
    }

    pub(super) async fn record(&self, record: Record) -> Result<(), Error> {
        self.index.commit(&own_key(ITEM), &record).await
    }
}
