//! An expression's values on a box or at scattered points, with no train for the result.

use tt_core::{AnyField, Error, ErrorKind, Field, Options, Outcome, Result, Scalar, Span};

use super::bound::{Bound, Source};
use super::setting::Setting;

/// One list of values for each real input of a program.
pub(crate) type Columns = Vec<Vec<f64>>;

/// The index of a box's point, by its place in C order.
pub(crate) fn index_in(spans: &[Span], mut place: usize) -> Vec<u64> {
    let mut index = vec![0; spans.len()];
    for (i, span) in index.iter_mut().zip(spans).rev() {
        *i = span.at(place as u64 % span.count);
        place /= span.count as usize;
    }
    index
}

impl Bound<'_> {
    /// Each real input's values on a box, in C order. A missing value is NaN.
    pub fn block(&self, spans: &[Span]) -> Result<Columns> {
        let points = spans.iter().map(|span| span.count as usize).product();
        let mut columns = Vec::new();
        for source in &self.sources {
            match source {
                Source::Axis(axis, _) => {
                    let inner = spans[axis + 1..].iter().map(|span| span.count as usize).product();
                    let run =
                        |i: u64| std::iter::repeat_n(self.grid.axes()[*axis].coordinate(i as f64), inner);
                    let period: Vec<f64> = spans[*axis].indices().into_iter().flat_map(run).collect();
                    columns.push(period.into_iter().cycle().take(points).collect());
                }
                Source::Field(AnyField::Real(field)) => columns.push(self.block_of(field, spans)?),
                Source::Field(AnyField::Complex(field)) => {
                    let values = self.block_of(field, spans)?;
                    columns.push(values.iter().map(|value| value.re).collect());
                    columns.push(values.iter().map(|value| value.im).collect());
                }
            }
        }
        Ok(columns)
    }

    fn block_of<T: Scalar>(&self, field: &Field<T>, spans: &[Span]) -> Result<Vec<T>> {
        if field.grid().shape() == self.grid.shape() {
            return field.block(spans);
        }
        // Bare cores take the grid of the axes.
        Field::new(field.train().clone(), self.grid.clone())?.block(spans)
    }
}

impl Setting<'_> {
    /// The error for a point at which the expression is undefined, or none if an input is missing there.
    pub fn undefined(&self, columns: &Columns, place: usize, index: &[u64]) -> Option<Error> {
        let inputs: Vec<f64> = columns.iter().map(|column| column[place]).collect();
        if inputs.iter().any(|input| input.is_nan()) {
            return None;
        }
        let point = self.bound.grid.digits(index);
        let name = self.bound.grid.describe(&point);
        let plain = || Error::new(ErrorKind::Domain, format!("the expression is not finite at {name}"));
        Some(self.pointwise.diagnose(&inputs, &name).unwrap_or_else(plain).at(point))
    }

    /// The values of the outputs.
    pub fn outputs(&self, columns: &Columns) -> Result<Columns> {
        self.pointwise.values(&self.program.outputs, &columns.iter().map(Vec::as_slice).collect::<Vec<_>>())
    }

    /// The field of an expression that looks at which points are missing, so that its result has a mask of its own.
    pub(super) fn with_own_mask<T: Scalar>(&self, options: &Options) -> Result<Outcome<Field<T>>> {
        let blocks = |spans: &[Span]| {
            let columns = self.bound.block(spans)?;
            let parts = self.outputs(&columns)?;
            let value = |place: usize| {
                let value =
                    T::from_parts(parts[0][place], parts.get(1).map_or(0.0, |imaginary| imaginary[place]));
                let fault =
                    (!value.finite()).then(|| self.undefined(&columns, place, &index_in(spans, place)));
                fault.flatten().map_or(Ok(value), Err)
            };
            (0..parts[0].len()).map(value).collect()
        };
        let options = options.clone().with_max_rank(options.target_rank(self.bound.rank()));
        Field::from_blocks(&self.bound.grid, &blocks, &options)
    }
}
