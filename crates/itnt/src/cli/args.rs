//! The commands and their flags.

use std::path::PathBuf;
use std::time::Duration;

use crate::io::Fill;
use crate::ops::Expression;
use crate::tt::{Axis, Number};
use clap::{ArgAction, Args, Parser, Subcommand, ValueEnum};

#[derive(Parser)]
#[command(
    name = "itnt",
    version,
    about = "Compute on arrays too large to decompress, as tensor trains",
    after_help = "Example:\n  itnt demo\n\nExit status: 0 done, 1 failed, 2 wrong usage, 3 written but short of --tol or not converged."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
#[command(next_help_heading = "Accuracy and general options")]
pub struct Common {
    /// The highest rank of the result
    #[arg(long, global = true, value_name = "R", value_parser = count::<16_384>)]
    pub max_rank: Option<usize>,
    /// The relative l2 error allowed for the whole result
    #[arg(long, global = true, value_name = "E", value_parser = tolerance, allow_hyphen_values = true)]
    pub tol: Option<f64>,
    /// The multiplier, with settings as NAME:KEY=VALUE,... (see `itnt list`)
    #[arg(long, global = true, value_name = "NAME")]
    pub multiply: Option<String>,
    /// The route; iterative is the paper's, from primitives alone
    #[arg(long, global = true, value_enum, default_value_t = Method::Auto)]
    pub method: Method,
    /// Print one JSON object
    #[arg(long, global = true)]
    pub json: bool,
    /// The number of threads [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = count::<1024>)]
    pub threads: Option<usize>,
    /// The seed of all randomness
    #[arg(long, global = true, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Refuse work that needs more memory, such as 500M or 4G [default: most of what is free]
    #[arg(long, global = true, value_name = "SIZE", value_parser = bytes)]
    pub max_memory: Option<u64>,
    /// Load a plugin, which is trusted native code; may be repeated
    #[arg(long, global = true, value_name = "PATH")]
    pub plugin: Vec<PathBuf>,
    /// Print only answers, warnings and errors
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// Log steps to standard error; twice for more
    #[arg(long, short, global = true, action = ArgAction::Count)]
    pub verbose: u8,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Method {
    Auto,
    Iterative,
    Cross,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Layout {
    Interleaved,
    Sequential,
    /// Each axis is one site
    Whole,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum StoredLayout {
    /// Bits of one scale side by side; best for computing on a huge grid
    Interleaved,
    /// The bits of each axis together
    Sequential,
    /// Each axis is one site; usually far smaller
    Whole,
    /// The layout and the order of the axes that give the smallest file
    Auto,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Text,
    /// The lines and exit status of the MaxSAT Evaluation
    Mse,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the flame workflow on a generated 3D field
    #[command(after_help = "Example:\n  itnt demo -o flame")]
    Demo {
        /// The folder for its trains and pictures
        #[arg(long, short, value_name = "DIR", default_value = "itnt-demo")]
        output: PathBuf,
    },
    /// Turn an array into patches or into a train
    #[command(
        after_help = "Examples:\n  itnt compress run.nc --variable T --max-error 0.5 -o T.zarr\n  itnt compress ocean.nc --variable tos --tol 1e-3 --layout auto -o tos.tt\n  itnt compress T.dat --shape 1000,335 --dtype f32 --max-rank 100 -o T.tt"
    )]
    Compress(Compress),
    /// Apply an expression to fields and axes
    #[command(
        after_help = "Examples:\n  itnt eval 'exp(-17865.2/T)' T=T.tt --max-rank 100 -o rate.tt\n  itnt eval 'hypot(u, v)' u=run.zarr/u v=run.zarr/v --max-error 0.1 -o speed.zarr\n  itnt eval 'sign(cos(x) - 0.02)' --axis x=0:64:40 -o sign.tt"
    )]
    Eval(Eval),
    /// Solve a differential equation: steady, in time, or for its lowest eigenvalue
    #[command(
        after_help = "Examples:\n  itnt equation '-laplace(u) = 3*exp(u)' --axis x=0:1:30 --boundary 0 -o u.tt\n  itnt equation 'dt(u) = laplace(u) + u*(1 - u)' --axis x=-80:80:30 --boundary x=1,0 --initial '1/(1 + exp(x))' --until 5 -o u.tt"
    )]
    Equation(Equation),
    /// Give the mean, the quantiles, a histogram or conditional means of an expression
    #[command(
        after_help = "Examples:\n  itnt stats T T=T.tt --quantiles 0.5,0.99 --bins 20\n  itnt stats 'exp(-17865.2/T)' T=T.tt --where 'T > 800' --by T --plot rate.png"
    )]
    Stats(Stats),
    /// Write a field as .npy, .nc, .vti or .csv values, or as .npz cores
    #[command(after_help = "Example:\n  itnt export rate.tt --slice 0=904 --slice 1=10:200 -o row.csv")]
    Export(Sliced),
    /// Show the shape, the sum and the error of a train or of patches, or the variables of a data file
    #[command(after_help = "Example:\n  itnt info rate.tt --json")]
    Info {
        /// A .tt file, .npz cores, patches, or a data file
        train: PathBuf,
        /// The format of a data file, if it is not to be detected
        #[arg(long, value_name = "NAME")]
        encoder: Option<String>,
    },
    /// Find the highest values
    #[command(after_help = "Example:\n  itnt max T.tt --top 10")]
    Max(Top),
    /// Find the lowest values
    #[command(after_help = "Example:\n  itnt min T.tt")]
    Min(Top),
    /// List the sign changes of a field with one axis
    #[command(after_help = "Example:\n  itnt roots wave.tt")]
    Roots {
        /// A .tt file, .npz cores, patches, or a data file with one field
        train: PathBuf,
    },
    /// Draw a curve, a heat map or a slice as a PNG file
    #[command(after_help = "Example:\n  itnt plot rate.tt -o rate.png")]
    Plot(Sliced),
    /// Write the exact landscape of a problem as a train
    #[command(after_help = "Example:\n  itnt encode problem.cnf -o landscape.tt")]
    Encode {
        #[command(flatten)]
        problem: ProblemFile,
        /// The train to write: .tt, or .npz cores
        #[arg(long, short, value_name = "OUT")]
        output: PathBuf,
    },
    /// Search a Max-SAT, QUBO, Ising or Max-Cut problem
    #[command(after_help = "Example:\n  itnt solve problem.wcnf --time-limit 60 --checkpoint state.json")]
    Solve(Solve),
    /// Combine the JSON of several runs of solve on one problem
    #[command(after_help = "Example:\n  itnt merge seed-*.json --json")]
    Merge {
        /// Outputs of `solve --json`, or checkpoints
        #[arg(required = true)]
        runs: Vec<PathBuf>,
    },
    /// Give log Z, the mean energy and the marginals of a problem
    #[command(after_help = "Example:\n  itnt thermal lattice.qubo --beta 4")]
    Thermal {
        #[command(flatten)]
        problem: ProblemFile,
        /// The inverse temperature
        #[arg(long, value_name = "B", allow_hyphen_values = true, value_parser = finite)]
        beta: f64,
    },
    /// List every transform, multiplier, encoder and strategy, and where it came from
    #[command(after_help = "Example:\n  itnt list --plugin liberf.so")]
    List,
    /// Start or check a plugin
    #[command(subcommand, after_help = "Example:\n  itnt plugin new softplus")]
    Plugin(Plugin),
    /// Print a script that completes commands in a shell
    #[command(
        after_help = "Example:\n  itnt completions bash > ~/.local/share/bash-completion/completions/itnt"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// Whether it has flags that say how its file is read.
    pub fn has_encoder(&self) -> bool {
        matches!(
            self,
            Self::Compress(_)
                | Self::Info { .. }
                | Self::Encode { .. }
                | Self::Solve(_)
                | Self::Thermal { .. }
        )
    }

    /// Whether it answers a signal with what it has so far.
    pub fn is_anytime(&self) -> bool {
        matches!(self, Self::Solve(_) | Self::Equation(Equation { until: Some(_), .. }))
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum PluginKind {
    Function,
    Encoder,
    Multiplier,
    Strategy,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum PluginLanguage {
    /// Rust with the light kit, which builds in seconds
    Rust,
    /// Rust with a copy of the whole library, which builds in minutes
    RustFull,
    /// C with a makefile
    C,
}

#[derive(Subcommand)]
pub enum Plugin {
    /// Write a project that builds into a plugin, with a test
    #[command(after_help = "Example:\n  itnt plugin new softplus && cd softplus && cargo test")]
    New {
        /// A new or empty folder
        dir: PathBuf,
        /// The operator that it starts with
        #[arg(long, value_enum, default_value = "function")]
        kind: PluginKind,
        /// What it is written in
        #[arg(long, alias = "language", value_enum, default_value = "rust")]
        lang: PluginLanguage,
    },
    /// Hold a built plugin to the conformance laws
    #[command(after_help = "Example:\n  itnt plugin check target/debug/libsoftplus.so")]
    Check {
        /// The shared library
        library: PathBuf,
        /// Check only the operator of this name
        #[arg(long, value_name = "NAME")]
        only: Option<String>,
    },
    /// Print the C header
    #[command(after_help = "Example:\n  itnt plugin header > itnt.h")]
    Header,
}

#[derive(Args, Default)]
pub struct Patched {
    /// For patches: the largest error allowed at any one point, in the units of the values
    #[arg(long, value_name = "E", value_parser = bound, allow_hyphen_values = true)]
    pub max_error: Option<f64>,
    /// For patches: the shape of one [default: even sides, and up to a million points]
    #[arg(long, value_name = "A,B,C", value_parser = lengths)]
    pub chunks: Option<Lengths>,
}

/// Under its own name, a list is one value to the parser.
type Lengths = Vec<u64>;

#[derive(Args)]
pub struct Compress {
    /// A data file or folder, or a train; - for standard input. Several stack on a new first axis, step
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// The patches to write, as .zarr or .zarr.zip, or the train, as .tt or .npz cores
    #[arg(long, short, value_name = "OUT")]
    pub output: PathBuf,
    #[command(flatten)]
    pub patched: Patched,
    /// The lengths of a raw file's axes
    #[arg(long, value_name = "A,B,C")]
    pub shape: Option<String>,
    /// A raw file's number type: f32, f64, i16, u8, c128, ...; append be for big-endian
    #[arg(long, value_name = "TYPE")]
    pub dtype: Option<String>,
    /// A raw file's order: c if the last axis runs fastest, f if the first does
    #[arg(long, value_name = "c|f")]
    pub order: Option<String>,
    /// The bytes to skip at the start of a raw file
    #[arg(long, value_name = "BYTES")]
    pub offset: Option<String>,
    /// Which array of a file that has several (see `itnt info FILE`) [default for patches: every field]
    #[arg(long, value_name = "NAME")]
    pub variable: Option<String>,
    /// How the axes lie on the sites [default: interleaved]
    #[arg(long, value_enum)]
    pub layout: Option<StoredLayout>,
    /// The number that marks a missing value besides NaN, or none to take every number as data
    #[arg(long, value_name = "VALUE", value_parser = fill, allow_hyphen_values = true)]
    pub fill: Option<Fill>,
    /// Keep the cores as 64-bit floats, and do not quantise them
    #[arg(long)]
    pub full_precision: bool,
    /// The format, if it is not to be detected, with settings as NAME:KEY=VALUE,...
    #[arg(long, value_name = "NAME")]
    pub encoder: Option<String>,
}

#[derive(Args)]
pub struct Formula {
    /// Numbers, names, + - * / ^, comparisons, & | ~, pi, e, i, the functions of `itnt list`, and along axes sum,
    /// mean, integral, count, amin, amax, std, var, quantile, diff, cumsum, shift, roll, smooth, fft and ifft
    #[arg(allow_hyphen_values = true)]
    pub expr: String,
    /// The train, the patches or the data file that a name stands for; run.zarr/T is one variable of several
    #[arg(value_name = "NAME=TRAIN", value_parser = binding)]
    pub trains: Vec<(String, PathBuf)>,
    /// The coordinate on 2^BITS points of [LO, HI); may be repeated
    #[arg(long, value_name = "NAME=LO:HI:BITS", value_parser = axis)]
    pub axis: Vec<Axis>,
    /// How the bits of several --axis follow each other
    #[arg(long, value_enum, default_value_t = Layout::Interleaved)]
    pub layout: Layout,
}

#[derive(Args)]
pub struct Equation {
    /// Two expressions with = between them. They may use diff(f, AXIS), laplace(f), dt(u), the time t, and the
    /// functions of `itnt list`
    #[arg(allow_hyphen_values = true)]
    pub equation: String,
    /// The train, the patches or the data file that a name stands for
    #[arg(value_name = "NAME=TRAIN", value_parser = binding)]
    pub trains: Vec<(String, PathBuf)>,
    /// The coordinate on 2^BITS points of [LO, HI); may be repeated
    #[arg(long, value_name = "NAME=LO:HI:BITS", value_parser = axis)]
    pub axis: Vec<Axis>,
    /// What holds at LO and at HI: a value or a formula, neumann or periodic, or two of those with a comma; may be
    /// repeated
    #[arg(long, value_name = "[AXIS=]KIND", allow_hyphen_values = true)]
    pub boundary: Vec<String>,
    /// The state at t = 0, or the first guess
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    pub initial: Option<String>,
    /// The time at which a run ends
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = constant)]
    pub until: Option<f64>,
    /// Keep this many states, from t = 0 to the end, along a first axis t
    #[arg(long, value_name = "N")]
    pub snapshots: Option<usize>,
    /// The name of the eigenvalue; the lowest is found
    #[arg(long, value_name = "NAME")]
    pub eigenvalue: Option<String>,
    /// The name of the unknown
    #[arg(long, value_name = "NAME", default_value = "u")]
    pub unknown: String,
    /// How the bits of several axes follow each other in the result
    #[arg(long, value_enum, default_value_t = Layout::Sequential)]
    pub layout: Layout,
    /// The train to write: .tt, or .npz cores
    #[arg(long, short, value_name = "OUT")]
    pub output: PathBuf,
}

