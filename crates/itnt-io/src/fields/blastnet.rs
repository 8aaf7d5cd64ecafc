//! A BLASTNet folder: raw `f32` files that an `info.json` describes.

use std::path::{Path, PathBuf};

use serde_json::Value;
use tt_core::{Axis, Concern, Error, Labels, Result, Span, ensure};

use crate::encoder::Format;
use crate::variable::{ambiguous, listed};
use crate::{Array, Detection, Dtype, Encoded, Input, Kind, Variable};

const NAMES: [&str; 3] = ["x", "y", "z"];
/// The lines of a grid count as straight if they agree to this share of their length.
const STRAIGHT: f64 = 1e-5;

crate::register_encoder!(Format {
    name: "blastnet",
    summary: "a BLASTNet folder, its info.json, or one of its data files",
    kind: Kind::Field,
    extensions: &[],
    settings: &["variable", "snapshot"],
    example: None,
    detect: |input| {
        let is_member = !input.is_described() && description_above(input).is_some();
        Detection::Certain.when(is_member || input.extension() == "json" && mentions_shape(input))
    },
    encode,
    variables: Some(variables),
});

fn mentions_shape(description: &Input) -> bool {
    crate::text::head(description.head(), 1 << 20).contains("\"Nxyz\"")
}

/// The description of the folder that a data file belongs to. The file may be a link into that folder, or out of it.
fn description_above(input: &Input) -> Option<Description> {
    let places = [std::path::absolute(input.path()), input.path().canonicalize()];
    let describe = |path: PathBuf| {
        let description = Input::open_within(&path.parent()?.parent()?.join("info.json"), input.limit).ok();
        Description::parse(&description.filter(mentions_shape)?).ok()
    };
    let owns = |description: &Description| {
        let size =
            description.shape.iter().fold(Dtype::F32.size() as u64, |size, &len| size.saturating_mul(len));
        size == input.bytes.len() || description.entry_of(input.path()).is_some()
    };
    places.into_iter().flatten().filter(|_| input.extension() == "dat").filter_map(describe).find(owns)
}

struct Description {
    folder: PathBuf,
    info: Value,
    shape: Vec<u64>,
    entries: Vec<Entry>,
}

/// One data file.
struct Entry {
    snapshot: u64,
    variable: String,
    path: PathBuf,
}

impl Description {
    fn parse(input: &Input) -> Result<Self> {
        let info: Value = serde_json::from_str(&input.text()?)
            .map_err(|error| Error::invalid(format!("info.json is not JSON: {error}")))?;
        let shape =
            info["global"]["Nxyz"].as_array().and_then(|lengths| lengths.iter().map(Value::as_u64).collect());
        let shape = shape.ok_or_else(|| Error::invalid("info.json has no list of lengths at global.Nxyz"))?;
        let folder = input.path().parent().unwrap_or(Path::new(".")).to_owned();
        let snapshots = info["local"].as_array().map_or(std::slice::from_ref(&info["local"]), Vec::as_slice);
        let mut entries = Vec::new();
        for (place, snapshot) in (0..).zip(snapshots) {
            let entry = |(key, file): (&String, &Value)| {
                let variable = key.strip_suffix(" filename")?.into();
                Some(Entry {
                    snapshot: snapshot["id"].as_u64().unwrap_or(place),
                    variable,
                    path: folder.join(file.as_str()?),
                })
            };
            entries.extend(snapshot.as_object().into_iter().flatten().filter_map(entry));
        }
        Ok(Self { folder, info, shape, entries })
    }

    fn entry_of(&self, path: &Path) -> Option<&Entry> {
        let path = path.canonicalize().ok()?;
        self.entries.iter().find(|entry| {
            entry.path.file_name() == path.file_name()
                && entry.path.canonicalize().is_ok_and(|own| own == path)
        })
    }

