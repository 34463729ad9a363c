//! Disks that tamper, and members that overstep their roles.

use std::collections::BTreeSet;

use aws_lc_rs::signature::Ed25519KeyPair;
use inkfish_disk::slots::{Accept, Ballot, Position, Slots};

use super::world::{BLOCK, Mood, contents, name, published, stir};
use crate::quorum::Rotten;
use crate::root::{Root, RootSlot};
use crate::slot::{Content, SlotSeal};
use crate::{Error, Member, Role, catalogue, format};

#[tokio::test(start_paused = true)]
async fn tampering_beyond_all_tolerance_gives_an_error_or_the_right_bytes() {
    let (old, new) = (contents(0, 9 * BLOCK), contents(1, 9 * BLOCK));
    let (mut errors, mut successes) = (0, 0);
    for seed in 0..24 {
        let (world, mut writer, mut reader) = published(seed, 1, &old).await;
        let before = world.snapshot(0);
        writer.put(&name("file"), &new).await.unwrap();
        reader.list(None).await.unwrap();
        world.with_slots(0, |slots| {
            for _ in 0..2 << (seed % 8) {
                let [a, b] = [(); 2].map(|()| world.below(slots.len() as u64) as usize);
                match seed / 8 {
                    0 => slots[a].value = contents(seed, slots[a].value.len()).into(),
                    1 => slots.swap(a, b),
                    _ => slots[a] = before[a].clone(),
                }
            }
        });
        match reader.get(&name("file")).await {
            Ok(bytes) if bytes == new => successes += 1,
            Err(Error::Damaged(_)) => errors += 1,
            other => panic!("seed {seed}: {:?}", other.map(|bytes| bytes == old)),
        }
    }
    assert!(errors > 0 && successes > 0);
}

#[tokio::test(start_paused = true)]
async fn after_a_rollback_of_every_disk_the_writer_repairs_and_names_what_is_lost() {
    let (world, mut writer, mut reader) = published(4, 1, b"kept").await;
    let before = world.snapshot(0);
    writer.put(&name("late"), b"lost").await.unwrap();
    reader.list(None).await.unwrap();
    world.roll_back(0, &before);
    assert!(reader.list(None).await.unwrap_err().to_string().contains("rolled back"));

    assert_eq!(writer.rescan().await.unwrap().lost_files, [name("late")]);
    assert!(matches!(reader.list(None).await, Err(Error::NeedsRescan)));
    assert_eq!(reader.rescan().await.unwrap().lost_files, [name("late")]);
    assert_eq!(reader.get(&name("file")).await.unwrap(), b"kept");
}

#[tokio::test(start_paused = true)]
async fn a_rescan_mends_a_disk_so_that_another_may_die() {
    let (world, _, mut reader) = published(5, 3, b"text").await;
    world.with_slots(0, |slots| slots.iter_mut().for_each(|slot| slot.value = "rot".into()));
    *world.disks[0].mood.lock() = Mood::Slow;
    reader.rescan().await.unwrap();
    assert!(reader.disks()[0].altered_slots > 0);
    assert_eq!(world.unsealed(0), world.unsealed(1));
    *world.disks[1].mood.lock() = Mood::Down;
    assert_eq!(reader.get(&name("file")).await.unwrap(), b"text");
    *world.disks[2].mood.lock() = Mood::Down;
    assert!(matches!(reader.get(&name("file")).await, Err(Error::Unavailable(_))));
}

