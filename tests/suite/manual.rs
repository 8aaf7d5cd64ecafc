//! The manual's shell examples run as written. Blocks marked `sh` run in order, one empty folder a page.

use itnt_tests::{Workshop, root};

/// The page's `sh` blocks as one script. A block after the comment `<!-- file: NAME -->` is written to that file.
fn script(page: &str) -> String {
    let text = std::fs::read_to_string(root().join("docs").join(page)).unwrap();
    let parts: Vec<&str> = text.split("```").collect();
    let step = |pair: &[&str]| {
        let (language, code) = pair.get(1)?.split_once('\n')?;
        let file = pair[0].trim_end().strip_suffix(" -->").and_then(|text| text.rsplit_once("<!-- file: "));
        match file {
            Some((_, name)) => Some(format!("cat > {name} <<'END_OF_FILE'\n{code}END_OF_FILE\n")),
            None => (language == "sh").then(|| code.to_owned()),
        }
    };
    let script: String = parts.chunks(2).filter_map(step).collect();
    assert!(script.contains("itnt "), "{page} has no example");
    script
}

#[test]
fn the_shell_examples_run() {
    for page in [
        "command-line.md",
        "patches.md",
        "functions.md",
        "search.md",
        "formats.md",
        "readers.md",
        "equations.md",
    ] {
        Workshop::default().ok(&format!("set -o pipefail\n{}", script(page)));
    }
}

#[test]
fn the_plugin_guide_leads_from_an_empty_folder_to_a_plugin() {
    let shop = Workshop::default();
    let run = shop.ok(&format!("unset CARGO_TARGET_DIR\n{}", script("plugins.md")));
    assert!(
        run.out.contains("ok     function softplus") && run.out.contains("test result: ok. 1 passed"),
        "{run:?}"
    );
}

#[test]
fn links_between_pages_lead_somewhere() {
    let pages = std::fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    for page in pages.filter(|path| path.is_file()).chain([root().join("README.md")]) {
        let text = std::fs::read_to_string(&page).unwrap();
        let targets = text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
        for target in targets.filter(|target| !target.starts_with("http")) {
            assert!(page.parent().unwrap().join(target).exists(), "{}: {target}", page.display());
        }
    }
}