#[derive(Args)]
pub struct Eval {
    #[command(flatten)]
    pub formula: Formula,
    /// The patches to write, as .zarr or .zarr.zip, or the train, as .tt or .npz cores
    #[arg(long, short, value_name = "OUT")]
    pub output: PathBuf,
    #[command(flatten)]
    pub patched: Patched,
}

#[derive(Args)]
pub struct Stats {
    #[command(flatten)]
    pub formula: Formula,
    /// Count only the points at which this holds
    #[arg(long = "where", value_name = "COND", allow_hyphen_values = true)]
    pub condition: Option<String>,
    /// The shares of the points, from 0 to 1, whose quantiles are wanted
    #[arg(long, value_name = "Q,Q,...", value_delimiter = ',', value_parser = finite)]
    pub quantiles: Vec<f64>,
    /// The number of bins of a histogram
    #[arg(long, value_name = "N")]
    pub bins: Option<usize>,
    /// Take the bins from this expression, and give the mean of EXPR in each
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    pub by: Option<String>,
    /// Draw the histogram, or the conditional mean, as a PNG file
    #[arg(long, value_name = "OUT.png")]
    pub plot: Option<PathBuf>,
}

#[derive(Args)]
pub struct Sliced {
    /// A .tt file, .npz cores, patches, or a data file with one field
    pub train: PathBuf,
    /// The file to write; its extension gives the format
    #[arg(long, short, value_name = "OUT")]
    pub output: PathBuf,
    /// Fix or narrow axes, by number or name as in z=40 or x=10:200:2, or by place as in :,10:20,40; may be repeated
    #[arg(long, value_name = "AXIS=INDEX")]
    pub slice: Vec<String>,
}