/// Changes slots as a member with the keys can.
async fn forge(member: &mut Member, change: impl Fn(&mut Content)) {
    for position in (0..member.quorum.array.slots).map(Position) {
        let positions = [position].into();
        let mut slots =
            member.quorum.read(&positions, Rotten::Skip, &mut member.rng).await.unwrap();
        change(slots.get_mut(&position).unwrap().writable().unwrap());
        member.quorum.write(&mut slots).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_can_forge_neither_a_file_nor_the_root() {
    let (world, mut writer, mut forger) = published(6, 1, b"pay ada").await;
    let mut victim = world.invite(&mut writer, Role::Reader).await;
    assert!(matches!(forger.put(&name("file"), b"pay eve").await, Err(Error::Denied(_))));

    let (key, block) = (forger.ticket.content_key().unwrap(), writer.catalogue.blocks[0].id);
    let forged = key.seal(&catalogue::context(block), b"pay eve");
    forge(&mut forger, |content| match content {
        Content::Copy(tag, bytes) if tag.id == block => *bytes = forged.clone().into(),
        _ => {}
    })
    .await;
    assert!(matches!(victim.get(&name("file")).await, Err(Error::Damaged(_))));
    assert_eq!(victim.rescan().await.unwrap().lost_files, [name("file")]);

    let mut slot = RootSlot::default();
    let root = Root { edition: writer.state.root.edition.next(), ..writer.state.root.clone() };
    slot.sign(&root, &Ed25519KeyPair::from_seed_unchecked(key.expose()).unwrap());
    forge(&mut forger, |content| *content = Content::Root(format::encode(&slot).into())).await;
    assert!(
        victim.list(None).await.unwrap_err().to_string().contains("no root that the writer signed")
    );
}

#[tokio::test(start_paused = true)]
async fn a_member_cannot_make_the_root_outgrow_its_slot() {
    let (_world, mut writer, mut hostile) = published(11, 1, b"text").await;
    let key = writer.ticket.writer;
    forge(&mut hostile, |content| {
        let Content::Root(bytes) = content else { return };
        let (mut slot, _) = RootSlot::open(bytes, &key).unwrap().unwrap();
        slot.visits.resize((BLOCK + 40 - bytes.len()) / 2, Default::default());
        *bytes = format::encode(&slot).into();
    })
    .await;
    writer.invite(Role::Reader, None).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_stirrer_sees_neither_names_nor_contents_nor_their_lengths() {
    let (world, mut writer, _) = published(14, 1, b"text").await;
    writer.put(&name("very secret"), b"very secret").await.unwrap();
    let mut lengths = BTreeSet::new();
    for (_, content) in world.unsealed(0) {
        let (Content::Copy(_, bytes) | Content::Root(bytes)) = &content else { continue };
        assert!(!bytes.windows(11).any(|window| window == b"very secret"));
        let (map, root) = (&writer.state.map, &writer.state.root);
        let is_sealed = |id| map.is_listed(id) && root.block_pages.iter().all(|page| page.id != id);
        lengths.extend(content.tag().filter(|tag| is_sealed(tag.id)).map(|_| bytes.len()));
    }
    assert_eq!(lengths, [writer.ticket.geometry.sealed_block_len()].into());
}

#[tokio::test(start_paused = true)]
async fn one_intact_copy_is_enough_whichever_it_is() {
    let (world, _, mut reader) = published(15, 1, b"text").await;
    stir(&mut reader, 100).await;
    let id = reader.catalogue.blocks[0].id;
    let holds =
        |at: &Position| world.unsealed(0)[at.0 as usize].1.tag().is_some_and(|t| t.id == id);
    let mut places: Vec<_> = reader.state.map.places(id).iter().map(|at| at.position).collect();
    places.retain(holds);
    assert!(places.len() > 3);
    // Neither the coldest, the lowest nor the highest.
    let height = |at: &Position| world.unsealed(0)[at.0 as usize].1.tag().unwrap().height;
    let mut others = places[1..].to_vec();
    others.sort_by_key(height);
    for rotten in places.iter().filter(|at| **at != others[1]) {
        world.with_slots(0, |slots| slots[rotten.0 as usize].value = "rot".into());
    }
    assert_eq!(reader.get(&name("file")).await.unwrap(), b"text");
}

#[tokio::test(start_paused = true)]
async fn a_block_is_not_called_damaged_while_a_disk_that_has_it_is_down() {
    let (world, writer, mut reader) = published(16, 3, b"text").await;
    let id = writer.catalogue.blocks[0].id;
    for (at, content) in world.unsealed(0) {
        if content.tag().is_some_and(|tag| tag.id == id) {
            world.with_slots(0, |slots| slots[at.0 as usize].value = "rot".into());
        }
    }
    *world.disks[1].mood.lock() = Mood::Down;
    assert!(matches!(reader.get(&name("file")).await, Err(Error::Unavailable(_))));
    *world.disks[1].mood.lock() = Mood::Honest;
    assert_eq!(reader.get(&name("file")).await.unwrap(), b"text");
}

/// Another member's swap was promised by disks 0 and 2, and is stored on 2, which garbles it. If
/// disk 1 then accepts it, it has succeeded, and a scan that read the slot before must not undo it.
#[tokio::test(start_paused = true)]
async fn a_scan_does_not_let_a_liar_undo_a_swap() {
    let (world, _, mut scanner) = published(17, 3, b"text").await;
    let (position, ballot) = (Position(9), Ballot { round: 50, nonce: 1 });
    world.with_slots(0, |slots| slots[9].acceptor.promised = ballot);
    world.with_slots(2, |slots| assert!(slots[9].acceptor.accept(ballot)));

    let (quorum, positions) = (&mut scanner.quorum, [position].into());
    let mut slots = quorum.read(&positions, Rotten::Salvage, &mut scanner.rng).await.unwrap();
    let seal = SlotSeal::new(scanner.ticket.slot_key(), &scanner.ticket.geometry);
    let offer = Accept { position, ballot, value: seal.seal(position, ballot, &Content::Empty) };
    assert_eq!(world.disks[1].accept(quorum.array, vec![offer]).await, Ok(vec![false]));
    quorum.write(&mut slots).await;
    assert!(slots[&position].swapped);
}

#[tokio::test(start_paused = true)]
async fn a_repair_from_an_old_backup_uses_no_id_again() {
    let (world, mut writer, _) = published(18, 1, b"text").await;
    let backup = world.writer.records.lock().clone();
    for version in 0..2 {
        writer.put(&name(version), &contents(version, 9 * BLOCK)).await.unwrap();
    }
    *world.writer.records.lock() = backup;
    world.with_slots(0, |slots| slots[0].value = "rot".into());
    let mut writer = world.open(&world.writer);
    writer.rescan().await.unwrap();
    writer.put(&name("new"), &contents(2, 9 * BLOCK)).await.unwrap();
    assert!(writer.get(&name("new")).await.unwrap() == contents(2, 9 * BLOCK));
}

#[tokio::test(start_paused = true)]
async fn the_writers_rescan_saves_a_block_whose_only_full_copy_has_rotted() {
    let (world, mut writer, mut reader) = published(19, 1, b"text").await;
    writer.invite(Role::Stirrer, None).await.unwrap();
    stir(&mut reader, 100).await;
    let first = reader.catalogue.blocks[0].places[0].position;
    world.with_slots(0, |slots| slots[first.0 as usize].value = "rot".into());
    assert_eq!(reader.rescan().await.unwrap().endangered_blocks, 1);
    assert_eq!(writer.rescan().await.unwrap(), Default::default());
    for version in 0..20 {
        writer.put(&name("other"), &contents(version, 60 * BLOCK)).await.unwrap();
    }
    assert!(matches!(reader.list(None).await, Err(Error::NeedsRescan)));
    assert_eq!(reader.rescan().await.unwrap(), Default::default());
    assert_eq!(reader.get(&name("file")).await.unwrap(), b"text");
}

#[tokio::test(start_paused = true)]
async fn a_scan_that_cannot_read_a_slot_keeps_what_the_map_knew_of_it() {
    let (world, mut writer, mut reader) = published(20, 3, b"text").await;
    for _ in 0..3 {
        stir(&mut writer, 200).await;
        stir(&mut reader, 200).await;
    }
    for at in reader.state.map.places(reader.catalogue.blocks[0].id) {
        world.with_slots(0, |slots| slots[at.position.0 as usize].value = "rot".into());
    }
    *world.disks[1].mood.lock() = Mood::Down;
    let found = reader.rescan().await.unwrap();
    assert!(found.unreadable_slots > 0 && found.lost_files.is_empty());
    *world.disks[1].mood.lock() = Mood::Honest;
    assert_eq!(reader.get(&name("file")).await.unwrap(), b"text");
}
