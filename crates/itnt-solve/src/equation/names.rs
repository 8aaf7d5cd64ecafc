//! What the names in an equation stand for.

use itnt_ops::{Expression, Function};
use tt_core::{C64, Error, Expr, Result, ensure};

use super::symbols::{any_part, arguments, function, name, named, number, replaced, text};

/// The name of the time.
pub(super) const TIME: &str = "t";

/// What a term can read of the unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Variable {
    Value,
    Slope(usize),
    /// Its derivative in time, or minus the eigenvalue times its value.
    Rate,
}

/// A stored field.
#[derive(Clone, Debug)]
pub(super) struct Input {
    pub name: String,
    pub is_complex: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Names {
    pub unknown: String,
    pub axes: Vec<String>,
    pub inputs: Vec<Input>,
    pub has_time: bool,
    pub eigenvalue: Option<String>,
}

impl Names {
    /// Fails if one name has two meanings.
    pub fn check(&self) -> Result<()> {
        let all: Vec<&str> = self
            .of_known()
            .map(|own| own.0)
            .chain([&self.unknown[..]])
            .chain(self.eigenvalue.as_deref())
            .collect();
        for (place, own) in all.iter().enumerate() {
            let is_name = super::symbols::parsed(own).is_ok_and(|expr| name(&expr) == Some(own));
            ensure!(is_name, "'{own}' cannot be a name; use letters, digits and _, and begin with a letter");
            ensure!(!all[..place].contains(own), "the name '{own}' has two meanings in the equation");
        }
        Ok(())
    }

    /// A variable's name is the way in which it is written, which no other name can be.
    pub fn of(&self, variable: Variable) -> String {
        match variable {
            Variable::Value => self.unknown.clone(),
            Variable::Slope(axis) => format!("diff({}, {})", self.unknown, self.axes[axis]),
            Variable::Rate => format!("dt({})", self.unknown),
        }
    }

    pub fn expr(&self, variable: Variable) -> Expr {
        named(&self.of(variable))
    }

    pub fn variables(&self) -> impl Iterator<Item = Variable> + use<> {
        [Variable::Value, Variable::Rate].into_iter().chain((0..self.axes.len()).map(Variable::Slope))
    }

    pub fn variable(&self, expr: &Expr) -> Option<Variable> {
        let own = name(expr).filter(|own| own.contains(&self.unknown))?;
        self.variables().find(|&variable| self.of(variable) == own)
    }

    /// The names that vary and are known, each with whether it is complex.
    fn of_known(&self) -> impl Iterator<Item = (&str, bool)> {
        let coordinates = self.axes.iter().map(String::as_str).chain(self.has_time.then_some(TIME));
        coordinates
            .map(|own| (own, false))
            .chain(self.inputs.iter().map(|input| (&input.name[..], input.is_complex)))
    }

    pub fn reads_unknown(&self, expr: &Expr) -> bool {
        any_part(expr, &|part| self.variable(part).is_some())
    }

    pub fn reads_inputs(&self, expr: &Expr) -> bool {
        any_part(expr, &|part| self.inputs.iter().any(|input| name(part) == Some(&input.name)))
    }

    pub fn is_constant(&self, expr: &Expr) -> bool {
        let varies = |part: &Expr| match name(part) {
            Some(own) => {
                self.variable(part).is_some()
                    || self.of_known().any(|known| known.0 == own)
                    || self.eigenvalue.as_deref() == Some(own)
            }
            None => Expression::works_along_axes(function(part)),
        };
        !any_part(expr, &varies)
    }

    /// The axis that an argument gives by its name or its number.
    pub fn axis(&self, argument: &Expr) -> Result<usize> {
        let is_meant =
            |&axis: &usize| name(argument) == Some(&self.axes[axis]) || number(argument) == Some(axis as f64);
        let unknown = || {
            Error::invalid(format!(
                "there is no axis '{}'; the axes are {}",
                text(argument),
                self.axes.join(", ")
            ))
        };
        (0..self.axes.len()).find(is_meant).ok_or_else(unknown)
    }

    /// Whether an expression is complex. It fails for a name or a function that is not known.
    pub fn is_complex(&self, expr: &Expr, has_complex_unknown: bool) -> Result<bool> {
        let variables: Vec<String> = self.variables().map(|variable| self.of(variable)).collect();
        let of_unknown = variables.iter().map(|own| (&own[..], has_complex_unknown));
        let all: Vec<(&str, bool)> = self.of_known().chain(of_unknown).collect();
        Ok(Function::new(&without_calls_along_axes(expr), &all)?.is_complex())
    }
}

/// An expression of the same number type that works point by point.
fn without_calls_along_axes(expr: &Expr) -> Expr {
    replaced(expr, &mut |part| {
        let argument = arguments(part).first().filter(|_| Expression::works_along_axes(function(part)))?;
        let argument = without_calls_along_axes(argument);
        Some(if function(part).ends_with("fft") {
            Expr::call("expi", [Expr::call("abs", [argument])])
        } else {
            argument
        })
    })
}

/// The value of an expression in which nothing varies.
pub(super) fn constant(expr: &Expr) -> Result<C64> {
    Ok(Function::new(expr, &[])?.values::<C64>(&[])?[0])
}
