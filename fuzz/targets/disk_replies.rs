#![no_main]

use inkfish_fuzz::block_on;

libfuzzer_sys::fuzz_target!(|input: &[u8]| block_on(inkfish_disk::fuzz::replies(input)));
