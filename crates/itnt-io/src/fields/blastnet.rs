//! A BLASTNet folder: raw `f32` files that an `info.json` describes.

use std::path::Path;

use serde_json::Value;
use tt_core::{Error, Remedy, Result, ensure};

use crate::encoder::Format;
use crate::{Array, Detection, Dtype, Encoded, Input, Kind};

crate::register_encoder!(Format {
    name: "blastnet",
    summary: "a BLASTNet folder, its info.json, or one of its data files",
    kind: Kind::Field,
    extensions: &[],
    settings: &["variable", "snapshot"],
    example: None,
    detect: |input| {
        let member = !super::raw::is_described(input) && description_of(input).is_some();
        Detection::Certain.when(
            member || is_description(input) && crate::text::head(input.bytes(), 1 << 20).contains("\"Nxyz\""),
        )
    },
    encode,
});

fn is_description(input: &Input) -> bool {
    input.extension() == "json"
}

/// The `info.json` above a data file.
fn description_of(input: &Input) -> Option<std::path::PathBuf> {
    let path = input.path().canonicalize().ok().filter(|_| input.extension() == "dat")?;
    Some(path.parent()?.parent()?.join("info.json")).filter(|description| description.is_file())
}

fn parse(description: &Input) -> Result<(Value, Vec<u64>)> {
    let info: Value = serde_json::from_str(&description.text()?)
        .map_err(|error| Error::invalid(format!("info.json is not JSON: {error}")))?;
    let shape =
        info["global"]["Nxyz"].as_array().and_then(|lengths| lengths.iter().map(Value::as_u64).collect());
    let shape = shape.ok_or_else(|| Error::invalid("info.json has no list of lengths at global.Nxyz"))?;
    Ok((info, shape))
}

fn encode(input: &Input) -> Result<Encoded> {
    if let Some(description) = description_of(input) {
        let (_, shape) = parse(&Input::open_within(&description, input.limit)?)?;
        return Array::from_input(input, 0, &shape, Dtype::F32).map(Encoded::Array);
    }
    let (info, shape) = parse(input)?;
    let snapshots = info["local"].as_array().map_or_else(|| vec![&info["local"]], |all| all.iter().collect());
    let snapshot = match input.params().get::<u64>("snapshot")? {
        Some(id) => (0..)
            .zip(&snapshots)
            .find(|(place, entry)| entry["id"].as_u64().unwrap_or(*place) == id)
            .map(|(_, entry)| entry),
        None => {
            if snapshots.len() > 1 {
                input.warn(format!(
                    "read the first of {} snapshots; choose another with the setting snapshot",
                    snapshots.len()
                ));
            }
            snapshots.first()
        }
    };
    let files = snapshot
        .and_then(|entry| entry.as_object())
        .ok_or_else(|| Error::invalid("it lists no such snapshot"))?;
    let mut variables: Vec<(&str, &str)> = files
        .iter()
        .filter_map(|(key, file)| Some((key.strip_suffix(" filename")?, file.as_str()?)))
        .collect();
    ensure!(!variables.is_empty(), "its snapshot lists no data file");
    let names = variables.iter().map(|variable| variable.0).collect::<Vec<_>>().join(", ");
    if let Some(wanted) = input.params().get::<String>("variable")? {
        variables.retain(|variable| variable.0 == wanted);
        ensure!(!variables.is_empty(), "it has no variable '{wanted}'; it has {names}");
    }
    if variables.len() > 1 {
        let error = Error::invalid(format!("it has several variables; name one of {names}"));
        return Err(error.remedied_by(Remedy::setting("blastnet", "variable", "NAME")));
    }
    let path = input.path().parent().unwrap_or(Path::new(".")).join(variables[0].1);
    let data = Input::open_within(&path, input.limit)?;
    Array::from_input(&data, 0, &shape, Dtype::F32)
        .map(Encoded::Array)
        .map_err(|error| error.within(path.display()))
}
