use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::body::REFS;

fn sum(algorithm: Algorithm, bytes: &[u8]) -> Checksum {
    let mut summer = Summer::new(algorithm);
    summer.update(bytes);
    summer.finish()
}

#[test]
fn checksums_have_their_published_check_values() {
    let check = |algorithm| hex::encode(sum(algorithm, b"123456789").value);
    assert_eq!(check(Algorithm::Crc32), "cbf43926");
    assert_eq!(check(Algorithm::Crc32c), "e3069283");
    assert_eq!(check(Algorithm::Crc64Nvme), "ae8b14860a799888");
}

#[test]
fn the_crcs_of_parts_combine_into_the_crc_of_the_whole() {
    for seed in inkfish_seeds::seeds(30) {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let parts: Vec<Vec<u8>> =
            (0..3).map(|_| (0..rng.random_range(0..9)).map(|_| rng.random()).collect()).collect();
        for algorithm in [Algorithm::Crc32, Algorithm::Crc32c, Algorithm::Crc64Nvme] {
            let sums: Vec<_> =
                parts.iter().map(|part| (sum(algorithm, part).value, part.len() as u64)).collect();
            let sums: Vec<_> = sums.iter().map(|(value, len)| (&value[..], *len)).collect();
            let combined = Checksum::of_parts(algorithm, ChecksumKind::FullObject, &sums);
            assert_eq!(combined, sum(algorithm, &parts.concat()), "seed {seed}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_completed_upload_reads_across_parts_and_leaves_no_reference_behind() {
    let fixture = Fixture::new(Settings::default()).await;
    let objects = fixture.objects().await;
    let id = objects.create_upload("key", plan()).await.unwrap();
    let (big, mut listed) = (limits::MIN_PART_LEN, Vec::new());
    // Part 7 is sent twice, and part 5 is left out.
    for (number, byte, len) in [(7, b'?', 9000), (2, b'a', big), (5, b'?', 9000), (7, b'b', 9000)] {
        let part =
            objects.put_part("key", id, number, &mut held(vec![byte; len as usize])).await.unwrap();
        listed.push(ListedPart { number, md5: Some(part.digests.md5), checksum: None });
    }
    let complete = |picks: &[usize]| {
        let parts = picks.iter().map(|&at| listed[at].clone()).collect();
        objects.complete("key", id, Completion { parts, ..Completion::default() })
    };
    assert_eq!(refusal(complete(&[3, 1]).await), Some(Refusal::InvalidPartOrder));
    assert_eq!(refusal(complete(&[1, 0]).await), Some(Refusal::InvalidPart(7)));
    assert_eq!(refusal(complete(&[2, 3]).await), Some(Refusal::PartTooSmall(5)));
    let version = complete(&[1, 3]).await.unwrap();
    assert_eq!(complete(&[1, 3]).await.unwrap(), version);
    assert_eq!(refusal(complete(&[1]).await), Some(Refusal::NoSuchUpload));

    let read = async |span| {
        bytes_of(objects.get("key", Read { span, ..Read::whole(None) }).await.unwrap()).await
    };
    assert_eq!(read(Span::Between(big - 2, big + 1)).await, b"aabb");
    assert_eq!(read(Span::Part(2)).await, [b'b'; 9000]);

    let references = async || {
        let mut count = 0;
        fixture.store.index.walk(REFS, |_, _, ()| count += 1).await.unwrap();
        count
    };
    assert!(references().await > 0);
    objects.delete("key", deletion(None)).await.unwrap();
    assert_eq!(references().await, 0);
}
