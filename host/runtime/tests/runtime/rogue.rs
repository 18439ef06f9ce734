//! Builds the component in `rogue.wat`.

use podseal::AuditorConfig;
use wit_component::{ComponentEncoder, StringEncoding};

use crate::Pod;

/// The component, after one textual edit to its source.
pub fn edited(from: &str, to: &str) -> Vec<u8> {
    // Text between single quotes stands for its four bytes as an integer.
    let source = include_str!("rogue.wat").replacen(from, to, 1);
    let source: String = source
        .split("$is '")
        .enumerate()
        .map(|(index, part)| match part.split_once('\'') {
            Some((word, rest)) if index > 0 => {
                format!("$is (i32.const {}){rest}", u32::from_le_bytes(word.as_bytes().try_into().unwrap()))
            }
            _ => part.to_owned(),
        })
        .collect();
    let mut module = wat::parse_str(source).unwrap();
    let mut resolve = wit_parser::Resolve::new();
    resolve.push_str("auditor.wit", include_str!("../../wit/auditor/auditor.wit")).unwrap();
    let package = resolve.push_str("rogue.wit", include_str!("rogue.wit")).unwrap();
    let world = resolve.select_world(&[package], None).unwrap();
    wit_component::embed_component_metadata(&mut module, &resolve, world, StringEncoding::UTF8).unwrap();
    ComponentEncoder::default().validate(true).module(&module).unwrap().encode().unwrap()
}

pub fn component() -> Vec<u8> {
    edited("", "")
}

pub fn config(pod: &Pod) -> AuditorConfig {
    let mut config = AuditorConfig::from(pod.write("rogue.wasm", component()));
    (config.timeout_ms, config.memory_mib, config.output_kib) = (Some(500), Some(16), Some(64));
    config
}
