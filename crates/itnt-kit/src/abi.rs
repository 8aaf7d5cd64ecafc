//! The structs of `itnt.h`, which documents them. The kit and the host share this one definition.

#![allow(missing_docs)]

use std::ffi::{CStr, CString, c_char, c_void};
use std::mem::offset_of;

pub type Context = *const c_void;
pub type Text = *const c_char;
pub type Status = i32;

pub const VERSION: u32 = 1;
/// How far version 1 has grown. Each edition adds fields at the ends of structs.
pub const EDITION: u32 = 2;

pub const OK: Status = 0;
pub const NO_SAMPLING: u32 = 1;
pub const NO_ENUMERATION: u32 = 2;
pub const NOT_SAMPLED: u32 = 1;
pub const TAKES_COMPLEX: u32 = 1;
pub const READS_IN_BLOCKS: u32 = 1;

/// No process maps this many bytes, so a longer slice is a corrupt length.
const ADDRESS_SPACE: usize = 1 << 46;
/// No struct will grow to this many bytes, so a larger size was never set.
const LARGEST_STRUCT: usize = 1 << 16;

macro_rules! c_structs {
    ($($name:ident { $($field:ident: $type:ty),+ $(,)? })+) => {
        $(
            #[repr(C)]
            #[derive(Clone, Copy)]
            pub struct $name { $(pub $field: $type),+ }

            impl Default for $name {
                fn default() -> Self {
                    // SAFETY: every field is a number, a raw pointer or an optional function.
                    unsafe { std::mem::zeroed() }
                }
            }
        )+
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
        host: *const Host,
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
        name: Text,
        units: Text,
        axis_units: *const Text,
        coordinates: *const *const f64,
        mask: *const u8,
        in_file: u32,
        file_offset: u64,
        context: Context,
        read: Option<unsafe extern "C" fn(Context, u64, usize, *mut f64, *const Sink) -> Status>,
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
        edition: u32,
    }
    Matrix { rows: usize, cols: usize, data: *const f64 }
    Cut { max_rank: usize, allowed: f64, kept: usize, dropped: f64 }
    Host {
        size: usize,
        context: Context,
        add: Option<unsafe extern "C" fn(Context, usize, *const f64, *const Train, *const Options, *const Sink) -> Status>,
        hadamard: Option<Multiply>,
        integrate: Option<unsafe extern "C" fn(Context, *const Train, usize, *const usize, *const Sink) -> Status>,
        truncate: Option<unsafe extern "C" fn(Context, *const Train, *const Options, *const Sink) -> Status>,
        grid: *const Field,
        formula: Option<unsafe extern "C" fn(Context, Text, usize, *const Train, *const Options, *const Sink) -> Status>,
        range: Option<unsafe extern "C" fn(Context, *const Train, *mut f64, *const Sink) -> Status>,
        product: Option<unsafe extern "C" fn(Context, *const Matrix, *const Matrix, *mut f64, *const Sink) -> Status>,
        qr: Option<unsafe extern "C" fn(Context, *const Matrix, *mut f64, *mut f64, *const Sink) -> Status>,
        dominant: Option<unsafe extern "C" fn(Context, *const Matrix, *mut Cut, *mut f64, *const Sink) -> Status>,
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
        bounds: Option<unsafe extern "C" fn(Context, usize, *const f64, *mut f64) -> u32>,
        jumps: Option<unsafe extern "C" fn(Context, usize, *const f64, usize, *mut f64) -> usize>,
    }
    Multiplier { size: usize, name: Text, summary: Text, flags: u32, context: Context, multiply: Option<Multiply> }
    Input {
        size: usize,
        path: Text,
        bytes: *const u8,
        len: usize,
        param_count: usize,
        params: *const Param,
        file_len: u64,
        context: Context,
        read: Option<unsafe extern "C" fn(Context, u64, usize, *mut u8) -> Status>,
    }
    Sample {
        size: usize,
        bytes: *const u8,
        len: usize,
        axis_count: usize,
        shape: *const u64,
        value_count: usize,
        values: *const f64,
    }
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
        flags: u32,
        sample_count: usize,
        samples: *const *const Sample,
    }
    Search {
        size: usize,
        context: Context,
        cost: *const Problem,
        weights: Option<unsafe extern "C" fn(Context, *const Sink) -> Status>,
        set_weights: Option<unsafe extern "C" fn(Context, *const Train, *const Sink) -> Status>,
        peak: Option<unsafe extern "C" fn(Context, *const usize, *mut u8, *const Sink) -> Status>,
        offer: Option<unsafe extern "C" fn(Context, usize, *const u8, *const Sink) -> Status>,
        best: Option<unsafe extern "C" fn(Context, *mut u8) -> u32>,
        is_done: Option<unsafe extern "C" fn(Context) -> u32>,
    }
    Strategy {
        size: usize,
        name: Text,
        summary: Text,
        context: Context,
        run: Option<unsafe extern "C" fn(Context, *const Search, *const Options, *const Sink) -> Status>,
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
        strategy_count: usize,
        strategies: *const *const Strategy,
        needs_edition: u32,
    }
}

pub type Multiply =
    unsafe extern "C" fn(Context, *const Train, *const Train, *const Options, *const Sink) -> Status;

/// A struct that states its size, and may gain fields at its end.
pub trait Growing: Copy + Default {
    /// Its name in the header.
    const NAME: &str;
    /// Where it states its size.
    const SIZE_AT: usize;
    /// Its size in the edition that brought it. No table may be shorter.
    const FIRST_SIZE: usize;

    /// The struct with its size set and all else zero.
    fn blank() -> Self;
}

