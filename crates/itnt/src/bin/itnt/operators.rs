//! The commands on operators and plugins.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::Path;

use itnt::plugin::{Plugin, laws};
use itnt::tt::{Registry, Result};
use serde_json::json;

use crate::reply::{Reply, complain};

fn section<O: ?Sized>(reply: &mut Reply, title: &str, registry: &Registry<O>, summary: fn(&O) -> &str) {
    let entries = registry.list();
    reply.json[title] = entries.iter().map(|entry| json!({ "name": entry.name, "summary": summary(&entry.operator), "source": entry.source })).collect();
    reply.text += &format!("{}{title}", if reply.text.is_empty() { "" } else { "\n\n" });
    entries.iter().for_each(|entry| {
        reply.text += &format!("\n  {:<15} {} [{}]", entry.name, summary(&entry.operator), entry.source)
    });
}

pub fn list() -> Reply {
    let mut reply = Reply::default();
    section(&mut reply, "transforms", itnt::ops::transforms(), |operator| operator.summary());
    section(&mut reply, "multipliers", itnt::tt::multipliers(), |operator| operator.summary());
    section(&mut reply, "encoders", itnt::io::encoders(), |operator| operator.summary());
    section(&mut reply, "strategies", itnt::opt::strategies(), |operator| operator.summary());
    reply
}

pub fn new_plugin(folder: &Path) -> Result<Reply> {
    let library = format!("target/debug/{DLL_PREFIX}{}{DLL_SUFFIX}", itnt::plugin::new_project(folder)?);
    let text = format!(
        "created {0}; next:\n  cd {0}\n  cargo build\n  itnt plugin check {library}\n  itnt eval 'softplus(x)' --axis x=-8:8:30 --plugin {library} -o softplus.tt",
        folder.display()
    );
    Ok(Reply::receipt(json!({ "folder": folder.display().to_string(), "library": library }), text))
}

pub fn check(library: &Path) -> Result<Reply> {
    let plugin = Plugin::open(library)?;
    let functions = plugin
        .transforms
        .iter()
        .map(|operator| ("function", operator.name(), laws::check_transform(&**operator)));
    let multipliers = plugin
        .multipliers
        .iter()
        .map(|operator| ("multiplier", operator.name(), laws::check_multiplier(&**operator)));
    let encoders =
        plugin.encoders.iter().map(|operator| ("encoder", operator.name(), laws::check_encoder(&**operator)));
    let results: Vec<_> = functions.chain(multipliers).chain(encoders).collect();
    let line = |(kind, name, result): &(&str, &str, Result<()>)| {
        result.as_ref().map_or_else(
            |error| format!("FAILED {kind} {name}: {error}"),
            |()| format!("ok     {kind} {name}"),
        )
    };
    let entries = results.iter().map(|(kind, name, result)| json!({ "kind": kind, "name": name, "passed": result.is_ok(), "failure": result.as_ref().err().map(ToString::to_string) }));
    let failed = results.iter().filter(|result| result.2.is_err()).count();
    if failed > 0 {
        complain(
            "error",
            &format!("{failed} of the {} operators of {} broke a law", results.len(), library.display()),
        );
    }
    let reply = Reply::answer(
        json!({ "passed": failed == 0, "operators": entries.collect::<Vec<_>>() }),
        results.iter().map(line).collect::<Vec<_>>().join("\n"),
    );
    Ok(Reply {
        status: u8::from(failed > 0),
        ..reply.warned(plugin.register().err().map(|error| error.to_string()))
    })
}
