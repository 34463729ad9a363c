//! Oblivious buckets: what the network shows, and what faults leave behind.

use inkfish_shuffle::{Clock, Geometry};
use inkfish_stripe::GENERATION_SHELF;
use tokio::time::{sleep_until, timeout};

use super::*;
use crate::catalog::{Bucket, Kind};

const SLOT: usize = 4096;
const GENERATIONS: u64 = 8;

struct Rig {
    world: World,
    /// The first leads the bucket.
    nodes: Vec<Store>,
    bucket: Arc<Bucket>,
}

impl Rig {
    /// A bucket that holds objects 0 to 3, of one block each.
    async fn new(nodes: usize, disks: usize, clock: Clock) -> Rig {
        let geometry = Geometry::new(72 * SLOT as u64, SLOT as u64, 2).unwrap();
        assert_eq!(u64::from(geometry.generations()), GENERATIONS);
        let mut world = World::new(0, 0, 0);
        world.disks = (0..disks).map(|_| world.connector.add_remote(1 << 30)).collect();
        let first = world.create_with(Kind::Oblivious(ObliviousPlan { geometry, clock })).await;
        let bucket = first.catalog().await.unwrap().bucket(BUCKET).unwrap().clone();
        for n in 0..4 {
            put(&first, &n.to_string(), Value(n, SLOT)).await.unwrap();
        }
        let mut rig = Rig { world, nodes: vec![first], bucket };
        for _ in 1..nodes {
            rig.nodes.push(rig.world.join().await);
        }
        sleep(6 * SECOND).await;
        rig
    }

    /// A tick for each read.
    async fn read(&self, through: usize, times: u64) {
        for n in (0..times).map(|n| n % 4) {
            let read = get(&self.nodes[through], &n.to_string()).await;
            assert_eq!(read.unwrap(), Some(Value(n, SLOT)));
        }
        sleep(3 * SECOND).await;
    }

    async fn ticks(&self) -> u64 {
        self.nodes[0].oblivious_status(&self.bucket).await.unwrap().ticks
    }

    fn generations_on(&self, disk: usize) -> u64 {
        let shards = self.world.disk(disk).shards();
        shards.iter().filter(|shard| shard.name.shelf == GENERATION_SHELF).count() as u64
    }
}

/// Every packet between three nodes, while `request` is made now and then at one that does not
/// lead. Each run has the same seed, so any difference is the requests' doing.
fn wiretap(clock: Clock, request: impl AsyncFn(&Store, u64)) -> Vec<(Duration, String, usize)> {
    simulate(async {
        let rig = Rig::new(3, 3, clock).await;
        let began = Instant::now();
        *rig.world.network.tap.lock() = Some(Vec::new());
        for n in 0..4 {
            request(&rig.nodes[2], n).await;
            sleep_until(began + 3 * SECOND * (n as u32 + 1)).await;
        }
        let packets = rig.world.network.tap.lock().take().unwrap();
        let seen = |(at, from, to, len): Packet| (at - began, format!("{from} to {to}"), len);
        packets.into_iter().map(seen).collect()
    })
}

#[track_caller]
fn assert_alike(one: &[(Duration, String, usize)], other: &[(Duration, String, usize)]) {
    assert_eq!(one.iter().zip(other).enumerate().find(|(_, (a, b))| a != b), None);
    assert_eq!(one.len(), other.len());
}

async fn read(store: &Store, n: u64) {
    assert_eq!(get(store, &n.to_string()).await.unwrap(), Some(Value(n, SLOT)));
}

#[test]
fn on_demand_the_network_does_not_show_which_object_is_read() {
    let hot = wiretap(Clock::OnDemand, async |store, _| read(store, 0).await);
    assert_alike(&hot, &wiretap(Clock::OnDemand, read));
    assert!(hot != wiretap(Clock::OnDemand, async |_, _| ()));
}

#[test]
fn under_a_steady_clock_the_network_shows_nothing_of_any_request() {
    let clock = Clock::Steady(SECOND / 2);
    let idle = wiretap(clock, async |_, _| ());
    let write = async |store: &Store, n| put(store, "new", Value(n, 3 * SLOT)).await.unwrap();

    assert_alike(&idle, &wiretap(clock, read));
    assert_alike(&idle, &wiretap(clock, write));
    assert_alike(
        &idle,
        &wiretap(clock, async |store, n| delete(store, &n.to_string()).await.unwrap()),
    );
    // The check of keys that a request to an ordinary bucket makes.
    assert!(idle != wiretap(clock, async |store, _| drop(store.catalog().await)));
}

#[tokio::test(start_paused = true)]
async fn a_relay_and_then_the_leader_die_and_the_bucket_goes_on() {
    let mut rig = Rig::new(3, 3, Clock::OnDemand).await;
    rig.world.cut_power(1, &rig.nodes[1]).await;
    sleep(3 * SECOND).await;
    rig.read(2, 4).await;
    rig.nodes[1] = rig.world.restart(1).await;
    sleep(3 * SECOND).await;
    rig.world.cut_power(0, &rig.nodes[0]).await;
    rig.read(2, 4).await;
}

#[tokio::test(start_paused = true)]
async fn relays_free_a_disk_that_the_leader_does_not_reach() {
    let rig = Rig::new(3, 3, Clock::OnDemand).await;
    rig.nodes[0].stripes.site().unwrap().members[&disk_id(1)].set_offline(true).await;
    rig.read(0, 3 * GENERATIONS).await;
    assert!((1..=3 * GENERATIONS).contains(&rig.generations_on(1)));
}

