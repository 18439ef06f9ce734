//! The files of a new project. They are the repository's own examples, SDK and WIT.

use std::path::Path;

/// A path in the project, and its text.
type File = (&'static str, &'static str);

macro_rules! files {
    ($($path:literal = $source:literal,)*) => {
        &[$(($path, include_str!(concat!("../../../templates/", $source)))),*]
    };
}

const SHARED: &[File] = files! {
    ".gitignore" = "gitignore",
    "cases.toml" = "cases.toml",
    "policy.cedar" = "policy.cedar",
};

// `cargo package` leaves out any folder with a Cargo.toml, so the manifests go by another name.
const RUST: &[File] = files! {
    "Cargo.toml" = "rust/manifest.toml",
    "README.md" = "rust/README.md",
    "src/lib.rs" = "rust/src/lib.rs",
    "sdk/Cargo.toml" = "sdk/manifest.toml",
    "sdk/src/arena.rs" = "sdk/src/arena.rs",
    "sdk/src/descriptor.rs" = "sdk/src/descriptor.rs",
    "sdk/src/lib.rs" = "sdk/src/lib.rs",
    "sdk/src/report.rs" = "sdk/src/report.rs",
    "sdk/src/request.rs" = "sdk/src/request.rs",
    "sdk/src/trial.rs" = "sdk/src/trial.rs",
    "sdk/wit/auditor.wit" = "auditor.wit",
};

const PYTHON: &[File] = files! {
    "README.md" = "python/README.md",
    "app.py" = "python/app.py",
    "phrases.py" = "python/phrases.py",
    "pyproject.toml" = "python/pyproject.toml",
    "requirements.txt" = "python/requirements.txt",
    "test_phrases.py" = "python/test_phrases.py",
    "wit/auditor.wit" = "auditor.wit",
};

const JS: &[File] = files! {
    "README.md" = "js/README.md",
    "auditor.js" = "js/auditor.js",
    "auditor.test.js" = "js/auditor.test.js",
    "package.json" = "js/package.json",
    "tsconfig.json" = "js/tsconfig.json",
    "wit/auditor.wit" = "auditor.wit",
};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Language {
    Rust,
    #[value(alias = "py")]
    Python,
    #[value(alias = "javascript")]
    Js,
}

impl Language {
    /// The file that marks a project in each language.
    pub const MARKERS: [(&str, Self); 3] =
        [("Cargo.toml", Self::Rust), ("app.py", Self::Python), ("auditor.js", Self::Js)];

    pub fn of(project: &Path) -> Option<Self> {
        Self::MARKERS.into_iter().find(|(file, _)| project.join(file).is_file()).map(|(_, language)| language)
    }

    /// Claims are named after the auditor, so that two new projects can run side by side.
    pub fn files(self, name: &str) -> impl Iterator<Item = (&'static str, String)> {
        let own = match self {
            Self::Rust => RUST,
            Self::Python => PYTHON,
            Self::Js => JS,
        };
        let prefix = name.replace('-', "_");
        SHARED
            .iter()
            .chain(own)
            .map(move |(path, text)| (*path, text.replace("my_auditor", &prefix).replace("my-auditor", name)))
    }

    /// The command that installs the toolchain, when run in the project.
    pub fn setup(self) -> &'static str {
        match self {
            Self::Rust => "rustup target add wasm32-unknown-unknown",
            Self::Python => "python3 -m venv .venv && .venv/bin/pip install -r requirements.txt",
            Self::Js => "npm install",
        }
    }
}
