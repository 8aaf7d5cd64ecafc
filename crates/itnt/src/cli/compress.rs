//! The command that turns data files into patches or into a train.

use crate::files::Files;
use crate::io::{self, Compression};
use crate::prelude::*;
use crate::tt::ensure;
use serde_json::json;

use crate::cli::args::{Compress, StoredLayout};
use crate::cli::fields::reported;
use crate::cli::patches;
use crate::cli::reply::{Reply, size};
use crate::cli::session::Session;

fn files(session: &Session, args: &Compress) -> Result<Files> {
    let flags = [
        ("shape", &args.shape),
        ("dtype", &args.dtype),
        ("order", &args.order),
        ("offset", &args.offset),
        ("variable", &args.variable),
    ];
    let files =
        Files::new(args.files.clone(), args.encoder.as_deref().unwrap_or_default(), &session.options)?;
    let given = flags.into_iter().filter_map(|(key, value)| Some((key, value.as_ref()?)));
    Ok(given.fold(files, |files, (key, value)| files.with(key, value)))
}

pub fn run(session: &Session, args: &Compress) -> Result<Reply> {
    let Some((mut draft, patching)) = patches::start(session, &args.patched, &args.output)? else {
        return train(session, args);
    };
    ensure!(
        args.layout.is_none() && !args.full_precision,
        "--layout and --full-precision apply to a train, and {} would be patches",
        args.output.display()
    );
    let fields = crate::patches::add_files(
        &mut draft,
        &files(session, args)?,
        args.fill.unwrap_or_default(),
        &patching,
    )?;
    patches::finish(session, draft, fields, &args.output)
}

fn train(session: &Session, args: &Compress) -> Result<Reply> {
    let files = files(session, args)?;
    let (opened, doubts) = files.open()?;
    let encoded = crate::saving::encoded(opened, &session.options)?;
    let compression = Compression::new(session.options.clone())
        .with_fill(args.fill.unwrap_or_default())
        .with_full_precision(args.full_precision || io::is_cores_path(&args.output));
    let compression = match args.layout {
        None if io::is_cores_path(&args.output) => compression.with_layout(Layout::Interleaved),
        None => compression,
        Some(StoredLayout::Interleaved) => compression.with_layout(Layout::Interleaved),
        Some(StoredLayout::Sequential) => compression.with_layout(Layout::Sequential),
        Some(StoredLayout::Whole) => compression.with_layout(Layout::Whole),
        Some(StoredLayout::Auto) => compression.with_best_layout(),
    };
    let Outcome { value: packed, report, .. } =
        compression.run(encoded).map_err(|error| error.within(files.title()))?;
    session.options.check()?;
    let bytes = if io::is_cores_path(&args.output) {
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
