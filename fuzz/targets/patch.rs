#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| itnt_tests::fuzz::patch(bytes));
