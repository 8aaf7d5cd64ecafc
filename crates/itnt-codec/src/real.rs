//! The two precisions in which a transform runs, and loops that use vectors.

use std::ops::{Add, AddAssign, Mul, Sub};

/// Runs `body` with the widest vector instructions that the processor has. What it calls must be inlined to gain.
///
/// No multiplication is fused with an addition, so the result has the same bits with any instructions.
#[inline(always)]
pub(crate) fn wide<R>(body: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(body)
}

pub(crate) trait Real:
    Copy + PartialOrd + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + AddAssign + 'static
{
    const ZERO: Self;
    const IS_DOUBLE: bool;

    fn of(value: f64) -> Self;
    fn of_whole(value: i64) -> Self;
    fn double(self) -> f64;
    fn single(self) -> f32;
    fn whole(self) -> i64;
    fn abs(self) -> Self;
    fn floor(self) -> Self;
    fn copysign(self, sign: Self) -> Self;
    /// The transpose. For use inside [`wide`].
    fn turned(square: Square<Self>) -> Square<Self>;

    /// The lesser of two numbers, neither of which is NaN.
    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        if other < self { other } else { self }
    }

    /// The greater of two numbers, neither of which is NaN.
    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        if other > self { other } else { self }
    }
}

macro_rules! real {
    ($type:ty, $turned:ident) => {
        impl Real for $type {
            const ZERO: Self = 0.0;
            const IS_DOUBLE: bool = size_of::<Self>() == size_of::<f64>();

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }
            #[inline(always)]
            fn of_whole(value: i64) -> Self {
                value as Self
            }
            #[inline(always)]
            fn double(self) -> f64 {
                self.into()
            }
            #[inline(always)]
            fn single(self) -> f32 {
                self as f32
            }
            #[inline(always)]
            fn whole(self) -> i64 {
                self as i64
            }
            #[inline(always)]
            fn abs(self) -> Self {
                <$type>::abs(self)
            }
            #[inline(always)]
            fn floor(self) -> Self {
                <$type>::floor(self)
            }
            #[inline(always)]
            fn copysign(self, sign: Self) -> Self {
                <$type>::copysign(self, sign)
            }
            #[inline(always)]
            fn turned(square: Square<Self>) -> Square<Self> {
                $turned(square)
            }
        }
    };
}
real!(f32, turned_by_vectors);
real!(f64, turned_by_points);

/// The side of a square that a few shuffles of vectors transpose.
pub(crate) const SIDE: usize = 8;

pub(crate) type Square<T> = [[T; SIDE]; SIDE];

#[inline(always)]
fn turned_by_points<T: Copy>(square: Square<T>) -> Square<T> {
    std::array::from_fn(|row| square.map(|own| own[row]))
}

/// The compiler does not find these shuffles by itself.
#[inline(always)]
fn turned_by_vectors(square: Square<f32>) -> Square<f32> {
    #[cfg(target_arch = "x86_64")]
    if let Some(pulp::x86::V3 { avx, .. }) = pulp::x86::V3::try_new() {
        let mut rows: [std::arch::x86_64::__m256; SIDE] = pulp::cast(square);
        // Two rounds of interleaving turn each quarter, and the third swaps two of the quarters.
        for _ in 0..2 {
            let given = rows;
            for (pair, row) in [0, 1, 4, 5].into_iter().enumerate() {
                rows[2 * pair] = avx._mm256_unpacklo_ps(given[row], given[row + 2]);
                rows[2 * pair + 1] = avx._mm256_unpackhi_ps(given[row], given[row + 2]);
            }
        }
        let given = rows;
        for row in 0..SIDE / 2 {
            rows[row] = avx._mm256_permute2f128_ps::<0x20>(given[row], given[row + SIDE / 2]);
            rows[row + SIDE / 2] = avx._mm256_permute2f128_ps::<0x31>(given[row], given[row + SIDE / 2]);
        }
        return pulp::cast(rows);
    }
    turned_by_points(square)
}

/// Folds a term of each value in independent lanes, which lets the loop use vectors. For use inside [`wide`].
#[inline(always)]
pub(crate) fn folded<T: Copy, S: Copy>(
    values: &[T],
    start: S,
    term: impl Fn(T) -> S,
    join: impl Fn(S, S) -> S,
) -> S {
    const LANES: usize = 16;
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut total = start;
    if !chunks.is_empty() {
        let mut lanes = [start; LANES];
        for chunk in chunks {
            for lane in 0..LANES {
                lanes[lane] = join(lanes[lane], term(chunk[lane]));
            }
        }
        for width in [8, 4, 2, 1] {
            for lane in 0..width {
                lanes[lane] = join(lanes[lane], lanes[lane + width]);
            }
        }
        total = lanes[0];
    }
    for &value in rest {
        total = join(total, term(value));
    }
    total
}

/// Writes a function of each value. Its own arguments tell the compiler that the lists do not overlap.
#[inline(always)]
pub(crate) fn map_into<T: Copy, S>(out: &mut [S], values: &[T], function: impl Fn(T) -> S) {
    for (out, &value) in out.iter_mut().zip(values) {
        *out = function(value);
    }
}

/// A function of each value, by vector instructions.
#[inline(always)]
pub(crate) fn mapped<T: Copy, S: Real>(values: &[T], function: impl Fn(T) -> S + Copy) -> Vec<S> {
    /// The result grows by so many values at a time, so that they are in the first cache when they are overwritten.
    const PIECE: usize = 1 << 10;
    let mut out = Vec::with_capacity(values.len());
    wide(
        #[inline(always)]
        || {
            for piece in values.chunks(PIECE) {
                let done = out.len();
                out.resize(done + piece.len(), S::ZERO);
                map_into(&mut out[done..], piece, function);
            }
        },
    );
    out
}

/// Lets the allocator keep the memory of one patch for the next. Asking the system for it again takes a third of the time.
///
/// glibc keeps freed memory up to twice the largest block that it has taken back, if that block is below 32 MiB. The
/// block is never touched, so it costs nothing elsewhere.
pub(crate) fn keep_memory() {
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| drop(std::hint::black_box(Vec::<u8>::with_capacity(31 << 20))));
}
