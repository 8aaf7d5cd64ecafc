//! Tensor trains: arrays of up to 2^2000 values, held as products of small matrices.
//!
//! - [`Train`] is the array. [`Field`] puts it on a [`Grid`] of named axes of any lengths.
//! - [`Primitive`] is the arithmetic on trains, [`Engine`] its standard form, and [`Multiplier`] the
//!   extension point for the element-wise product.
//! - [`Cross`] applies any function to trains.
//! - [`LinearOperator`] is a matrix that acts on trains.
//! - [`Problem`] is a cost function of binary variables, with its exact train.
//!
//! Each approximate operation takes [`Options`] and returns an [`Outcome`]: the result and a [`Report`].
//!
//! ```
//! use tt_core::{Engine, Field, Grid, Layout, Options, Primitive};
//!
//! let values: Vec<f64> = (0..300 * 200).map(|i| f64::from(i / 200 + i % 200)).collect();
//! let options = Options::new().with_tol(1e-10);
//! let field = Field::from_dense(&values, Grid::new(&[300, 200], Layout::Interleaved)?, &options)?.value;
//! let square = Engine::default().hadamard(field.train(), field.train(), &options)?;
//! let square = Field::new(square.value, field.grid().clone())?;
//! assert!((square.value(&[100, 50])? - 22_500.0).abs() < 1e-3);
//! # Ok::<(), tt_core::Error>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod compress;
mod cross;
mod doubt;
mod error;
mod expr;
mod field;
mod grid;
mod kind;
pub mod limits;
pub mod linalg;
mod lineage;
mod memory;
mod multiply;
mod operator;
mod options;
mod primitive;
mod problem;
mod registry;
mod report;
mod scalar;
mod scaled;
mod strata;
mod subdivision;
pub mod thresholds;
mod train;
mod uncertainty;
mod visit;

pub use compress::{Assembly, Deviation, Shard, Source};
pub use cross::{Cross, Kernel, Scout, Witness};
pub use doubt::{Concern, Doubt};
pub use error::{Error, ErrorKind, Remedy, Result};
pub use expr::ExprNode;
pub use expr::{AxisKey, Expr, Operand};
pub use field::holes::fill_holes;
pub use field::{AnyField, Field};
pub use grid::{Axis, Boxes, Grid, Labels, Layout, Missing, Runs, Site, Span};
#[doc(hidden)]
pub use inventory;
pub use kind::ValueKind;
pub use lineage::Lineage;
pub use multiply::{LinkedMultiplier, Multiplier, fit_product, multipliers};
pub use operator::{AnyOperator, Entry, LinearOperator, OperatorCore};
pub use options::{Observer, Options, Params};
pub use primitive::{Addition, Engine, Primitive, Primitives};
pub use problem::{Evaluation, Factor, Number, Problem, Term};
pub use registry::{Linked, Registered, Registry};
pub use report::{Certainty, Outcome, Report, Route};
pub use scalar::{C64, Scalar};
pub use scaled::Scaled;
pub use strata::Strata;
pub use subdivision::Range;
pub use subdivision::{Cells, Subdivision, Summary};
pub use train::{Core, Sweep, Train};
pub use uncertainty::Uncertainty;
pub use visit::{
    Blocks, Digest, Distance, Effort, Grain, Measured, Outline, Purpose, Synopsis, Tiled, Totals, Visitor,
    Workload, restrided,
};
