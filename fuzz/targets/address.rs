#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| inkfish_disk::fuzz::address(text));
