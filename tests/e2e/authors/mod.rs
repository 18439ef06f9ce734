//! Auditors as their authors meet them. `.ci/authors` runs the tests that need an outside tool.

mod cases;
mod projects;
mod pulling;
mod registry;
mod signing;
mod toolchains;

use wit_component::{ComponentEncoder, StringEncoding};

use crate::{Desk, Ran, finish};

/// A real auditor, to sign and to publish.
const COMPONENT: &[u8] = include_bytes!("../../../host/runtime/embedded/sovereignty.wasm");

/// The runtime's test auditor, which misbehaves as the first four letters of its input say, after
/// one textual edit to its source.
fn rogue(from: &str, to: &str) -> Vec<u8> {
    let source = include_str!("../../../host/runtime/tests/runtime/rogue.wat");
    assert!(source.contains(from));
    let source = source.replacen(from, to, 1);
    let mut parts = source.split("$is '");
    let mut text = parts.next().unwrap().to_owned();
    for (word, rest) in parts.map(|part| part.split_once('\'').unwrap()) {
        text += &format!("$is (i32.const {}){rest}", u32::from_le_bytes(word.as_bytes().try_into().unwrap()));
    }
    let mut module = wat::parse_str(text).unwrap();
    let mut resolve = wit_parser::Resolve::new();
    resolve.push_str("auditor.wit", include_str!("../../../wit/auditor/auditor.wit")).unwrap();
    let wit = include_str!("../../../host/runtime/tests/runtime/rogue.wit");
    let package = resolve.push_str("rogue.wit", wit).unwrap();
    let world = resolve.select_world(&[package], None).unwrap();
    wit_component::embed_component_metadata(&mut module, &resolve, world, StringEncoding::UTF8).unwrap();
    ComponentEncoder::default().validate(true).module(&module).unwrap().encode().unwrap()
}

impl Desk {
    fn run_with(&self, line: &str, variables: &[(&str, &str)]) -> Ran {
        finish(self.command(line).envs(variables.iter().copied()), b"")
    }

    /// Writes a signed `auditor.wasm`, and returns the publisher's public key.
    fn signed_component(&self) -> String {
        self.write("auditor.wasm", COMPONENT);
        let key = self.run("auditor keygen publisher.key").ok().out.trim().to_owned();
        self.run("auditor sign --publisher-key publisher.key").ok().says(&key);
        key
    }

    fn bytes_of(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }
}
