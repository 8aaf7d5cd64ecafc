//! An expression as a plain function of numbers.

use tt_core::{Expr, Result, Scalar, ensure};

use crate::Expression;
use crate::expression::{Leaves, Noise, Pointwise, Program, Variable};

/// An expression that works point by point, compiled for lists of numbers. It can be the kernel of a
/// [`Cross`](tt_core::Cross).
///
/// ```
/// use itnt_ops::{Expression, Function};
/// let function = Function::new(&Expression::parse("a*exp(b)")?.to_expr(), &[("a", false), ("b", false)])?;
/// assert_eq!(function.values(&[&[2.0, 3.0], &[0.0, 0.0]])?, [2.0, 3.0]);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub struct Function {
    pointwise: Pointwise<'static>,
    variables: Vec<Variable>,
}

impl Function {
    /// The function of some names, each with whether it is complex. The expression may hold no field.
    pub fn new(expr: &Expr, names: &[(&str, bool)]) -> Result<Self> {
        let mut leaves = Leaves::default();
        let expression = Expression::of_expr(expr, &mut leaves)?;
        ensure!(leaves.fields.is_empty(), "a function of numbers cannot hold a field");
        let mut variables = Vec::new();
        let mut slots = 0;
        for &(name, is_complex) in names {
            variables.push(Variable {
                name: name.into(),
                real: slots,
                imaginary: is_complex.then_some(slots + 1),
            });
            slots += 1 + usize::from(is_complex);
        }
        let program = Program::new(&expression, &variables)?;
        Ok(Self { pointwise: Pointwise::owning(program, vec![Noise::default(); slots]), variables })
    }

    /// Whether its values have an imaginary part.
    pub fn is_complex(&self) -> bool {
        self.pointwise.program.outputs.len() > 1
    }

    /// Whether it may have a jump. A kink is none.
    pub fn has_jump(&self) -> bool {
        self.pointwise.program.has_jump(&self.pointwise.program.outputs)
    }

    /// Whether it needs sums and products alone.
    pub fn is_polynomial(&self) -> bool {
        self.pointwise.program.is_polynomial()
    }

    /// Its values, given one list for each name. A function of no name has one value.
    ///
    /// An argument outside a closed domain is moved to its edge. Where the function is undefined, the value is not finite.
    pub fn values<T: Scalar>(&self, inputs: &[&[T]]) -> Result<Vec<T>> {
        let count = inputs.first().map_or(1, |input| input.len());
        ensure!(
            inputs.len() == self.variables.len() && inputs.iter().all(|input| input.len() == count),
            "the function needs {} lists of one length",
            self.variables.len()
        );
        let mut parts = Vec::new();
        for (input, variable) in inputs.iter().zip(&self.variables) {
            parts.push(input.iter().map(|value| value.re()).collect());
            parts.extend(variable.imaginary.map(|_| input.iter().map(|value| value.im()).collect()));
        }
        let outputs = self.pointwise.lenient_values(&parts, count)?;
        let imaginary = |place: usize| outputs.get(1).map_or(0.0, |part| part[place]);
        Ok((0..count).map(|place| T::from_parts(outputs[0][place], imaginary(place))).collect())
    }
}