#[derive(Args)]
pub struct Top {
    /// A .tt file, .npz cores, patches, or a data file with one field
    pub train: PathBuf,
    /// How many points to list
    #[arg(long, value_name = "K", default_value_t = 1, value_parser = count::<100_000>)]
    pub top: usize,
}

#[derive(Args)]
pub struct ProblemFile {
    /// A CNF, WCNF, QUBO, Ising or Gset file, perhaps gzip or xz; - for standard input
    pub problem: PathBuf,
    /// The format, if it is not to be detected, with settings as NAME:KEY=VALUE,...
    #[arg(long, value_name = "NAME")]
    pub encoder: Option<String>,
}

#[derive(Args)]
pub struct Solve {
    #[command(flatten)]
    pub problem: ProblemFile,
    /// Seek the greatest objective (a cut is always maximised)
    #[arg(long)]
    pub maximize: bool,
    /// The stages, joined by +, each with settings as NAME:KEY=VALUE,...
    #[arg(long, value_name = "NAME", default_value = "auto")]
    pub strategy: String,
    /// Make no local moves: report what the trains find alone
    #[arg(long)]
    pub no_polish: bool,
    /// Search this long, unless an optimum is proven sooner
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub time_limit: Option<Duration>,
    /// Stop at an objective this good
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    pub stop_at: Option<Number>,
    /// How many assignments to list
    #[arg(long, value_name = "K", default_value_t = 1, value_parser = count::<100_000>)]
    pub top: usize,
    /// Also seek a bound by squaring, and show the paper's truncation budget
    #[arg(long)]
    pub certify: bool,
    /// Seek the objective nearest to this value
    #[arg(long = "match", value_name = "VALUE", allow_hyphen_values = true, value_parser = finite)]
    pub target: Option<f64>,
    /// Save the search here after each restart, and resume from here if the file exists
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,
    /// How to print the answer
    #[arg(long, value_enum, default_value_t = Format::Text, conflicts_with = "json")]
    pub format: Format,
}