#[tokio::test(start_paused = true)]
async fn a_tick_that_cannot_write_leaves_nothing_however_often_it_tries() {
    let rig = Rig::new(1, 3, Clock::OnDemand).await;
    let before = rig.world.stored_bytes();
    (1..3).for_each(|disk| rig.world.disk(disk).set_capacity(0));
    assert!(delete(&rig.nodes[0], "9").await.is_err());
    sleep(60 * SECOND).await;
    assert_eq!(rig.world.stored_bytes(), before);
    (1..3).for_each(|disk| rig.world.disk(disk).set_capacity(1 << 30));
    rig.read(0, 4).await;
}

#[tokio::test(start_paused = true)]
async fn a_rehearsed_restore_reads_what_it_found_while_the_original_ticks_in_bounded_space() {
    let mut rig = Rig::new(1, 3, Clock::OnDemand).await;
    let (copy, _) = rig.world.restore().await;
    rig.read(0, 10 * GENERATIONS).await;
    read(&copy, 2).await;
    assert!(rig.generations_on(0) <= 3 * GENERATIONS + 24, "{}", rig.generations_on(0));
}

#[tokio::test(start_paused = true)]
async fn a_revived_ledger_keeps_its_generations_and_is_reshuffled() {
    let rig = Rig::new(3, 3, Clock::OnDemand).await;
    let before = rig.ticks().await;
    rig.read(0, 1).await;
    for node in 1..3 {
        rig.world.cut_power(node, &rig.nodes[node]).await;
    }
    for node in &rig.nodes[1..] {
        rig.nodes[0].ring().remove_node(node.ring().id(), true).await.unwrap();
    }
    sleep(3 * SECOND).await;
    rig.read(0, 1).await;
    assert!(rig.ticks().await > before + GENERATIONS);

    // As a leader would that had seen them used up by commits which the revival lost.
    let live = rig.world.stored_stripes().into_iter().map(|stripe| vec![stripe]);
    rig.nodes[0].free_generations(rig.bucket.id, &Vec::from_iter(live), &mut 0).await.unwrap();
    rig.read(0, GENERATIONS).await;
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_is_given_up_frees_its_slots() {
    let rig = Rig::new(2, 3, Clock::Steady(SECOND)).await;
    for wait in 1..12 {
        let upload = put(&rig.nodes[1], "cut", Value(0, 2 * SLOT));
        timeout(SECOND / 4 * wait, upload).await.ok();
    }
    delete(&rig.nodes[1], "cut").await.unwrap();
    sleep(10 * SECOND).await;
    let status = rig.nodes[0].oblivious_status(&rig.bucket).await.unwrap();
    assert_eq!(status.used, 4 * SLOT as u64);
}

#[tokio::test(start_paused = true)]
async fn repair_gives_an_idle_bucket_the_redundancy_of_new_disks() {
    let mut rig = Rig::new(1, 1, Clock::OnDemand).await;
    for _ in 0..2 {
        rig.world.add_disk(&rig.nodes[0]).await;
    }
    rig.nodes[0].repair(&quiet()).await.unwrap();
    rig.world.disk(0).set_down(true);
    rig.read(0, GENERATIONS).await;
}

#[tokio::test(start_paused = true)]
async fn a_bucket_that_is_damaged_beyond_its_parity_can_be_deleted_by_force() {
    let rig = Rig::new(1, 1, Clock::OnDemand).await;
    let (store, disk) = (&rig.nodes[0], rig.world.disk(0));
    for shard in disk.shards().iter().filter(|shard| shard.name.shelf == GENERATION_SHELF) {
        (0..16).for_each(|slot| assert!(disk.corrupt(&shard.name, 200 + slot * SLOT as u64)));
    }
    assert!(matches!(get(store, "0").await, Err(object::Failure::Store(Error::Damaged(_)))));
    store.discard_bucket(&rig.bucket).await.unwrap();
    assert_eq!(rig.generations_on(0), 0);
}

#[tokio::test(start_paused = true)]
async fn a_growth_needs_room_on_the_disks_that_are_up_beside_other_growths() {
    let rig = Rig::new(1, 3, Clock::OnDemand).await;
    let (store, progress) = (&rig.nodes[0], quiet());
    let geometry = Geometry::new(2 << 20, SLOT as u64, 2).unwrap();
    // Enough for it at 2+1, and neither for two of it nor at 1+1.
    (0..3).for_each(|disk| rig.world.disk(disk).set_capacity(geometry.space() * 9 / 10));
    let grow = || store.grow_oblivious(&rig.bucket, geometry.capacity(), &progress);
    let another = || store.admit_oblivious(ObliviousPlan { geometry, clock: Clock::OnDemand });

    rig.world.disk(2).set_down(true);
    assert!(matches!(grow().await, Err(Error::Full(_))));
    rig.world.disk(2).set_down(false);
    another().await.unwrap();

    (0..3).for_each(|disk| rig.world.disk(disk).set_delay(SECOND / 4));
    let meanwhile = async {
        sleep(SECOND).await;
        another().await
    };
    let (grown, refused) = tokio::join!(grow(), meanwhile);
    assert!(grown.is_ok() && matches!(refused, Err(Error::Full(_))), "{grown:?} {refused:?}");
}
