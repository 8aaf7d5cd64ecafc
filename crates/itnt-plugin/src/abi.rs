//! The structs of `include/itnt.h`, which documents them. They are frozen: version 1 may only gain fields at
//! the end of a struct that starts with its size.

use std::ffi::{c_char, c_void};

use tt_core::ErrorKind;

pub type Context = *const c_void;
pub type Text = *const c_char;
pub type Status = i32;

pub const OK: Status = 0;
/// The kinds of error, whose statuses count from 1.
pub const KINDS: [ErrorKind; 8] = [
    ErrorKind::Invalid,
    ErrorKind::Domain,
    ErrorKind::Limit,
    ErrorKind::Diverged,
    ErrorKind::Unsupported,
    ErrorKind::Cancelled,
    ErrorKind::Io,
    ErrorKind::Plugin,
];

pub const NO_SAMPLING: u32 = 1;
pub const NO_ENUMERATION: u32 = 2;
pub const NOT_SAMPLED: u32 = 1;
pub const TAKES_COMPLEX: u32 = 1;

macro_rules! c_structs {
    ($($name:ident { $($field:ident: $type:ty),+ $(,)? })+) => {
        $(#[repr(C)] #[derive(Clone, Copy)] pub struct $name { $(pub $field: $type),+ })+
    };
}

c_structs! {
    Core { left: usize, dim: usize, right: usize, data: *const f64, len: usize }
    Train { is_complex: u32, sites: usize, cores: *const Core, exponent: i64 }
    Param { key: Text, value: Text }
    Options {
        size: usize,
        max_rank: usize,
        tol: f64,
        seed: u64,
        max_memory: u64,
        threads: u32,
        flags: u32,
        param_count: usize,
        params: *const Param,
        context: Context,
        progress: Option<unsafe extern "C" fn(Context, Text, usize, usize) -> i32>,
    }
    Report { size: usize, error: f64, error_bound: f64, iterations: usize, converged: u32 }
    Axis { points: u64, name: Text, origin: f64, step: f64 }
    Field {
        size: usize,
        axis_count: usize,
        axes: *const Axis,
        dtype: Text,
        fortran_order: u32,
        bytes: *const u8,
        len: usize,
        train: *const Train,
        site_axes: *const usize,
    }
    Factor { variable: usize, kind: u32 }
    Term { kind: u32, real: f64, integer_high: i64, integer_low: u64, factor_count: usize, factors: *const Factor }
    Problem { size: usize, variables: usize, maximize: u32, term_count: usize, terms: *const Term }
    Sink {
        size: usize,
        context: Context,
        error: Option<unsafe extern "C" fn(Context, Text)>,
        warning: Option<unsafe extern "C" fn(Context, Text)>,
        train: Option<unsafe extern "C" fn(Context, *const Train, *const Report) -> Status>,
        field: Option<unsafe extern "C" fn(Context, *const Field) -> Status>,
        problem: Option<unsafe extern "C" fn(Context, *const Problem) -> Status>,
    }
    Host {
        size: usize,
        context: Context,
        add: unsafe extern "C" fn(Context, usize, *const f64, *const Train, *const Options, *const Sink) -> Status,
        hadamard: Multiply,
        integrate: unsafe extern "C" fn(Context, *const Train, usize, *const usize, *const Sink) -> Status,
        truncate: unsafe extern "C" fn(Context, *const Train, *const Options, *const Sink) -> Status,
    }
    Traits { size: usize, domain: u32, domain_argument: usize, low: f64, high: f64, shape: u32, weights: *mut f64 }
    Example { arg_count: usize, args: *const f64, value: f64 }
    Function {
        size: usize,
        name: Text,
        summary: Text,
        min_args: usize,
        max_args: usize,
        flags: u32,
        context: Context,
        values: Option<unsafe extern "C" fn(Context, usize, *const *const f64, usize, *mut f64, *const Sink) -> Status>,
        iterate: Option<unsafe extern "C" fn(Context, *const Host, usize, *const Train, *const Options, *const Sink) -> Status>,
        describe: Option<unsafe extern "C" fn(Context, usize, *const f64, *mut Traits)>,
        real_part: Text,
        imaginary_part: Text,
        example_count: usize,
        examples: *const Example,
    }
    Multiplier { size: usize, name: Text, summary: Text, flags: u32, context: Context, multiply: Option<Multiply> }
    Input { size: usize, path: Text, bytes: *const u8, len: usize, param_count: usize, params: *const Param }
    Encoder {
        size: usize,
        name: Text,
        summary: Text,
        extensions: Text,
        kind: u32,
        context: Context,
        detect: Option<unsafe extern "C" fn(Context, *const Input) -> u32>,
        encode: Option<unsafe extern "C" fn(Context, *const Input, *const Sink) -> Status>,
        example: *const u8,
        example_len: usize,
    }
    Plugin {
        abi_version: u32,
        size: usize,
        function_count: usize,
        functions: *const *const Function,
        multiplier_count: usize,
        multipliers: *const *const Multiplier,
        encoder_count: usize,
        encoders: *const *const Encoder,
    }
}

pub type Multiply =
    unsafe extern "C" fn(Context, *const Train, *const Train, *const Options, *const Sink) -> Status;
