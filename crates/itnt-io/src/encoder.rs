//! The extension point for file formats, and the choice of one for a file.

use std::sync::{Arc, LazyLock};

use tt_core::{
    AnyField, Error, Layout, Linked, Options, Outcome, Problem, Registry, Remedy, Result, ensure, with_field,
};

use crate::{Array, Input};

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
            Self::Field(any) => with_field!(any, field => {
                let Outcome { value, report, .. } = field.train().round(options)?;
                let rounded = tt_core::Field::new(value, field.grid().clone())?;
                Ok(Outcome::new(rounded.with_error(field.error().map(|old| old.hypot(report.error))).into(), report))
            }),
            Self::Problem(_) => {
                Err(Error::invalid("the file holds a problem, not a field; use encode or solve"))
            }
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

    /// Reads the file. An error should name the line or the place; the caller adds the file's name.
    fn encode(&self, input: &Input) -> Result<Encoded>;
}

#[doc(hidden)]
pub struct LinkedEncoder(pub Linked<dyn Encoder>);
tt_core::inventory::collect!(LinkedEncoder);

/// Registers encoders that are linked into the program.
#[macro_export]
macro_rules! register_encoder {
    ($($encoder:expr),+ $(,)?) => { $crate::__core::link_operators!($crate::LinkedEncoder; $($encoder),+); };
}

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
    let encoder = encoder.map(|name| encoders().get(name)).transpose()?;
    let encoded = encoder.map_or_else(|| detect(input, wanted), Ok).and_then(|encoder| {
        tracing::debug!(encoder = encoder.name(), "reading");
        encoder.encode(input)
    });
    encoded.map_err(|error| error.within(input.path().display()))
}

fn detect(input: &Input, wanted: Kind) -> Result<Arc<dyn Encoder>> {
    let (extension, all) = (input.extension(), encoders().list());
    let score = |encoder: &dyn Encoder| {
        let content = match encoder.detect(input) {
            Detection::No => 0,
            Detection::Possible => u8::from(encoder.kind() == wanted),
            Detection::Certain => 4,
        };
        let score = content + if encoder.extensions().contains(&extension.as_str()) { 2 } else { 0 };
        (score > 0 && encoder.kind() == wanted, score)
    };
    let scores: Vec<_> = all.iter().map(|entry| score(&*entry.operator)).collect();
    let best = scores.iter().copied().max().filter(|best| best.1 > 0);
    let chosen: Vec<_> =
        all.iter().zip(&scores).filter(|(_, score)| Some(**score) == best).map(|(entry, _)| entry).collect();
    if let [only] = chosen[..] {
        return encoders().get(&only.name);
    }
    ensure!(!input.bytes().is_empty(), "the file is empty");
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
}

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
}

impl Detection {
    pub(crate) fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::No }
    }
}
