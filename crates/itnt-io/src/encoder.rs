//! The extension point for file formats, and the choice of one for a file.

use std::sync::{Arc, LazyLock};

use tt_core::{
    AnyField, Error, Layout, Linked, Options, Outcome, Problem, Registered, Registry, Remedy, Result, ensure,
    with_field,
};

use crate::{Array, Input, Variable};

/// What a format holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Values on a grid, dense or as a train.
    Field,
    /// A cost function of binary variables.
    Problem,
}

/// How sure an encoder is, from its content, that a file is its own. A matching extension ranks between
/// `Possible` and `Certain`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Detection {
    /// Nothing points to this format.
    No,
    /// The content fits.
    Possible,
    /// The content has this format's signature.
    Certain,
}

/// What an encoder read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Encoded {
    /// A dense array.
    Array(Array),
    /// A field that is a train already.
    Field(AnyField),
    /// A sum of product terms.
    Problem(Problem),
}

impl Encoded {
    /// The field within the options' accuracy. `layout` applies to a dense array.
    pub fn into_field(self, layout: Layout, options: &Options) -> Result<Outcome<AnyField>> {
        match self {
            Self::Array(array) => array.compress(layout, options),
            other => with_field!(other.into_train()?, field => {
                let Outcome { value, report, .. } = field.train().round(options)?;
                let rounded = tt_core::Field::new(value, field.grid().clone())?.with_labels(field.labels().clone());
                let error = field.uncertainty().map(|old| old.then(tt_core::Uncertainty::of_norm(report.error)));
                Ok(Outcome::new(rounded.with_uncertainty(error).into(), report))
            }),
        }
    }

    /// The field that is a train already.
    pub(crate) fn into_train(self) -> Result<AnyField> {
        match self {
            Self::Field(field) => Ok(field),
            _ => Err(Error::invalid("the file holds a problem, not a field; use encode or solve")),
        }
    }

    /// The problem, or an error if it is a field.
    pub fn into_problem(self) -> Result<Problem> {
        match self {
            Self::Problem(problem) => Ok(problem),
            _ => Err(Error::invalid("the file holds a field, not a problem; use compress, max or min")),
        }
    }
}

/// A small file, and what it must read as.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// The file.
    pub file: Vec<u8>,
    /// The shape of the field. A problem has an axis of length 2 for each variable.
    pub shape: Vec<u64>,
    /// The values or the objectives, in C order. NaN is a missing value, or a broken hard constraint.
    pub values: Vec<f64>,
}

impl Sample {
    /// A file of a field with these values.
    pub fn field(file: impl AsRef<[u8]>, shape: &[u64], values: &[f64]) -> Self {
        Self { file: file.as_ref().to_vec(), shape: shape.to_vec(), values: values.to_vec() }
    }

    /// A file of a problem with these objectives, one for each assignment. They count up in binary with the first
    /// variable as the highest bit.
    pub fn problem(file: impl AsRef<[u8]>, objectives: &[f64]) -> Self {
        Self::field(file, &vec![2; objectives.len().max(1).ilog2() as usize], objectives)
    }
}

/// A file format.
///
/// ```
/// use itnt_io::{Array, Encoded, Encoder, Input, Kind};
///
/// /// One value a byte.
/// struct Bytes;
///
/// impl Encoder for Bytes {
///     fn name(&self) -> &str {
///         "bytes"
///     }
///     fn kind(&self) -> Kind {
///         Kind::Field
///     }
///     fn encode(&self, input: &Input) -> tt_core::Result<Encoded> {
///         Array::from_input(input, 0, &[input.bytes().len() as u64], "u8".parse()?).map(Encoded::Array)
///     }
/// }
///
/// itnt_io::register_encoder!(Bytes);
/// # fn main() { assert!(itnt_io::read(&Input::from_bytes("a.bytes", [1, 2]), Kind::Field, None).is_ok()); }
/// ```
pub trait Encoder: Send + Sync {
    /// The name by which users choose it.
    fn name(&self) -> &str;

    /// One line on what it reads.
    fn summary(&self) -> &str {
        ""
    }

