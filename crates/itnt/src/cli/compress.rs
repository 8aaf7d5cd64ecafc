//! The command that turns data files into a train.

use std::path::Path;

use crate::io::{self, Array, Compression, Encoded, Kind};
use crate::prelude::*;
use serde_json::json;

use crate::cli::args::{Compress, StoredLayout};
use crate::cli::fields::{is_bare, reported};
use crate::cli::reply::{Reply, size};
use crate::cli::session::Session;

/// The content of the files, stacked if they are several, and the doubts of their readers.
fn read(session: &Session, args: &Compress) -> Result<(Encoded, Vec<crate::tt::Doubt>)> {
    let flags = [
        ("shape", &args.shape),
        ("dtype", &args.dtype),
        ("order", &args.order),
        ("offset", &args.offset),
        ("variable", &args.variable),
    ];
    let read = |path: &Path| session.read(path, Kind::Field, args.encoder.as_deref(), &flags);
    if let [only] = &args.files[..] {
        return read(only);
    }
    let mut doubts = Vec::new();
    // The file that was opened last, unless opening it is what failed. That error names the file itself.
    let mut latest = None;
    let step = |step: usize| {
        latest = None;
        let (encoded, own) = read(&args.files[step])?;
        doubts.extend(own);
        latest = Some(&args.files[step]);
        if let Encoded::Array(array) = encoded {
            Ok(array)
        } else {
            Err(Error::invalid("only dense arrays can be stacked"))
        }
    };
    match (Array::stack(args.files.len(), step, &session.options), latest) {
        (Err(error), Some(path)) => Err(error.within(path.display())),
        (stacked, _) => Ok((Encoded::Array(stacked?), doubts)),
    }
}

pub fn run(session: &Session, args: &Compress) -> Result<Reply> {
    io::check_train_path(&args.output)?;
    let (encoded, doubts) = read(session, args)?;
    let compression = Compression::new(session.options.clone())
        .with_fill(args.fill.unwrap_or_default())
        .with_full_precision(args.full_precision || is_bare(&args.output));
    let compression = match args.layout {
        None if is_bare(&args.output) => compression.with_layout(Layout::Interleaved),
        None => compression,
        Some(StoredLayout::Interleaved) => compression.with_layout(Layout::Interleaved),
        Some(StoredLayout::Sequential) => compression.with_layout(Layout::Sequential),
        Some(StoredLayout::Whole) => compression.with_layout(Layout::Whole),
        Some(StoredLayout::Auto) => compression.with_best_layout(),
    };
    let source =
        if args.files.len() == 1 { args.files[0].display().to_string() } else { "the stacked files".into() };
    let Outcome { value: packed, report, .. } =
        compression.run(encoded).map_err(|error| error.within(source))?;
    session.options.check()?;
    let bytes = if is_bare(&args.output) {
        io::save(packed.field(), &args.output)?;
        std::fs::metadata(&args.output)?.len()
    } else {
        packed.save(&args.output)?;
        packed.bytes().len() as u64
    };
    let ratio = packed.input_bytes() as f64 / bytes as f64;
    let missing = packed.field().grid().missing().map_or(0, |missing| missing.count());
    let mut reply = reported(session, packed.field(), report, &args.output).warned(doubts);
    let figures = [
        ("bytes", json!(bytes)),
        ("ratio", json!(ratio)),
        ("max_error", json!(packed.max_error())),
        ("missing", json!(missing)),
    ];
    figures.into_iter().for_each(|(key, figure)| reply.json[key] = figure);
    reply.text += &format!("\n{} from {}, ratio {ratio:.1}", size(bytes), size(packed.input_bytes()));
    reply.text.extend(packed.max_error().map(|error| format!("; largest error {error:.2e}")));
    reply.text.extend((missing > 0).then(|| format!("; missing points: {missing}")));
    Ok(reply)
}
