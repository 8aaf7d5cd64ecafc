//! The bases of a patch: from its values to coefficients, and back.

mod choice;
mod cost;
mod fibres;
mod learning;
mod matrix;
mod sample;
mod wavelet;

pub(crate) use choice::{Analysis, best_analysis, by_wavelets};
use fibres::Fibres;
use matrix::{LONGEST, Matrix};
use tt_core::Result;
use wavelet::{SHORTEST, Wavelet, smooth_len};

use crate::entropy::{read_levels, write_levels};
use crate::real::Real;
use crate::wire::{Put, Reader, check, damaged};

/// Vectors that were learnt from a patch.
pub(crate) struct Learnt {
    /// Whole numbers. Its columns span the vectors, in terms of the cosines.
    levels: Matrix<f64>,
    /// The orthonormal vectors, as columns.
    vectors: Matrix<f64>,
}

impl Learnt {
    fn new(levels: Matrix<f64>, len: usize) -> Self {
        let mut vectors = levels.cast();
        vectors.orthonormalise();
        Self { levels, vectors: vectors.on_points(len) }
    }

    /// The first `count` vectors, which do not depend on the later ones.
    fn write(&self, count: usize, out: &mut Vec<u8>) {
        let mut levels = self.levels.transposed().entries;
        out.put_count(self.levels.rows);
        write_levels(&mut levels[..count * self.levels.rows], &[count, self.levels.rows], out);
    }

    fn read(reader: &mut Reader<'_>, len: usize, count: usize) -> Result<Self> {
        let waves = reader.count(len)?;
        check(waves > 0, "a basis has no cosines")?;
        let levels = Matrix { rows: count, columns: waves, entries: read_levels(reader, &[count, waves])? };
        Ok(Self::new(levels.transposed(), len))
    }
}

/// The basis of one axis.
#[derive(Clone)]
pub(crate) enum Basis {
    /// The points themselves.
    Plain,
    /// The wavelet, at all its levels.
    Wavelet,
    /// The wavelet, in step with the other axes that have this basis: each level splits only what is smooth in all.
    Pyramid,
    Cosine,
    Learnt(std::rc::Rc<Learnt>),
}

impl Basis {
    /// `count` is the number of its coefficients that are stored.
    pub fn write(&self, count: usize, out: &mut Vec<u8>) {
        match self {
            Self::Plain => out.push(0),
            Self::Wavelet => out.push(1),
            Self::Pyramid => out.push(2),
            Self::Cosine => out.push(3),
            Self::Learnt(learnt) => {
                out.push(4);
                learnt.write(count, out);
            }
        }
    }

    pub fn read(reader: &mut Reader<'_>, len: usize, count: usize) -> Result<Self> {
        match reader.byte()? {
            0 => Ok(Self::Plain),
            1 => Ok(Self::Wavelet),
            2 => Ok(Self::Pyramid),
            3 if len <= LONGEST => Ok(Self::Cosine),
            4 if len <= LONGEST => Ok(Self::Learnt(Learnt::read(reader, len, count)?.into())),
            _ => Err(damaged("an axis has an unknown basis")),
        }
    }
}

const ALL_LEVELS: u32 = usize::BITS - 1;

/// The boxes that the levels of the pyramid split, from the whole to the smallest.
fn pyramid_boxes(bases: &[Basis], shape: &[usize], size: &[usize]) -> Vec<Vec<usize>> {
    let is_member = |axis: usize| matches!(bases[axis], Basis::Pyramid);
    let mut own: Vec<usize> =
        (0..shape.len()).map(|axis| if is_member(axis) { shape[axis] } else { size[axis] }).collect();
    let mut boxes = Vec::new();
    loop {
        let smooth = |axis: usize| if is_member(axis) { smooth_len(own[axis]) } else { own[axis] };
        let next: Vec<usize> = (0..shape.len()).map(smooth).collect();
        if next == own {
            return boxes;
        }
        boxes.push(std::mem::replace(&mut own, next));
    }
}

