//! Patches from files, trains and expressions, which take the evaluator and the stores together.
//!
//! ```
//! use itnt::io::{Draft, Patching};
//! use itnt::ops::Lazy;
//! use itnt::prelude::*;
//!
//! let options = Options::new();
//! let evaluator = Evaluator::new(options.clone());
//! let inputs = Inputs::new().axis(Axis::interval("x", 0.0, 6.0, 8)?).axis(Axis::interval("y", 0.0, 1.0, 8)?);
//! let mut draft = Draft::in_memory();
//! let patching = Patching::new(options.clone()).with_max_error(1e-3);
//! itnt::patches::add_computed(&mut draft, evaluator.tiled("sin(x*y)", &inputs)?, None, &patching)?;
//!
//! let wave = Lazy::data(std::sync::Arc::new(draft.into_patches("data", &options)?));
//! let found = evaluator.statistics("f^2", &Inputs::new().lazy("f", wave), &Query::new())?.value;
//! let [low, high] = found.bounds.unwrap().max;
//! assert!(low <= 1.0 && high >= 0.9999 && high - low < 0.005);
//! # Ok::<(), Error>(())
//! ```

use std::sync::Arc;

use itnt_io::codec::Number;
use itnt_io::{Draft, Fill, Opened, PatchSource, Patching, Summary, Variable};
use itnt_ops::{Computed, Evaluator, Lazy};
use tt_core::{Certainty, Doubt, Options, Outcome, Remedy, Result, Route, Tiled, ValueKind, with_field};

use crate::files::Files;

/// The part of a tolerance that is left for storing where the values themselves come from an iteration or from trains.
const STORING_SHARE: f64 = 0.75;
/// The attributes by which an array names its companions.
const REFERENCES: [&str; 4] = ["bounds", "climatology", "coordinates", "grid_mapping"];

/// What a path holds, as a source of patches. `fill` applies to a plain array.
pub fn source_of(opened: Opened, fill: Fill, options: &Options) -> Result<PatchSource> {
    match opened {
        Opened::Array(array) => Ok(PatchSource::of_array(array, fill)),
        Opened::Patches(patches) => {
            let source = PatchSource::of_data(patches.clone(), patches.number());
            Ok(if patches.outline().kind == ValueKind::Truth { source.kept_exactly() } else { source })
        }
        Opened::Train(field) => {
            let labels = with_field!(&field, field => field.labels().clone());
            let computed = Evaluator::new(options.clone()).tiled_array(&Lazy::field(field))?;
            Ok(PatchSource::of_result(Arc::new(computed.with_labels(labels))))
        }
        _ => Err(tt_core::Error::invalid("it holds no field")),
    }
}

/// Adds an expression to a store. `number` is a type that holds its values, where it is a part of stored ones.
/// The report's error covers computing and storing.
pub fn add_computed(
    draft: &mut Draft,
    computed: Computed,
    number: Option<Number>,
    patching: &Patching,
) -> Result<Outcome<Summary>> {
    let options = patching.options();
    let is_exact = |report: &tt_core::Report| report.route == Some(Route::Visit) && report.error == 0.0;
    let share = if is_exact(&computed.report()) { 1.0 } else { STORING_SHARE };
    let storing =
        patching.clone().with_options(options.clone().with_tol(options.tol().map(|tol| share * tol)));
    let computed = Arc::new(computed);
    let source = match number {
        Some(number) => PatchSource::of_data(computed.clone(), number),
        None => PatchSource::of_result(computed.clone()),
    };
    let mut outcome = draft.add(&source, &storing)?;
    let own = computed.report();
    outcome.report.inherit_doubts(&own);
    if !is_exact(&own) {
        let report = &mut outcome.report;
        report.error += own.error;
        report.converged = options.allows(report.error);
        report.route = own.route;
        report.iterations = own.iterations;
        report.method = if own.route == Some(Route::Iteration) { own.method } else { report.method.clone() };
        outcome.report = outcome.report.with_error_kind(Certainty::Estimate);
    }
    Ok(outcome)
}

/// Adds the field of some files to a store. Coordinates that are arrays of their own, such as a latitude for each point,
/// go with it exactly. `opened` is what [`Files::open`] gave.
pub fn add_file(
    draft: &mut Draft,
    files: &Files,
    opened: Opened,
    fill: Fill,
    patching: &Patching,
) -> Result<Outcome<Summary>> {
    let source = source_of(opened, fill, patching.options())?;
    let outcome = draft.add(&source, patching).map_err(|error| error.within(files.title()))?;
    let outline = source.data().outline();
    let mut all_labels = outline.axes.iter().map(|axis| axis.labels()).chain([&outline.labels]);
    let has_references = all_labels.any(|labels| REFERENCES.iter().any(|&key| labels.contains_key(key)));
    if has_references && files.sole_path().is_some() {
        add_companions(
            draft,
            files,
            outline.labels.get("name").map_or("", String::as_str),
            patching.options(),
        )?;
    }
    Ok(outcome)
}

/// The same for every field of some files, unless their settings choose one.
pub fn add_files(
    draft: &mut Draft,
    files: &Files,
    fill: Fill,
    patching: &Patching,
) -> Result<Vec<Outcome<Summary>>> {
    let mut add = |files: &Files, (opened, doubts): (Opened, Vec<Doubt>)| {
        let mut outcome = add_file(draft, files, opened, fill, patching)?;
        doubts.into_iter().for_each(|doubt| outcome.report.doubt(doubt));
        Ok(outcome)
    };
    let is_ambiguous = |remedy: &Remedy| matches!(remedy, Remedy::Setting { key, .. } if key == "variable");
    let error = match files.open() {
        Err(error) if error.remedies().iter().any(is_ambiguous) => error,
        opened => return Ok(vec![add(files, opened?)?]),
    };
    let fields: Vec<Variable> =
        files.variables().into_iter().flatten().filter(|own| !own.is_auxiliary).collect();
    let each = |field: &Variable| {
        let own = files.of_variable(&field.name);
        let within =
            |error: tt_core::Error| error.within(format!("variable '{}'", field.name.escape_debug()));
        add(&own, own.open()?).map_err(within)
    };
    if fields.is_empty() { Err(error) } else { fields.iter().map(each).collect() }
}

fn add_companions(draft: &mut Draft, files: &Files, field: &str, options: &Options) -> Result<()> {
    let variables = files.variables()?;
    let leaf = |variable: &Variable| variable.name.rsplit('/').next().unwrap_or_default().to_owned();
    let wanted: Vec<&String> =
        variables.iter().filter(|own| leaf(own) == field).flat_map(|own| &own.companions).collect();
    let exactly = Patching::new(options.clone().with_tol(None));
    for variable in variables.iter().filter(|own| wanted.contains(&&own.name)) {
        if draft.has(&leaf(variable)) {
            continue;
        }
        let source = source_of(files.of_variable(&variable.name).open()?.0, Fill::None, options)?;
        let outline = source.data().outline();
        if variable.shape.is_empty() {
            draft.add_number(source.data().parts(&outline.spans())?[0][0], &outline.labels)?;
        } else {
            draft.add(&source, &exactly)?;
        }
    }
    Ok(())
}
