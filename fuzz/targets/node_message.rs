#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| inkfish_ring::fuzz::message(input));