fn pyramid_axes<'a>(bases: &'a [Basis], size: &'a [usize]) -> impl DoubleEndedIterator<Item = usize> {
    (0..size.len())
        .filter(|&axis| matches!(bases[axis], Basis::Pyramid) && smooth_len(size[axis]) < size[axis])
}

/// Turns values into their coefficients.
pub(crate) fn analyse<T: Real>(values: &mut [T], shape: &[usize], bases: &[Basis]) {
    let mut size = shape.to_vec();
    for (axis, basis) in bases.iter().enumerate() {
        let fibres = Fibres { shape, size: &size, axis };
        match basis {
            Basis::Plain | Basis::Pyramid => {}
            Basis::Wavelet if shape[axis] < SHORTEST => {}
            Basis::Wavelet => fibres.change(values, &Wavelet { depth: ALL_LEVELS, is_reverse: false }),
            Basis::Cosine => {
                fibres.change(values, &Matrix::cosines(shape[axis], shape[axis]).transposed().cast())
            }
            Basis::Learnt(learnt) => {
                fibres.change(values, &learnt.vectors.transposed().cast());
                size[axis] = learnt.vectors.columns;
            }
        }
    }
    for size in pyramid_boxes(bases, shape, &size) {
        for axis in pyramid_axes(bases, &size) {
            Fibres { shape, size: &size, axis }.change(values, &Wavelet { depth: 1, is_reverse: false });
        }
    }
}

/// Turns coefficients into values. All coefficients outside the box `core` at the origin are zero.
pub(crate) fn synthesise<T: Real>(values: &mut [T], shape: &[usize], bases: &[Basis], core: &[usize]) {
    let boxes = pyramid_boxes(bases, shape, core);
    for size in boxes.iter().rev() {
        for axis in pyramid_axes(bases, size).rev() {
            Fibres { shape, size, axis }.change(values, &Wavelet { depth: 1, is_reverse: true });
        }
    }
    let mut size = boxes.into_iter().next().unwrap_or_else(|| core.to_vec());
    for (axis, basis) in bases.iter().enumerate().rev() {
        if matches!(basis, Basis::Plain | Basis::Pyramid) {
            continue;
        }
        size[axis] = shape[axis];
        let fibres = Fibres { shape, size: &size, axis };
        match basis {
            Basis::Cosine => fibres.change(values, &Matrix::cosines(shape[axis], core[axis]).cast()),
            Basis::Learnt(learnt) => fibres.change(values, &learnt.vectors.cast()),
            _ if shape[axis] < SHORTEST => {}
            _ => fibres.change(values, &Wavelet { depth: ALL_LEVELS, is_reverse: true }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_mix_of_bases_gives_the_values_back_and_nearly_keeps_their_norm() {
        let mut rng = fastrand::Rng::with_seed(1);
        for shape in [&[70][..], &[3, 61], &[50, 2], &[9, 21, 35], &[17, 2, 8, 5]] {
            for _ in 0..20 {
                let mut basis = |&len: &usize| {
                    let entries = (0..len * len).map(|_| f64::from(rng.i16(..))).collect();
                    let learnt = Learnt::new(Matrix { rows: len, columns: len, entries }, len).into();
                    [Basis::Plain, Basis::Wavelet, Basis::Pyramid, Basis::Cosine, Basis::Learnt(learnt)]
                        [rng.usize(..5)]
                    .clone()
                };
                let bases: Vec<Basis> = shape.iter().map(&mut basis).collect();
                let given: Vec<f64> = (0..shape.iter().product()).map(|_| rng.f64() - 0.5).collect();
                let mut values = given.clone();
                analyse(&mut values, shape, &bases);
                let squares = |values: &[f64]| values.iter().map(|x| x * x).sum::<f64>();
                assert!((0.7..1.6).contains(&(squares(&values) / squares(&given))));
                synthesise(&mut values, shape, &bases, shape);
                assert!(values.iter().zip(&given).all(|(got, want)| (got - want).abs() < 1e-10));
            }
        }
    }
}