type Parsed<T> = Result<T, String>;

fn count<const MOST: usize>(text: &str) -> Parsed<usize> {
    text.parse()
        .ok()
        .filter(|count| (1..=MOST).contains(count))
        .ok_or(format!("give a whole number from 1 to {MOST}"))
}

fn finite(text: &str) -> Parsed<f64> {
    text.parse().ok().filter(|value: &f64| value.is_finite()).ok_or("give a finite number".into())
}

fn bound(text: &str) -> Parsed<f64> {
    finite(text)
        .ok()
        .filter(|&bound| bound >= 0.0)
        .ok_or("give a finite number from 0 on, such as 0.5".into())
}

fn lengths(text: &str) -> Parsed<Lengths> {
    let length = |word: &str| word.trim().parse().ok().filter(|&len| len > 0);
    text.split([',', 'x'])
        .map(length)
        .collect::<Option<_>>()
        .ok_or("give positive lengths such as 1,128,128".into())
}

fn fill(text: &str) -> Parsed<Fill> {
    match text.parse::<f64>() {
        Ok(value) if value.is_nan() => Ok(Fill::Unknown),
        Ok(value) => Ok(Fill::Value(value)),
        Err(_) if text == "none" => Ok(Fill::None),
        Err(_) => Err("give a number such as 1e20, or none".into()),
    }
}

