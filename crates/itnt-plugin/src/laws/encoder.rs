//! The laws of an encoder.

use itnt_io::{Encoded, Encoder, Input, Kind, Sample};
use proptest::prelude::*;
use proptest::sample::Index;
use tt_core::{C64, ErrorKind, Layout, Options, Result, ensure, with_field};

use super::findings::{Case, Findings};
use super::{AGREEMENT, agrees};

/// The most values or assignments of a result that are compared one by one.
const MAX_COMPARED: usize = 1 << 16;
/// The most places at which a file is changed or cut.
const MAX_PLACES: usize = 256;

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

pub fn check(encoder: &dyn Encoder, findings: &mut Findings) {
    let reader = Reader(encoder);
    let samples = encoder.samples();
    let files = samples.iter().map(|sample| &sample.file[..]).chain(encoder.example());
    let mut files: Vec<File> = files.map(|bytes| File(bytes.to_vec())).collect();
    files.dedup_by(|a, b| a.0 == b.0);
    let each_file = |findings: &mut Findings, law, test: &dyn Fn(&File) -> Result<Case>| {
        if files.is_empty() {
            return findings.skip(law, "it gives no sample and no example");
        }
        // Shrinking a file would only make it invalid, so each is one case, and the error names it.
        findings.hold(law, 1, Just("its own files"), |_| {
            let cases =
                files.iter().map(|file| test(file).map_err(|error| error.within(format!("{file:?}"))));
            Ok(cases
                .collect::<Result<Vec<_>>>()?
                .into_iter()
                .min_by_key(|&case| case != Case::Held)
                .unwrap_or(Case::Held))
        });
    };
    each_file(findings, "its samples have their expected values", &|file| {
        let sample = samples.iter().find(|sample| sample.file == file.0);
        sample.map_or(Ok(Case::DoesNotApply("it gives no expected values")), |sample| reader.matches(sample))
    });
    each_file(findings, "its example agrees with the dense answer", &|file| {
        as_a_train(reader.read(&file.0)?, encoder.kind()).map(|()| Case::Held)
    });
    let first = files.first().map_or(Vec::new(), |file| file.0.clone());
    findings.hold(
        "any file gives a result or an error, and the same each time",
        512,
        damaged(first.clone()),
        |file| {
            let before = reader.describe(&file.0)?;
            reader.describe(&first)?;
            ensure!(before == reader.describe(&file.0)?, "two readings differ");
            Ok(Case::Held)
        },
    );
    if files.is_empty() {
        findings.hold("the result depends on the file", 1, Just("three unlike files"), |_| {
            reader.tells_files_apart()
        });
    } else {
        each_file(findings, "the result depends on the file", &|file| reader.notices_changes(&file.0));
    }
    each_file(findings, "a cut-off file is not filled up in silence", &|file| reader.notices_cuts(&file.0));
}

/// A result as numbers.
struct Content {
    shape: Vec<u64>,
    values: Vec<f64>,
}

impl Content {
    /// None if it is too large to compare.
    fn of(encoded: &Encoded) -> Result<Option<Self>> {
        let shape = match encoded {
            Encoded::Array(array) => array.shape(),
            Encoded::Field(field) => field.grid().axes().iter().map(tt_core::Axis::points).collect(),
            Encoded::Problem(problem) => vec![2; problem.variables()],
            _ => return Ok(None),
        };
        let points = shape.iter().fold(1usize, |points, &len| points.saturating_mul(len as usize));
        let values = match encoded {
            _ if points > MAX_COMPARED => return Ok(None),
            Encoded::Array(array) => array.values(),
            Encoded::Field(any) => {
                with_field!(any, field => field.to_complex().to_dense())?.iter().map(|z| z.re).collect()
            }
            Encoded::Problem(problem) => {
                let objective = |bits: usize| {
                    let assignment: Vec<bool> =
                        (0..shape.len()).rev().map(|place| bits >> place & 1 == 1).collect();
                    let evaluation = problem.evaluate(&assignment)?;
                    Ok(if evaluation.broken == 0 { evaluation.objective.to_f64() } else { f64::NAN })
                };
                (0..points).map(objective).collect::<Result<_>>()?
            }
            _ => return Ok(None),
        };
        Ok(Some(Self { shape, values }))
    }
}

fn is_near(got: f64, want: f64) -> bool {
    got == want
        || got.is_nan() && want.is_nan()
        || (got - want).abs() <= AGREEMENT * want.abs().max(AGREEMENT)
}

/// Places spread evenly over a file.
fn places(len: usize) -> impl Iterator<Item = usize> {
    (0..len).step_by(len.div_ceil(MAX_PLACES).max(1))
}

struct Reader<'a>(&'a dyn Encoder);

