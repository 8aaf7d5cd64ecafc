//! The expression language, and the programs that expressions compile to.

mod compile;
mod parse;
mod pointwise;

pub(crate) use compile::{Node, Program, Variable, check_arity};
pub(crate) use pointwise::{Noise, Pointwise};

/// The deepest nesting of brackets, calls, signs and powers in an expression.
pub const MAX_DEPTH: usize = 200;
/// The most bytes of an expression.
pub const MAX_LENGTH: usize = 100_000;

/// A parsed expression.
///
/// It has numbers, names, `+ - * / ^`, the comparisons `< <= > >= == !=`, brackets, calls of registered
/// functions, and the constants `pi`, `e` and `i`. `^` binds tighter than a sign and groups from the right.
#[derive(Clone, Debug)]
pub struct Expression {
    /// In postfix order, each with its column, so that nothing that follows needs recursion.
    items: Vec<(Item, usize)>,
}

#[derive(Clone, Debug)]
enum Item {
    Number(f64),
    Name(String),
    /// A function and its number of arguments.
    Call(String, usize),
}

impl Expression {
    /// The value of a real expression that has no variables, such as `2*pi`.
    pub fn constant(&self) -> tt_core::Result<f64> {
        let program = Program::of_reals(self, &[""; 0])?;
        program.nodes[program.outputs[0]]
            .constant()
            .ok_or_else(|| tt_core::Error::invalid("the expression is not a plain number"))
    }

    /// Whether the name occurs as a variable or a constant.
    pub fn uses(&self, name: &str) -> bool {
        self.items.iter().any(|(item, _)| matches!(item, Item::Name(used) if used == name))
    }
}
