//! What a command has to say, as text for people and as JSON.

use std::io::Write;

use crate::tt::{Doubt, Error, Report, Result, Scalar, Scaled};
use serde_json::{Value, json};

use crate::cli::args::Common;

/// The exit status of a result that was written, but is short of its tolerance or did not converge.
pub const SHORT: u8 = 3;

#[derive(Default)]
pub struct Reply {
    pub json: Value,
    pub text: String,
    /// Whether the text only confirms that a file was written, so that `--quiet` drops it.
    pub is_receipt: bool,
    pub doubts: Vec<Doubt>,
    pub status: u8,
}

impl Reply {
    pub fn answer(json: Value, text: String) -> Self {
        Self { json, text, ..Self::default() }
    }

    pub fn receipt(json: Value, text: String) -> Self {
        Self { is_receipt: true, ..Self::answer(json, text) }
    }

    pub fn document(key: &str, text: &str) -> Self {
        Self::answer(json!({ key: text }), text.trim_end().into())
    }

    pub fn warned(mut self, doubts: impl IntoIterator<Item = Doubt>) -> Self {
        self.doubts.extend(doubts);
        self
    }

    pub fn print(mut self, common: &Common) -> Result<u8> {
        let warnings: Vec<String> = self.doubts.iter().map(crate::cli::advice::warning).collect();
        // That one was said before the work began.
        let unsaid = warnings.iter().zip(&self.doubts).filter(|(_, doubt)| **doubt != Doubt::SlowTrain);
        unsaid.for_each(|(warning, _)| complain("warning", warning));
        let typed = |doubt: &Doubt| json!({ "kind": doubt.name(), "details": crate::doubts::details(doubt) });
        self.json["warnings"] = json!(warnings);
        self.json["doubts"] = self.doubts.iter().map(typed).collect();
        let written = match (common.json, common.quiet && self.is_receipt || self.text.is_empty()) {
            (true, _) => writeln!(std::io::stdout(), "{}", self.json),
            (false, true) => Ok(()),
            (false, false) => writeln!(std::io::stdout(), "{}", self.text),
        };
        match written {
            // A reader that has seen enough is no failure.
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
                Err(Error::from(error).within("cannot write to standard output"))
            }
            _ => Ok(self.status),
        }
    }
}

pub fn complain(level: &str, message: &str) {
    _ = writeln!(std::io::stderr(), "{level}: {message}");
}

/// A line that says what a derivative stepped over, if it did not take the grid's own step.
pub fn stepped_over(report: &Report) -> Option<String> {
    let line = |stride| {
        format!("diff took a stride of {stride} points, over detail that is within its argument's error")
    };
    report.stride.map(line)
}

/// A real number as text, at any size.
pub fn real(value: Scaled) -> String {
    let plain = value.value();
    match value.exponent().abs() {
        0..=13 => format!("{plain}"),
        14..1000 => format!("{plain:e}"),
        _ => value.to_string(),
    }
}

/// A size in bytes, as people read it.
pub fn size(bytes: u64) -> String {
    let units = [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    let unit = units.into_iter().find(|&(unit, _)| bytes as f64 >= unit);
    unit.map_or(format!("{bytes} bytes"), |(unit, name)| format!("{:.1} {name}", bytes as f64 / unit))
}

fn parts<T: Scalar>(value: Scaled<T>) -> [String; 2] {
    [value.mantissa().re(), value.mantissa().im()].map(|part| real(Scaled::new(part, value.exponent())))
}

/// A number in JSON, beyond the range of `f64` if need be. A complex one is the list of its two parts.
pub fn number<T: Scalar>(value: Scaled<T>) -> Value {
    let [re, im] =
        parts(value).map(|part| literal(&if part.contains(['.', 'e']) { part } else { part + ".0" }));
    if T::COMPLEX { json!([re, im]) } else { re }
}

pub fn literal(number: &str) -> Value {
    number.parse().map_or(Value::Null, Value::Number)
}

pub fn text<T: Scalar>(value: Scaled<T>) -> String {
    let [re, im] = parts(value);
    if T::COMPLEX { format!("{re} + {im} i") } else { re }
}

/// A list, with its middle left out if it is long.
pub fn abridged(items: impl Iterator<Item = impl ToString>) -> String {
    let mut items: Vec<String> = items.map(|item| item.to_string()).collect();
    if items.len() > 48 {
        let left_out = format!("... ({} more) ...", items.len() - 32);
        items.splice(16..items.len() - 16, [left_out]);
    }
    items.join(" ")
}
