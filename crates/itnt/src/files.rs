//! One data file, or several that are stacked, with the settings of their reader.

use std::path::{Path, PathBuf};

use itnt_io::{Array, Encoded, Input, Kind, Opened, Variable};
use tt_core::{Doubt, Error, Options, Params, Problem, Result, ensure};

/// One data file, or several of one shape that are joined on a new first axis named `step`.
#[derive(Clone, Debug)]
pub struct Files {
    paths: Vec<PathBuf>,
    encoder: Option<String>,
    params: Params,
    options: Options,
}

impl Files {
    /// `encoder` is empty if the format is to be detected, or is written `name:key=value,key=value`.
    pub fn new(paths: Vec<PathBuf>, encoder: &str, options: &Options) -> Result<Self> {
        ensure!(!paths.is_empty(), "there is no file to read");
        let (name, params) = Params::parse(encoder)?;
        Ok(Self { paths, encoder: (!name.is_empty()).then(|| name.into()), params, options: options.clone() })
    }

    /// Gives the reader one more setting, such as `variable` or `shape`.
    #[must_use]
    pub fn with(self, key: &str, value: &str) -> Self {
        Self { params: self.params.with(key, value), ..self }
    }

    /// The same with other options, whose observer hears of the reading.
    #[must_use]
    pub fn with_options(self, options: &Options) -> Self {
        Self { options: options.clone(), ..self }
    }

    /// The name of the encoder, if one was chosen.
    pub fn encoder(&self) -> Option<&str> {
        self.encoder.as_deref()
    }

    /// Their name in a message.
    pub fn title(&self) -> String {
        if let [only] = &self.paths[..] { only.display().to_string() } else { "the stacked files".into() }
    }

    /// The one path, unless they are several or cannot be read twice.
    pub fn sole_path(&self) -> Option<&Path> {
        if let [only] = &self.paths[..] { Some(&**only).filter(|&only| only != "-") } else { None }
    }

    /// Opens the first of them, with the settings.
    pub fn first(&self) -> Result<Input> {
        self.input(&self.paths[0])
    }

    fn input(&self, path: &Path) -> Result<Input> {
        let input = Input::open_variable(path, &self.options)?;
        let params =
            self.params.iter().fold(input.params().clone(), |params, (key, value)| params.with(key, value));
        Ok(input.with_params(params))
    }

    /// The same files with another of their arrays. A shape or a type that was given is not that of the other.
    #[must_use]
    pub fn of_variable(&self, name: &str) -> Self {
        let kept = self.params.iter().filter(|(key, _)| !["shape", "dtype"].contains(key));
        let params = kept.fold(Params::default(), |params, (key, value)| params.with(key, value));
        Self { params: params.with("variable", name), ..self.clone() }
    }

    /// The arrays of the first.
    pub fn variables(&self) -> Result<Vec<Variable>> {
        itnt_io::variables(&self.first()?, self.encoder())
    }

    /// The problem in the first, and the doubts of its reader.
    pub fn problem(&self) -> Result<(Problem, Vec<Doubt>)> {
        let input = self.first()?;
        let problem = itnt_io::read(&input, Kind::Problem, self.encoder())?.into_problem();
        Ok((problem.map_err(|error| error.within(self.title()))?, input.doubts()))
    }

    fn one(&self, path: &Path) -> Result<(Opened, Vec<Doubt>)> {
        let input = self.input(path)?;
        Ok((Opened::of(&input, self.encoder())?, input.doubts()))
    }

    /// Their field, and the doubts of their reader.
    pub fn open(&self) -> Result<(Opened, Vec<Doubt>)> {
        if let [only] = &self.paths[..] {
            return self.one(only);
        }
        let mut doubts = Vec::new();
        // The file that was opened last, unless opening it is what failed. That error names the file itself.
        let mut latest = None;
        let step = |step: usize| {
            latest = None;
            let (opened, own) = self.one(&self.paths[step])?;
            doubts.extend(own);
            latest = Some(&self.paths[step]);
            match crate::saving::encoded(opened, &self.options)? {
                Encoded::Array(array) => Ok(array),
                _ => Err(Error::invalid("only dense arrays can be stacked")),
            }
        };
        match (Array::stack(self.paths.len(), step, &self.options), latest) {
            (Err(error), Some(path)) => Err(error.within(path.display())),
            (stacked, _) => Ok((Opened::Array(stacked?), doubts)),
        }
    }
}
