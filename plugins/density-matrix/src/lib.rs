//! The density-matrix product. Each bond keeps the leading eigenvectors of the product's reduced density matrix,
//! so it is as accurate as rounding the exact product, and its error is exact.
//!
//! The density matrices are held as square roots, which keeps all sixteen digits. They are as wide as the
//! product of the two ranks, so on long trains it suits ranks up to about 30.
#![forbid(unsafe_code)]

use itnt_plugin::prelude::linalg::{Cut, Matrix, View, dominant, product, qr};
use itnt_plugin::prelude::*;

/// The multiplier `density-matrix`.
pub struct DensityMatrix;

itnt_plugin::export!(multiplier: DensityMatrix);

impl Multiplier for DensityMatrix {
    fn name(&self) -> &str {
        "density-matrix"
    }

    fn summary(&self) -> &str {
        "cuts each bond by the product's reduced density matrix; exact error"
    }

    fn multiply(&self, a: &Train, b: &Train, options: &Options) -> Result<Outcome<Train>> {
        multiply(a, b, options)
    }

    fn multiply_complex(
        &self,
        a: &Train<C64>,
        b: &Train<C64>,
        options: &Options,
    ) -> Result<Outcome<Train<C64>>> {
        multiply(a, b, options)
    }
}

/// Follows each row, a matrix `C` over both left bonds, by each value `s` of the site: `A[s]^T * C * B[s]`.
/// Returns the new rows with norm 1, and the norm that they had.
fn extend<T: Scalar>(rows: &Matrix<T>, a: &Core<T>, b: &Core<T>) -> (Matrix<T>, f64) {
    let mut data = Vec::with_capacity(rows.rows() * a.dim() * a.right() * b.right());
    for (row, digit) in (0..rows.rows()).flat_map(|row| (0..a.dim()).map(move |digit| (row, digit))) {
        let half = product(View::new(rows.row(row), a.left(), b.left()), b.slice(digit));
        data.extend_from_slice(product(a.slice(digit).t(), half.view()).data());
    }
    let norm = data.iter().map(|x| x.abs2()).sum::<f64>().sqrt().max(1e-300);
    data.iter_mut().for_each(|x| *x = *x * norm.recip());
    (Matrix::new(rows.rows() * a.dim(), a.right() * b.right(), data), norm)
}

fn multiply<T: Scalar>(a: &Train<T>, b: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
    options.params().allow("density-matrix", &[])?;
    a.check_same_sites(b)?;
    let (sites, cap) = (a.sites(), options.target_rank(a.rank().max(b.rank())));
    let (mirror_a, mirror_b) = (a.mirrored(), b.mirrored());
    // For each bond from the last, a matrix L such that L^T conj(L) is the density matrix of the sites after it.
    let (mut roots, mut held) = (vec![Matrix::identity(1)], 0.0);
    for site in 0..sites - 1 {
        options.progress("density matrices", site, sites)?;
        let (core_a, core_b) = (&mirror_a.cores()[site], &mirror_b.cores()[site]);
        held += (roots[site].rows() * core_a.dim() * core_a.right() * core_b.right() * size_of::<T>()) as f64;
        options.reserve("the density-matrix product", 3.0 * held)?;
        let (rows, _) = extend(&roots[site], core_a, core_b);
        roots.push(if rows.rows() > rows.cols() { qr(rows.view()).1 } else { rows });
    }
    let (mut carry, mut cores) = (Matrix::identity(1), Vec::new());
    let (mut scale, mut lost) = (Scaled::new(1.0, a.exponent() + b.exponent()), 0.0);
    for (site, (core_a, core_b)) in a.cores().iter().zip(b.cores()).enumerate() {
        options.progress("multiply", site, sites)?;
        let (rows, norm) = extend(&carry, core_a, core_b);
        scale = scale * norm.into();
        let left = carry.rows();
        let basis = if site + 1 == sites {
            rows
        } else {
            let root = product(rows.view(), roots[sites - 1 - site].view().t());
            let total = root.squared_norm();
            let kept =
                dominant(root.view(), Cut::new(cap, options.target_tol().powi(2) * total / sites as f64));
            lost += if total > 0.0 { (1.0 - lost) * kept.dropped / total } else { 0.0 };
            carry = product(kept.basis.view().h(), rows.view());
            kept.basis
        };
        cores.push(Core::new(left, core_a.dim(), basis.cols(), basis.into_data())?);
    }
    Ok(Outcome::measured("density-matrix", Train::new(cores)?.scaled(scale.cast()), lost.sqrt(), options))
}
