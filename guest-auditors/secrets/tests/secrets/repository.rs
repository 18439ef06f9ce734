use std::fs;
use std::path::{Path, PathBuf};

use podseal_auditor_secrets::scan;

/// Folders of tools' output, which is not this repository's source.
const SKIPPED: &[&str] = &["target", ".git", "node_modules", ".venv", "__pycache__"];

fn list_files(folder: &Path, files: &mut Vec<PathBuf>) {
    for entry in folder.read_dir().unwrap().map(Result::unwrap) {
        let (path, kind) = (entry.path(), entry.file_type().unwrap());
        let is_output = path.join("CACHEDIR.TAG").exists() || path.join("pyvenv.cfg").exists();
        if is_output || SKIPPED.iter().any(|name| entry.file_name() == *name) {
            continue;
        }
        if kind.is_dir() {
            list_files(&path, files);
        } else if kind.is_file() {
            files.push(path);
        }
    }
}

#[test]
fn this_repository_raises_no_alarm() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap();
    let mut files = Vec::new();
    list_files(root, &mut files);
    assert!(files.contains(&root.join("Cargo.lock")));

    let mut alarms = Vec::new();
    for file in &files {
        let Ok(text) = String::from_utf8(fs::read(file).unwrap()) else { continue };
        for finding in scan(&text, None) {
            let line = text[..finding.range.start].matches('\n').count() + 1;
            alarms.push(format!("{}:{line}: {}", file.display(), finding.kind));
        }
    }
    assert!(alarms.is_empty(), "generate test credentials at run time:\n{}", alarms.join("\n"));
}