    /// What the format holds.
    fn kind(&self) -> Kind;

    /// Its extensions, in lower case and without the dot. The default is its name.
    fn extensions(&self) -> Vec<&str> {
        vec![self.name()]
    }

    /// Whether the content looks like this format.
    fn detect(&self, _input: &Input) -> Detection {
        Detection::No
    }

    /// A small valid file. The conformance laws read it, and damaged copies of it.
    fn example(&self) -> Option<&[u8]> {
        None
    }

    /// Small files with their expected values. The conformance laws hold the encoder to them.
    fn samples(&self) -> Vec<Sample> {
        Vec::new()
    }

    /// Reads the file. An error should name the line or the place; the caller adds the file's name.
    fn encode(&self, input: &Input) -> Result<Encoded>;

    /// The arrays that the file holds. The default reads the file, and describes the one array that it gives.
    fn variables(&self, input: &Input) -> Result<Vec<Variable>> {
        sole_variable(self.encode(input)?)
    }
}

fn sole_variable(encoded: Encoded) -> Result<Vec<Variable>> {
    match encoded {
        Encoded::Array(array) => {
            Ok(vec![Variable::of(array.labels().get("name").map_or("", String::as_str), &array)])
        }
        other => other.into_train().map(|_| Vec::new()),
    }
}

#[doc(hidden)]
pub struct LinkedEncoder(pub Linked<dyn Encoder>);
tt_core::inventory::collect!(LinkedEncoder);

/// Registers encoders that are linked into the program.
#[macro_export]
macro_rules! register_encoder {
    ($($encoder:expr),+ $(,)?) => { $crate::__core::link_operators!($crate::LinkedEncoder; $($encoder),+); };
}

/// Registers a built-in encoder that the first release lacked, so that a plugin of its name still loads, and wins.
macro_rules! register_yielding {
    ($encoder:expr) => { tt_core::link_operators!($crate::LinkedEncoder, yields: true; $encoder); };
}
pub(crate) use register_yielding;

/// Every encoder: the built-in ones, those linked in, and those of loaded plugins.
pub fn encoders() -> &'static Registry<dyn Encoder> {
    static REGISTRY: LazyLock<Registry<dyn Encoder>> = LazyLock::new(|| {
        Registry::linked(
            "encoder",
            tt_core::inventory::iter::<LinkedEncoder>().map(|entry| &entry.0),
            |encoder| encoder.name(),
        )
    });
    &REGISTRY
}

/// Reads the input with the named encoder, or with the one that its extension and content point to.
/// `wanted` settles formats that look alike, such as a table and a list of edges.
pub fn read(input: &Input, wanted: Kind, encoder: Option<&str>) -> Result<Encoded> {
    with_encoder(input, wanted, encoder, |encoder| encoder.encode(input))
}

/// The arrays that a data file holds, by the named encoder or the detected one. A train has none.
pub fn variables(input: &Input, encoder: Option<&str>) -> Result<Vec<Variable>> {
    with_encoder(input, Kind::Field, encoder, |encoder| encoder.variables(input))
}

fn with_encoder<R>(
    input: &Input,
    wanted: Kind,
    name: Option<&str>,
    ask: impl FnOnce(&dyn Encoder) -> Result<R>,
) -> Result<R> {
    let named = name.map(|name| encoders().get(name)).transpose()?;
    let answer = named.map_or_else(|| detect(input, wanted), Ok).and_then(|encoder| {
        tracing::debug!(encoder = encoder.name(), "reading");
        ask(&*encoder)
    });
    input.bytes.check_unchanged().and(answer).map_err(|error| error.within(input.path().display()))
}

/// How strongly an encoder claims a file.
#[derive(Clone, Copy, Debug)]
struct Claim {
    is_of_wanted_kind: bool,
    /// Whether it is a plugin's, by the extension or the signature. That outranks a built-in that yields.
    outranks: bool,
    score: u8,
}

const BY_LIKENESS: u8 = 1;
const BY_EXTENSION: u8 = 2;
const BY_SIGNATURE: u8 = 4;

