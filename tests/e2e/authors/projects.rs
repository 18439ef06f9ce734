//! `auditor new`, and what `auditor build` does without a toolchain.

use std::fs;
use std::path::Path;

use super::COMPONENT;
use crate::Desk;

#[test]
fn every_command_has_examples() {
    for command in ["", "new", "build", "inspect", "test", "keygen", "sign", "push", "pull"] {
        Desk::new().run(&format!("auditor {command} --help")).ok().says("Examples:\n  podseal auditor");
    }
}

#[test]
fn a_project_and_its_claims_take_the_given_name() {
    for (language, source) in [("rust", "src/lib.rs"), ("python", "app.py"), ("js", "auditor.js")] {
        let desk = Desk::new();
        desk.run(&format!("auditor new tone-check --lang {language}")).ok().says("cd tone-check");
        let read = |file: &str| fs::read_to_string(desk.path("tone-check").join(file)).unwrap();
        assert!(read(source).contains("\"tone-check\"") && read("README.md").starts_with("# tone-check"));
        for file in [source, "cases.toml", "policy.cedar"] {
            assert!(read(file).contains("tone_check_score") && !read(file).contains("my_auditor"), "{file}");
        }
    }
}

#[test]
fn a_rust_project_carries_the_whole_sdk() {
    let desk = Desk::new();
    desk.run("auditor new tone").ok();
    let sdk = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../guest-auditors/sdk");
    for folder in ["src", "wit"] {
        for file in sdk.join(folder).read_dir().unwrap().map(Result::unwrap) {
            let copy = desk.bytes_of(&format!("tone/sdk/{folder}/{}", file.file_name().display()));
            assert_eq!(copy, fs::read(file.path()).unwrap());
        }
    }
}

#[test]
fn a_bad_name_creates_nothing() {
    let desk = Desk::new();
    for name in ["a/../b", "a/b", "Tone", "9lives", "tøne", "a.b", "podseal-auditor", &"a".repeat(49)] {
        desk.run(&format!("auditor new {name}")).exits(2).says("help:");
    }
    assert_eq!(desk.path("").read_dir().unwrap().count(), 0);
}

#[test]
fn an_existing_folder_is_left_alone() {
    let desk = Desk::new();
    desk.write("tone/README.md", "mine");
    desk.run("auditor new tone").exits(2).says("`tone` already exists");
    assert_eq!(desk.bytes_of("tone/README.md"), b"mine");
    assert_eq!(desk.path("tone").read_dir().unwrap().count(), 1);
}

#[test]
fn a_missing_tool_is_named_with_its_install_command() {
    let desk = Desk::new();
    let nowhere = desk.path("nowhere");
    for (language, tool, install) in
        [("python", "componentize-py", "pip install"), ("js", "jco", "npm install")]
    {
        desk.run(&format!("auditor new {language} --lang {language}")).ok();
        let built =
            desk.run_with(&format!("auditor build {language}"), &[("PATH", nowhere.to_str().unwrap())]);
        built.exits(2).says(&format!("`{tool}` is not installed")).says(install);
    }
}

#[test]
fn a_failed_build_keeps_the_last_component() {
    let desk = Desk::new();
    desk.run("auditor new tone --lang python").ok();
    desk.write("tone/auditor.wasm", COMPONENT);
    fs::create_dir_all(desk.path("tone/.venv/bin")).unwrap();
    std::os::unix::fs::symlink("/usr/bin/false", desk.path("tone/.venv/bin/componentize-py")).unwrap();
    desk.run("auditor build tone").exits(2).says("`componentize-py` could not build the project");
    assert!(desk.bytes_of("tone/auditor.wasm") == COMPONENT);
}

#[test]
fn outside_a_project_each_command_says_how_to_start() {
    let desk = Desk::new();
    desk.run("auditor build").exits(2).says("podseal auditor new");
    for command in ["inspect", "test", "push localhost/tone:1"] {
        desk.run(&format!("auditor {command}")).exits(2).says("run `podseal auditor build`");
    }
}