fn tolerance(text: &str) -> Parsed<f64> {
    text.parse()
        .ok()
        .filter(|tol| (0.0..1.0).contains(tol))
        .ok_or("give a relative error from 0 to below 1, such as 1e-6".into())
}

fn seconds(text: &str) -> Parsed<Duration> {
    text.parse()
        .ok()
        .filter(|seconds| (0.0..1e9).contains(seconds))
        .map(Duration::from_secs_f64)
        .ok_or("give a number of seconds".into())
}

fn bytes(text: &str) -> Parsed<u64> {
    let upper = text.to_uppercase();
    let number = upper.trim_end_matches(char::is_alphabetic);
    let unit = upper[number.len()..].trim_end_matches('B');
    let base: f64 = if unit.ends_with('I') { 1024.0 } else { 1000.0 };
    let power = ["", "K", "M", "G", "T"].iter().position(|prefix| *prefix == unit.trim_end_matches('I'));
    let size =
        number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * base.powi(power as i32));
    size.filter(|size| (1.0..1e18).contains(size))
        .map(|size| size as u64)
        .ok_or("give a size such as 500M or 4G".into())
}

fn binding(text: &str) -> Parsed<(String, PathBuf)> {
    let parts = text.split_once('=').filter(|(name, path)| !name.is_empty() && !path.is_empty());
    parts
        .map(|(name, path)| (name.into(), path.into()))
        .ok_or("write NAME=FILE, and put an expression with spaces in quotes".into())
}

fn constant(text: &str) -> Parsed<f64> {
    Expression::parse(text).and_then(|own| own.constant()).map_err(|error| error.to_string())
}

fn axis(text: &str) -> Parsed<Axis> {
    let (name, range) = text.split_once('=').unwrap_or_default();
    let [low, high, bits] = range.split(':').collect::<Vec<_>>()[..] else {
        return Err("write NAME=LO:HI:BITS, such as x=0:1:20".into());
    };
    let bits = bits.parse().map_err(|_| format!("'{bits}' is not a number of bits"))?;
    Axis::interval(name, constant(low)?, constant(high)?, bits).map_err(|error| error.to_string())
}
