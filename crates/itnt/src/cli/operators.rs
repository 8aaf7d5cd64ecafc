//! The commands on operators and plugins.

use std::path::Path;

use crate::plugin::laws::{Finding, Findings, Laws, Verdict};
use crate::plugin::{Language, Plugin, Project, Template};
use crate::tt::{Registry, Result, ensure};
use serde_json::{Value, json};

use crate::cli::args::{PluginKind, PluginLanguage};
use crate::cli::reply::{Reply, complain};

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
    section(&mut reply, "transforms", crate::ops::transforms(), |operator| operator.summary());
    section(&mut reply, "multipliers", crate::tt::multipliers(), |operator| operator.summary());
    section(&mut reply, "encoders", crate::io::encoders(), |operator| operator.summary());
    section(&mut reply, "strategies", crate::opt::strategies(), |operator| operator.summary());
    reply
}

pub fn new_plugin(folder: &Path, kind: PluginKind, language: PluginLanguage) -> Result<Reply> {
    let template = match kind {
        PluginKind::Function => Template::Function,
        PluginKind::Encoder => Template::Encoder,
        PluginKind::Multiplier => Template::Multiplier,
        PluginKind::Strategy => Template::Strategy,
    };
    let (language, build) = match language {
        PluginLanguage::Rust => (Language::Rust, "cargo test"),
        PluginLanguage::RustFull => (Language::FullRust, "cargo test && cargo build"),
        PluginLanguage::C => (Language::C, "make test"),
    };
    let library = Project::create(folder, template, language)?.library;
    let text =
        format!("created {0}; next:\n  cd {0}\n  {build}\n  itnt list --plugin {library}", folder.display());
    Ok(Reply::receipt(json!({ "folder": folder.display().to_string(), "library": library }), text))
}

fn describe(findings: &Findings) -> String {
    let Findings { kind, name, seed, .. } = findings;
    if let Some(failure) = findings.failure() {
        return format!("FAILED {kind} {name}: {failure}\n  to repeat it, add --only {name} --seed {seed}");
    }
    let skipped = findings.laws.iter().filter_map(|finding| match &finding.verdict {
        Verdict::Skipped(reason) => Some(format!("\n  skipped '{}': {reason}", finding.law)),
        _ => None,
    });
    format!("ok     {kind} {name}{}", skipped.collect::<String>())
}

fn entry(findings: &Findings) -> Value {
    let law = |finding: &Finding| match &finding.verdict {
        Verdict::Skipped(reason) => json!({ "law": finding.law, "status": "skipped", "reason": reason }),
        Verdict::Broken(reason) => json!({ "law": finding.law, "status": "failed", "reason": reason }),
        _ => json!({ "law": finding.law, "status": "passed" }),
    };
    json!({
        "kind": findings.kind,
        "name": findings.name,
        "passed": findings.failure().is_none(),
        "failure": findings.failure(),
        "laws": findings.laws.iter().map(law).collect::<Vec<_>>(),
    })
}

pub fn check(library: &Path, only: Option<&str>, seed: u64) -> Result<Reply> {
    let plugin = Plugin::open(library)?;
    // Its functions may call each other through the host.
    let clash = plugin.register().err().map(|error| error.to_string());
    let results = Laws::new().with_seed(seed).plugin(&plugin, only);
    ensure!(!results.is_empty(), "{} has no operator '{}'", library.display(), only.unwrap_or_default());
    let failed = results.iter().filter(|findings| findings.failure().is_some()).count();
    if failed > 0 {
        complain(
            "error",
            &format!("{failed} of the {} operators of {} broke a law", results.len(), library.display()),
        );
    }
    let reply = Reply::answer(
        json!({ "passed": failed == 0, "seed": seed, "operators": results.iter().map(entry).collect::<Vec<_>>() }),
        results.iter().map(describe).collect::<Vec<_>>().join("\n"),
    );
    Ok(Reply {
        status: u8::from(failed > 0),
        ..reply.warned(clash.into_iter().map(|text| crate::tt::Doubt::Remark { text }))
    })
}