impl Reader<'_> {
    fn input(&self, file: &[u8]) -> Input {
        Input::from_bytes(format!("example.{}", self.0.extensions().first().unwrap_or(&"")), file.to_vec())
    }

    fn read(&self, file: &[u8]) -> Result<Encoded> {
        let input = self.input(file);
        self.0.detect(&input);
        self.0.encode(&input)
    }

    /// The whole result as text, or none if the file is refused. A panic or malformed data is an error.
    fn describe(&self, file: &[u8]) -> Result<Option<String>> {
        match self.read(file) {
            Err(error) if error.kind() == ErrorKind::Plugin => Err(error),
            Err(_) => Ok(None),
            Ok(Encoded::Array(array)) => Ok(Some(format!("{array:?} {:?}", array.bytes()))),
            Ok(Encoded::Field(any)) => {
                Ok(Some(with_field!(any, field => format!("{:?}", field.train().cores()))))
            }
            Ok(other) => Ok(Some(format!("{other:?}"))),
        }
    }

    fn matches(&self, sample: &Sample) -> Result<Case> {
        let Some(got) = Content::of(&self.read(&sample.file)?)? else {
            return Ok(Case::DoesNotApply("its samples are too large"));
        };
        ensure!(
            got.shape == sample.shape,
            "it reads the shape {:?}, and should read {:?}",
            got.shape,
            sample.shape
        );
        ensure!(got.values.len() == sample.values.len(), "the sample's values do not fill its shape");
        for (place, (&got, &want)) in got.values.iter().zip(&sample.values).enumerate() {
            ensure!(is_near(got, want), "value {place} is {got}, and should be {want}");
        }
        Ok(Case::Held)
    }

    fn tells_files_apart(&self) -> Result<Case> {
        let files: [&[u8]; 3] = [b"1 2 3 4\n", b"8 6 9 7 5 3 0 9\n", &[0xa5; 64]];
        let results = files.into_iter().map(|file| self.describe(file)).collect::<Result<Vec<_>>>()?;
        if results.contains(&None) {
            return Ok(Case::DoesNotApply("it gives no sample and no example"));
        }
        ensure!(results.iter().any(|result| *result != results[0]), "it gives one result for all of them");
        Ok(Case::Held)
    }

    /// Flipping the lowest bit of a byte turns a digit into a digit, and a number into one nearby.
    fn notices_changes(&self, file: &[u8]) -> Result<Case> {
        let original = self.describe(file)?;
        let mut refused = 0;
        let mut ignored = 0;
        for place in places(file.len()) {
            let mut changed = file.to_vec();
            changed[place] ^= 1;
            match self.describe(&changed)? {
                None => refused += 1,
                same if same == original => ignored += 1,
                _ => return Ok(Case::Held),
            }
        }
        // A format with a checksum refuses changed data, and then it refuses a file that lacks its end too.
        let needs_its_end = self.describe(&file[..file.len().saturating_sub(1)])?.is_none();
        ensure!(needs_its_end && refused > ignored, "no change of a byte changes the result");
        Ok(Case::DoesNotApply("it refuses changed files"))
    }

    /// A cut may shorten the last number of a text, so one value may change. More were made up.
    fn notices_cuts(&self, file: &[u8]) -> Result<Case> {
        let whole = Content::of(&self.read(file)?)?.filter(|_| self.0.kind() == Kind::Field);
        for len in places(file.len()).collect::<Vec<_>>().into_iter().rev() {
            self.describe(&file[..len])?;
            let input = self.input(&file[..len]);
            let (Ok(encoded), Some(whole)) = (self.0.encode(&input), &whole) else { continue };
            let Some(cut) = Content::of(&encoded)?.filter(|cut| cut.shape == whole.shape) else { continue };
            let is_made_up = |(got, want): &(&f64, &f64)| !got.is_nan() && !is_near(**got, **want);
            let made_up = cut.values.iter().zip(&whole.values).filter(is_made_up).count();
            ensure!(
                made_up <= 1 || !input.warnings().is_empty(),
                "cut to {len} bytes, it keeps its shape and gets {made_up} other values, with no warning"
            );
        }
        Ok(Case::Held)
    }
}

fn as_a_train(encoded: Encoded, kind: Kind) -> Result<()> {
    ensure!(
        matches!(encoded, Encoded::Problem(_)) == (kind == Kind::Problem),
        "it gives another kind of result than it declares"
    );
    match encoded {
        Encoded::Array(array) => {
            let field = array.compress(Layout::Interleaved, &Options::new())?.value;
            let present = |values: Vec<C64>| values.into_iter().filter(|z| !z.is_nan()).collect::<Vec<_>>();
            let got = with_field!(field, field => field.to_complex().to_dense())?;
            agrees(&present(got), &present(array.values()))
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