    /// The entry that the settings choose. What they leave open is as in `own`, the data file that was given.
    fn choose(&self, input: &Input, own: Option<&Entry>) -> Result<&Entry> {
        let first = self.entries.first().ok_or_else(|| Error::invalid("its snapshot lists no data file"))?;
        let stated = input.params().get::<u64>("snapshot")?.or(own.map(|own| own.snapshot));
        let snapshot = stated.unwrap_or(first.snapshot);
        if stated.is_none() && self.entries.iter().any(|entry| entry.snapshot != snapshot) {
            input.doubt(
                Concern::LeftOut,
                "read the first of its snapshots; choose another with the setting snapshot",
            );
        }
        let files: Vec<&Entry> = self.entries.iter().filter(|entry| entry.snapshot == snapshot).collect();
        ensure!(!files.is_empty(), "it lists no such snapshot");
        let names = || files.iter().map(|entry| entry.variable.as_str());
        match input.params().get::<String>("variable")?.or(own.map(|own| own.variable.clone())) {
            Some(wanted) => {
                let found = files.iter().find(|entry| entry.variable == wanted);
                found.copied().ok_or_else(|| {
                    Error::invalid(format!("it has no variable '{wanted}'; it has {}", listed(names())))
                })
            }
            None if files.len() == 1 => Ok(files[0]),
            None => Err(ambiguous("blastnet", names())),
        }
    }

    /// An axis with the coordinates of `global.grid`, whose file holds them along the axis or at every point.
    fn axis(&self, place: usize, input: &Input) -> Axis {
        let plain = Axis::new(self.shape[place]);
        let Some((name, file)) =
            NAMES.get(place).and_then(|name| Some((name, self.info["global"]["grid"][name].as_str()?)))
        else {
            return plain;
        };
        let coordinates =
            Input::open_within(&self.folder.join(file), input.limit).and_then(|file| self.line(&file, place));
        let axis =
            coordinates.and_then(|coordinates| Axis::in_any_order(&coordinates)).unwrap_or_else(|error| {
                input.doubt(Concern::Coordinates, format!("the axis '{name}' counts its points: {error}"));
                plain
            });
        axis.named(name)
    }

    fn line(&self, file: &Input, place: usize) -> Result<Vec<f64>> {
        if let Ok(line) = Array::from_input(file, 0, &self.shape[place..=place], Dtype::F32) {
            return Ok(line.values());
        }
        let all = Array::from_input(file, 0, &self.shape, Dtype::F32)?;
        let through = |index: fn(u64) -> u64| {
            let span = |(axis, &len): (usize, &u64)| {
                Span::new(if axis == place { 0..len } else { index(len)..index(len) + 1 }, 1)
            };
            all.read_box::<f64>(&self.shape.iter().enumerate().map(span).collect::<Vec<_>>())
        };
        let line = through(|_| 0)?;
        let slack = STRAIGHT * (line[line.len() - 1] - line[0]).abs();
        for other in [through(|len| len / 2)?, through(|len| len - 1)?] {
            ensure!(line.iter().zip(other).all(|(a, b)| (a - b).abs() <= slack), "its grid is curved");
        }
        Ok(line)
    }
}

fn variables(input: &Input) -> Result<Vec<Variable>> {
    let description = description_above(input).map_or_else(|| Description::parse(input), Ok)?;
    let shape = &description.shape;
    let variable = |entry: &Entry| Variable {
        name: entry.variable.clone(),
        shape: shape.clone(),
        dimensions: vec![None; shape.len()],
        dtype: Dtype::F32.to_string(),
        units: None,
        ..Variable::default()
    };
    Ok(description
        .entries
        .iter()
        .filter(|entry| entry.snapshot == description.entries[0].snapshot)
        .map(variable)
        .collect())
}

fn encode(input: &Input) -> Result<Encoded> {
    let above = description_above(input);
    let is_data_file = above.is_some();
    let description = above.map_or_else(|| Description::parse(input), Ok)?;
    let own = description.entry_of(input.path()).filter(|_| is_data_file);
    let array = if is_data_file && own.is_none() && input.params().iter().next().is_none() {
        Array::from_input(input, 0, &description.shape, Dtype::F32)?
    } else {
        let entry = description.choose(input, own)?;
        let data = Input::open_within(&entry.path, input.limit)?;
        let array = Array::from_input(&data, 0, &description.shape, Dtype::F32)
            .map_err(|error| error.within(entry.path.display()))?;
        array.with_labels(Labels::from([("name".into(), entry.variable.clone())]))
    };
    let axes = (0..description.shape.len()).map(|place| description.axis(place, input)).collect();
    array.with_axes(axes).map(Encoded::Array)
}
