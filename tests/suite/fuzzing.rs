//! The fuzz targets on seeded mutations of their corpus.

use itnt_tests::{fuzz, root};

const WORDS: [&[u8]; 16] = [
    b"0",
    b"-",
    b"\n",
    b" ",
    b",",
    b"\"",
    b"(",
    b")",
    b"^",
    b"1e308",
    b"1e-320",
    b"%",
    b"\0",
    b"\xff\xff\xff\x7f",
    b"18446744073709551615",
    b"\xc3\xa9",
];

fn mutated(seeds: &[Vec<u8>], rng: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = rng.choice(seeds).unwrap().clone();
    for _ in 0..rng.usize(..4) {
        let (start, other) = (rng.usize(..=bytes.len()), rng.choice(seeds).unwrap());
        let piece = match rng.usize(..3) {
            0 => vec![rng.u8(..)],
            1 => rng.choice(WORDS).unwrap().to_vec(),
            _ => other.iter().skip(rng.usize(..other.len())).take(rng.usize(..12)).copied().collect(),
        };
        let removed = if rng.bool() { piece.len() } else { rng.usize(..3) };
        bytes.splice(start..bytes.len().min(start + removed), piece);
    }
    bytes
}

fn survives(name: &str, target: fn(&[u8]), cases: u32) {
    let entries = std::fs::read_dir(root().join("fuzz/seeds").join(name)).unwrap();
    let mut seeds: Vec<Vec<u8>> =
        entries.map(|entry| std::fs::read(entry.unwrap().path()).unwrap()).collect();
    seeds.sort();
    let mut rng = fastrand::Rng::with_seed(1);
    for bytes in seeds.iter().cloned().chain((0..cases).map(|_| mutated(&seeds, &mut rng))) {
        assert!(std::panic::catch_unwind(|| target(&bytes)).is_ok(), "b\"{}\"", bytes.escape_ascii());
    }
}

#[test]
fn problems() {
    survives("problem", fuzz::problem, 10_000);
}

#[test]
fn fields() {
    survives("field", fuzz::field, 10_000);
}

#[test]
fn trains() {
    survives("train", fuzz::train, 10_000);
}

#[test]
fn patches() {
    survives("patch", fuzz::patch, 10_000);
}

#[test]
fn expressions() {
    survives("expression", fuzz::expression, 3000);
}
