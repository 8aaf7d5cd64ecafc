//! A body that is a core of levels, with one basis for each axis.

use tt_core::Result;

use super::corrections::Corrections;
use super::source::Range;
use super::{SPECTRAL_DOUBLE, SPECTRAL_SINGLE};
use crate::bases::{Basis, synthesise};
use crate::entropy::{read_levels, write_levels};
use crate::number::Precision;
use crate::real::{Real, map_into, wide};
use crate::shape::{Window, points};
use crate::wire::{Put, Reader};

/// The bias counts in these parts of a step.
pub(super) const BIAS_PARTS: f64 = 256.0;

pub(super) struct Spectral<T> {
    pub range: Range,
    pub offset: f64,
    pub step: f64,
    /// How much farther from zero than its level a coefficient is taken to lie.
    pub bias: i8,
    pub bases: Vec<Basis>,
    /// The shape of the levels. The coefficients beyond it are zero.
    pub core: Vec<usize>,
    pub levels: Vec<T>,
}

impl<T: Real> Spectral<T> {
    /// The values before any correction.
    pub fn values(&self, shape: &[usize]) -> Vec<f64> {
        let mut numbers = vec![T::ZERO; points(shape)];
        let window = Window::corner(&self.core);
        let bias = T::of(f64::from(self.bias) / BIAS_PARTS);
        let starts = window.rows(shape);
        wide(
            #[inline(always)]
            || {
                for (&start, levels) in starts.iter().zip(self.levels.chunks_exact(window.row_len())) {
                    map_into(&mut numbers[start..], levels, move |level| {
                        (level.abs() + bias * level.abs().lesser(T::of(1.0))).copysign(level)
                    });
                }
            },
        );
        synthesise(&mut numbers, shape, &self.bases, &self.core);
        self.range.scaled(&numbers, self.offset, self.step)
    }

    pub fn write(mut self, corrections: &Corrections) -> Vec<u8> {
        let mut out = vec![if T::IS_DOUBLE { SPECTRAL_DOUBLE } else { SPECTRAL_SINGLE }];
        self.range.write(&mut out);
        out.put_double(self.offset);
        out.put_double(self.step);
        out.push(self.bias as u8);
        for (basis, &count) in self.bases.iter().zip(&self.core) {
            out.put_count(count - 1);
            basis.write(count, &mut out);
        }
        write_levels(&mut self.levels, &self.core, &mut out);
        corrections.write(&mut out);
        out
    }

    /// The corrected values.
    pub fn read(reader: &mut Reader<'_>, shape: &[usize], precision: Precision) -> Result<Vec<f64>> {
        let range = Range::read(reader, precision)?;
        let offset = reader.finite()?;
        let step = reader.finite()?;
        let bias = reader.byte()? as i8;
        let mut bases = Vec::new();
        let mut core = Vec::new();
        for &len in shape {
            let count = reader.count(len - 1)? + 1;
            bases.push(Basis::read(reader, len, count)?);
            core.push(count);
        }
        let levels = read_levels(reader, &core)?;
        let mut values = Self { range, offset, step, bias, bases, core, levels }.values(shape);
        Corrections::apply(reader, &mut values, range)?;
        Ok(values)
    }
}