macro_rules! growing {
    ($($name:ident $text:literal $first:expr;)+) => {
        $(impl Growing for $name {
            const NAME: &str = $text;
            const SIZE_AT: usize = offset_of!($name, size);
            const FIRST_SIZE: usize = $first;

            fn blank() -> Self {
                Self { size: size_of::<Self>(), ..Self::default() }
            }
        })+
    };
}

// A struct that gains its first field replaces `size_of` here with the offset of that field.
growing! {
    Options "itnt_options" offset_of!(Options, host);
    Report "itnt_report" size_of::<Report>();
    Field "itnt_field" offset_of!(Field, name);
    Problem "itnt_problem" size_of::<Problem>();
    Sink "itnt_sink" offset_of!(Sink, edition);
    Host "itnt_host" offset_of!(Host, grid);
    Traits "itnt_traits" size_of::<Traits>();
    Function "itnt_function" offset_of!(Function, bounds);
    Multiplier "itnt_multiplier" size_of::<Multiplier>();
    Input "itnt_input" offset_of!(Input, file_len);
    Sample "itnt_sample" size_of::<Sample>();
    Encoder "itnt_encoder" offset_of!(Encoder, flags);
    Search "itnt_search" size_of::<Search>();
    Strategy "itnt_strategy" size_of::<Strategy>();
    Plugin "itnt_plugin" offset_of!(Plugin, strategy_count);
}

/// # Safety
/// `data` must be null or valid for `len` items.
pub unsafe fn slice<'a, T>(data: *const T, len: usize) -> Result<&'a [T], String> {
    if len == 0 {
        return Ok(&[]);
    }
    if data.is_null() || !data.is_aligned() {
        return Err("a pointer is null or misaligned".into());
    }
    if len.checked_mul(size_of::<T>()).is_none_or(|bytes| bytes >= ADDRESS_SPACE) {
        return Err(format!("a length of {len} is impossible"));
    }
    // SAFETY: the pointer is aligned and not null, and the caller vouches for the length.
    Ok(unsafe { std::slice::from_raw_parts(data, len) })
}

/// # Safety
/// As for [`slice()`], and nothing else may use the items.
pub unsafe fn slice_mut<'a, T>(data: *mut T, len: usize) -> Result<&'a mut [T], String> {
    // SAFETY: `slice` checks the pointer, and the caller vouches for the rest.
    unsafe {
        let is_empty = slice(data, len)?.is_empty();
        Ok(if is_empty { &mut [] } else { std::slice::from_raw_parts_mut(data, len) })
    }
}

/// The bytes of a table, as many as it says that it has.
unsafe fn bytes_of<'a, T: Growing>(table: *const T) -> Result<&'a [std::mem::MaybeUninit<u8>], String> {
    // SAFETY: every edition has the size in the same place, and the caller vouches for that many bytes.
    unsafe {
        let place = T::SIZE_AT / size_of::<usize>();
        slice(table.cast::<usize>(), 1)?;
        let size = table.cast::<usize>().add(place).read();
        if !(T::FIRST_SIZE..LARGEST_STRUCT).contains(&size) {
            let (name, least) = (T::NAME, T::FIRST_SIZE);
            return Err(format!("an {name} gives its size as {size} bytes, and must have at least {least}"));
        }
        slice(table.cast(), size)
    }
}

/// A table of any edition. The fields that it lacks are zero, and those that this edition lacks are passed over.
///
/// # Safety
/// `table` must be null or valid for the size that it states.
pub unsafe fn read<T: Growing>(table: *const T) -> Result<T, String> {
    let mut whole = T::default();
    // SAFETY: both sides hold the bytes that are copied. A field that is only partly there stays zero.
    unsafe {
        let shared = bytes_of(table)?.len().min(size_of::<T>());
        let words = shared - shared % size_of::<usize>();
        std::ptr::copy_nonoverlapping(table.cast::<u8>(), (&raw mut whole).cast::<u8>(), words);
    }
    Ok(whole)
}

/// As [`read`], for a result. A later edition's field may change what the data means, so one in use is refused.
///
/// # Safety
/// As for [`read`].
pub unsafe fn read_result<T: Growing>(table: *const T) -> Result<T, String> {
    // SAFETY: the caller vouches for the table, and the header obliges it to zero what it does not use.
    unsafe {
        let unknown = bytes_of(table)?.get(size_of::<T>()..).unwrap_or_default();
        if unknown.iter().any(|byte| byte.assume_init() != 0) {
            return Err(format!("its {} uses a field of a later edition; use a later itnt", T::NAME));
        }
        read(table)
    }
}

/// # Safety
/// `text` must be null or end in a zero byte.
pub unsafe fn text(text: Text) -> Option<String> {
    // SAFETY: the caller vouches for the text.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned())
}

pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[repr(C)]
    struct Longer {
        field: Field,
        later: usize,
    }

    #[test]
    fn a_shorter_table_reads_with_zeros() {
        let field = Field { size: Field::FIRST_SIZE, axis_count: 3, file_offset: 7, ..Field::blank() };
        // SAFETY: the table is longer than it says.
        let read = unsafe { read(&field) }.unwrap();
        assert_eq!((read.axis_count, read.file_offset), (3, 0));
    }

    #[test]
    fn a_longer_result_is_refused_only_if_it_uses_its_later_fields() {
        for later in [0, 1] {
            let longer = Longer { field: Field { size: size_of::<Longer>(), ..Field::blank() }, later };
            let table = (&raw const longer).cast::<Field>();
            // SAFETY: the table is as long as it says.
            unsafe {
                assert!(read(table).is_ok());
                assert_eq!(read_result(table).is_ok(), later == 0);
            }
        }
    }
}
