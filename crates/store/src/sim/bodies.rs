//! Long bodies, ranges and copies.

use futures::TryStreamExt;

use super::*;
use crate::limits::{READ_AHEAD, READ_STEP};
use crate::object::{Failure, Read, Span};

#[tokio::test(start_paused = true)]
async fn ranges_of_a_long_body_cross_its_stripes() {
    let (world, store) = World::small(6).await;
    let value = Value(1, (4 << 20) + 70_000);
    put(&store, "long", value).await.unwrap();
    assert_eq!(world.stored_stripes().len(), 2);
    let (objects, bytes) = (objects(&store).await.unwrap(), value.bytes());
    for (first, last) in [
        (0, 0),
        (2_097_151, 2_097_152),
        (4_194_303, 4_194_303),
        (4_000_000, 4_200_000),
        (4_194_304, 4_264_303),
    ] {
        let read = Read { span: Span::Between(first, last), ..Read::whole(None) };
        let pieces: Vec<_> =
            objects.get("long", read).await.unwrap().bytes.try_collect().await.unwrap();
        assert!(pieces.concat() == bytes[first as usize..=last as usize], "{first}..={last}");
    }
}

#[tokio::test(start_paused = true)]
async fn reads_ahead_finish_while_their_client_pauses() {
    let (world, store) = World::small(6).await;
    put(&store, "long", Value(1, 4 << 20)).await.unwrap();
    (0..6).for_each(|disk| world.disk(disk).set_delay(SECOND / 1000 * (1 + disk as u32)));
    let read = || (0..6).map(|disk| world.disk(disk).counts().bytes_read).sum::<u64>();
    let (objects, before) = (objects(&store).await.unwrap(), read());
    let mut bytes = objects.get("long", Read::whole(None)).await.unwrap().bytes;
    bytes.try_next().await.unwrap();
    sleep(SECOND).await;
    assert!(read() - before >= READ_AHEAD as u64 * u64::from(READ_STEP));
}

#[tokio::test(start_paused = true)]
async fn stalled_writers_shorten_other_stripes_but_stop_nobody() {
    let (world, store) = World::small(3).await;
    let _stalled = store.activity.spend_write_budget();
    put(&store, "key", Value(1, 1_000_000)).await.unwrap();
    assert_eq!(world.stored_stripes().len(), 4);
    assert_eq!(get(&store, "key").await.unwrap(), Some(Value(1, 1_000_000)));
}

#[tokio::test(start_paused = true)]
async fn with_too_few_disks_even_inline_objects_are_refused_and_the_old_one_stays() {
    let (world, store) = World::small(6).await;
    put(&store, "key", Value(1, 100)).await.unwrap();
    (0..4).for_each(|disk| world.disk(disk).set_down(true));
    sleep(3 * SECOND).await;
    for len in [100, 100_000] {
        assert!(matches!(
            put(&store, "key", Value(2, len)).await,
            Err(Failure::Store(Error::Unavailable(_)))
        ));
    }
    assert_eq!(get(&store, "key").await.unwrap(), Some(Value(1, 100)));
}
