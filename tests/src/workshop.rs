//! Running the built `itnt` in a folder of its own.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX, EXE_SUFFIX};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value;

/// The root of the repository.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The folder of the binary and the plugins. Cargo builds neither for another package's tests, so this does.
static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().to_owned();
    let profile = folder.file_name().unwrap().to_str().unwrap().replace("debug", "dev");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--workspace", "--profile", &profile, "--target-dir"]).arg(folder.parent().unwrap());
    // A build script would see these as a change, and run again.
    let own = |name: &str| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
    std::env::vars().filter(|(name, _)| own(name)).for_each(|(name, _)| _ = cargo.env_remove(name));
    let run = Run::of(cargo.current_dir(root()), b"");
    assert_eq!(run.status, 0, "{}", run.err);
    folder
});

/// The path of the `itnt` binary.
pub fn binary() -> PathBuf {
    BUILT.join(format!("itnt{EXE_SUFFIX}"))
}

/// The path of one of the workspace's plugins, such as `cordic`.
pub fn library(name: &str) -> String {
    BUILT.join(format!("{DLL_PREFIX}itnt_{name}{DLL_SUFFIX}")).display().to_string()
}

/// The path of a reference input. If it is absent the test is skipped with a notice, or fails under `CI=true`.
pub fn data(name: &str) -> Option<String> {
    let path = root().join("../shared/data").join(name);
    if !path.exists() {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "{} is missing", path.display());
        // Written directly, as the test harness hides what a passing test prints.
        _ = writeln!(std::io::stderr(), "skipped: ../shared/data/{name} is absent");
    }
    path.exists().then(|| path.display().to_string())
}

/// A finished process.
#[derive(Debug)]
pub struct Run {
    /// Its exit status, or -1 if a signal ended it.
    pub status: i32,
    /// Its standard output.
    pub out: String,
    /// Its standard error.
    pub err: String,
}

impl Run {
    /// Runs a command with these bytes on standard input.
    pub fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        _ = child.stdin.take().unwrap().write_all(input);
        let output = child.wait_with_output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self { status: output.status.code().unwrap_or(-1), out, err }
    }

    /// Its standard output as JSON.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).expect(&self.err)
    }
}

/// A temporary folder in which shell lines run with `itnt` on the path.
pub struct Workshop(tempfile::TempDir);

impl Default for Workshop {
    fn default() -> Self {
        Self(tempfile::tempdir().unwrap())
    }
}

impl Workshop {
    /// The path of a file in the folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    /// Reads a file.
    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// The names in the folder, in order.
    pub fn names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<String> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The command that runs a script here. `$ROOT` is the repository.
    pub fn command(&self, script: &str) -> Command {
        let mut command = Command::new("bash");
        let path = format!("{}:{}", BUILT.display(), std::env::var("PATH").unwrap());
        command.args(["-ec", script]).current_dir(self.0.path());
        command.env("PATH", path).env("ROOT", root()).env_remove("ITNT_PLUGIN_PATH");
        command
    }

    /// Runs a script.
    pub fn run(&self, script: &str) -> Run {
        Run::of(&mut self.command(script), b"")
    }

    /// Runs a script that must succeed.
    #[track_caller]
    pub fn ok(&self, script: &str) -> Run {
        let run = self.run(script);
        assert_eq!(run.status, 0, "{script}\n{}{}", run.out, run.err);
        run
    }

    /// Runs `itnt ARGS --json`, which must succeed.
    #[track_caller]
    pub fn json(&self, args: &str) -> Value {
        self.ok(&format!("itnt {args} --json")).json()
    }

    /// Runs `itnt ARGS`, which must fail with status 1 and one message that holds each of `words`.
    #[track_caller]
    pub fn fails(&self, args: &str, words: &[&str]) {
        let run = self.run(&format!("itnt {args}"));
        let one_message =
            run.err.starts_with("error: ") && run.err.lines().count() == 1 && run.out.is_empty();
        assert!(
            run.status == 1 && one_message && words.iter().all(|word| run.err.contains(word)),
            "{args}: {run:?}"
        );
    }

    /// The dense values of a stored real train.
    pub fn dense(&self, name: &str) -> Vec<f64> {
        itnt::io::load(self.path(name)).unwrap().into_real().unwrap().to_dense().unwrap()
    }
}
