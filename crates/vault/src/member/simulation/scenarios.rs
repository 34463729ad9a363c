//! Particular stories, in the simulator's world.

use super::invariant;
use super::world::{BLOCK, Call, Folder, World, contents, name, published, stir};
use crate::limits::MAX_MEMBERS;
use crate::member::{Contents, Upload};
use crate::root::ROOT;
use crate::{Buffer, Error, Member, Role};

/// With `INKFISH_SEEDS` set, it sleeps through 100,000 accesses.
#[tokio::test(start_paused = true)]
async fn a_reader_that_slept_reads_everything_with_no_rescan() {
    let mut files = vec![contents(0, 20 * BLOCK), Vec::new(), Vec::new()];
    let (world, mut writer, mut sleeper) = published(1, 1, &files[0]).await;
    let mut stirrer = world.invite(&mut writer, Role::Stirrer).await;
    for _ in 0..3 {
        for member in [&mut writer, &mut sleeper, &mut stirrer] {
            stir(member, 200).await;
        }
    }
    let mut accesses = 0;
    while accesses < if inkfish_seeds::is_long() { 100_000 } else { 3000 } {
        let file = 1 + world.below(2) as usize;
        files[file] = contents(accesses, world.below(20 * BLOCK as u64) as usize);
        writer.put(&name(file), &files[file]).await.unwrap();
        accesses += writer.accesses + stir(&mut writer, 200).await + stir(&mut stirrer, 200).await;
    }
    println!("slept through {accesses} accesses");
    for (name, file) in [name("file"), name(1), name(2)].iter().zip(files) {
        assert!(sleeper.get(name).await.unwrap() == file);
    }
}

#[tokio::test(start_paused = true)]
async fn put_get_and_stir_show_the_disks_the_same_shape() {
    let file = contents(0, 30 * BLOCK);
    let (world, mut writer, mut reader) = published(3, 1, &file).await;
    let mut stirrer = world.invite(&mut writer, Role::Stirrer).await;
    let shape = || {
        let calls: Vec<Call> = world.disks[0].trace.lock().replace(Vec::new()).unwrap_or_default();
        let wave = |pair: &[Call]| {
            let [(false, read), (true, written)] = pair else { panic!("not a read, then a write") };
            assert!(read.iter().map(|slot| slot.0).eq(written.iter().map(|slot| slot.0)));
            assert!(written.iter().all(|slot| slot.1 == written[0].1));
            (read[0].0 == ROOT.0, read.len(), written[0].1)
        };
        calls.chunks(2).map(wave).collect::<Vec<_>>()
    };
    shape();
    writer.put(&name("file"), &file).await.unwrap();
    let put = (shape(), writer.accesses);
    reader.get(&name("file")).await.unwrap();
    let get = (shape(), reader.accesses);
    stir(&mut stirrer, 0).await;
    shape();
    for (seen, accesses) in [put, get] {
        stir(&mut stirrer, accesses).await;
        assert_eq!(shape(), seen);
    }
}

#[tokio::test(start_paused = true)]
async fn blocks_leave_their_first_slots_once_an_absent_member_is_retired() {
    let (_world, mut writer, mut absent) = published(7, 1, &contents(0, 8 * BLOCK)).await;
    let have_moved = |writer: &Member| {
        let map = &writer.state.map;
        map.listed().iter().all(|id| map.places(*id).iter().all(|place| place.height > 0))
    };
    stir(&mut writer, 300).await;
    assert!(!have_moved(&writer));
    writer.retire("reader-1").await.unwrap();
    stir(&mut writer, 1000).await;
    assert!(have_moved(&writer));
    assert!(matches!(absent.list(None).await, Err(Error::Denied(_))));
}

#[tokio::test(start_paused = true)]
async fn seats_run_out_with_a_clear_error() {
    let (world, mut writer, _) = published(8, 1, b"text").await;
    for _ in 3..MAX_MEMBERS {
        writer.invite(Role::Stirrer, None).await.unwrap();
    }
    let mut last = world.invite(&mut writer, Role::Reader).await;
    assert_eq!(last.get(&name("file")).await.unwrap(), b"text");
    assert!(matches!(writer.invite(Role::Reader, None).await, Err(Error::Full(_))));
}

#[tokio::test(start_paused = true)]
async fn of_two_copies_of_the_writer_only_the_later_publishes() {
    let (world, mut first, mut reader) = published(9, 1, b"old").await;
    let draft = first.draft().await.unwrap();
    let mut second = world.open(&Folder::new(world.writer.ticket.clone()));
    second.settle_in().await.unwrap();
    second.put(&name("file"), b"new").await.unwrap();
    assert!(draft.publish(false).await.is_err());
    assert_eq!(reader.get(&name("file")).await.unwrap(), b"new");
}

#[tokio::test(start_paused = true)]
#[should_panic(expected = "share no true position")]
async fn the_checker_notices_a_map_that_was_lost() {
    let world = World::new(10, 16, 1).await;
    let mut writer = world.open(&world.writer);
    writer.put(&name("file"), b"text").await.unwrap();
    stir(&mut writer, 300).await;
    invariant::check(&world, &[Folder::new(writer.ticket.clone())]);
}

/// A library's user must be able to run any command in a task of its own.
#[tokio::test(start_paused = true)]
async fn commands_can_be_spawned() {
    let (_world, mut writer, _) = published(12, 1, b"text").await;
    let dir = tempfile::tempdir().unwrap();
    let commands = async move {
        writer.get_path(&name("file"), dir.path()).await?;
        writer.put_path(&name("folder"), dir.path()).await?;
        writer.remove(&name("file")).await?;
        writer.invite(Role::Stirrer, None).await?;
        writer.retire("stirrer-2").await?;
        writer.stir(1, &mut Buffer::new(1)?).await?;
        writer.rescan().await?;
        writer.get(&name("folder/file")).await
    };
    assert_eq!(tokio::spawn(commands).await.unwrap().unwrap(), b"text");
}

#[tokio::test(start_paused = true)]
async fn a_block_that_scattered_files_share_is_not_fetched_for_each() {
    let (_world, mut writer, mut reader) = published(13, 1, b"text").await;
    let file = |n| {
        let contents = Contents::Stream(Box::new(&b"old"[..]));
        (name(format!("folder/{n:02}")), Upload::File { len: 3, executable: false, contents })
    };
    let folder = [(name("folder"), Upload::Folder)].into_iter().chain((0..40).map(file));
    writer.write(&name("folder"), folder.collect()).await.unwrap();
    for n in (0..40).step_by(2) {
        writer.put(&name(format!("folder/{n:02}")), b"new").await.unwrap();
    }
    reader.list(None).await.unwrap();
    let dir = tempfile::tempdir().unwrap();
    reader.get_path(&name("folder"), dir.path()).await.unwrap();
    assert!(reader.accesses <= 28, "{} accesses for 21 blocks", reader.accesses);
    for n in 0..40 {
        let text = std::fs::read_to_string(dir.path().join(format!("{n:02}"))).unwrap();
        assert_eq!(text, ["new", "old"][n % 2]);
    }
}
