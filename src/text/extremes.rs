//! Outside text at its worst, for property tests of parsers.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

const NUMBERS: &str = "0 1 2 7 12 24 30 59 60 80 0.5 1,5 -1 -0 -0.0 +1 255 256 366 65535 65536 2026 9999 262142 \
    +262142 -262143 4294967295 4294967296 9223372036854775807 -9223372036854775808 18446744073709551615 \
    18446744073709551616 1000 1000000000 0.000000001 0.9999999999999999999 1e308 -1e308 1e309 1e-308 5e-324 \
    NaN nan inf -inf Infinity null ٣ ½";

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(10), failure_persistence: None, ..Default::default() }
}

/// One of `forms`, with a number in place of each `@`. About half of the numbers are ordinary.
pub fn text(forms: &'static [&'static str]) -> impl Strategy<Value = String> {
    let number = prop_oneof![select(Vec::from_iter(NUMBERS.split(' '))).prop_map(str::to_owned), "[012]?[0-9]"];
    (select(forms), prop::collection::vec(number, 6))
        .prop_map(|(form, numbers)| numbers.iter().fold(form.to_owned(), |text, number| text.replacen('@', number, 1)))
}

/// Like `text`, and at times cut off, not UTF-8, or nested deeply.
pub fn bytes(forms: &'static [&'static str]) -> impl Strategy<Value = Vec<u8>> {
    (text(forms), 0..16, any::<Index>(), any::<u8>()).prop_map(|(text, damage, place, byte)| {
        let place = place.index(text.len() + 1);
        let (head, tail) = text.as_bytes().split_at(place);
        match damage {
            0 => head.to_vec(),
            1 => [head, &[byte], tail].concat(),
            2 => [head, b"\xff\xc3", tail].concat(),
            3 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            4 => [head, "[".repeat(3900).as_bytes(), tail].concat(),
            5 => [r#"{"value":"#.repeat(400).as_bytes(), head, tail].concat(),
            _ => text.into_bytes(),
        }
    })
}
