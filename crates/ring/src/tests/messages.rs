//! A benchmark that counts the messages of a ring of 1,000 ranges, as it grows from 3 nodes to 300.
//!
//! A call is a request and its reply. Run it in a release build, with `--ignored --nocapture`.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::cluster::{Cluster, SECOND, small};
use super::registers::{key, scattered};
use crate::node::message::{Request, request_in};
use crate::range::apply::Op;
use crate::route::Ask;
use crate::{Error, Ring, Transport};

const RANGES: usize = 1000;
const REQUESTS: usize = 600;

#[derive(Clone, Copy, Default)]
struct Calls {
    /// Those that carry a client's request.
    hops: f64,
    raft: f64,
    pings: f64,
    /// Of the archive's rounds.
    polls: f64,
    upkeep: f64,
    seconds: f64,
}

/// Counts while it holds something.
type Meter = Arc<Mutex<Option<Calls>>>;

struct Metered(Arc<dyn Transport>, Meter);

#[async_trait]
impl Transport for Metered {
    async fn call(&self, address: &str, lane: u8, request: Bytes) -> Result<Bytes, Error> {
        if let Some(calls) = &mut *self.1.lock() {
            *match request_in(&request) {
                Request::Routed(_, Ask::Query(_) | Ask::Propose(Op::Command { .. })) => {
                    &mut calls.hops
                }
                Request::Raft { .. } => &mut calls.raft,
                Request::Ping(_) => &mut calls.pings,
                Request::Poll { .. } => &mut calls.polls,
                _ => &mut calls.upkeep,
            } += 1.0;
        }
        self.0.call(address, lane, request).await
    }
}

async fn count(meter: &Meter, work: impl Future) -> Calls {
    let began = Instant::now();
    *meter.lock() = Some(Calls::default());
    work.await;
    Calls { seconds: began.elapsed().as_secs_f64(), ..meter.lock().take().unwrap() }
}

/// Adds nodes, and waits until they have their share and the fingers have grown.
async fn grow(cluster: &mut Cluster, nodes: usize) {
    while cluster.rings.len() < nodes {
        cluster.add("").await.unwrap();
    }
    let leaders = async || {
        let ranges = cluster.settle().await.ranges;
        ranges.into_iter().map(|range| (range.leader, range.replicas)).collect::<Vec<_>>()
    };
    let mut before = Vec::new();
    while std::mem::replace(&mut before, leaders().await) != before {
        sleep(3 * SECOND).await;
    }
    sleep(130 * SECOND).await;
}

async fn measure(cluster: &Cluster, meter: &Meter, keys: usize) {
    let rings: Vec<&Ring> = cluster.rings.values().collect();
    let name = |n: usize| scattered(n * 31 % keys);
    let idle = count(meter, sleep(10 * SECOND)).await;
    let mut cold = Vec::new();
    for n in 0..REQUESTS {
        let ring = rings[n % rings.len()];
        *ring.node().routes.lock() = Default::default();
        cold.push(count(meter, async { ring.get(key(name(n))).await.unwrap() }).await.hops);
    }
    let ring = rings[rings.len() - 1];
    let read = async || {
        for n in 0..REQUESTS {
            assert!(ring.get(key(name(n))).await.unwrap().1.is_some());
        }
    };
    read().await;
    let reads = count(meter, read()).await;
    let (records, write) = (cluster.archive.puts(), async {
        for n in 0..REQUESTS {
            ring.put(name(n)).await;
        }
    });
    let writes = count(meter, write).await;
    let records = (cluster.archive.puts() - records) as f64 / writes.seconds;

    let status = cluster.settle().await;
    let span = |load: fn(&crate::NodeStatus) -> usize| {
        let loads = || status.nodes.iter().map(load);
        format!("{} to {}", loads().min().unwrap(), loads().max().unwrap())
    };
    let each = |calls: Calls| {
        let raft = calls.raft - idle.raft / idle.seconds * calls.seconds;
        format!("{:.2} hops + {:.2} Raft", calls.hops / REQUESTS as f64, raft / REQUESTS as f64)
    };
    let rate = |calls: f64, of: Calls| calls / of.seconds / rings.len() as f64;
    let (mean, most) =
        (cold.iter().sum::<f64>() / REQUESTS as f64, cold.into_iter().fold(0.0, f64::max));
    let survey = crate::codec::encode(&ring.node().census(false).await.0).len();
    println!("{} nodes, {} ranges", rings.len(), status.ranges.len());
    println!("  a node keeps {} and leads {}", span(|node| node.replicas), span(|node| node.leads));
    println!("  calls a query: {}; a commit: {}", each(reads), each(writes));
    println!("  hops from an empty cache: {mean:.1}, at most {most}");
    let (pings, others) = (rate(idle.pings, idle), rate(idle.raft + idle.upkeep, idle));
    println!("  calls a second of an idle node: {pings:.0} pings, {others:.1} others");
    println!("  under writes: {:.0} polls a node and second", rate(writes.polls, writes));
    println!("  archive records a second: {records:.0}; a survey: {} KiB", survey / 1024);
}

#[tokio::test(start_paused = true)]
#[ignore = "a benchmark"]
async fn messages_at_3_30_and_300_nodes() {
    let (mut cluster, meter) = (Cluster::empty(1, small(4)), Meter::default());
    let shared = meter.clone();
    cluster.wrap = Box::new(move |transport| Arc::new(Metered(transport, shared.clone())));
    cluster.add("").await.unwrap();
    let mut keys = 0;
    while cluster.settle().await.ranges.len() < RANGES {
        // In no order, so that ranges split everywhere.
        let more = keys..keys + (keys / 2).clamp(4, RANGES / 4);
        keys = more.end;
        cluster.any().put_all(more.map(scattered)).await;
    }
    for nodes in [3, 30, 300] {
        grow(&mut cluster, nodes).await;
        measure(&cluster, &meter, keys).await;
    }
}
