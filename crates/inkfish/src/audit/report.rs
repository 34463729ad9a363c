//! What one view gives away.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::Serialize;

use super::positions::Positions;
use super::trace::{Access, Op, Trace};
use super::{SIGNIFICANT, share};

/// A read is linked to any of this many reads before it that had its place.
const RECENT_READS: usize = 64;

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub(crate) seconds: f64,
    pub(crate) reads: u64,
    pub(crate) writes: u64,
    pub(crate) deletes: u64,
    pub(crate) bytes_read: u64,
    /// With parity and the archive.
    pub(crate) bytes_written: u64,
    pub(crate) bytes_archived: u64,
    /// Reads of bytes that had been read before.
    pub(crate) repeated: u64,
    /// Reads of the most read place, over the mean of all places read. 1 is flat.
    pub(crate) skew: f64,
    /// Reads of a place that one of the last few reads touched.
    pub(crate) linkable_reads: Linked,
    /// Reads of what was written last.
    pub(crate) linkable_writes: Linked,
    pub(crate) positions: Option<Positions>,
    /// Runs of reads followed by writes, leaving out the first and the last, which may be cut.
    pub(crate) rounds: u64,
    /// How many different counts and sizes those rounds have.
    pub(crate) shapes: u64,
    /// Rounds that are smaller in some way than the one before. A growing bucket has none.
    pub(crate) irregular: u64,
    pub(crate) leaks: Vec<&'static str>,
}

/// The share of reads that have some link, and the share that would if they fell at random.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Linked {
    pub(crate) share: f64,
    pub(crate) chance: f64,
}

impl Linked {
    fn beats_chance(&self, reads: u64) -> bool {
        let deviation = share(self.chance, reads as f64).sqrt();
        self.share > 2.0 * self.chance + SIGNIFICANT * deviation
    }
}

impl Report {
    pub(crate) fn of(trace: &Trace) -> Report {
        let count = |op| trace.all(op).count() as u64;
        let bytes = |op| trace.all(op).map(|access| access.len).sum::<u64>();
        let times = trace.accesses.first().zip(trace.accesses.last());
        let rounds = trace.rounds();
        let whole = rounds.get(1..rounds.len().saturating_sub(1)).unwrap_or_default();
        let shapes: Vec<_> = whole.iter().map(|round| shape(round)).collect();
        let shrinks = |pair: &&[[u64; 4]]| pair[0].iter().zip(pair[1]).any(|(a, b)| b < *a);
        let (skew, linkable_reads) = places(trace);
        let mut report = Report {
            seconds: times.map_or(0.0, |(first, last)| last.time - first.time),
            reads: count(Op::Read),
            writes: count(Op::Write),
            deletes: count(Op::Delete),
            bytes_read: bytes(Op::Read),
            bytes_written: bytes(Op::Write) + trace.archived,
            bytes_archived: trace.archived,
            repeated: trace.all(Op::Read).filter(|read| read.repeat).count() as u64,
            skew,
            linkable_reads,
            linkable_writes: reads_of_the_last_write(trace),
            positions: Positions::test(&rounds),
            rounds: shapes.len() as u64,
            shapes: shapes.iter().collect::<BTreeSet<_>>().len() as u64,
            irregular: shapes.windows(2).filter(shrinks).count() as u64,
            leaks: Vec::new(),
        };
        report.leaks = report.leaks(&rounds);
        report
    }

    fn leaks(&self, rounds: &[Vec<Access>]) -> Vec<&'static str> {
        let written = |round: &Vec<Access>| {
            let units = round.iter().filter(|a| a.op == Op::Write).map(|a| a.unit);
            units.collect::<BTreeSet<_>>().len()
        };
        // A tick writes one generation, in a few stripes at most.
        let unpaired =
            rounds.len() < 3 && (self.writes == 0 || rounds.iter().any(|r| written(r) > 1));
        [
            (self.repeated > 0, "Places are read again, which ties those reads to one another."),
            (self.skew >= 3.0, "Some places are far more popular than others."),
            (self.linkable_reads.beats_chance(self.reads), "Reads return soon to the same places."),
            (
                self.linkable_writes.beats_chance(self.reads),
                "Reads seek out what was just written.",
            ),
            (
                self.positions.as_ref().is_some_and(|positions| !positions.uniform),
                "The order of reads follows their positions.",
            ),
            (unpaired, "Reads and writes do not alternate, so each shows as what it is."),
            (
                self.irregular > 0,
                "Rounds differ in shape, which shows sizes and the mix of reads and writes \
                 (or the trace of some disk is missing).",
            ),
        ]
        .into_iter()
        .filter_map(|(found, leak)| found.then_some(leak))
        .collect()
    }
}

fn shape(round: &[Access]) -> [u64; 4] {
    let lens = |op| round.iter().filter(move |access| access.op == op).map(|access| access.len);
    let (reads, writes) = (|| lens(Op::Read), || lens(Op::Write));
    [reads().count() as u64, reads().sum(), writes().count() as u64, writes().sum()]
}

/// The skew, and the reads that are linked to a recent one.
fn places(trace: &Trace) -> (f64, Linked) {
    let mut places: HashMap<_, (u64, usize)> = HashMap::new();
    let (mut reads, mut linked) = (0.0, 0.0);
    for (n, read) in trace.all(Op::Read).enumerate() {
        let (count, last) = places.entry(read.place()).or_default();
        linked += f64::from(*count > 0 && n - *last <= RECENT_READS);
        (*count, *last, reads) = (*count + 1, n, reads + 1.0);
    }
    let most = places.values().map(|(count, _)| *count).max().unwrap_or(0);
    // What was written and never read could have been read too.
    let known = places.len().max(trace.units) as f64;
    let chance = 1.0 - (1.0 - share(1.0, known)).powi(RECENT_READS as i32);
    let chance = if places.is_empty() { 0.0 } else { chance };
    (
        share(most as f64 * places.len() as f64, reads),
        Linked { share: share(linked, reads), chance },
    )
}

fn reads_of_the_last_write(trace: &Trace) -> Linked {
    // A unit could be read from when it is written, or from the start if it is older. One that is
    // deleted counts until its last read, as it may be used up long before it goes.
    let mut spans: BTreeMap<usize, (usize, usize)> = BTreeMap::new();
    for (n, access) in trace.accesses.iter().enumerate().filter(|(_, a)| a.op != Op::Delete) {
        let born = if access.op == Op::Write { n } else { 0 };
        spans.entry(access.unit).or_insert((born, n)).1 = n;
    }
    let deleted: BTreeSet<_> = trace.all(Op::Delete).map(|access| access.unit).collect();
    let mut changes = vec![0i32; trace.accesses.len() + 1];
    for (unit, (born, last)) in spans {
        changes[born] += 1;
        changes[last + 1] -= i32::from(deleted.contains(&unit));
    }
    let (mut present, mut last_written) = (0, None);
    let (mut reads, mut sum) = (0.0, Linked::default());
    for (access, change) in trace.accesses.iter().zip(changes) {
        present += change;
        match (access.op, last_written) {
            (Op::Write, _) => last_written = Some(access.unit),
            (Op::Read, Some(unit)) => {
                reads += 1.0;
                sum.share += f64::from(access.unit == unit);
                sum.chance += share(1.0, present.into());
            }
            _ => {}
        }
    }
    Linked { share: share(sum.share, reads), chance: share(sum.chance, reads) }
}
