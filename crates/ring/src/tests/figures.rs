//! Benchmarks of one node. Run them in a release build, with `--ignored --nocapture`.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use futures::future::join_all;

use super::registers::{Command, Registers, everything, key, scattered};
use crate::{Archive, Config, Error, RecordId, Ring, Scan, Storage};

/// Takes records and keeps none, so that only the ring is measured.
struct Sink;

#[async_trait::async_trait]
impl Archive for Sink {
    async fn put(&self, _: Bytes) -> Result<RecordId, Error> {
        Ok(RecordId(Bytes::new()))
    }

    async fn list(&self) -> Result<Vec<(RecordId, u64)>, Error> {
        Ok(Vec::new())
    }

    async fn read(&self, _: &RecordId, _: u64, _: u64) -> Result<Bytes, Error> {
        Err(Error::unavailable("nothing is kept"))
    }

    async fn delete(&self, _: &[RecordId]) -> Result<(), Error> {
        Ok(())
    }
}

/// Runs `work` for each number below `count`, on `tasks` tasks, and prints the rate.
async fn rate<F>(what: &str, ring: &Ring, count: usize, tasks: usize, work: fn(Ring, usize) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let began = Instant::now();
    let task = |first: usize| {
        let ring = ring.clone();
        tokio::spawn(async move {
            for n in (first..count).step_by(tasks) {
                work(ring.clone(), n).await;
            }
        })
    };
    join_all((0..tasks).map(task)).await.into_iter().for_each(Result::unwrap);
    println!("{what}: {:.0} a second", count as f64 / began.elapsed().as_secs_f64());
}

async fn fill(ring: Ring, n: usize, bytes: usize) {
    ring.run(key(n), Command::Swap(Some(vec![n as u8; bytes].into()))).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "a benchmark"]
async fn speed_of_one_node() {
    let folder = tempfile::tempdir().unwrap();
    let config = Config::new(Storage::folder(folder.path()), 1);
    let ring = Ring::create(config, Arc::new(Registers), Arc::new(Sink)).await.unwrap();
    rate("4 KiB commits, 1 writer", &ring, 2000, 1, |ring, n| fill(ring, scattered(n), 4096)).await;
    rate("4 KiB commits, 32 writers", &ring, 50_000, 32, |ring, n| fill(ring, scattered(n), 4096))
        .await;
    let query = |ring: Ring, n| async move {
        assert!(ring.get(key(scattered(n % 50_000))).await.unwrap().1.is_some())
    };
    rate("4 KiB queries, 1 reader", &ring, 200_000, 1, query).await;
    rate("200 B commits, 32 writers", &ring, 50_000, 32, |ring, n| fill(ring, n, 200)).await;
    let scan = |ring: Ring, _| async move {
        assert_eq!(
            ring.scan(Scan { limit: 1000, ..everything() }).await.unwrap().entries.len(),
            1000
        );
    };
    rate("scans of 1000 rows, 1 reader", &ring, 2000, 1, scan).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "a benchmark"]
async fn restart_with_five_million_items() {
    let folder = tempfile::tempdir().unwrap();
    let config = Config::new(Storage::folder(folder.path()), 1);
    let ring = Ring::create(config.clone(), Arc::new(Registers), Arc::new(Sink)).await.unwrap();
    rate("200 B commits, 512 writers", &ring, 5_000_000, 512, |ring, n| fill(ring, n, 200)).await;
    let ranges = ring.status().await.ranges;
    // As in a kill, the log is not checkpointed and redb is not closed.
    ring.halt();
    ring.node().tasks.wait().await;

    let began = Instant::now();
    let ring = Ring::open(config, Arc::new(Registers), Arc::new(Sink)).await.unwrap();
    for n in (0..5_000_000).step_by(49_999).chain([4_999_999]) {
        assert!(ring.get(key(n)).await.unwrap().1.is_some());
    }
    println!("{} ranges serve {:?} after a restart", ranges.len(), began.elapsed());
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    println!("{}", status.lines().find(|line| line.starts_with("VmHWM")).unwrap_or_default());
}
