//! The expression language, and the programs that expressions compile to.

mod compile;
mod diagnosis;
mod domains;
mod enclosure;
mod graph;
mod logic;
mod noise;
mod operator;
mod parse;
mod pointwise;
mod structure;

pub(crate) use compile::{Node, NodeId, Program, Variable, check_arity};
pub(crate) use enclosure::Limits;
pub(crate) use graph::{Leaves, locate};
pub(crate) use logic::{COMPARISONS, is_derived};
pub(crate) use noise::{Noise, RULE_RANK, jostled};
pub(crate) use operator::Operator;
pub(crate) use pointwise::Pointwise;
pub(crate) use structure::{Sum, Switch};

/// The deepest nesting of brackets, calls, signs and powers in an expression.
pub const MAX_DEPTH: usize = 200;
/// The most bytes of an expression.
pub const MAX_LENGTH: usize = 100_000;

/// A parsed expression.
///
/// It has numbers, names, `+ - * / ^`, the comparisons `< <= > >= == !=`, `& | ~` on conditions, brackets, calls of registered
/// functions, and the constants `pi`, `e` and `i`. `^` binds tighter than a sign and groups from the right.
#[derive(Clone, Debug)]
pub struct Expression {
    /// The nodes of its graph. Each comes after its arguments and the last is the root, so that nothing that
    /// follows needs recursion.
    pub(crate) items: Vec<Item>,
}

#[derive(Clone, Debug)]
pub(crate) struct Item {
    pub term: Term,
    /// Where it stands in the text, counted from 1.
    pub column: Option<usize>,
}

#[derive(Clone, Debug)]
pub(crate) enum Term {
    Number(f64),
    Name(String),
    /// A function, and the places of its arguments among the items.
    Call {
        function: String,
        args: Vec<usize>,
    },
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
        self.names().any(|used| used == name)
    }
}
