//! The host's linear algebra, as callbacks.

use tt_core::linalg::{self, Cut, View};
use tt_core::{Result, ensure};

use crate::abi::{self, Context, Status};
use crate::marshal::{read_slice, room};
use crate::sink::answer;

unsafe fn view<'a>(matrix: *const abi::Matrix) -> Result<View<'a>> {
    // SAFETY: the caller vouches for the table and its entries.
    unsafe {
        let abi::Matrix { rows, cols, data } = read_slice(matrix, 1)?[0];
        let entries = read_slice(data, rows.saturating_mul(cols))?;
        ensure!(!entries.is_empty(), "a matrix of {rows} x {cols} is empty");
        ensure!(entries.iter().all(|entry| entry.is_finite()), "a matrix holds NaN or infinity");
        Ok(View::new(entries, rows, cols))
    }
}

unsafe fn write(out: *mut f64, matrix: &linalg::Matrix) -> Result<()> {
    // SAFETY: the caller vouches that there is room.
    unsafe { room(out, matrix.data().len()) }.map(|out| out.copy_from_slice(matrix.data()))
}

pub unsafe extern "C" fn product(
    _: Context,
    a: *const abi::Matrix,
    b: *const abi::Matrix,
    out: *mut f64,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: the interface obliges the caller to pass valid matrices, and room for the results.
    unsafe {
        answer(sink, |_| {
            let left = view(a)?;
            let right = view(b)?;
            ensure!((*a).cols == (*b).rows, "cannot multiply {} columns by {} rows", (*a).cols, (*b).rows);
            write(out, &linalg::product(left, right))
        })
    }
}

pub unsafe extern "C" fn qr(
    _: Context,
    a: *const abi::Matrix,
    q: *mut f64,
    r: *mut f64,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `product`.
    unsafe {
        answer(sink, |_| {
            let (orthonormal, triangular) = linalg::qr(view(a)?);
            write(q, &orthonormal).and_then(|()| write(r, &triangular))
        })
    }
}

pub unsafe extern "C" fn dominant(
    _: Context,
    a: *const abi::Matrix,
    cut: *mut abi::Cut,
    basis: *mut f64,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `product`.
    unsafe {
        answer(sink, |_| {
            let cut = &mut room(cut, 1)?[0];
            let subspace = linalg::dominant(view(a)?, Cut::new(cut.max_rank, cut.allowed));
            cut.kept = subspace.basis.cols();
            cut.dropped = subspace.dropped;
            write(basis, &subspace.basis)
        })
    }
}
