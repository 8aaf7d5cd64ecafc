//! The laws of an encoder.

use itnt_io::{Encoded, Encoder, Input, Kind};
use proptest::prelude::*;
use proptest::sample::Index;
use tt_core::{C64, ErrorKind, Layout, Options, Result, ensure, with_field};

use super::{agrees, hold};

/// Bytes that print as text.
#[derive(Clone)]
struct File(Vec<u8>);

impl std::fmt::Debug for File {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "b\"{}\"", self.0.escape_ascii())
    }
}

/// The example with a few runs of bytes replaced.
fn damaged(example: Vec<u8>) -> impl Strategy<Value = File> {
    let words = prop::sample::select(vec![
        "",
        " ",
        "\n",
        "0",
        "-",
        "-1",
        "1e999",
        "nan",
        "99999999999999999999",
        "1000000000000",
        "\0",
        "p",
    ]);
    let insert = prop_oneof![
        words.prop_map(|word| word.as_bytes().to_vec()),
        prop::collection::vec(any::<u8>(), 0..4)
    ];
    prop::collection::vec((any::<Index>(), prop_oneof![0..3usize, 0..300usize], insert), 0..4).prop_map(
        move |edits| {
            let mut bytes = example.clone();
            for (place, removed, inserted) in edits {
                let start = place.index(bytes.len() + 1);
                bytes.splice(start..bytes.len().min(start + removed), inserted);
            }
            File(bytes)
        },
    )
}

/// Checks: its example reads, and as a train agrees with the dense answer; a damaged file gives a result or an
/// error and never a panic; and the same file gives the same result.
pub fn check_encoder(encoder: &dyn Encoder) -> Result<()> {
    let name = format!("example.{}", encoder.extensions().first().unwrap_or(&""));
    let read = |file: &File| {
        let input = Input::from_bytes(&name, file.0.clone());
        encoder.detect(&input);
        encoder.encode(&input)
    };
    if let Some(example) = encoder.example() {
        hold("its example agrees with the dense answer", 1, Just(File(example.to_vec())), |file| {
            as_a_train(read(&file)?, encoder.kind())
        })?;
    }
    hold(
        "any file gives a result or an error, and the same each time",
        512,
        damaged(encoder.example().unwrap_or_default().to_vec()),
        |file| {
            let describe = |result: Result<Encoded>| match result {
                Err(error) if error.kind() == ErrorKind::Plugin => Err(error),
                Ok(Encoded::Array(array)) => Ok(format!("{array:?} {:?}", array.bytes())),
                other => Ok(format!("{other:?}")),
            };
            ensure!(describe(read(&file))? == describe(read(&file))?, "two readings differ");
            Ok(())
        },
    )
}

fn as_a_train(encoded: Encoded, kind: Kind) -> Result<()> {
    ensure!(
        matches!(encoded, Encoded::Problem(_)) == (kind == Kind::Problem),
        "it gives another kind of result than it declares"
    );
    match encoded {
        Encoded::Array(array) => {
            let field = array.compress(Layout::Interleaved, &Options::new())?.value;
            agrees(&with_field!(field, field => field.to_complex().to_dense())?, &array.values::<C64>())
        }
        Encoded::Problem(problem) => {
            let (landscape, mut got, mut want) =
                (problem.landscape(&Options::new())?, Vec::new(), Vec::new());
            for pattern in 0..64u64 {
                let bit = |site: usize| {
                    (pattern.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(site as u32 * 7) >> 63) as usize
                };
                let point: Vec<usize> = (0..landscape.sites()).map(bit).collect();
                let evaluation = problem.evaluate(
                    &point.iter().take(problem.variables()).map(|&digit| digit == 1).collect::<Vec<_>>(),
                )?;
                if evaluation.broken == 0 {
                    got.push(landscape.value(&point)?);
                    want.push(evaluation.objective.to_f64());
                }
            }
            agrees(&got, &want)
        }
        _ => Ok(()),
    }
}
