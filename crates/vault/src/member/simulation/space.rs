//! Only files fill a vault: a member that is away holds neither slots nor room in the catalogue.

use super::world::{BLOCK, Folder, World, contents, name, published, stir};
use crate::catalogue::Item;
use crate::member::Upload;
use crate::{Error, Member, Role};

/// How many slots the writer may not overwrite.
fn held(world: &World, writer: &Member) -> usize {
    let tags = world.unsealed(0).into_iter().filter_map(|(at, slot)| Some((at, slot.tag()?)));
    tags.filter(|(at, tag)| !writer.state.map.may_overwrite(*at, *tag)).count()
}

#[tokio::test(start_paused = true)]
async fn a_full_vault_loses_nothing_and_absent_members_hold_no_slots() {
    let (world, mut writer, mut gone) = published(2, 1, &contents(0, 64 * BLOCK)).await;
    let mut stirrer = world.invite(&mut writer, Role::Stirrer).await;
    // One leaves when copies are at every stage of filling, and one never comes.
    for _ in 0..3 {
        for member in [&mut gone, &mut writer, &mut stirrer] {
            stir(member, 200).await;
        }
    }
    let mut never_came = world.invite(&mut writer, Role::Reader).await;
    for version in 1..4 {
        stir(&mut stirrer, 300).await;
        stir(&mut writer, 800).await;
        assert_eq!(held(&world, &writer), writer.state.map.listed().len());
        writer.put(&name("file"), &contents(version, 64 * BLOCK)).await.unwrap();
        assert!(matches!(writer.put(&name("more"), b"!").await, Err(Error::Full(_))));
    }
    for absent in [&mut gone, &mut never_came] {
        assert!(absent.get(&name("file")).await.unwrap() == contents(3, 64 * BLOCK));
    }
    writer.remove(&name("file")).await.unwrap();
    writer.put(&name("more"), b"!").await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn names_take_the_room_of_a_map_that_waits_for_a_newcomer() {
    let (world, file) = (World::new(3, 640, 1).await, contents(0, 620 * BLOCK));
    let mut writer = world.open(&world.writer);
    writer.put(&name("file"), &file).await.unwrap();
    // While it is away no copy fills, so the writer's map grows.
    writer.invite(Role::Stirrer, None).await.unwrap();
    stir(&mut writer, 2500).await;

    // As many long names as the catalogue has room for.
    let (top, long) = (name("top"), "n".repeat(240));
    let nth = |n: usize| name(format!("top/{n:04}/{long}/{long}/{long}/{long}"));
    let max_pages = writer.ticket.geometry.max_pages();
    let overflows = |count: usize| {
        let mut catalogue = writer.catalogue.clone();
        catalogue.names.extend((0..count).map(nth).chain([top.clone()]).map(|n| (n, Item::Folder)));
        catalogue.encode(BLOCK).iter().map(Vec::len).sum::<usize>() > max_pages - max_pages / 8
    };
    let room = Vec::from_iter(1..2500).partition_point(|&count| !overflows(count));
    let folders = |count| {
        let names = [top.clone()].into_iter().chain((0..count).map(nth));
        names.map(|name| (name, Upload::Folder)).collect()
    };

    let late = Folder::new(writer.invite(Role::Reader, None).await.unwrap().1);
    assert!(writer.state.root.block_pages.len() > 1);
    writer.write(&top, folders(room)).await.unwrap();
    assert!(matches!(writer.write(&top, folders(room + 40)).await, Err(Error::Full(_))));

    let mut late = world.open(&late);
    assert!(matches!(late.list(None).await, Err(Error::NeedsRescan)));
    late.settle_in().await.unwrap();
    assert!(late.get(&name("file")).await.unwrap() == file);
    assert_eq!(late.list(Some(&top)).await.unwrap().len(), room + 1);
}
