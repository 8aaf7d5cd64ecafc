//! The library's remedies and doubts, in the words of the command line.

use crate::tt::{Doubt, Error, Remedy};

/// The settings that `compress` has flags of their own for.
const FLAGS: [&str; 5] = ["shape", "dtype", "order", "offset", "variable"];

fn flag(remedy: &Remedy) -> Option<String> {
    Some(match remedy {
        Remedy::Setting { key, value, .. } if FLAGS.contains(&key.as_str()) => format!("--{key} {value}"),
        Remedy::Setting { encoder, key, value } => format!("--encoder {encoder}:{key}={value}"),
        Remedy::Fit { key, value } => format!("--{key} {value}"),
        Remedy::Fill(value) => format!("--fill {value}"),
        Remedy::ChooseEncoder => "--encoder NAME".into(),
        Remedy::Bind(name) => format!("{name}=FILE or --axis {name}=LO:HI:BITS"),
        _ => return None,
    })
}

/// The same where the command has no flags for reading a field.
fn way_round(remedy: &Remedy) -> Option<String> {
    match remedy {
        Remedy::Setting { key, .. } if key == "variable" => Some("FILE/NAME".into()),
        Remedy::Bind(_) => flag(remedy),
        _ => flag(remedy).map(|flag| format!("compress {flag}")),
    }
}

/// An error's message, followed by the flags that may get past it. `has_encoder` says whether the command has flags
/// for reading its file.
pub fn with_advice(error: &Error, has_encoder: bool) -> String {
    let advice = if has_encoder { flag } else { way_round };
    let flags: Vec<String> = error.remedies().iter().filter_map(advice).collect();
    match error.remedies().iter().all(|remedy| matches!(remedy, Remedy::Fit { .. })) {
        _ if flags.is_empty() => error.to_string(),
        true => format!("{error} ({} would fit)", flags.join(" or ")),
        false => format!("{error} (use {})", flags.join(" or ")),
    }
}

/// A doubt's message, followed by the flags that may settle it.
pub fn warning(doubt: &Doubt) -> String {
    let flags = match doubt {
        Doubt::LargerThanInput { .. } => "--tol 1e-3 --layout auto, for example".into(),
        Doubt::SmallerLayout { .. } => "--layout auto".into(),
        Doubt::OffsetEatsTolerance { .. } => {
            "--max-error, in the units of the values, with an output that ends in .zarr".into()
        }
        Doubt::SlowTrain => "an output that ends in .zarr".into(),
        Doubt::PossibleMarker { value } => format!("--fill {value} or --fill none"),
        Doubt::ToleranceMissed { is_capped: true, .. } => return format!("{doubt}; raise --max-rank"),
        _ => return doubt.to_string(),
    };
    format!("{doubt} (use {flags})")
}
