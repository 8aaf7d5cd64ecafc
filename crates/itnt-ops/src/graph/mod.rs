//! The graph behind every expression. Text, Rust's operators and Python all build it, and one engine computes it.

mod bind;
mod build;
mod inputs;
mod kinds;
mod layout;
mod node;
mod pairing;
mod stage;
mod view;

pub(crate) use bind::Task;
pub use inputs::Inputs;
pub(crate) use layout::{Layouts, Sites};
pub use node::Lazy;
pub(crate) use node::{Along, Id, Op, Traits};
pub(crate) use pairing::have_same_coordinates;
pub(crate) use stage::{Operand, Stage};
pub use view::Pick;
pub(crate) use view::{Seen, View, all_points};