fn claim(entry: &Registered<dyn Encoder>, input: &Input, wanted: Kind) -> Claim {
    let encoder = &entry.operator;
    // An offset says that the file is to be read as raw numbers, whatever header it has.
    let is_raw = input.params().iter().any(|(key, _)| key == "offset");
    let content = match encoder.detect(input) {
        Detection::Possible if encoder.kind() == wanted => BY_LIKENESS,
        Detection::Certain => BY_SIGNATURE,
        _ => 0,
    };
    let score =
        content + if encoder.extensions().contains(&input.extension().as_str()) { BY_EXTENSION } else { 0 };
    let gives_way = entry.yields() && (is_raw || content == 0 && input.is_described());
    let score = if gives_way { 0 } else { score };
    let is_built_in = entry.source == env!("CARGO_PKG_NAME");
    Claim {
        is_of_wanted_kind: score > 0 && encoder.kind() == wanted,
        outranks: !is_built_in && score >= BY_EXTENSION,
        score,
    }
}

fn detect(input: &Input, wanted: Kind) -> Result<Arc<dyn Encoder>> {
    let all = encoders().list();
    let mut claims: Vec<(Claim, &Registered<dyn Encoder>)> =
        all.iter().map(|entry| (claim(entry, input, wanted), entry)).collect();
    let is_outranked = claims.iter().any(|(claim, _)| claim.outranks && claim.is_of_wanted_kind);
    claims.retain(|(claim, entry)| claim.score > 0 && !(is_outranked && entry.yields()));
    let strength = |claim: &Claim| (claim.is_of_wanted_kind, claim.score);
    let best = claims.iter().map(|(claim, _)| strength(claim)).max();
    let chosen: Vec<_> =
        claims.iter().filter(|(claim, _)| Some(strength(claim)) == best).map(|(_, entry)| *entry).collect();
    if let [only] = chosen[..] {
        return encoders().get(&only.name);
    }
    ensure!(!input.head().is_empty(), "the file is empty");
    let listed = if chosen.is_empty() {
        all.iter().filter(|entry| entry.operator.kind() == wanted).collect()
    } else {
        chosen
    };
    let names = listed.iter().map(|entry| entry.name.as_str()).collect::<Vec<_>>().join(", ");
    let hint = if wanted == Kind::Field { "give the shape and dtype of raw numbers, or " } else { "" };
    let error = Error::invalid(format!("cannot tell the format; {hint}name one of the encoders {names}"));
    let error = if wanted == Kind::Field {
        error.remedied_by(Remedy::setting("raw", "shape", "A,B,C"))
    } else {
        error
    };
    Err(error.remedied_by(Remedy::ChooseEncoder))
}

/// A built-in format, as a table of its parts.
pub(crate) struct Format {
    pub name: &'static str,
    pub summary: &'static str,
    pub kind: Kind,
    pub extensions: &'static [&'static str],
    pub settings: &'static [&'static str],
    pub example: Option<&'static [u8]>,
    pub detect: fn(&Input) -> Detection,
    pub encode: fn(&Input) -> Result<Encoded>,
    /// For a format that may hold several arrays.
    pub variables: Option<Listing>,
}

type Listing = fn(&Input) -> Result<Vec<Variable>>;

impl Encoder for Format {
    fn name(&self) -> &str {
        self.name
    }
    fn summary(&self) -> &str {
        self.summary
    }
    fn kind(&self) -> Kind {
        self.kind
    }
    fn extensions(&self) -> Vec<&str> {
        self.extensions.to_vec()
    }
    fn example(&self) -> Option<&[u8]> {
        self.example
    }
    fn detect(&self, input: &Input) -> Detection {
        (self.detect)(input)
    }
    fn encode(&self, input: &Input) -> Result<Encoded> {
        input.params().allow(self.name, self.settings)?;
        (self.encode)(input)
    }
    fn variables(&self, input: &Input) -> Result<Vec<Variable>> {
        self.variables.map_or_else(|| sole_variable(self.encode(input)?), |variables| variables(input))
    }
}

impl Detection {
    pub(crate) fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::No }
    }
}
