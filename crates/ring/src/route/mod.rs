//! Getting a request to the leader of the range that it is for.
//!
//! A node asks whom its [`cache`] suggests. A node that does not lead the range answers with the
//! links that it has nearest before the key, so each hop halves the distance. Only a leader that
//! owns the key answers, so a stale cache costs hops and never a wrong answer.

pub(crate) mod cache;
pub(crate) mod send;
mod serve;

use std::ops::Bound;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::clock::Timestamp;
use crate::error::Error;
use crate::interval::Interval;
use crate::node::message::Lane;
use crate::node::report::Report;
use crate::range::apply::{Op, Outcome};
use crate::range::handoff::HandoffId;
use crate::range::{Link, RangeId};
use crate::scan::{Piece, Scan};
use crate::transport::NodeId;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Target {
    /// The range that owns a key.
    Key(Bytes),
    /// The range that owns what comes just before a key. Before the empty key is the last range.
    Before(Bytes),
    Range(Link),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Ask {
    Propose(Op),
    Query(Bytes),
    Scan(Scan),
    /// A report, after a majority has confirmed its leader.
    Describe,
    /// A report that may be stale.
    Peek,
    /// Rebuild the successor list from the next range, then report.
    Rebuild,
    /// Rebuild it soon. The successor says where it is, since all its replicas may have moved.
    Nudge(Link),
    /// The predecessor, which has this many items, asks for more.
    Want(Link, u64),
    Settle(HandoffId, Timestamp),
    /// Write a snapshot to the archive.
    Snapshot,
    Place {
        nodes: Vec<NodeId>,
        leader: NodeId,
    },
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Answer {
    Outcome(Outcome),
    Piece(Piece),
    Report(Box<Report>),
    Noted,
    /// The range that was asked for by its id is gone.
    Retired,
}

#[derive(Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "the large variant is the usual one")]
pub(crate) enum Routed {
    /// With the range's link, if the asker is another node.
    Served(Answer, Option<Link>),
    /// The most trusted link comes last.
    Elsewhere(Vec<Link>),
}

impl Target {
    pub(crate) fn matches(&self, id: RangeId, interval: &Interval) -> bool {
        match self {
            Target::Key(key) => interval.contains(key),
            Target::Before(key) if key.is_empty() => interval.end.is_none(),
            Target::Before(key) => {
                interval.start < key && interval.end.as_ref().is_none_or(|end| key <= end)
            }
            Target::Range(link) => link.id == id,
        }
    }

    /// The range that is wanted starts at the highest key within this bound.
    fn bound(&self) -> Bound<&Bytes> {
        match self {
            Target::Key(key) => Bound::Included(key),
            Target::Before(key) if key.is_empty() => Bound::Unbounded,
            Target::Before(key) => Bound::Excluded(key),
            Target::Range(link) => Bound::Included(&link.interval.start),
        }
    }

    /// Higher for a range that starts nearer before the target, going round the ring.
    fn nearness(&self, start: &Bytes) -> (bool, Bytes) {
        (
            std::ops::RangeBounds::<Bytes>::contains(&(Bound::Unbounded, self.bound()), start),
            start.clone(),
        )
    }
}

impl Ask {
    pub(crate) fn lane(&self) -> Lane {
        match self {
            Ask::Propose(Op::Load(..)) => Lane::Bulk,
            _ => Lane::Requests,
        }
    }
}

impl Answer {
    fn unexpected<T>(self) -> Result<T, Error> {
        Err(Error::unavailable(match self {
            Answer::Retired => "the range is gone",
            _ => "the range has moved on",
        }))
    }

    pub(crate) fn reply(self) -> Result<Bytes, Error> {
        match self {
            Answer::Outcome(Outcome::Reply(reply)) => reply,
            other => other.unexpected(),
        }
    }

    pub(crate) fn done(self) -> Result<(Timestamp, Interval), Error> {
        match self {
            Answer::Outcome(Outcome::Done(at, interval)) => Ok((at, interval)),
            other => other.unexpected(),
        }
    }

    pub(crate) fn piece(self) -> Result<Piece, Error> {
        match self {
            Answer::Piece(piece) => Ok(piece),
            other => other.unexpected(),
        }
    }

    pub(crate) fn report(self) -> Result<Report, Error> {
        match self {
            Answer::Report(report) => Ok(*report),
            other => other.unexpected(),
        }
    }
}
